"""An event and its competitor (docs/method.md).

Between two needed knots a cause has a fixed share of each row's fall in S. Its incidence F and its
residual are then sums over those blocks of the ones for any event, so the cost stays linear. What
is stored is 1 - F, "without the event", and minus F's residual.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array, Rows
from .curves import TINY, Curves, chunks, just_before, quantile_times
from .derivatives import Gradient, ResidualGradients, Weights, accumulate_gradient, unclipped
from .endpoints import Endpoint
from .estimands import GradientFactor
from .residual import FollowUp, ResidualChunk, residual_at_knots, sweep

# Blocks are cut until none holds more than about this part of the events.
_COARSE = 1 / 12
# With no more distinct event times than this, each ends a block and the shares are exact.
_FEW_TIMES = 24


def share_times(event_times: Array, grid: Array, *, exact: bool) -> Array:
    """Choose the times between which shares are fixed, from a cell's sorted event times."""
    event_times = event_times[event_times <= grid[-1]]
    distinct, counts = np.unique(event_times, return_counts=True)
    if exact or len(distinct) <= _FEW_TIMES:
        return distinct
    most = _COARSE * len(event_times)
    # A heavy tie gets a block to itself, since the causes are ordered within it.
    heavy = np.flatnonzero(counts > most / 2)
    edges = [distinct[heavy], distinct[np.maximum(heavy - 1, 0)]]
    for block in np.split(event_times, np.searchsorted(event_times, grid[:-1], side="right")):
        if (n_parts := round(len(block) / most)) > 1:
            edges.append(quantile_times(block, n_parts)[:-1])
    return np.unique(np.concatenate(edges))


@dataclass(frozen=True)
class ProductCurves(Curves):
    """The chance of neither of two events."""

    one: Curves
    other: Curves

    def at(self, rows: Rows, times: Array) -> Array:
        return self.one.at(rows, times) * self.other.at(rows, times)

    def reciprocal(self, rows: Rows, times: Array, floor: float) -> Array:
        values = self.one.reciprocal(rows, times, floor)
        values *= self.other.reciprocal(rows, times, floor)
        return np.minimum(values, 1 / floor, out=values) if values[-1].max() * floor > 1 else values

    def seen_at(self, times: Array) -> Curves:
        return ProductCurves(self.one.seen_at(times), self.other.seen_at(times))

    def own(self, rows: Array, times: Array) -> Array:
        return self.one.own(rows, times) * self.other.own(rows, times)

    def may_fall(self, times: Array) -> Array:
        return self.one.may_fall(times) | self.other.may_fall(times)


class _Split(NamedTuple):
    """By block and row: both causes' hazards, their sum, and the first cause's share."""

    first: Array
    second: Array
    total: Array
    share: Array

    def levels(self) -> tuple[Array, Array]:
        """Return S at each block's end, and its fall in the block."""
        level = np.exp(-self.total.cumsum(axis=0))
        return level, _increments(level, 1.0, -1.0)

    def slopes(self, single_event_time: Array) -> tuple[Array, Array]:
        """Return the share's derivatives by the two hazards."""
        inverse = np.where(self.total > TINY**0.5, 1 / self.total, 0.0)
        by_second = -self.share * inverse
        by_first = inverse + by_second
        if single_event_time.any():
            fall = -np.expm1(-self.total[single_event_time])
            inverse = np.where(fall > TINY**0.5, 1 / fall, 0.0)
            by_second[single_event_time] = -self.share[single_event_time] * (1 - fall) * inverse
            by_first[single_event_time] = (
                np.exp(-self.first[single_event_time]) * inverse + by_second[single_event_time]
            )
        return by_first, by_second


def _increments(values: Array, first: float, sign: float = 1.0) -> Array:
    result = np.empty_like(values)
    result[0] = sign * (values[0] - first)
    later, earlier = (values[1:], values[:-1])[:: int(sign)]
    np.subtract(later, earlier, out=result[1:])
    return result


