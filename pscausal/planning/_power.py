"""Analyse many simulated trials, and count those in which the effect is found."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.times import given_times
from .._estimators.instrumental import InstrumentalVariable
from .._estimators.intention import IntentionToTreat
from .._estimators.pipelines import estimator_in, fit_analysis, seeded_copy
from .._estimators.principal_survival import PrincipalSurvival
from .._inference.bootstrap import describe_failures, replicated
from .._utils.checks import emit
from .._utils.parallel import Progress
from .._utils.typing import Array, Covariates
from ..exceptions import InferenceWarning, PscausalWarning

_NAMES = {
    PrincipalSurvival: "principal_scores",
    InstrumentalVariable: "instrumental_variable",
    IntentionToTreat: "intention_to_treat",
}
_Draw = Callable[[int], tuple[Covariates, Array]]


def rejections(
    draw: _Draw, estimator: Any, time: float, seeds: list[int], alpha: float, n_jobs: int | None
) -> dict[str, tuple[int, int]]:
    """Count the trials that reject, and those that fail: by `estimator` and by assignment."""
    analysis = PrincipalSurvival() if estimator is None else estimator
    last = estimator_in(analysis, "estimator")
    if last.times is not None and not np.isclose(given_times(last.times), time).any():
        raise ValueError(
            f"The estimator's times leave out the design's, {time:g}. Add it, or set times=None."
        )
    analyses = {name: analysis for kind, name in _NAMES.items() if isinstance(last, kind)}
    analyses.setdefault("intention_to_treat", IntentionToTreat(estimand=last.estimand))
    found = {}
    for name, own in analyses.items():
        progress = Progress(name.replace("_", " ").capitalize())
        p_values, failures = replicated(_p_value, (draw, own, time), seeds, n_jobs, progress)
        failed = f"{failures.total():,} of {len(seeds):,} simulated trials could not be analysed"
        if not p_values:
            raise ValueError(f"{failed}: {describe_failures(failures)}.")
        if failures:
            text = f"{failed}, and count as finding nothing: {describe_failures(failures)}."
            emit([InferenceWarning(f"{text} Try a larger trial, or simpler models.")], stacklevel=4)
        found[name] = sum(p_value < alpha for p_value in p_values), failures.total()
    return found


def _p_value(shared: tuple[_Draw, Any, float], seed: int) -> float:
    draw, analysis, time = shared
    last = estimator_in(analysis := seeded_copy(analysis, seed)).set_params(times=time)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PscausalWarning)  # nobody reads one trial's warnings
        fit_analysis(analysis, *draw(seed), None, None)
        p_value = last.result_.effects()["p_value"].iloc[0]
    if np.isnan(p_value):
        raise ValueError("the analysis gave no p-value, as a method does that needs n_bootstrap")
    return float(p_value)
