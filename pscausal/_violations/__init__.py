"""Estimates under violations of the assumptions, from the nuisances of a fit."""