@dataclass(frozen=True)
class CompetingEvents(Endpoint):
    """Two causes, each with its own curves. At a tie the first comes first."""

    curves: ProductCurves
    n_causes = 2

    def _split(self, rows: slice) -> _Split:
        first, second = (c.hazards(rows, self.times) for c in (self.curves.one, self.curves.other))
        total = first + second
        total += TINY
        share, single_event_time = first / total, self.knots.single_event_time
        if single_event_time.any():
            share[single_event_time] = np.expm1(-first[single_event_time]) / np.expm1(
                -total[single_event_time]
            )
        return _Split(first, second, total, share)

    def on_grid(self, n_rows: int) -> Array:
        spans = self.knots.reduce(np.ones((len(self.times), 1)), 1.0)
        values = np.empty((2, len(spans), n_rows))
        for chunk in chunks(n_rows, 4 * len(self.times)):
            split = self._split(chunk)
            fall = split.levels()[1]
            first = split.share * fall
            fall -= first
            for cause, falls in enumerate((first, fall)):
                np.subtract(spans, self.knots.onwards @ falls, out=values[cause, :, chunk])
        return values

    def _own_events(self, chunk: ResidualChunk, follow_up: FollowUp) -> tuple[Array, Array, Array]:
        """Return a chunk's rows with an event in a block, the next needed knot of each, and g."""
        rows = np.flatnonzero(follow_up.event[chunk.rows] & (chunk.block < len(chunk.changes)))
        block = chunk.block[rows]
        return rows, np.searchsorted(chunk.needed, block), chunk.block_weight[block, rows]

    def _residuals_of(self, chunk: ResidualChunk, follow_up: FollowUp) -> Array:
        first = follow_up.first
        share = self._split(slice(first + chunk.rows.start, first + chunk.rows.stop)).share
        changes = _increments(residual_at_knots(chunk), 0.0)
        own = share * changes
        rows, knot, g = self._own_events(chunk, follow_up)
        own[knot, rows] -= g * ((follow_up.cause[chunk.rows][rows] == 0) - share[knot, rows])
        return self.knots.onwards @ np.array([own, changes - own])

    def weighted(self, censoring: Curves, follow_up: FollowUp, floor: float) -> tuple[Array, Array]:
        """Return 1 - 1(a cause's event by u) / G(U-)."""
        spans = self.knots.reduce(np.ones((len(self.times), 1)), 1.0)
        values, largest = np.tile(spans, (2, 1, len(follow_up.time))), np.ones(len(follow_up.time))
        for cause in (0, 1):
            rows, weight, reach = self._weighted_events(censoring, follow_up, floor, cause)
            values[cause][:, rows] -= reach * weight
            largest[rows] = weight
        return values, largest

    def _weighted_events(
        self, censoring: Curves, follow_up: FollowUp, floor: float, cause: int
    ) -> tuple[Array, Array, Array]:
        """Return the rows with a cause's event, their 1/G(U-), and its weight on the grid."""
        time = follow_up.time
        rows = np.flatnonzero(
            follow_up.event & (follow_up.cause == cause) & (time <= self.times[-1])
        )
        weight = 1 / np.maximum(censoring.own(rows, just_before(time[rows])), floor)
        return rows, weight, self.knots.onwards[:, np.searchsorted(self.times, time[rows])]

    def _add_by_block(
        self, gradient: Gradient, rows: slice, weights: Array, at_end: Array, at_start: Array
    ) -> None:
        """Add derivatives by the level at each block's end, less those by that at its start."""
        onwards, times = self.knots.onwards, self.times
        factors = [
            GradientFactor(
                None, np.hstack([onwards, -onwards[:, 1:]]), np.vstack([at_end, at_start[1:]])
            )
        ]
        hazard = gradient.curves.baseline(times)
        both = accumulate_gradient(
            gradient, rows, weights, factors, None, np.append(hazard, hazard[:-1])
        )
        both[..., : len(times) - 1] += both[..., len(times) :]
        gradient.add_levels(times, both[..., : len(times)])

    def _of_cause(self, split: _Split, cause: int) -> tuple[Array, tuple[Array, ...]]:
        slopes = split.slopes(self.knots.single_event_time)
        return (1 - split.share, tuple(-s for s in slopes)) if cause else (split.share, slopes)

    def through_curve(self, gradients: dict[int, Gradient], weights: Weights, cause: int) -> None:
        n_rows = len(next(iter(gradients.values())).curves.risk)
        for chunk in chunks(n_rows, 4 * len(self.times)):
            split = self._split(chunk)
            (level, fall), (share, slopes) = split.levels(), self._of_cause(split, cause)
            kept, lost = share * level, share * fall
            for model, gradient in gradients.items():
                at_end = fall * slopes[model]
                at_end += kept
                self._add_by_block(gradient, chunk, -weights(chunk), at_end, at_end + lost)

    def through_residuals(
        self,
        gradients: dict[int, Gradient],
        censoring: Curves,
        into: ResidualGradients,
        weights: Weights,
        cause: int,
    ) -> None:
        follow_up, onwards = into.follow_up, self.knots.onwards
        for chunk in sweep(self.curves, censoring, follow_up, into.blocks, into.floor):
            own = slice(follow_up.first + chunk.rows.start, follow_up.first + chunk.rows.stop)
            split, weight = self._split(own), weights(chunk.rows)
            (level, fall), (share, slopes) = split.levels(), self._of_cause(split, cause)
            # The incidence still to come is summed from the right, since S may be tiny there.
            lost = share * fall
            later = np.zeros_like(lost)
            later[:-1] = lost[:0:-1].cumsum(axis=0)[::-1]
            factors = [
                GradientFactor(None, onwards, share * level - later),
                *self.knots.factors(later),
            ]
            following = np.pad(onwards[:, 1:], ((0, 0), (0, 1)))
            direct = [
                GradientFactor(None, onwards, share),
                GradientFactor(None, -following, np.roll(share, -1, axis=0)),
            ]
            residual = into.add(chunk, weight, factors, direct)

            rows, knot, g = self._own_events(chunk, follow_up)
            by_share = _increments(residual, 0.0)
            by_share[knot, rows] += g
            for model, gradient in gradients.items():
                values = by_share * slopes[model]
                self._add_by_block(gradient, own, weight, values, values)
            surprise = (follow_up.cause[chunk.rows][rows] == cause) - share[knot, rows]
            into.add_own_blocks(
                chunk, rows, -(onwards[:, knot] * surprise)[:, None] * weight[..., rows]
            )

    def through_weighted(
        self, censoring: Gradient, follow_up: FollowUp, weights: Weights, floor: float, cause: int
    ) -> None:
        rows, weight, reach = self._weighted_events(censoring.curves, follow_up, floor, cause)
        if len(rows):
            given = weights(slice(0, len(follow_up.time)))[..., rows]
            values = -(reach * unclipped(weight, floor))[:, None] * given
            censoring.add_own(rows, just_before(follow_up.time[rows]), values)
