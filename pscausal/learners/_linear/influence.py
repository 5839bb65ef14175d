"""How a training row's weight moves a function of a fitted logistic or Cox model.

The fallback ridge is half the weighted sum of squares of the centred linear predictor, over the
number of rows. It moves with the weights too.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._utils.typing import Array
from .newton import LinearFit
from .partial_likelihood import RiskSets

# Sums are taken in batches of this many values, which stay in the cache.
_BATCH = 2**18


def _solve(information: Array, linear: LinearFit, weight: Array, gradient: Array) -> Array:
    """Return gradient @ inverse information, where an intercept may come last."""
    if linear.separated:
        rank = linear.basis.shape[1]
        information[range(rank), range(rank)] += weight.mean() * linear.copies
    return np.linalg.solve(information, gradient.T).T


def _ridge_pull(linear: LinearFit, predictor: Array) -> Array | float:
    n_rows = len(predictor) / linear.copies
    return (predictor - linear.intercept) / n_rows if linear.separated else 0.0


class LogisticInfluence(NamedTuple):
    """Influence values of low rank: `slopes` @ `scores`, (sums, rank) by (rank, rows)."""

    slopes: Array
    scores: Array


def logistic_influence(
    linear: LinearFit, X: Array, label: Array, weight: Array, by_column: Array
) -> LogisticInfluence:
    """Chain `by_column`, the derivatives by the centred columns' coefficients and the intercept."""
    design = np.vstack([linear.basis.T @ (X - linear.centre).T, np.ones(len(X))])
    predictor = linear.predictor(X)
    chance = expit(predictor)
    scaled = design * np.sqrt(weight * chance * (1 - chance))
    gradient = np.column_stack([by_column[:, :-1] @ linear.basis, by_column[:, -1]])
    slopes = _solve(scaled @ scaled.T, linear, weight, gradient)
    design[:-1] *= label - chance - _ridge_pull(linear, predictor)
    design[-1] = label - chance
    return LogisticInfluence(slopes, design)


def cox_influence(
    linear: LinearFit,
    X: Array,
    time: Array,
    event: Array,
    weight: Array,
    by_jump: Array,
    by_column: Array,
) -> Array:
    """Return the (sums, rows) influence values, under Efron's rule.

    `by_jump` and `by_column` are the sums' derivatives by the baseline's jumps and by the
    centred columns' coefficients.
    """
    sets = RiskSets(time, event, weight, "efron")
    X = X[sets.rows]
    design, predictor = linear.basis.T @ (X - linear.centre).T, linear.predictor(X)
    state = sets.evaluate(predictor)[1]
    residual, means = sets.residual(state), sets.means(design, state)
    increments = sets.term_weight / state.denominator
    # Risk sets are summed with the largest predictor taken off, and run from late to early.
    unit = np.exp(-state.shift) / state.denominator
    jump = len(sets.jumps) - 1 - sets.term_group

    by_term = by_jump.take(jump, axis=1) * unit
    gradient = by_column @ linear.basis - (by_term * sets.term_weight) @ means.T
    slopes = _solve(sets.information(design, state, residual), linear, sets.weight, gradient)
    design *= residual / sets.weight - _ridge_pull(linear, predictor)
    influence = np.zeros((len(slopes), len(time)))
    # Rows that are never at risk read a column of zeros.
    place = np.full(len(time), len(X))
    place[sets.rows] = np.arange(len(X))
    step = max(_BATCH // len(time), 1)
    for batch in (slice(first, first + step) for first in range(0, len(slopes), step)):
        terms = by_term[batch] - slopes[batch] @ means
        values = slopes[batch] @ design
        values[:, sets.events] += sets.at_events(terms)
        values -= sets.exposure(terms * increments) * (state.risk / sets.weight)
        influence[batch] = np.pad(values, ((0, 0), (0, 1))).take(place, axis=1)
    return influence
