"""Numbers that sum up two whole curves: hazard ratios, medians and the like."""
