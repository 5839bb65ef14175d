"""A cell's time blocks, and how values at their ends become values on the grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._utils.typing import Array
from .curves import quantile_times


def by_rank(time: Array, last: float, n_knots: int | None) -> Array:
    """Return up to `n_knots` of a cell's sorted follow-up times, with equal numbers between."""
    within = np.searchsorted(time, last, side="right")
    return quantile_times(time[:within], n_knots or int(within))


def by_hazard(time: Array, last: float, n_knots: int | None) -> Array:
    """Return such times, between which equal parts of those still followed leave.

    A few knots must be dense where few are left, since weights and jumps are largest there.
    """
    assert n_knots is not None
    before = np.searchsorted(time, time[np.searchsorted(time, last, side="right") - 1])
    left = np.geomspace(1, 1 - before / len(time), n_knots + 1)[1:]
    return np.unique(time[np.floor((1 - left) * len(time) + 1e-6).astype(int)])


class Tail(NamedTuple):
    """One product in the sum, from a knot on, of values times their weights on the grid.

    For grid step s, knot m and row j it is by_step[s, j] * mask[s, m] * by_knot[m, j], where None
    stands for 1. Sums over the rows are then matrix products.
    """

    by_step: Array | None
    mask: Array
    by_knot: Array | None

    def at(self, knots: Array) -> "Tail":
        """Select knots."""
        by_knot = None if self.by_knot is None else self.by_knot[knots]
        return Tail(self.by_step, self.mask[:, knots], by_knot)

    def of_rows(self, knots: Array, rows: Array) -> Array:
        """Return the (grid, rows) values of some rows, each at a knot of its own."""
        values = self.mask[:, knots] * (1.0 if self.by_step is None else self.by_step[:, rows])
        return values if self.by_knot is None else values * self.by_knot[knots, rows]


@dataclass(frozen=True)
class Knots:
    """The blocks' right ends. The values at the grid times, which `report` indexes, are kept.

    `needed` indexes the knots whose values `reduce` takes, the grid's among them. `lone` marks
    those since whose predecessor events occur at one time only.
    """

    times: Array
    report: Array
    needed: Array
    lone: Array

    @classmethod
    def of(cls, times: Array, grid: Array, wanted: Array, event_times: Array) -> Self:
        """Index the grid and the `wanted` times among sorted `times`, which hold both."""
        needed = np.searchsorted(times, np.union1d(grid, wanted))
        counts = np.diff(np.searchsorted(event_times, times[needed], side="right"), prepend=0)
        return cls(times, np.searchsorted(times, grid), needed, counts == 1)

    def reduce(self, values: Array, first: float) -> Array:
        """Turn (needed, rows) values, which are `first` before time 0, into (grid, rows)."""
        if len(self.needed) == len(self.report):
            return values
        return values[np.searchsorted(self.needed, self.report)]

    @cached_property
    def weights(self) -> Array:
        """The (grid, needed) matrix by which `reduce` multiplies."""
        return (self.report[:, None] == self.needed).astype(float)

    @cached_property
    def onwards(self) -> Array:
        """The sums of `weights` from each needed knot on."""
        return self.weights[:, ::-1].cumsum(axis=1)[:, ::-1]

    def tails(self, values: Array) -> list[Tail]:
        """Return what `reduce` makes of (needed, rows) values from each needed knot on."""
        return [Tail(self.reduce(values, 0.0), self.onwards, None)]


@dataclass(frozen=True)
class AreaKnots(Knots):
    """Knots that keep the integrals between grid times.

    A block's width is split into `early` and `late`, before and after the mean time of its events.
    """

    early: Array
    late: Array

    @classmethod
    def split(cls, knots: Knots, time: Array, events: Array, origin: float) -> Self:
        """Split blocks that are all needed, the first from `origin`. `events` is weight × flag."""
        times, size = knots.times, len(knots.times)
        start, block = np.append(origin, times[:-1]), np.searchsorted(times, time)
        mass, total = (np.bincount(block, v, size)[:size] for v in (events, events * time))
        centre = np.divide(total, mass, out=(start + times) / 2, where=mass > 0)
        return cls(times, knots.report, knots.needed, knots.lone, centre - start, times - centre)

    def reduce(self, values: Array, first: float) -> Array:
        area = values * self.late[:, None]
        area[1:] += values[:-1] * self.early[1:, None]
        area[0] += first * self.early[0]
        return np.add.reduceat(area, np.append(0, self.report[:-1] + 1))

    @cached_property
    def weights(self) -> Array:
        knot, weights = self.needed, np.zeros((len(self.report), len(self.needed)))
        step = np.searchsorted(self.report, knot)
        weights[step, knot] = self.late
        weights[step[1:], knot[:-1]] += self.early[1:]
        return weights

    def tails(self, values: Array) -> list[Tail]:
        # A step's area lies wholly past the knots of earlier steps, and partly past its own.
        knot, previous = self.needed, np.append(-1, self.report[:-1])[:, None]
        own = (knot > previous) & (knot <= self.report[:, None])
        within = values * self.late[:, None]
        inner = np.setdiff1d(knot[:-1], self.report)
        for k in inner[::-1].tolist():
            within[k] += values[k] * self.early[k + 1] + within[k + 1]
        return [
            Tail(self.reduce(values, 0.0), (knot <= previous).astype(float), None),
            Tail(None, own.astype(float), within),
        ]
