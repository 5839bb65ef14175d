"""Sensitivity analysis of a fitted `PrincipalSurvival` over many settings.

For one setting, see `PrincipalSurvival.sensitivity`, which also defines the parameters.
"""

from ._benchmark import benchmark
from ._bounds import bounds
from ._grid import grid
from ._tipping import tipping_point
from ._worst_case import worst_case

__all__ = ["benchmark", "bounds", "grid", "tipping_point", "worst_case"]
