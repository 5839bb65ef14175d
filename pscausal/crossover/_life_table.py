"""Adjusted follow-up as (start, stop] rows, and the weighted Kaplan-Meier curves of those rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._formulas.curves import step_values
from .._summaries.measures import Steps
from .._utils.typing import Array
from ._histories import Histories


class FollowUp(NamedTuple):
    """Rows at risk on (start, stop]. `who` indexes the histories.

    A person's first row starts at minus infinity, so that an event at time 0 counts.
    """

    who: Array
    start: Array
    stop: Array
    event: Array
    weight: Array

    @classmethod
    def of_people(cls, time: Array, event: Array) -> Self:
        """Give each person one row."""
        size = len(time)
        return cls(np.arange(size), np.full(size, -np.inf), time, event, np.ones(size))


def until_switch(people: Histories) -> FollowUp:
    """End follow-up at the switch. An event on that day counts, as they were at risk."""
    stop = np.minimum(people.time, people.switch)
    return FollowUp.of_people(stop, people.event & (stop == people.time))


def rescaled(
    time: Array, event: Array, spell: Array, psi: float, cutoff: Array | None
) -> tuple[Array, Array]:
    """Multiply a `spell` of each person's time by exp(psi), and recensor at any cut-offs C.

        U = T + (exp(psi) - 1) spell,  censored at C min(1, exp(psi)) if that is less than U

    That limit is the earliest to which any spell could have moved the person's cut-off, so it does
    not depend on whether or when they switched.
    """
    change = np.expm1(psi)  # so that psi = 0 leaves tied times tied
    time = time + change * spell
    if cutoff is None:
        return time, event
    limit = cutoff + min(change, 0.0) * cutoff
    return np.minimum(time, limit), event & (time <= limit)


@dataclass(frozen=True)
class LifeTable:
    """The weight of the `events` and of those `at_risk`, (2 arms, times), at either arm's events.

    `last` is the end of each arm's follow-up.
    """

    times: Array
    events: Array
    at_risk: Array
    last: Array

    @classmethod
    def from_rows(cls, rows: FollowUp, arm: Array) -> Self:
        """Tabulate rows, given each person's arm."""
        arm, times = arm[rows.who], np.unique(rows.stop[rows.event])

        def by_arm(ends: Array, weight: Array) -> Array:
            """Sum weights by arm, and by the number of event times up to the rows' `ends`."""
            place = np.searchsorted(times, ends, side="right") + arm * (len(times) + 1)
            return np.bincount(place, weight, 2 * len(times) + 2).reshape(2, -1)[:, 1:]

        leaving = by_arm(rows.stop, rows.weight) - by_arm(rows.start, rows.weight)
        events = by_arm(rows.stop, rows.weight * rows.event)
        at_risk = np.maximum(leaving[:, ::-1].cumsum(axis=1)[:, ::-1], events)
        return cls(times, events, at_risk, np.array([rows.stop[arm == z].max() for z in (0, 1)]))

    @cached_property
    def survival(self) -> Array:
        """The (2, times) product of 1 - events / at risk."""
        hazard = self.events / np.where(self.events > 0, self.at_risk, 1)
        return np.cumprod(1 - hazard, axis=1)

    def at(self, times: Array) -> Array:
        """Return the (2, times) survival. A curve stays level after its arm's last time."""
        return step_values(self.times, self.survival.T, times, 1.0).T

    @property
    def known_until(self) -> Array:
        """The time up to which each arm's curve is known: for ever, if it has reached 0."""
        return np.where(self.at(np.array([np.inf]))[:, 0] > 0, self.last, np.inf)

    def until(self, time: float) -> tuple[Array, Steps]:
        """Return the curves up to a time, as the measures of `summaries` take them."""
        within = self.times <= time
        ends = np.append(self.times[within], time)
        curves = self.at(ends)
        before = np.hstack([np.ones((2, 1)), curves[:, :-1]])
        # Those at risk are an arm's size, times its survival, times its chance of being followed.
        followed = np.hstack([self.at_risk[:, within], np.zeros((2, 1))])
        followed /= np.where(before > 0, before, np.inf) * max(followed[:, 0].sum(), 1)
        return curves, Steps(ends, ends, followed, np.ones(2), 0.0)

    def medians(self, time: float) -> Array:
        """Return when each curve first reaches a half, or infinity if that is after `time`."""
        reached = (self.survival <= 0.5 + 1e-12) & (self.times <= time)
        return np.where(reached, self.times, np.inf).min(axis=1, initial=np.inf)
