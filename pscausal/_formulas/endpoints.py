"""One cell's outcome: its curve and residuals on the grid, and their derivatives."""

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
    Residuals,
    largest_weights,
    residual_at_knots,
    survivor_weights,
    sweep,
)


@dataclass(frozen=True)
class Endpoint:
    """A single event; the base of other endpoints. `curves` are those of any event.

    Values come with a first axis of causes. Derivatives are of one `cause`'s values, and go to
    the `gradients` of the default models, by the cause that each is a model of.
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

    def residuals(self, censoring: Curves, follow_up: FollowUp, floor: float) -> Residuals:
        """Return H for the cell's own rows."""
        blocks = Blocks.from_knots(self.curves, follow_up, self.knots)
        result = Residuals.empty(self.n_causes, self.knots, len(follow_up.time))
        for run in sweep(self.curves, censoring, follow_up, blocks, floor):
            result.values[..., run.chunk] = self._residuals_of(run, follow_up)
            result.censoring_weight[run.chunk] = largest_weights(run, blocks, follow_up.time)
        return result

    def _residuals_of(self, run: ResidualChunk, follow_up: FollowUp) -> Array:
        return self.knots.reduce(residual_at_knots(run), 0.0)

    def weighted(self, censoring: Curves, follow_up: FollowUp, floor: float) -> Residuals:
        """Return 1(outlives u) / G(u-) for the cell's own rows, for the weighting estimator."""
        result = Residuals.empty(1, self.knots, len(follow_up.time))
        for chunk in chunks(len(follow_up.time), len(self.times)):
            values = survivor_weights(censoring, follow_up, chunk, self.times, floor)
            result.censoring_weight[chunk] = values.max(axis=0, initial=1.0)
            result.values[0, :, chunk] = self.knots.reduce(values, 1.0)
        return result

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
        for run in sweep(self.curves, censoring, into.follow_up, into.blocks, into.floor):
            inverse = run.inverse[run.needed + 1]
            level = np.where(inverse * TINY < 1 - 1e-9, 1 / inverse, 0.0)
            into.add(run, weights(run.chunk), self.knots.factors(level), direct)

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
