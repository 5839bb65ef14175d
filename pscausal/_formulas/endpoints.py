"""One cell's outcome: its curve S and its residual H on the grid, and their derivatives."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._utils.typing import Array
from .curves import TINY, Curves, chunks, just_before
from .derivatives import Gradient, ResidualGradients, Weights, accumulate_gradient, unclipped
from .estimands import GradientFactor, Knots
from .residual import (
    Blocks,
    FollowUp,
    ResidualChunk,
    residual_at_knots,
    survivor_weights,
    sweep,
)


@dataclass(frozen=True)
class Endpoint:
    """A single event, as in the paper. `CompetingEvents` varies it.

    `curves` are the fitted curves of any event. Values come with a first axis of causes. The
    `through_` methods add the derivatives of one `cause`'s values to the `gradients` of the default
    Cox models, which are keyed by the cause that each is a model of.
    """

    curves: Curves
    knots: Knots
    n_causes: ClassVar[int] = 1

    @property
    def times(self) -> Array:
        """The times at which the curves are needed."""
        return self.knots.times[self.knots.needed]

    def on_grid(self, n_rows: int) -> Array:
        """Return S, or its integrals, of shape (causes, grid, rows)."""
        values = np.empty((1, len(self.knots.report), n_rows))
        for chunk in chunks(n_rows, len(self.times)):
            values[0, :, chunk] = self.knots.reduce(self.curves.at(chunk, self.times), 1.0)
        return values

    def residuals(
        self, censoring: Curves, follow_up: FollowUp, floor: float
    ) -> tuple[Array, Array]:
        """Return H for the cell's own rows, (causes, grid, rows), and each one's largest 1/G."""
        blocks = Blocks.from_knots(self.curves, follow_up, self.knots)
        time = follow_up.time
        values = np.empty((self.n_causes, len(self.knots.report), len(time)))
        weight, entered = np.empty(len(time)), np.searchsorted(blocks.starts, time).clip(1)
        for chunk in sweep(self.curves, censoring, follow_up, blocks, floor):
            values[..., chunk.rows] = self._residuals_of(chunk, follow_up)
            last_end = 2 * entered[chunk.rows] - 1
            weight[chunk.rows] = chunk.inverse_g[last_end, np.arange(len(last_end))]
        return values, weight

    def _residuals_of(self, chunk: ResidualChunk, follow_up: FollowUp) -> Array:
        return self.knots.reduce(residual_at_knots(chunk), 0.0)

    def weighted(self, censoring: Curves, follow_up: FollowUp, floor: float) -> tuple[Array, Array]:
        """Do the same for 1(outlives u) / G(u-), which the weighting estimator takes for H."""
        n_rows = len(follow_up.time)
        values, weight = np.empty((1, len(self.knots.report), n_rows)), np.empty(n_rows)
        for chunk in chunks(len(follow_up.time), len(self.times)):
            at_knots = survivor_weights(censoring, follow_up, chunk, self.times, floor)
            weight[chunk] = at_knots.max(axis=0, initial=1.0)
            values[0, :, chunk] = self.knots.reduce(at_knots, 1.0)
        return values, weight

    def through_curve(self, gradients: dict[int, Gradient], weights: Weights, cause: int) -> None:
        """Add the derivatives of the sums of weights * `on_grid`."""
        gradient, times = gradients[0], self.times
        hazard, total = gradient.curves.baseline(times), np.zeros(1)
        for chunk in chunks(len(gradient.curves.risk), len(times)):
            factors = [GradientFactor(None, self.knots.weights, gradient.curves.at(chunk, times))]
            total = total + accumulate_gradient(
                gradient, chunk, -weights(chunk), factors, None, hazard
            )
        gradient.add_levels(times, total)

    def through_residuals(
        self,
        gradients: dict[int, Gradient],
        censoring: Curves,
        into: ResidualGradients,
        weights: Weights,
        cause: int,
    ) -> None:
        """Add the derivatives of the sums of weights * `residuals`."""
        direct = [GradientFactor(None, self.knots.weights, None)]
        for chunk in sweep(self.curves, censoring, into.follow_up, into.blocks, into.floor):
            inverse = chunk.inverse_s[chunk.needed + 1]
            level = np.where(inverse * TINY < 1 - 1e-9, 1 / inverse, 0.0)
            into.add(chunk, weights(chunk.rows), self.knots.factors(level), direct)

    def through_weighted(
        self, censoring: Gradient, follow_up: FollowUp, weights: Weights, floor: float, cause: int
    ) -> None:
        """Add the derivatives of the sums of weights * `weighted`."""
        curves, times = censoring.curves, self.times
        hazard, total = curves.baseline(just_before(times)), np.zeros(1)
        factors = [GradientFactor(None, self.knots.weights, None)]
        for chunk in chunks(len(follow_up.time), len(times)):
            values = unclipped(survivor_weights(curves, follow_up, chunk, times, floor), floor)
            total = total + accumulate_gradient(
                censoring, chunk, weights(chunk), factors, values, hazard
            )
        censoring.add_levels(just_before(times), total)
