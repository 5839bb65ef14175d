"""What is reported of a curve, and the knots at which the curve is read to find it.

The paper's estimand is the survival probability S_{z,g}(u) of Section 2. The restricted mean is its
integral, and is not in the paper. Each cell has its own `Knots`, where `residual` cuts its sum.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.optimize import isotonic_regression

from .._utils.typing import Array
from .curves import quantile_times

# Areas are stored over this many equal steps (and the reporting times), so that a sensitivity
# function can vary inside the integral.
_STEPS = 32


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


class GradientFactor(NamedTuple):
    """How a value on the grid depends on the values at the knots from some knot on.

    That is a (grid, knots, rows) array, which is too large to form. For grid step s, knot m and
    row j it is by_step[s, j] * mask[s, m] * by_knot[m, j], where None stands for 1, or a sum of a
    few such products. `derivatives` can then sum over the rows by matrix products.
    """

    by_step: Array | None
    mask: Array
    by_knot: Array | None

    def at(self, knots: Array) -> "GradientFactor":
        """Select knots."""
        by_knot = None if self.by_knot is None else self.by_knot[knots]
        return GradientFactor(self.by_step, self.mask[:, knots], by_knot)

    def of_rows(self, knots: Array, rows: Array) -> Array:
        """Return the (grid, rows) values of some rows, each at a knot of its own."""
        values = self.mask[:, knots] * (1.0 if self.by_step is None else self.by_step[:, rows])
        return values if self.by_knot is None else values * self.by_knot[knots, rows]


@dataclass(frozen=True)
class Knots:
    """The right ends of a cell's time blocks, and how values at them become values on the grid.

    Attributes
    ----------
    times
        The knots.
    report
        The places of the grid's times among them.
    needed
        The places of the knots whose values `reduce` takes, the grid's among them.
    single_event_time
        For each of those, whether all events since the one before occur at one time.
    """

    times: Array
    report: Array
    needed: Array
    single_event_time: Array

    @classmethod
    def from_times(cls, times: Array, grid: Array, wanted: Array, event_times: Array) -> Self:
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

    def factors(self, values: Array) -> list[GradientFactor]:
        """Return what `reduce` makes of (needed, rows) values from each needed knot on."""
        return [GradientFactor(self.reduce(values, 0.0), self.onwards, None)]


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
        return cls(
            times,
            knots.report,
            knots.needed,
            knots.single_event_time,
            centre - start,
            times - centre,
        )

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

    def factors(self, values: Array) -> list[GradientFactor]:
        # A step's area lies wholly past the knots of earlier steps, and partly past its own.
        knot, previous = self.needed, np.append(-1, self.report[:-1])[:, None]
        own = (knot > previous) & (knot <= self.report[:, None])
        within = values * self.late[:, None]
        inner = np.setdiff1d(knot[:-1], self.report)
        for k in inner[::-1].tolist():
            within[k] += values[k] * self.early[k + 1] + within[k + 1]
        return [
            GradientFactor(self.reduce(values, 0.0), (knot <= previous).astype(float), None),
            GradientFactor(None, own.astype(float), within),
        ]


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
        return Knots.from_times(times, self.grid, wanted, np.unique(time[events > 0]))

    @property
    def spans(self) -> Array:
        """What is stored on the grid of a curve that stays at 1."""
        return np.ones(len(self.grid))

    def accumulate(self, values: Array) -> Array:
        """Turn (grid, ...) values into (times, ...)."""
        return values

    def make_monotone(self, curves: Array) -> Array:
        """Return the nearest (curves, times) that do not rise and are within range."""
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
        return Knots(
            knots.times[: report[0] + 1], report, knots.needed[kept], knots.single_event_time[kept]
        )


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
        knots = Knots.from_times(times, self.grid, times, np.unique(time[events > 0]))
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

    def make_monotone(self, curves: Array) -> Array:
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
