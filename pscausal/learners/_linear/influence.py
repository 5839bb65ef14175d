"""How a training row's weight moves a function of a fitted logistic or Cox model.

The fallback ridge is half the weighted sum of squares of the centred linear predictor, over the
number of rows. It moves with the weights too.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._formulas.derivatives import Gradient
from ..._utils.typing import Array, Rows
from .newton import LinearFit
from .partial_likelihood import RiskSets


def _solve(information: Array, linear: LinearFit, weight: Array, gradient: Array) -> Array:
    """Return gradient @ inverse information, where an intercept may come last."""
    if linear.separated:
        rank = linear.basis.shape[1]
        information[range(rank), range(rank)] += weight.mean() * linear.copies
    return np.linalg.solve(information, gradient.T).T


def _ridge_pull(linear: LinearFit, predictor: Array) -> Array | float:
    n_rows = len(predictor) / linear.copies
    return (predictor - linear.intercept) / n_rows if linear.separated else 0.0


class LowRank(NamedTuple):
    """Influence values of low rank: `slopes` @ `scores`, (sums, rank) by (rank, rows)."""

    slopes: Array
    scores: Array

    def of(self, rows: Rows) -> Array:
        """Return the (sums, rows) values."""
        return self.slopes @ self.scores[:, rows]


class CoxInfluence(NamedTuple):
    """Influence values through the coefficients, and through the baseline.

    A row moves the jumps of the `span` in which it leaves by `own`, and is at `risk` in all the
    spans before. `by_jump` and `before` say what that does to the sums, by span.
    """

    coefficients: LowRank
    by_jump: Array
    before: Array
    span: Array
    own: Array
    risk: Array

    def of(self, rows: Rows) -> Array:
        """Return the (sums, rows) values."""
        values = self.coefficients.of(rows)
        for by_span, factor in ((self.by_jump, self.own), (self.before, self.risk)):
            part = by_span.take(self.span[rows], axis=1)
            part *= factor[rows]
            values += part
        return values


def logistic_influence(
    linear: LinearFit, X: Array, label: Array, weight: Array, by_column: Array
) -> LowRank:
    """Chain `by_column`, the derivatives by the centred columns' coefficients and the intercept."""
    design = np.vstack([linear.basis.T @ (X - linear.centre).T, np.ones(len(X))])
    predictor = linear.predictor(X)
    chance = expit(predictor)
    scaled = design * np.sqrt(weight * chance * (1 - chance))
    gradient = np.column_stack([by_column[:, :-1] @ linear.basis, by_column[:, -1]])
    slopes = _solve(scaled @ scaled.T, linear, weight, gradient)
    design[:-1] *= label - chance - _ridge_pull(linear, predictor)
    design[-1] = label - chance
    return LowRank(slopes, design)


def cox_covariance(linear: LinearFit, sets: RiskSets, X: Array, unit: Array) -> tuple[Array, Array]:
    """Return the coefficients' covariance by the model, and by the sandwich over each `unit`.

    `X` and `unit`, a person's or a cluster's code, are in the order of `sets.rows`.
    """
    design, state = linear.basis.T @ (X - linear.centre).T, sets.evaluate(linear.predictor(X))[1]
    means = sets.means(design, state)
    information = sets.information(design, state, sets.residual(state), means)
    slopes = _solve(information, linear, sets.weight, linear.basis)
    scores = sets.score_residuals(design, state, means) * sets.weight
    moved = slopes @ np.array([np.bincount(unit, score) for score in scores])
    return slopes @ linear.basis.T, moved @ moved.T


def cox_influence(
    linear: LinearFit,
    X: Array,
    time: Array,
    event: Array,
    weight: Array,
    gradient: Gradient,
) -> CoxInfluence:
    """Chain the derivatives by the baseline's jumps and by the coefficients, under Efron's rule."""
    sets = RiskSets(time, event, weight, "efron")
    X = X[sets.rows]
    design, predictor = linear.basis.T @ (X - linear.centre).T, linear.predictor(X)
    state = sets.evaluate(predictor)[1]
    residual, means = sets.residual(state), sets.means(design, state)
    increments, risk = sets.term_weight / state.denominator, state.risk / sets.weight
    # Risk sets are summed with the largest predictor taken off, and run from late to early.
    unit, by_jump = np.exp(-state.shift) / state.denominator, gradient.by_jump
    spans = np.repeat(np.arange(by_jump.shape[1]), np.diff(gradient.edges))[::-1]
    first = np.flatnonzero(np.diff(spans[sets.term_group], prepend=-1))

    def by_span(terms: Array) -> Array:
        return np.add.reduceat(terms, first, axis=-1)[..., ::-1]

    total = gradient.by_coefficient @ linear.basis
    total -= by_jump @ by_span(means * (unit * sets.term_weight)).T
    slopes = _solve(sets.information(design, state, residual, means), linear, sets.weight, total)
    design = sets.score_residuals(design, state, means) - design * _ridge_pull(linear, predictor)

    mass, span = by_span(unit * increments), spans[sets.row_group]
    own = (np.append(0, mass.cumsum())[span] - sets.exposure(unit * increments)) * risk
    own[sets.events] += sets.at_events(unit)
    before = np.zeros_like(by_jump)
    np.cumsum(by_jump[:, :-1] * -mass[:-1], axis=1, out=before[:, 1:])

    # Rows that are never at risk read a last column of zeros.
    place = np.full(len(time), len(X))
    place[sets.rows] = np.arange(len(X))
    scores, *by_row = (
        np.concatenate([v, np.zeros_like(v[..., :1])], axis=-1).take(place, axis=-1)
        for v in (design, span, own, risk)
    )
    return CoxInfluence(LowRank(slopes, scores), by_jump, before, *by_row)
