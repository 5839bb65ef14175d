"""How weighted sums of S and H move with a proportional hazards model (docs/method.md).

These run the sums of `residual` backwards, at the same linear cost. A `weights` function gives
the (grid or 1, curves, rows) weights of a run of rows; a sum is one grid step of one curve.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from .._utils.typing import Array, Rows
from .curves import TINY, Curves, ProportionalCurves, just_before, pieces
from .knots import Knots, Tail
from .residual import Blocks, FollowUp, Run, survivor_weights, sweep

Weights = Callable[[slice], Array]


@dataclass
class Gradient:
    """The derivatives of some sums by one model's baseline hazard and coefficients.

    `curves` and `design` are the model's curves and columns for the rows that are summed over,
    and `centre` the columns at which its risk is 1. `accumulate` takes sums from the grid to
    the reporting times.
    """

    curves: ProportionalCurves
    design: Array
    centre: Array
    accumulate: Callable[[Array], Array]
    _by_level: list[tuple[Array, Array]] = field(default_factory=list)
    _by_column: Array | float = 0.0

    def _flat(self, values: Array) -> Array:
        values = self.accumulate(values)
        return values.reshape(-1, values.shape[-1])

    def add_levels(self, times: Array, values: Array) -> None:
        """Add (grid, curves, times) derivatives by the cumulative hazard at `times`."""
        self._by_level.append((times, self._flat(values)))

    def add_rows(self, rows: Rows, values: Array) -> None:
        """Add (grid, curves, rows) derivatives by the rows' linear predictors."""
        self._by_column = self._by_column + self._flat(values) @ (self.design[rows] - self.centre)

    def by_jump(self, n_sums: int) -> Array:
        """Return the (sums, jumps) derivatives by each jump of the baseline hazard."""
        total = np.zeros((n_sums, len(self.curves.jumps) + 1))
        for times, values in self._by_level:
            reached = np.searchsorted(self.curves.jumps, times, side="right")
            first = np.flatnonzero(np.diff(reached, prepend=-1))
            total[:, reached[first]] += np.add.reduceat(values, first, axis=1)
        # From the right, so that the small late ones keep their digits.
        return total[:, :0:-1].cumsum(axis=1)[:, ::-1]

    def by_coefficient(self, n_sums: int) -> Array:
        """Return the (sums, columns) derivatives by the coefficients."""
        return np.zeros((n_sums, self.design.shape[1])) + self._by_column


def spread(
    gradient: Gradient,
    rows: slice,
    weights: Array,
    tails: Sequence[Tail],
    values: Array | None,
    hazard: Array,
) -> Array:
    """Chain through amounts of baseline hazard, and return the (grid, curves, amounts) result.

    A row's value on the grid moves with its own hazard's k-th amount by `tails` * `values`[k].
    `hazard` is the size of each amount, through which the row's linear predictor acts.
    """
    weights = weights * gradient.curves.risk[rows]
    by_amount, by_row = [], []
    for by_step, mask, by_knot in tails:
        left = weights if by_step is None else weights * by_step[:, None]
        right = values if by_knot is None else by_knot if values is None else by_knot * values
        if right is None:
            by_amount.append(left.sum(axis=-1, keepdims=True) * mask[:, None])
            by_row.append(left * (mask @ hazard)[:, None, None])
        else:
            sums = left.reshape(-1, left.shape[-1]) @ right.T
            by_amount.append(sums.reshape(*left.shape[:2], -1) * mask[:, None])
            by_row.append(left * ((mask * hazard) @ right)[:, None])
    gradient.add_rows(rows, reduce(np.add, by_row))
    return reduce(np.add, by_amount)


def as_levels(by_increment: Array) -> Array:
    """Turn derivatives by successive increments (last axis) into those by their running sums."""
    return -np.diff(by_increment, append=0)


def through_curve(gradient: Gradient, weights: Weights, knots: Knots) -> None:
    """Add the derivatives of the sums of weights * S, over all of the gradient's rows."""
    curves, times = gradient.curves, knots.times[knots.needed]
    hazard, total = curves.baseline(times), np.zeros(1)
    for piece in pieces(len(curves.risk), len(times)):
        tails = [Tail(None, knots.weights, curves.at(piece, times))]
        total = total + spread(gradient, piece, -weights(piece), tails, None, hazard)
    gradient.add_levels(times, total)


def through_survivors(
    gradient: Gradient, weights: Weights, follow_up: FollowUp, knots: Knots, floor: float
) -> None:
    """Add the derivatives by the censoring model of the sums of weights * `survivor_weights`."""
    curves, times = gradient.curves, knots.times[knots.needed]
    hazard, total = curves.baseline(just_before(times)), np.zeros(1)
    for piece in pieces(len(follow_up.time), len(times)):
        values = unclipped(survivor_weights(curves, follow_up, piece, times, floor), floor)
        tails = [Tail(None, knots.weights, None)]
        total = total + spread(gradient, piece, weights(piece), tails, values, hazard)
    gradient.add_levels(just_before(times), total)


