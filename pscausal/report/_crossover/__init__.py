"""The report of `pscausal crossover`: the adjustments side by side."""
