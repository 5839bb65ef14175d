"""A cell's time blocks, and how values at their ends become values on the grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._utils.typing import Array
from .curves import quantile_times


def knot_times(time: Array, grid: Array, n_knots: int | None) -> Array:
    """Return the grid with up to `n_knots` of a cell's sorted follow-up times."""
    within = np.searchsorted(time, grid[-1], side="right")
    return np.union1d(grid, quantile_times(time[:within], n_knots or int(within)))


@dataclass(frozen=True)
class Knots:
    """The blocks' right ends. The values at the grid times, which `report` indexes, are kept."""

    times: Array
    report: Array

    @property
    def needed(self) -> Array:
        """The indices of the knots whose values `reduce` takes."""
        return self.report

    def reduce(self, values: Array, first: float) -> Array:
        """Turn (needed, rows) values, which are `first` before time 0, into (grid, rows)."""
        return values


@dataclass(frozen=True)
class AreaKnots(Knots):
    """Knots that keep the integrals between grid times.

    A block's width is split into `early` and `late`, before and after the mean time of its events.
    """

    early: Array
    late: Array

    @classmethod
    def of(cls, knots: Knots, time: Array, events: Array) -> Self:
        """Split the blocks by a cell's follow-up; `events` is weight times flag."""
        times, size = knots.times, len(knots.times)
        start, block = np.append(0.0, times[:-1]), np.searchsorted(times, time)
        mass, total = (np.bincount(block, v, size)[:size] for v in (events, events * time))
        centre = np.divide(total, mass, out=(start + times) / 2, where=mass > 0)
        return cls(times, knots.report, centre - start, times - centre)

    @property
    def needed(self) -> Array:
        return np.arange(len(self.times))

    def reduce(self, values: Array, first: float) -> Array:
        area = values * self.late[:, None]
        area[1:] += values[:-1] * self.early[1:, None]
        area[0] += first * self.early[0]
        return np.add.reduceat(area, np.append(0, self.report[:-1] + 1))
