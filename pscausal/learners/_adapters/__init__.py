"""Bring other libraries' learners to one shape."""
