"""Estimates with their uncertainty, and the rules that make limits of them; no models."""
