"""Coarse time grids, and the likelihood of survival curves on one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._utils.typing import Array
from .curves import Curves, FunctionCurves, kaplan_meier, quantile_times, step_values

# Keeps one impossible row from deciding a comparison of learners.
LIKELIHOOD_FLOOR = 1e-6


@dataclass(frozen=True)
class CoarseGrid:
    """Intervals with about equal numbers of events, each closed on the right.

    Inside an interval every curve is taken to fall in step with the Kaplan-Meier curve
    (`jumps`, `shape`), which puts tied times and point masses in their right place.
    """

    edges: Array
    marginal: Array
    jumps: Array
    shape: Array

    @classmethod
    def from_follow_up(cls, time: Array, event: Array, weight: Array, n_intervals: int) -> Self:
        """Build the grid of one sample."""
        jumps, shape = kaplan_meier(time, event, weight)
        if not len(jumps):
            jumps = np.unique(time)
            return cls(jumps[-1:], np.ones(1), jumps, np.linspace(1, 0, len(jumps) + 1)[1:])
        edges = quantile_times(np.sort(time[event & (weight > 0)]), n_intervals)
        return cls(edges, step_values(jumps, shape, edges, 1.0), jumps, shape)

    @classmethod
    def for_scoring(cls, time: Array, event: Array, weight: Array) -> Self:
        """Build a grid of up to eight intervals, with ten or more events in each."""
        return cls.from_follow_up(time, event, weight, int(np.clip(event.sum() // 10, 1, 8)))

    def locate(self, times: Array) -> tuple[Array, Array]:
        """Return each time's interval, and the part of that interval's fall already past."""
        interval = np.minimum(np.searchsorted(self.edges, times), len(self.edges) - 1)
        level = np.append(1.0, step_values(self.jumps, self.shape, self.edges, 1.0))
        fallen = level[interval] - step_values(self.jumps, self.shape, times, 1.0)
        return interval, fallen / np.maximum(-np.diff(level)[interval], np.finfo(float).tiny)

    def periods(self, time: Array, event: Array) -> Array:
        """Count the intervals in which each row is at risk.

        A censored row counts in its last interval if it outlived half of that interval's
        events; always or never counting it would bias the hazard.
        """
        interval, part = self.locate(time)
        return interval + (event | (part >= 0.5))

    def curves(self, at_edges: Array) -> Curves:
        """Fill in curves known at the edges, of shape (edges, rows)."""
        levels = _from_one(at_edges)

        def evaluate(rows: slice | Array, times: Array) -> Array:
            interval, part = self.locate(times)
            level = levels[:, rows]
            return level[interval] * (1 - part[:, None]) + level[interval + 1] * part[:, None]

        return FunctionCurves(evaluate)

    def likelihood(self, time: Array, event: Array, *at_edges: Array) -> list[Array]:
        """Return each row's chance of its event's interval, or of outliving its censoring.

        Each of `at_edges` gives one array of chances. It is (edges, rows), or (edges, 1) for
        one curve shared by all rows.
        """
        interval, part = self.locate(time)
        chances = []
        for levels in map(_from_one, at_edges):
            index = interval * levels.shape[1] + np.arange(levels.shape[1])
            start, end = levels.take(index), levels.take(index + levels.shape[1])
            chances.append(np.where(event, start - end, start - part * (start - end)))
        return chances


def log_likelihood(chance: Array) -> Array:
    """Take logs of chances, floored at `LIKELIHOOD_FLOOR`."""
    return np.log(np.maximum(chance, LIKELIHOOD_FLOOR))


def _from_one(at_edges: Array) -> Array:
    return np.vstack([np.ones(at_edges.shape[1]), at_edges])
