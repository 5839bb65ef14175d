"""Rubin's rules, on the whole covariance so that bands and tests follow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._formulas.proportions import Support
from .._limits.estimates import Estimates, Rule
from .._limits.recovery import Counted
from .._limits.student import Imputed
from .._limits.uncertainty import Covariance, compacted
from .result import NO_ERRORS, Result
from .vector import Positions


def pooled(results: Sequence[Result]) -> Result:
    """Combine the results of one analysis on imputed copies of a trial."""
    _check_alike(results)
    first, count = results[0], len(results)
    values, roots, supports = [], [], []
    for result in results:
        at, estimates = result._index, result._estimates
        entries = np.append(at.shares, at.curves)
        values.append(estimates.value[entries])
        roots.append(estimates.root()[entries] / np.sqrt(count))
        if isinstance(estimates.rule, Counted):
            supports.append(estimates.rule.support.take(entries))
    value = np.mean(values, axis=0)
    between = (values - value).T * np.sqrt((1 + 1 / count) / (count - 1))
    root = np.hstack([compacted(np.hstack(roots)), between])
    unit, seed, about = np.ones(len(value)), first._estimates.seed, first._about
    inner, complete = Rule(), about.n_clusters - 1
    if supports:  # these count the clusters themselves
        inner = Counted(Support(*np.mean(supports, axis=0)))
        complete = about.n_rows - 1

    strata, shares, curves = first._index
    at = Positions(
        strata, np.arange(len(shares)), len(shares) + np.arange(curves.size).reshape(curves.shape)
    )
    if about.errors:
        about = replace(about, errors=f"{about.errors}, pooled over {count} imputations")
    # The same remark with other figures is one remark.
    notes = {"".join(filter(str.isalpha, n)): n for result in results for n in result.notes}
    remarks = [note for note in notes.values() if note != NO_ERRORS]
    return Result(
        Estimates(value, unit, Covariance([root]), seed, Imputed(inner, count, complete)),
        at,
        about,
        remarks,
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
            "inference": "auto" if isinstance(result._estimates.rule, Counted) else "influence",
            "sensitivity analysis": [
                n for n in result.notes if n.startswith("Sensitivity analysis:")
            ],
        }

    expected = traits(results[0])
    for place, result in enumerate(results):
        if isinstance(result._estimates.rule, Imputed):
            raise ValueError(f"models[{place}] is already pooled. Pass all the fits in one call.")
        for name, found in traits(result).items():
            if found != expected[name]:
                raise ValueError(
                    f"The models differ in {name}: models[0] has {expected[name]!r}, but "
                    f"models[{place}] has {found!r}. Fit each imputed copy of one trial with the "
                    "same options."
                )
