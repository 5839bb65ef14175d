"""The way in, from a user's fitted model."""

from .._estimators.finished import finished
from .._estimators.principal_survival import PrincipalSurvival
from .._violations.space import SensitivityModel


def space_of(model: object, xi_scale: str) -> SensitivityModel:
    """Return the violations that a fitted model admits."""
    return SensitivityModel(finished(model, PrincipalSurvival).analysis, xi_scale)
