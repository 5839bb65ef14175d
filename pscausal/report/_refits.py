"""The further fits behind a report. Each uses the default models, and may fail in words."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import sensitivity
from .._data.table import column_names
from .._estimators.finished import FinishedFit
from .._estimators.instrumental import InstrumentalVariable
from .._estimators.intention import IntentionToTreat
from .._estimators.principal_survival import PrincipalSurvival
from .._inference.result import Result
from .._utils.typing import Array, Covariates
from ..exceptions import PscausalWarning

_FAILURES = (ValueError, TypeError, ArithmeticError, RuntimeError)
# Beyond these rows the comparators take few knots, which moves them by far less than their errors.
_LARGE, _FEW_KNOTS = 50_000, 32
# Each benchmark is a refit, and only a rough yardstick, so their rows and number are bounded.
_BENCHMARK_ROWS, _MOST_BENCHMARKS = 10_000, 8
_Fit = FinishedFit[PrincipalSurvival]


class Comparator(NamedTuple):
    """An analysis at the last time with its warnings, or None with the reason."""

    result: Result | None
    remarks: list[str]


class Benchmarks(NamedTuple):
    """The table of `sensitivity.benchmark`, if there is one, and how it was made or why not."""

    table: pd.DataFrame | None
    note: str


def known_propensity(model: PrincipalSurvival) -> Any:
    """Return the chance of arm 1, or its column, if the user gave it."""
    return None if hasattr(model.propensity_model, "fit") else model.propensity_model


def has_own_learners(fit: _Fit) -> bool:
    """Say whether any model is not the default."""
    return any(hasattr(learner, "fit") for learner in fit.learners.values())


def _shared_options(model: PrincipalSurvival, *, few_knots: bool) -> dict[str, Any]:
    return {
        "estimand": model.estimand,
        "clip": model.clip,
        "n_knots": _FEW_KNOTS if few_knots else model.n_knots,
        "random_state": model.seed_,
        "missing": "indicator",
    }


def _attempt(fit: Callable[[], Any]) -> Comparator:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PscausalWarning)
        try:
            result = fit().result_
        except _FAILURES as error:
            return Comparator(None, [str(error)])
    return Comparator(result, list(dict.fromkeys(str(item.message) for item in caught)))


def comparators(fit: _Fit) -> dict[str, Comparator]:
    """Fit per protocol, as treated and the instrumental variable, unless all rows complied."""
    model, sample, data = fit.model, fit.sample, fit.analysis.fit.data
    adherent = sample.assigned == sample.received
    if adherent.all():
        return {}
    options = _shared_options(model, few_knots=len(sample) > _LARGE)
    options.update(times=model.times_[-1], inference=model.inference)
    used, positions = data.inputs.columns, np.arange(data.table.shape[1])
    # Treatment taken is not randomised, so its model needs whatever predicts receipt.
    columns = {name: used[name] for name in ("outcome", "censoring")}
    columns["propensity"] = (*used["propensity"], *used["principal"])
    masks: dict[str, Any] = {
        name: np.isin(positions, own) if own else [] for name, own in columns.items()
    }

    def by_treatment(X: Covariates, y: Array, *rest: Array | None) -> IntentionToTreat:
        y["assigned"] = y["received"]
        return IntentionToTreat(covariates=masks, **options).fit(X, y, *rest)

    instrumental = InstrumentalVariable(
        propensity_model=known_propensity(model), covariates=model.covariates, **options
    )
    return {
        "Per protocol": _attempt(lambda: by_treatment(*fit.training(adherent))),
        "As treated": _attempt(lambda: by_treatment(*fit.training())),
        "Instrumental variable": _attempt(lambda: instrumental.fit(*fit.training())),
    }


def benchmarks(fit: _Fit, profiles: pd.DataFrame, xi_scale: str) -> Benchmarks:
    """Express the covariates as values of xi, at a cost that is bounded whatever the trial."""
    model, data = fit.model, fit.analysis.fit.data
    names, used = column_names(data.table), data.inputs.columns
    chosen = sorted({*used["principal"], *used["outcome"]})
    if not chosen:
        return Benchmarks(None, "There are no covariates to serve as benchmarks.")
    notes, size = [], len(fit.sample)
    if len(chosen) > _MOST_BENCHMARKS:
        notes.append(
            f"The benchmarks are the {_MOST_BENCHMARKS} of {len(chosen)} covariates in which the "
            "strata differ most."
        )
        chosen = sorted(chosen, key=lambda j: -_contrast(profiles, names[j]))[:_MOST_BENCHMARKS]
    with warnings.catch_warnings():
        # These fits give no estimate that is reported; the model's own warnings are shown.
        warnings.simplefilter("ignore", PscausalWarning)
        try:
            if size > _BENCHMARK_ROWS or has_own_learners(fit) or fit.analysis.fit.cross_fitted:
                model, count = _lighter(fit), min(size, _BENCHMARK_ROWS)
                rows = f"{count:,} evenly spread rows" if count < size else "all rows"
                notes.append(f"They come from one refit of logistic and Cox models to {rows}.")
            mask: Any = np.isin(np.arange(len(names)), chosen)
            table = sensitivity.benchmark(model, mask, xi_scale=xi_scale)
        except _FAILURES as error:
            return Benchmarks(None, f"The covariate benchmarks could not be computed: {error}")
    return Benchmarks(table, " ".join(notes))


def _contrast(profiles: pd.DataFrame, name: object) -> float:
    """Return the largest standardised difference between strata in a column, or in its levels."""
    labels = profiles["covariate"].astype(str)
    own = (labels == str(name)) | labels.str.startswith(f"{name}=")
    return float(np.nan_to_num(profiles.loc[own, "max_asd"].max()))


def _lighter(fit: _Fit) -> PrincipalSurvival:
    model, size = fit.model, len(fit.sample)
    kept = np.zeros(size, dtype=bool)
    # The rows are sorted by cell and time, so even steps keep the spread of both.
    kept[np.linspace(0, size - 1, min(size, _BENCHMARK_ROWS)).round().astype(int)] = True
    return PrincipalSurvival(
        times=model.times_,
        propensity_model=known_propensity(model),
        covariates=model.covariates,
        method=model.method,
        inference="influence",
        **_shared_options(model, few_knots=True),
    ).fit(*fit.training(kept)[:3])
