"""Follow-up cut into steps, on which a curve is known at each step's end."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._data.sample import SortedSample
from .._formulas.curves import just_before, kaplan_meier, step_values
from .._formulas.residual import censoring_target
from .._formulas.strata import Cell
from .._utils.typing import Array


class Steps(NamedTuple):
    """Steps from the `start`, up to which every curve is 1, to their `ends`.

    `centres` is the mean time of each step's events, and `followed`, (2, steps), each arm's
    chance of being uncensored at them. `sizes`, (2,), are the arms' parts of the trial.
    """

    ends: Array
    centres: Array
    followed: Array
    sizes: Array
    start: float

    def until(self, time: float) -> "Steps":
        """Keep those that end by a time."""
        kept = self.ends <= time
        return self._replace(
            ends=self.ends[kept], centres=self.centres[kept], followed=self.followed[:, kept]
        )


class Timeline:
    """When a trial's events of one `cause` happened, and how its arms were censored."""

    def __init__(self, sample: SortedSample, cause: int) -> None:
        counted = sample.competing if cause else sample.event
        assert counted is not None
        self._sample, self._counted = sample, counted
        self._times, self._weights = self.events_in(sample.cells)
        self._censoring = []
        for arm in (0, 1):
            rows = sample.assigned == arm
            left = censoring_target(sample.time[rows], sample.ended[rows])
            self._censoring.append(kaplan_meier(*left, sample.weight[rows]))

    def events_in(self, cells: Iterable[Cell]) -> tuple[Array, Array]:
        """Return some cells' distinct event times, and the weight of the events at each."""
        sample = self._sample
        rows = self._counted & np.isin(sample.cell, [2 * arm + taken for arm, taken in cells])
        times, index = np.unique(sample.time[rows], return_inverse=True)
        return times, np.bincount(index, sample.weight[rows], len(times))

    def spread(self, last: float, count: int) -> Array:
        """Choose about `count` ends up to `last`: every event's time, if there are no more."""
        times = self._times[self._times <= last]
        if len(times) > count:
            # Most hold equal parts of the events. The rest cut the long steps where events are few.
            n_even, total = count // 4, self._weights[: len(times)].cumsum()
            parts = np.linspace(0, total[-1] * (1 - 1e-9), count - n_even + 1)[1:]
            even = np.linspace(times[0], times[-1], n_even + 2)[1:-1] * (1 - 1e-9)
            times = times[np.union1d(np.searchsorted(total, parts), np.searchsorted(times, even))]
        return np.union1d(times, last)

    def steps(self, ends: Array) -> Steps:
        """Describe the steps to sorted `ends`."""
        sample, within = self._sample, self._times <= ends[-1]
        times, weights = self._times[within], self._weights[within]
        step = np.searchsorted(ends, times)
        mass = np.bincount(step, weights, len(ends))

        def mean(at_events: Array, otherwise: Array) -> Array:
            total = np.bincount(step, weights * at_events, len(ends))
            return np.divide(total, mass, out=otherwise, where=mass > 0)

        followed = [
            mean(*(step_values(*curve, just_before(t), 1.0) for t in (times, ends)))
            for curve in self._censoring
        ]
        centres = mean(times, (np.append(sample.timing.start, ends[:-1]) + ends) / 2)
        sizes = np.bincount(sample.assigned, sample.weight) / sample.weight.sum()
        return Steps(ends, centres, np.array(followed), sizes, sample.timing.start)
