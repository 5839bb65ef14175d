"""How the effects vary with baseline covariates, from a fitted model's own nuisances."""

from ._projection import projection
from ._pseudo_outcomes import pseudo_outcomes
from ._subgroups import subgroups

__all__ = ["projection", "pseudo_outcomes", "subgroups"]
