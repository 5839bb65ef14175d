"""Estimates with their uncertainty, and the methods that make limits of them; no models."""
