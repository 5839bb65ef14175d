"""What is reported of a curve: its value at each time, or the area under it up to there."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.optimize import isotonic_regression

from .._utils.typing import Array
from .knots import AreaKnots, Knots

# Areas are stored over this many equal steps (and the reporting times), so that a sensitivity
# function can vary inside the integral.
_STEPS = 32


@dataclass(frozen=True)
class Estimand:
    """The chance of outliving each of the reporting `times`; the base of other estimands.

    Per-row terms are stored on a `grid`, and `accumulate` takes them to the reporting times.
    Everybody is known to outlive `start`, which is 0 or the landmark.
    """

    times: Array
    start: float = field(default=0.0, kw_only=True)
    name: ClassVar[str] = "survival"
    quantity: ClassVar[str] = "survival"
    # The same with a competing event, before the name of the event that is counted.
    without: ClassVar[str] = "the chance of being without"
    # How many rows of a proportion one row is worth, where events are rare.
    information: ClassVar[float] = 1.0

    @property
    def grid(self) -> Array:
        """The times at which terms are stored."""
        return self.times

    @property
    def anchors(self) -> Array:
        """The times at which blocks must end."""
        return self.grid

    def only(self, column: int) -> tuple["Estimand", slice, int]:
        """Return an estimand that serves one time: also its grid steps, and that time's place."""
        return _OneTime(self.times[[column]], self), slice(column, column + 1), 0

    def read_at(self, times: Array) -> "Estimand":
        """Return it for a result that no sensitivity analysis follows.

        `times` differ from its own by rounding, which matters only to an estimand that jumps.
        """
        return replace(self, times=times)

    @property
    def midpoints(self) -> Array:
        """The time that each stored term stands for."""
        return self.grid

    @property
    def ceiling(self) -> Array:
        """The value of a curve without events."""
        return np.ones(len(self.times))

    @property
    def offset(self) -> float:
        """What is added to an estimate, whose range is 0 to `ceiling`, before users see it."""
        return 0.0

    def knots(self, time: Array, events: Array, chosen: Array, wanted: Array) -> Knots:
        """Place knots at the grid and at `chosen` ones of a cell's sorted follow-up times.

        `events` is weight times flag. Values are also needed at the `wanted` times.
        """
        times = np.unique(np.concatenate([chosen, self.grid, wanted]))
        return Knots.of(times, self.grid, wanted, np.unique(time[events > 0]))

    @property
    def spans(self) -> Array:
        """What is stored on the grid of a curve that stays at 1."""
        return np.ones(len(self.grid))

    def accumulate(self, values: Array) -> Array:
        """Turn (grid, ...) values into (times, ...)."""
        return values

    def in_shape(self, curves: Array) -> Array:
        """Return the nearest (curves, times) that the estimand can have."""
        curves = curves.copy()
        for row in np.flatnonzero((np.diff(curves) > 0).any(axis=1)):
            curves[row] = isotonic_regression(curves[row], increasing=False).x
        return np.clip(curves, 0, 1)

    def as_survival(self, curves: Array) -> Array:
        """Return the survival probabilities that (..., times) curves imply."""
        return curves


@dataclass(frozen=True)
class _OneTime(Estimand):
    """One time of a `whole` estimand, on the same blocks."""

    whole: Estimand

    @property
    def anchors(self) -> Array:
        return self.whole.grid

    def knots(self, time: Array, events: Array, chosen: Array, wanted: Array) -> Knots:
        knots = self.whole.knots(time, events, chosen, wanted)
        report = np.searchsorted(knots.times, self.times)
        kept = knots.needed <= report if len(wanted) else knots.needed == report
        return Knots(knots.times[: report[0] + 1], report, knots.needed[kept], knots.lone[kept])


class RestrictedMean(Estimand):
    """The mean time lived up to each reporting time.

    Only the time after `start` is estimated, since that before it is certain.
    """

    name = "rmst"
    quantity = "restricted mean survival time"
    without = "the restricted mean time without"
    information = 1.5  # the time lost to an event is about uniform

    @cached_property
    def anchors(self) -> Array:
        return np.union1d(self.times, np.linspace(self.start, self.times[-1], _STEPS + 1)[1:])

    @property
    def grid(self) -> Array:
        return self.anchors

    @property
    def midpoints(self) -> Array:
        return self.grid - self.spans / 2

    @property
    def ceiling(self) -> Array:
        return self.times - self.start

    @property
    def offset(self) -> float:
        return self.start

    def knots(self, time: Array, events: Array, chosen: Array, wanted: Array) -> Knots:
        times = np.unique(np.concatenate([chosen, self.anchors, wanted]))
        knots = Knots.of(times, self.grid, times, np.unique(time[events > 0]))
        return AreaKnots.split(knots, time, events, self.start)

    @property
    def spans(self) -> Array:
        return np.diff(self.grid, prepend=self.start)

    def only(self, column: int) -> tuple[Estimand, slice, int]:
        return self, slice(None), column  # an area needs every step before it

    def read_at(self, times: Array) -> Estimand:
        return _RestrictedMeanAtTimes(self.times, start=self.start)

    def accumulate(self, values: Array) -> Array:
        return values.cumsum(axis=0)[np.searchsorted(self.grid, self.times)]

    def in_shape(self, curves: Array) -> Array:
        return np.clip(curves, 0, self.ceiling)

    def as_survival(self, curves: Array) -> Array:
        # The slope of a restricted mean is the mean survival between two times.
        widths = np.diff(self.times, prepend=self.start)
        return np.diff(curves, prepend=0) / np.where(widths > 0, widths, 1.0)


class _RestrictedMeanAtTimes(RestrictedMean):
    """The same areas, stored only between the reporting times."""

    @property
    def grid(self) -> Array:
        return self.times


ESTIMANDS: dict[str, type[Estimand]] = {kind.name: kind for kind in (Estimand, RestrictedMean)}
