"""The way in, from a user's fitted model."""

from .._estimators.finished import finished
from .._estimators.principal_survival import PrincipalSurvival
from .._violations.space import ViolationSpace


def space_of(model: object, xi_scale: str) -> ViolationSpace:
    """Return the violations that a fitted model admits."""
    return ViolationSpace(finished(model, PrincipalSurvival).analysis, xi_scale)
