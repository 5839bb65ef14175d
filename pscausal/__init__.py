"""Principal survival causal effects for trials with noncompliance."""

from . import datasets, exceptions, heterogeneity, learners, plot, report, sensitivity
from ._data.target import make_target
from ._estimators.comparators import InstrumentalVariable, IntentionToTreat
from ._estimators.imputations import pool
from ._estimators.principal_balance import PrincipalBalance
from ._estimators.principal_scores import PrincipalScores
from ._estimators.principal_survival import PrincipalSurvival
from ._estimators.profiles import describe_strata
from ._inference.result import Result
from ._version import __version__

__all__ = [
    "InstrumentalVariable",
    "IntentionToTreat",
    "PrincipalBalance",
    "PrincipalScores",
    "PrincipalSurvival",
    "Result",
    "__version__",
    "datasets",
    "describe_strata",
    "exceptions",
    "heterogeneity",
    "learners",
    "make_target",
    "plot",
    "pool",
    "report",
    "sensitivity",
]
