"""Sensitivity analysis of a fitted `PrincipalSurvival` over many settings.

For one setting, see `PrincipalSurvival.sensitivity`, which also defines the parameters.
"""

from ._grid import benchmark, bounds, grid, tipping_point

__all__ = ["benchmark", "bounds", "grid", "tipping_point"]
