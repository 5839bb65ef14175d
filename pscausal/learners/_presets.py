"""Boosted learners that need no tuning."""

from typing import Any

from ._boosted_classifier import BoostedClassifier
from ._boosting import import_xgboost
from ._xgboost import XGBoostSurvival


def boosted_learners(**options: Any) -> dict[str, Any]:
    """Return regularised xgboost models for the four nuisances. Needs the ``ml`` extra.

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
