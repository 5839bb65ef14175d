"""The derivatives of sums of S and H by a Cox model's parameters, for `_inference.correction`.

This is not in the paper, and a first reading can skip it. Each estimate's numerator is a sum over
rows of weight * S + weight * H. A Cox model enters through row j's cumulative hazard,
risk_j * Lambda(t). So the derivatives by all its parameters follow from two kinds: by Lambda at
each time, summed over rows, and by each row's linear predictor, summed over times. Both come from
running the sums of `residual` backwards, at the same linear cost.

A `Weights` function gives the (grid or 1, curves, rows) weights of a chunk of rows. A sum is one
reporting time of one curve.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from .._utils.typing import Array, Rows
from .curves import ProportionalCurves
from .estimands import GradientFactor
from .residual import Blocks, FollowUp, ResidualChunk, residual_at_knots

Weights = Callable[[slice], Array]


@dataclass(eq=False)
class Gradient:
    """The derivatives of some sums by one model's baseline hazard and coefficients.

    `curves` and `design` are the model's curves and columns for the rows that are summed over,
    and `centre` the columns at which its risk is 1. `accumulate` takes sums from the grid to
    the reporting times. Derivatives by the cumulative hazard are kept at `edges`, which count
    jumps from none to all. What falls between two edges is shared between them.
    """

    curves: ProportionalCurves
    design: Array
    centre: Array
    accumulate: Callable[[Array], Array]
    edges: Array
    n_sums: int

    def __post_init__(self) -> None:
        self._by_level = np.zeros((self.n_sums, len(self.edges)))
        self.by_coefficient = np.zeros((self.n_sums, self.design.shape[1]))

    def _flat(self, values: Array) -> Array:
        values = self.accumulate(values)
        return values.reshape(-1, values.shape[-1])

    def add_levels(self, times: Array, values: Array) -> None:
        """Add (grid, curves, times) derivatives by the cumulative hazard at sorted `times`."""
        if not len(times):
            return
        reached, values = (
            np.searchsorted(self.curves.jumps, times, side="right"),
            self._flat(values),
        )
        edge = np.searchsorted(self.edges, reached)
        first = np.flatnonzero(np.append(True, edge[1:] > edge[:-1]))
        self._by_level[:, edge[first]] += np.add.reduceat(values, first, axis=1)
        if (short := self.edges[edge] - reached).any():
            earlier = short / (self.edges[edge] - self.edges[edge - 1])
            moved = np.add.reduceat(values * earlier, first, axis=1)
            self._by_level[:, edge[first]] -= moved
            self._by_level[:, edge[first] - 1] += moved

    def add_rows(self, rows: Rows, values: Array) -> None:
        """Add (grid, curves, rows) derivatives by the rows' linear predictors."""
        values = self._flat(values)
        self.by_coefficient += values @ self.design[rows] - np.outer(
            values.sum(axis=1), self.centre
        )

    def add_own(self, rows: Array, times: Array, values: Array) -> None:
        """Add (grid, curves, rows) derivatives by rows' cumulative hazards at sorted own times."""
        if len(rows):
            levels = values * self.curves.risk[rows]
            self.add_levels(times, levels)
            self.add_rows(rows, levels * self.curves.baseline(times))

    @property
    def by_jump(self) -> Array:
        """The (sums, spans) derivatives by any one jump of the baseline between two edges."""
        # From the right, so that the small late ones keep their digits.
        return self._by_level[:, :0:-1].cumsum(axis=1)[:, ::-1]


def accumulate_gradient(
    gradient: Gradient,
    rows: slice,
    weights: Array,
    factors: Sequence[GradientFactor],
    values: Array | None,
    hazard: Array,
) -> Array:
    """Carry derivatives by the rows' own cumulative hazards over to the model's parameters.

    Row j's value on the grid moves with its cumulative hazard at the k-th time by the sum of
    `factors`, times `values`[k, j]. `hazard` is the baseline Lambda at those times. The derivatives
    by the rows' linear predictors are added to `gradient`. Those by Lambda are returned, as
    (grid, curves, times).
    """
    weights = weights * gradient.curves.risk[rows]
    by_level, by_row = [], []
    for by_step, mask, by_knot in factors:
        left = weights if by_step is None else weights * by_step[:, None]
        right = values if by_knot is None else by_knot if values is None else by_knot * values
        if right is None:
            by_level.append(left.sum(axis=-1, keepdims=True) * mask[:, None])
            by_row.append(left * (mask @ hazard)[:, None, None])
        else:
            sums = left.reshape(-1, left.shape[-1]) @ right.T
            by_level.append(sums.reshape(*left.shape[:2], len(right)) * mask[:, None])
            by_row.append(left * ((mask * hazard) @ right)[:, None])
    gradient.add_rows(rows, reduce(np.add, by_row))
    return reduce(np.add, by_level)


def unclipped(inverse: Array, floor: float) -> Array:
    """Zero each reciprocal that sits on the floor, where it does not move."""
    limit = (1 - 1e-9) / floor
    return inverse if inverse.max() < limit else np.where(inverse < limit, inverse, 0.0)


