"""Predicted survival curves, evaluated a chunk at a time.

Every learner's predictions reach the estimator in this one form. Values are laid out as
(times, rows), so that NumPy's inner loops run along the long axis.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.typing import Array, Rows

# Stands in for a survival probability of 0, so that ratios of them stay defined.
TINY = 1e-150
# Work on rows is done a megabyte of values at a time, which bounds memory and stays in the cache.
CHUNK = 2**17


def chunks(n_rows: int, width: int, size: int = CHUNK) -> Iterator[slice]:
    """Cut rows of `width` values into slices of about `size` values."""
    step = max(size // max(width, 1), 16)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def runs(counts: Array) -> tuple[Array, Array]:
    """Repeat each index `counts` times, and number the copies of each from 0."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (counts.cumsum() - counts)[index]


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
        """Return 1 / max(survival, floor) at increasing times, of shape (times, rows)."""
        return 1 / np.maximum(self.at(rows, times), floor)

    def seen_at(self, times: Array) -> "Curves":
        """Return curves that are the same at these sorted times, and quicker to read there."""
        return self

    def own(self, rows: Array, times: Array) -> Array:
        """Return each row's survival at a time of its own."""
        values = np.empty(len(rows))
        # Every row of a chunk is evaluated at all of the chunk's times, so chunks are short.
        for chunk in chunks(len(rows), 512):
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
        """Return `at` for all `n_rows` rows, evaluated in chunks."""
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
        hazard = np.einsum("t,r->tr", -self.baseline(times), self.risk[rows])
        return np.exp(hazard, out=hazard)

    def reciprocal(self, rows: Rows, times: Array, floor: float) -> Array:
        # These exponentials are much of a fit's time, so equal ones are taken once.
        baseline = self.baseline(times)
        rises = np.append(True, baseline[1:] > baseline[:-1])
        hazard = np.einsum("t,r->tr", baseline[rises], self.risk[rows])
        if hazard[-1].max() > -np.log(floor):
            np.minimum(hazard, -np.log(floor), out=hazard)
        return np.exp(hazard, out=hazard)[rises.cumsum() - 1]

    def seen_at(self, times: Array) -> Curves:
        return ProportionalCurves(self.risk, times, self.baseline(times))

    def own(self, rows: Array, times: Array) -> Array:
        return np.exp(-self.baseline(times) * self.risk[rows])

    def hazards(self, rows: Rows, times: Array) -> Array:
        return np.outer(np.diff(self.baseline(times), prepend=0), self.risk[rows])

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
