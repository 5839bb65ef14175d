"""Rubin's rules, on the whole covariance so that bands and tests follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._utils.typing import Array
from .covariance import compacted
from .estimates import Analytic, Estimates
from .recovery import Counted, RecoveredRatio
from .result import NO_ERRORS, Result
from .support import Support
from .vector import Positions


@dataclass(frozen=True)
class Pooled(Estimates):
    """Estimates with Barnard and Rubin's degrees of freedom, found anew for whatever is derived.

    The last `n_imputations` columns of `inner`'s root are the variance between imputations.
    `complete` is the degrees of freedom that complete data would have.
    """

    inner: Analytic
    n_imputations: int
    complete: float

    def _around(self, inner: Estimates) -> "Pooled":
        assert isinstance(inner, Analytic)
        return replace(self, value=inner.value, unit=inner.unit, inner=inner)

    def derive(
        self, function: Callable[..., Array], *indices: Array, unit: Array | float = 1.0
    ) -> "Pooled":
        """Apply the delta method."""
        return self._around(self.inner.derive(function, *indices, unit=unit))

    def log_ratio(self, top: Array, bottom: Array, origin: Array | None = None) -> "Pooled":
        """Return the log ratio."""
        return self._around(self.inner.log_ratio(top, bottom, origin))

    @cached_property
    def _freedom(self) -> Array:
        # A ratio whose p-value is that of the difference needs its degrees of freedom too.
        root = (self.inner.gap if isinstance(self.inner, RecoveredRatio) else self.inner).root()
        between = np.square(root[..., -self.n_imputations :]).sum(axis=-1)
        lost = between / np.maximum(np.square(root).sum(axis=-1), 1e-300)
        observed = self.complete * (self.complete + 1) / (self.complete + 3) * (1 - lost)
        return 1 / (lost**2 / (self.n_imputations - 1) + 1 / np.maximum(observed, 1))

    def _spread(self) -> Array:
        return self.inner._spread()

    def _largest(self, chosen: Array) -> Array:
        return self.inner._largest(chosen)

    def _limits(self, critical: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        return self.inner._limits(-stdtrit(self._freedom, ndtr(-critical)), bounded=bounded)

    def _statistic(self) -> Array:
        return np.abs(ndtri(stdtr(self._freedom, -self.inner._statistic())))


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
        if isinstance(estimates, Counted):
            supports.append([counts[entries] for counts in estimates.support])
    value = np.mean(values, axis=0)
    between = (values - value).T * np.sqrt((1 + 1 / count) / (count - 1))
    root = np.hstack([compacted(np.hstack(roots)), between])
    unit, seed, about = np.ones(len(value)), first._estimates.seed, first._about
    inner, complete = Analytic(value, unit, seed, [root]), about.n_clusters - 1
    if supports:  # these count the clusters themselves
        inner = Counted(value, unit, seed, [root], Support(*np.mean(supports, axis=0)))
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
    return Result(Pooled(value, unit, seed, inner, count, complete), at, about, remarks)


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
            "inference": "auto" if isinstance(result._estimates, Counted) else "influence",
            "sensitivity analysis": [
                n for n in result.notes if n.startswith("Sensitivity analysis:")
            ],
        }

    expected = traits(results[0])
    for place, result in enumerate(results):
        if isinstance(result._estimates, Pooled):
            raise ValueError(f"models[{place}] is already pooled. Pass all the fits in one call.")
        for name, found in traits(result).items():
            if found != expected[name]:
                raise ValueError(
                    f"The models differ in {name}: models[0] has {expected[name]!r}, but "
                    f"models[{place}] has {found!r}. Fit each imputed copy of one trial with the "
                    "same options."
                )
