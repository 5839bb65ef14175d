"""Principal survival causal effects for trials with noncompliance."""

import importlib
from typing import TYPE_CHECKING

from ._version import __version__

if TYPE_CHECKING:
    from . import (
        crossover,
        datasets,
        exceptions,
        heterogeneity,
        learners,
        planning,
        plot,
        report,
        sensitivity,
    )
    from ._data.target import make_target
    from ._estimators.baseline import describe_arms
    from ._estimators.comparison import compare
    from ._estimators.imputations import pool
    from ._estimators.instrumental import InstrumentalVariable
    from ._estimators.intention import IntentionToTreat
    from ._estimators.principal_balance import PrincipalBalance
    from ._estimators.principal_scores import PrincipalScores, describe_strata
    from ._estimators.principal_survival import PrincipalSurvival
    from ._estimators.scorer import nuisance_scorer
    from ._inference.result import Result
    from ._nuisances.folds import TrialKFold
    from .heterogeneity._conditional import ConditionalEffect

__all__ = [
    "ConditionalEffect",
    "InstrumentalVariable",
    "IntentionToTreat",
    "PrincipalBalance",
    "PrincipalScores",
    "PrincipalSurvival",
    "Result",
    "TrialKFold",
    "__version__",
    "compare",
    "crossover",
    "datasets",
    "describe_arms",
    "describe_strata",
    "exceptions",
    "heterogeneity",
    "learners",
    "make_target",
    "nuisance_scorer",
    "planning",
    "plot",
    "pool",
    "report",
    "sensitivity",
]

# Parts load on first use, so that the command line starts before scikit-learn is imported.
_HOMES = {
    "ConditionalEffect": ".heterogeneity._conditional",
    "InstrumentalVariable": "._estimators.instrumental",
    "IntentionToTreat": "._estimators.intention",
    "PrincipalBalance": "._estimators.principal_balance",
    "PrincipalScores": "._estimators.principal_scores",
    "PrincipalSurvival": "._estimators.principal_survival",
    "Result": "._inference.result",
    "TrialKFold": "._nuisances.folds",
    "compare": "._estimators.comparison",
    "describe_arms": "._estimators.baseline",
    "describe_strata": "._estimators.principal_scores",
    "make_target": "._data.target",
    "nuisance_scorer": "._estimators.scorer",
    "pool": "._estimators.imputations",
}

if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(_HOMES.get(name, f".{name}"), __name__)
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__} - {"TYPE_CHECKING", "importlib"})
