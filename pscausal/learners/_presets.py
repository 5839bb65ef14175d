"""Learners that need no tuning."""

import warnings
from typing import Any

from ..exceptions import LearnerWarning
from ._boosting import BoostedClassifier, import_xgboost
from ._shrunk import ShrunkCox, ShrunkLogistic
from ._xgboost import XGBoostSurvival


def boosted_learners(**options: Any) -> dict[str, Any]:
    """Return regularised xgboost models for the four nuisances. Needs xgboost or xgboost-cpu.

    They take strings, categories, missing values and weights, and need no tuning.

    Parameters
    ----------
    **options
        Tree options of `XGBoostSurvival`, such as ``max_depth``, to change in all four.

    Returns
    -------
    dict
        The arguments ``propensity_model``, ``principal_model``, ``outcome_model`` and
        ``censoring_model``, for ``PrincipalSurvival(**boosted_learners())``.
    """
    import_xgboost()
    # A split's gain is about a chi-square statistic. Asking for more than luck gives makes the
    # trees stop by themselves: early in a small cell, late in a large one.
    shared: dict[str, Any] = {
        "n_estimators": 300,
        "learning_rate": 0.2,
        "search_penalty": 2.5,
        "min_child_weight": 1,
    }
    # Noise in the censoring model is divided by, so that model is held back more.
    censoring: dict[str, Any] = shared | {"gamma": 4, "min_child_weight": 5}
    return {
        "propensity_model": BoostedClassifier(**(shared | options)),
        "principal_model": BoostedClassifier(**(shared | options)),
        "outcome_model": XGBoostSurvival(**(shared | options)),
        "censoring_model": XGBoostSurvival(**(censoring | options)),
    }


def auto_learners() -> dict[str, dict[str, Any]]:
    """Return candidates for the four nuisances, of which each model takes the best.

    "linear" is a logistic or Cox model with a ridge. "spline" is the same until the data show more:
    it adds smooth curves and steps in one or two columns, and among many columns drops the idle. So
    it comes first, and wins a tie. "boosted" is the trees of `boosted_learners`. All take strings,
    categories, missing values and weights, and need no tuning. Without xgboost it warns, and leaves
    out the last.

    Returns
    -------
    dict
        The arguments ``propensity_model``, ``principal_model``, ``outcome_model`` and
        ``censoring_model``, for ``PrincipalSurvival(**auto_learners())``. Each is a dict by name.
    """
    found: dict[str, dict[str, Any]] = {
        "propensity_model": {"spline": ShrunkLogistic(splines=True), "linear": ShrunkLogistic()},
        "principal_model": {"spline": ShrunkLogistic(splines=True), "linear": ShrunkLogistic()},
        "outcome_model": {"spline": ShrunkCox(splines=True), "linear": ShrunkCox()},
        "censoring_model": {"spline": ShrunkCox(splines=True), "linear": ShrunkCox()},
    }
    try:
        boosted = boosted_learners()
    except ImportError as error:
        text = f"Only the spline and linear candidates are used. {error}"
        warnings.warn(text, LearnerWarning, stacklevel=2)
        return found
    return {name: own | {"boosted": boosted[name]} for name, own in found.items()}
