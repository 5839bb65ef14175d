"""Survival learners for the outcome and censoring models.

A survival learner has ``fit(X, y, sample_weight=None)``, with scikit-survival's two-field
``y``, and ``predict_survival(X, times)``, which returns an array of shape (rows, times).
"""

from ._adapters.fitting import survival_log_likelihood
from ._cox import CoxPH
from ._discrete import CoarsenedTimes, DiscreteHazard
from ._presets import auto_learners, boosted_learners
from ._stack import SurvivalStack
from ._xgboost import XGBoostSurvival

__all__ = [
    "CoarsenedTimes",
    "CoxPH",
    "DiscreteHazard",
    "SurvivalStack",
    "XGBoostSurvival",
    "auto_learners",
    "boosted_learners",
    "survival_log_likelihood",
]
