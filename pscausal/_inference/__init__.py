"""From per-row terms to errors, limits and results."""
