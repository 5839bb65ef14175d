"""The way in, from a user's fitted model."""

from sklearn.utils.validation import check_is_fitted

from .._estimators.principal_survival import PrincipalSurvival
from .._violations.space import ViolationSpace


def space_of(model: object, xi_scale: str) -> ViolationSpace:
    """Return the violations that a fitted model admits."""
    if not isinstance(model, PrincipalSurvival):
        raise TypeError(
            f"model must be a fitted PrincipalSurvival, not {type(model).__name__}. From a "
            "Pipeline pass pipeline[-1], and from a search its best_estimator_."
        )
    check_is_fitted(model)
    return ViolationSpace(model._analysis, xi_scale)
