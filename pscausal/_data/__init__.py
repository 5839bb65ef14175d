"""Validate, encode and sort what the user passes."""
