"""Fit an analysis that a user hands over: an estimator, bare or at the end of a pipeline."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.pipeline import Pipeline

from .._data.table import copy_table
from .._utils.seeds import child_seed
from .._utils.typing import Covariates, Target
from ..learners._adapters.composite import parts, private_copy
from .base import EffectEstimator
from .trial_estimator import TrialEstimator


def steps_of(analysis: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Walk through nested pipelines, and give each step with the prefix of its parameters."""
    if not isinstance(analysis, Pipeline):
        yield prefix, analysis
        return
    for name, step in analysis.steps:
        yield from steps_of(step, f"{prefix}{name}__")


def estimator_in(analysis: Any, name: str = "The analysis") -> EffectEstimator:
    """Return the estimator in which an analysis ends, or refuse the analysis."""
    *_, (_, last) = steps_of(analysis)
    if not isinstance(last, EffectEstimator):
        raise TypeError(
            f"{name} must be PrincipalSurvival(), IntentionToTreat() or InstrumentalVariable(), or "
            f"a Pipeline that ends in one; got {type(last).__name__}. Of a search, pass "
            "best_estimator_."
        )
    return last


def seeded_copy(analysis: Any, seed: int) -> Any:
    """Return an unfitted copy, in which each step without a seed of its own has one."""
    copied = private_copy(analysis)
    for _, step in steps_of(copied):
        # Our estimators seed their own learners.
        for place, part in enumerate([step] if isinstance(step, TrialEstimator) else parts(step)):
            if getattr(part, "random_state", 0) is None:
                part.random_state = child_seed(seed, place)
    return copied


def fit_analysis(
    analysis: Any,
    table: Covariates,
    y: Target,
    sample_weight: ArrayLike | None,
    groups: ArrayLike | None,
) -> Any:
    """Fit it. The weights and the groups go to our own steps, and to no other."""
    given = {"sample_weight": sample_weight, "groups": groups}
    options = {
        prefix + name: values
        for prefix, step in steps_of(analysis)
        for name, values in given.items()
        if isinstance(step, TrialEstimator) and values is not None
    }
    # With routing on, each step would have to request them.
    with config_context(enable_metadata_routing=False):
        return analysis.fit(copy_table(table), y, **options)
