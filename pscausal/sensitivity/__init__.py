"""Sensitivity analysis of a fitted `PrincipalSurvival` over many settings.

For one setting, see `PrincipalSurvival.sensitivity`, which also defines the parameters. They
are those of Sections 6 and 7 of the paper. In the estimator, xi enters `weight_in_cell` in
_formulas/theorems.py, and zeta enters `principal_scores` in _formulas/strata.py.
"""

from ._benchmark import benchmark
from ._grid import bounds, grid
from ._tipping import tipping_point
from ._worst_case import worst_case

__all__ = ["benchmark", "bounds", "grid", "tipping_point", "worst_case"]