@dataclass
class ResidualGradients:
    """Collects the derivatives of the sums of weights * H over one cell's chunks of rows.

    `outcome` has a gradient for each default model whose hazard is part of that of S.
    """

    outcome: Sequence[Gradient]
    censoring: Gradient | None
    follow_up: FollowUp
    blocks: Blocks
    floor: float
    _totals: dict[Gradient, Array] = field(default_factory=dict)

    def add(
        self,
        chunk: ResidualChunk,
        weights: Array,
        factors: Sequence[GradientFactor],
        direct: Sequence[GradientFactor],
    ) -> Array:
        """Add a chunk, and return its H. Over the needed knots, `direct` is H's weight."""
        residual = residual_at_knots(chunk)
        owner = np.searchsorted(chunk.needed, np.arange(len(chunk.changes) + 1))
        if self.outcome:
            self._by_outcome(chunk, weights, factors, owner, direct, residual)
        if self.censoring is not None:
            self._by_censoring(chunk, weights, [factor.at(owner[:-1]) for factor in factors])
        return residual

    def add_own_blocks(self, chunk: ResidualChunk, rows: Array, values: Array) -> None:
        """Add what moves with G in (grid, curves, rows) values times g in each row's last block."""
        for side in (0, 1) if self.censoring is not None and len(rows) else ():
            assert self.censoring is not None
            end = 2 * chunk.block[rows] + side
            slope = values * unclipped(chunk.inverse_g[end, rows], self.floor) / 2
            self.censoring.add_own(chunk.rows.start + rows, self.blocks.ends[end], slope)

    @cached_property
    def _outcome_hazards(self) -> list[Array]:
        return [gradient.curves.baseline(self.blocks.stops) for gradient in self.outcome]

    @cached_property
    def _censoring_hazard(self) -> Array:
        assert self.censoring is not None
        return self.censoring.curves.baseline(self.blocks.ends)

    def _keep(self, gradient: Gradient, size: int, places: Rows, values: Array) -> None:
        if gradient not in self._totals:
            self._totals[gradient] = np.zeros((*values.shape[:2], size))
        self._totals[gradient][..., places] += values

    def _by_outcome(
        self,
        chunk: ResidualChunk,
        weights: Array,
        factors: Sequence[GradientFactor],
        owner: Array,
        direct: Sequence[GradientFactor],
        residual: Array,
    ) -> None:
        g, reach, block = chunk.block_weight, len(chunk.changes), chunk.block
        earlier = g[:-1] - g[1:]
        earlier *= chunk.inverse_s[1:reach]
        earlier[block[0] :] *= np.arange(block[0], reach - 1)[:, None] < block
        later = [factor.at(owner[1:reach]) for factor in factors]
        at_risk = chunk.shown[chunk.needed, None] < block
        scaled = g[np.minimum(chunk.needed, reach - 1)] * at_risk - residual

        censored, last = chunk.censored, block[chunk.censored]
        own = sum(factor.of_rows(owner[last], censored) for factor in factors)
        own = (own * g[last, censored] * chunk.inverse_s_on_leaving)[:, None] * weights[
            ..., censored
        ]
        time = self.follow_up.time[chunk.rows][censored]

        first, stops = self.follow_up.first, self.blocks.stops
        rows = slice(first + chunk.rows.start, first + chunk.rows.stop)
        for gradient, hazard in zip(self.outcome, self._outcome_hazards, strict=True):
            for places, factors, values in (
                (slice(reach - 1), later, earlier),
                (self.blocks.needed, direct, scaled),
            ):
                levels = accumulate_gradient(
                    gradient, rows, weights, factors, values, hazard[places]
                )
                self._keep(gradient, len(stops), places, levels)
            gradient.add_own(rows.start + censored, time, own)

    def _by_censoring(
        self, chunk: ResidualChunk, weights: Array, factors: Sequence[GradientFactor]
    ) -> None:
        """Differentiate H by the hazard of censoring, which moves 1/G at a block's two ends."""
        terms = chunk.changes
        assert self.censoring is not None
        n_ends, values = 2 * len(terms), chunk.inverse_g
        if values[-1].max() * self.floor > 1 - 1e-9:  # 1/G is largest at the end
            values = unclipped(values, self.floor)
        values = values.reshape(len(terms), 2, -1) * terms[:, None]
        factors = [factor.at(np.arange(n_ends) // 2) for factor in factors]
        hazard = self._censoring_hazard[:n_ends]
        values = values.reshape(n_ends, -1)
        levels = accumulate_gradient(
            self.censoring, chunk.rows, weights / 2, factors, values, hazard
        )
        self._keep(self.censoring, 2 * len(self.blocks.stops), slice(n_ends), levels)

    def finish(self) -> None:
        """Hand the totals to the gradients."""
        for gradient in self.outcome:
            gradient.add_levels(self.blocks.stops, self._totals[gradient])
        if self.censoring is not None:
            self.censoring.add_levels(self.blocks.ends, self._totals[self.censoring])
