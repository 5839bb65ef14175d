"""The further fits behind a report. Each uses the default models, and may fail in words."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import sensitivity
from .._data.table import column_names
from .._data.trial import is_learner
from .._estimators.finished import FinishedFit
from .._estimators.instrumental import InstrumentalVariable
from .._estimators.intention import IntentionToTreat
from .._estimators.principal_survival import PrincipalSurvival
from .._inference.result import Result
from .._utils.typing import Array, Covariates
from ..exceptions import PscausalWarning

_FAILURES = (ValueError, TypeError, ArithmeticError, RuntimeError)
# Each benchmark is a refit, and only a rough yardstick, so their rows and number are bounded.
_BENCHMARK_ROWS, _MOST_BENCHMARKS = 10_000, 8
# Other windows and landmarks take in these parts of the switches. The very last may be a straggler.
_SWITCHED = (0.25, 0.5, 0.75, 0.95)
# Beyond these rows the page's further fits use few knots.
LARGE, FEW_KNOTS = 50_000, 32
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
    return None if is_learner(model.propensity_model) else model.propensity_model


def has_own_learners(fit: _Fit) -> bool:
    """Say whether any model is not the default."""
    return any(map(is_learner, fit.learners.values()))


def is_like_refits(fit: _Fit) -> bool:
    """Say whether the fit has the models, the knots and the errors of a further one."""
    costly = has_own_learners(fit) or fit.analysis.fit.cross_fitted or fit.model.n_bootstrap
    return not costly and len(fit.sample) <= LARGE


def _shared_options(model: PrincipalSurvival, *, few_knots: bool) -> dict[str, Any]:
    return {
        "estimand": model.estimand,
        "clip": model.clip,
        "n_knots": FEW_KNOTS if few_knots else model.n_knots,
        "random_state": model.seed_,
        "missing": "indicator",
    }


def _default_model(fit: _Fit, *, few_knots: bool, **changes: Any) -> PrincipalSurvival:
    model = fit.model
    options = {
        name: getattr(model, name) for name in ("covariates", "method", "window", "landmark")
    }
    options |= _shared_options(model, few_knots=few_knots) | changes
    return PrincipalSurvival(propensity_model=known_propensity(model), **options)


def _attempt(fit: Callable[[], Any]) -> Comparator:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PscausalWarning)
        try:
            result = fit().result_
        except _FAILURES as error:
            return Comparator(None, [str(error)])
    return Comparator(result, list(dict.fromkeys(str(item.message) for item in caught)))


def comparators(fit: _Fit) -> dict[str, Comparator]:
    """Fit per protocol, as treated and the instrumental variable, unless all rows complied.

    The first two take the people analysed, by the treatment seen at a window's end or a landmark.
    """
    model, sample, data = fit.model, fit.sample, fit.analysis.fit.data
    adherent = sample.assigned == sample.received
    if adherent.all():
        return {}
    options = _shared_options(model, few_knots=len(sample) > LARGE)
    options.update(times=model.times_[-1], inference=model.inference)
    used, positions = data.inputs.columns, np.arange(data.table.shape[1])
    # Treatment taken is not randomised, so its model needs whatever predicts receipt.
    columns = {name: used[name] for name in ("outcome", "censoring")}
    columns["propensity"] = (*used["propensity"], *used["principal"], *used.get("switch", ()))
    masks: dict[str, Any] = {
        name: np.isin(positions, own) if own else [] for name, own in columns.items()
    }

    def by_treatment(X: Covariates, y: Array, *rest: Array | None) -> IntentionToTreat:
        y["assigned"] = y["received"]
        return IntentionToTreat(covariates=masks, **options).fit(X, y, *rest)

    instrumental = InstrumentalVariable(
        propensity_model=known_propensity(model), covariates=model.covariates, **options
    ).set_params(window=model.window, landmark=model.landmark)
    return {
        "Per protocol": _attempt(lambda: by_treatment(*fit.training(adherent))),
        "As treated": _attempt(lambda: by_treatment(*fit.training())),
        "Instrumental variable": _attempt(lambda: instrumental.fit(*fit.randomised())),
    }


def other_timings(fit: _Fit) -> dict[float, Comparator]:
    """Refit with other windows or landmarks; with the fit's own too, if it is unlike these."""
    model, timing, last = fit.model, fit.sample.timing, fit.model.times_[-1]
    if not timing.name:
        return {}
    data = fit.randomised()
    _, switch, end = timing.histories(data[1])
    # A switch after the last reporting time cannot move the effect there.
    if not len(switch := switch[switch <= max(last, timing.settled)]):
        return {}
    found = {_rounded_up(time) for time in np.quantile(switch, _SWITCHED, method="inverted_cdf")}
    times = {t for t in found if (t < last if timing.window is None else t <= end.max())}
    if (times := times - {timing.settled}) and not is_like_refits(fit):
        times.add(timing.settled)
    inference = "auto" if model.n_bootstrap else model.inference

    def refit(time: float) -> PrincipalSurvival:
        other = _default_model(fit, few_knots=len(fit.sample) > LARGE, inference=inference)
        other.set_params(times=last, monotone=model.monotone, **{timing.name: time})
        return other.fit(*data)

    return {time: _attempt(partial(refit, time)) for time in sorted(times)}


def _rounded_up(time: float) -> float:
    """Keep two digits, as a protocol would. Rounding error does not count as a third."""
    step = 10 ** (np.floor(np.log10(time)) - 1)
    return float(f"{np.ceil(round(time / step, 6)) * step:.2g}")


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
    lighter = _default_model(fit, few_knots=True, times=model.times_, inference="influence")
    return lighter.fit(*fit.randomised(kept)[:3])
