"""Checks of options, seeds, parallel work and type aliases."""
