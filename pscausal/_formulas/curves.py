"""Predicted survival curves, evaluated a piece at a time.

Every learner's predictions reach the estimator in this one form. Values are laid out as
(times, rows), so that NumPy's inner loops run along the long axis.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.typing import Array, Rows
from .exponential import exp_outer, outer

# Stands in for a survival probability of 0, so that ratios of them stay defined.
TINY = 1e-150
# A megabyte of values stays in the cache. Long arrays get up to two, which threads need: each
# call to NumPy hands over the interpreter's lock, and that takes as long as a short call.
_PIECE, _LARGE_PIECE = 2**17, 2**18
# A longer triangle spends more on its zeros than it saves in calls.
_TIMES_AT_ONCE = 24


def chunks(n_rows: int, width: int, size: int | None = None) -> Iterator[slice]:
    """Cut rows of `width` values into slices of about `size` values."""
    size = size or min(max(n_rows * width // 8, _PIECE), _LARGE_PIECE)
    step = max(size // max(width, 1), 16)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def running_sums(values: Array, sign: float = 1.0) -> Array:
    """Sum (times, rows) values over time, by matrix products: a third of the cost of cumsum."""
    sums, triangle = np.empty(values.shape), sign * np.tri(_TIMES_AT_ONCE)
    for first in range(0, len(values), _TIMES_AT_ONCE):
        part = sums[first : first + _TIMES_AT_ONCE]
        np.matmul(triangle[: len(part), : len(part)], values[first : first + len(part)], out=part)
        if first:
            part += sums[first - 1]
    return sums


def step_values(jumps: Array, values: Array, times: Array, before: float) -> Array:
    """Read right-continuous steps (jumps, ...) at `times`: `before` first, flat at the end."""
    index = np.searchsorted(jumps, times, side="right") - 1
    if not len(jumps):
        return np.full((len(times), *values.shape[1:]), before)
    result = values[index]
    result[index < 0] = before
    return result


def just_before(times: Array) -> Array:
    """Give the times at which a step function takes its left limits."""
    return np.where(times > 0, np.nextafter(times, 0), -1.0)


def kaplan_meier(time: Array, event: Array, weight: Array) -> tuple[Array, Array]:
    """Return the event times and the Kaplan-Meier curve at them."""
    times, index = np.unique(time, return_inverse=True)
    events = np.bincount(index, weight * event)
    at_risk = np.bincount(index, weight)[::-1].cumsum()[::-1]
    jump = events > 0
    return times[jump], np.cumprod(np.maximum(1 - events[jump] / at_risk[jump], 0))


def quantile_times(ordered: Array, most: int) -> Array:
    """Pick at most `most` of the sorted times, evenly by rank; the last is always one."""
    distinct = np.unique(ordered)
    if len(distinct) <= most:
        return distinct
    return np.unique(ordered[(np.arange(1, most + 1) * len(ordered) - 1) // most])


class Curves:
    """The survival curves of a fixed set of rows. They are 1 at negative times."""

    def at(self, rows: Rows, times: Array) -> Array:
        """Return survival, of shape (times, rows)."""
        raise NotImplementedError

    def reciprocal(self, rows: Rows, times: Array, floor: float) -> Array:
        """Return 1 / max(survival, floor), of shape (times, rows)."""
        return 1 / np.maximum(self.at(rows, times), floor)

    def seen_at(self, times: Array) -> "Curves":
        """Return curves that are the same at these sorted times, and quicker to read there."""
        return self

    def own(self, rows: Array, times: Array) -> Array:
        """Return each row's survival at a time of its own."""
        values = np.empty(len(rows))
        # Every row of a piece is evaluated at all of the piece's times, so pieces are short.
        for chunk in chunks(len(rows), 512, _PIECE):
            distinct, index = np.unique(times[chunk], return_inverse=True)
            values[chunk] = self.at(rows[chunk], distinct)[index, np.arange(len(index))]
        return values

    def hazards(self, rows: Rows, times: Array) -> Array:
        """Return the hazard up to each of the sorted times since the one before."""
        return np.diff(-np.log(np.maximum(self.at(rows, times), TINY)), axis=0, prepend=0)

    def may_fall(self, times: Array) -> Array:
        """Mark the sorted times by which some curve may have fallen since the one before."""
        return np.ones(len(times), dtype=bool)

    def table(self, n_rows: int, times: Array) -> Array:
        """Return `at` for all `n_rows` rows, evaluated in pieces."""
        values = np.empty((len(times), n_rows))
        for chunk in chunks(n_rows, len(times)):
            values[:, chunk] = self.at(chunk, times)
        return values


@dataclass(frozen=True)
class ProportionalCurves(Curves):
    """Curves exp(-risk * cumulative hazard), which need no (times, rows) storage."""

    risk: Array
    jumps: Array
    hazard: Array

    def baseline(self, times: Array) -> Array:
        """Return the cumulative hazard of a row whose risk is 1."""
        return step_values(self.jumps, self.hazard, times, 0.0)

    def at(self, rows: Rows, times: Array) -> Array:
        return exp_outer(-self.baseline(times), self.risk[rows])

    def reciprocal(self, rows: Rows, times: Array, floor: float) -> Array:
        return exp_outer(self.baseline(times), self.risk[rows], -np.log(floor))

    def seen_at(self, times: Array) -> Curves:
        return ProportionalCurves(self.risk, times, self.baseline(times))

    def own(self, rows: Array, times: Array) -> Array:
        return np.exp(-self.baseline(times) * self.risk[rows])

    def hazards(self, rows: Rows, times: Array) -> Array:
        return outer(np.diff(self.baseline(times), prepend=0), self.risk[rows])

    def may_fall(self, times: Array) -> Array:
        return np.diff(self.baseline(times), prepend=0) > 0


def relative_risk(log_risk: Array) -> Array:
    """Exponentiate without overflow; past the cap a curve is 0 or 1 to machine precision."""
    return np.exp(np.clip(log_risk, -300, 300))


def flat_curves(n_rows: int) -> Curves:
    """Return curves that stay at 1."""
    return ProportionalCurves(np.zeros(n_rows), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class FunctionCurves(Curves):
    """Curves from `function(rows, times)`, which sees only sorted, non-negative times."""

    function: Callable[[Rows, Array], Array]

    def at(self, rows: Rows, times: Array) -> Array:
        distinct, index = np.unique(np.maximum(times, 0), return_inverse=True)
        values = self.function(rows, distinct)[index]
        values[times < 0] = 1
        return values
