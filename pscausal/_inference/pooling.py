"""Rubin's rules, on the whole covariance so that bands and tests follow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._intervals.binomial import BinomialInterval, EffectiveSizes
from .._intervals.estimates import ROUNDING, Covariance, Estimates, IntervalMethod, compacted
from .._intervals.instrument import InstrumentInterval
from .._intervals.student import ImputedInterval
from .._utils.checks import gist
from .._utils.typing import Array
from .result import Result
from .vector import Positions


def pooled(results: Sequence[Result]) -> Result:
    """Combine the results of one analysis on imputed copies of a trial."""
    _check_alike(results)
    first, about = results[0], results[0]._about
    errors = about.errors and f"{about.errors}, pooled over {len(results)} imputations"
    about = replace(about, errors=errors, pooled=True)
    said = {gist(note): note for result in results for note in result.notes}
    notes = [note for note in said.values() if note != about.why_no_errors]
    parts = [(r._estimates, np.append(r._index.shares, r._index.curves)) for r in results]
    # The limits of an instrumental variable read other entries too.
    if _agree(parts) or isinstance(first._estimates.interval_method, InstrumentInterval):
        whole = combined([r._estimates for r in results], about.n_clusters)
        return Result(whole, first._index, about, notes)
    strata, shares, curves = first._index
    at = Positions(
        strata, np.arange(len(shares)), len(shares) + np.arange(curves.size).reshape(curves.shape)
    )
    return Result(_combined(parts, about.n_clusters), at, about, notes)


def combined(vectors: Sequence[Estimates], n_clusters: int) -> Estimates:
    """Apply Rubin's rules to whole vectors of one layout."""
    parts = [(own, np.arange(len(own.value))) for own in vectors]
    return vectors[0] if _agree(parts) else _combined(parts, n_clusters)


def _agree(parts: Sequence[tuple[Estimates, Array]]) -> bool:
    """Say whether nothing was imputed."""
    known = np.array([(own.value[at], own.std_error[at]) for own, at in parts])
    return np.allclose(known, known[0], rtol=ROUNDING, atol=0, equal_nan=True)


def _combined(parts: Sequence[tuple[Estimates, Array]], n_clusters: int) -> Estimates:
    """Apply them to the given entries of each imputation's estimates."""
    count, values = len(parts), np.array([own.value[at] for own, at in parts])
    # Where the copies agree, as on a curve without events, a plain mean would be a hair off.
    value = values[0] + (values - values[0]).mean(axis=0)
    within = compacted(np.hstack([own.root()[at] for own, at in parts]) / np.sqrt(count))
    between = (values - value).T * np.sqrt((1 + 1 / count) / (count - 1))
    interval_method = ImputedInterval(IntervalMethod(), count, n_clusters - 1)
    if isinstance(first := parts[0][0].interval_method, BinomialInterval):
        sizes = [
            own.interval_method.sizes.take(at)
            for own, at in parts
            if isinstance(own.interval_method, BinomialInterval)
        ]
        # The median keeps exact what the copies agree on.
        interval_method = ImputedInterval(
            replace(first, sizes=EffectiveSizes(*np.median(sizes, axis=0))), count, np.inf
        )
    root = np.hstack([within, between])
    return Estimates(
        value, np.ones(len(value)), Covariance([root]), parts[0][0].seed, interval_method
    )


def _check_alike(results: Sequence[Result]) -> None:
    def traits(result: Result) -> dict[str, object]:
        about = result._about
        return {
            "times": result.times.tolist(),
            "strata": result._index.strata,
            "estimand": result.estimand,
            "method": about.method,
            "event": about.counted or "an event without a competitor",
            "number of rows": about.n_rows,
            **about.traits,
            **vars(about.timing),
        }

    expected = traits(results[0])
    for place, result in enumerate(results):
        if result._about.pooled:
            raise ValueError(f"models[{place}] is already pooled. Pass all the fits in one call.")
        for name, found in traits(result).items():
            if found != expected[name]:
                raise ValueError(
                    f"The models differ in {name}: models[0] has {expected[name]!r}, but "
                    f"models[{place}] has {found!r}. Fit each imputed copy of one trial with the "
                    "same options."
                )
