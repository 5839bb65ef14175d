"""How the effects vary with baseline covariates, from a fitted model's own nuisances."""

from ._projection import projection
from ._subgroups import subgroups

__all__ = ["projection", "subgroups"]