def unclipped(inverse: Array, floor: float) -> Array:
    """Zero each reciprocal that sits on the floor, where it does not move."""
    limit = (1 - 1e-9) / floor
    return inverse if inverse.max() < limit else np.where(inverse < limit, inverse, 0.0)


@dataclass
class ResidualGradients:
    """Collects the derivatives of the sums of weights * H over one cell's runs of rows.

    `outcome` has a gradient for each default model whose hazard is part of that of S.
    """

    outcome: Sequence[Gradient]
    censoring: Gradient | None
    follow_up: FollowUp
    blocks: Blocks
    floor: float
    _totals: dict[int, Array] = field(default_factory=dict)

    def add(self, run: Run, weights: Array, tails: Sequence[Tail]) -> None:
        """Add a run. `tails` are those of S over the needed knots."""
        owner = np.searchsorted(run.needed, np.arange(len(run.shown)))
        tails = [tail.at(owner) for tail in tails]
        if self.outcome:
            self._by_outcome(run, weights, tails)
        if self.censoring is not None:
            self.by_censoring(run, weights, tails, run.changes)

    def _keep(self, gradient: Gradient, size: int, places: Array, values: Array) -> None:
        total = self._totals.setdefault(id(gradient), np.zeros((*values.shape[:2], size)))
        total[..., places] += values

    def _by_outcome(self, run: Run, weights: Array, tails: Sequence[Tail]) -> None:
        # More hazard in a block scales the earlier blocks' terms down, and raises its own.
        g, reach = run.mean_inverse_g, len(run.changes)
        values = np.zeros((len(run.shown) + 1, len(run.block)))
        np.multiply(g, run.changes, out=values[1 : reach + 1])
        values = np.negative(values.cumsum(axis=0, out=values)[:-1], out=values[:-1])
        entering = g * run.inverse[:reach]
        entering[run.block[0] :] *= np.arange(run.block[0], reach)[:, None] <= run.block
        values[:reach] += entering

        # A censored row does not meet the hazard between its own time and its block's end.
        last, censored = run.block[run.censored], run.censored
        own = np.zeros((len(tails[0].mask), 1, len(censored)))
        for by_step, mask, by_knot in tails:
            term = mask[:, last] * (1 if by_step is None else by_step[:, censored])
            own[:, 0] += term if by_knot is None else term * by_knot[last, censored]
        own = own * weights[..., censored] * (g[last, censored] * run.at_own)
        time = self.follow_up.time[run.piece][censored]

        first, stops = self.follow_up.first, self.blocks.stops
        rows = slice(first + run.piece.start, first + run.piece.stop)
        for gradient in self.outcome:
            hazard = gradient.curves.baseline(stops[run.shown])
            increments = np.diff(hazard, prepend=0)
            levels = as_levels(spread(gradient, rows, weights, tails, values, increments))
            if len(censored):
                missed = own * gradient.curves.risk[rows][censored]
                gradient.add_levels(time, missed)
                unmet = hazard[last] - gradient.curves.baseline(time)
                gradient.add_rows(rows.start + censored, -missed * unmet)
                starts = np.flatnonzero(np.diff(last, prepend=-1))
                levels[..., last[starts]] -= np.add.reduceat(missed, starts, axis=-1)
            self._keep(gradient, len(stops), run.shown, levels)

    def by_censoring(self, run: Run, weights: Array, tails: Sequence[Tail], terms: Array) -> None:
        """Add what moves with G, where each reached block adds g * `terms` * `tails`."""
        assert self.censoring is not None
        ends, n_ends = self.blocks.ends, 2 * len(terms)
        values = unclipped(run.inverse_g, self.floor).reshape(len(terms), 2, -1) * terms[:, None]
        tails = [tail.at(np.arange(n_ends) // 2) for tail in tails]
        hazard = self.censoring.curves.baseline(ends[:n_ends])
        values = values.reshape(n_ends, -1)
        levels = spread(self.censoring, run.piece, weights / 2, tails, values, hazard)
        self._keep(self.censoring, len(ends), np.arange(n_ends), levels)

    def finish(self) -> None:
        """Hand the totals to the gradients."""
        for gradient in self.outcome:
            gradient.add_levels(self.blocks.stops, self._totals[id(gradient)])
        if self.censoring is not None:
            self.censoring.add_levels(self.blocks.ends, self._totals[id(self.censoring)])


def through_residual(
    outcome: Curves, censoring: Curves, into: ResidualGradients, weights: Weights, knots: Knots
) -> None:
    """Add the derivatives of the sums of weights * H over one cell's rows."""
    for run in sweep(outcome, censoring, into.follow_up, into.blocks, into.floor):
        inverse = run.inverse[run.needed + 1]
        level = np.where(inverse * TINY < 1 - 1e-9, 1 / inverse, 0.0)
        into.add(run, weights(run.piece), knots.tails(level))
    into.finish()
