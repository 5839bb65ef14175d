"""Folds, fitting and held-out predictions of the four nuisance models."""
