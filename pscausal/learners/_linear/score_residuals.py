"""What the rows' score residuals say of a fitted logistic or Cox model.

A row's score residual U is its part of the score, and I is the information. From them come the
influence of the row on any function of the fit, the sandwich covariance, and robust score tests of
terms that the model leaves out.

A separated fit has a ridge: half the weighted sum of squares of the centred linear predictor, over
the number of rows. It adds to I, and since it moves with the weights, it adds to U too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from ..._formulas.derivatives import Gradient
from ..._utils.typing import Array, Rows
from .newton import Bernoulli, LinearFit
from .partial_likelihood import RiskSets

# A term with less than this share of its information left by the model's columns is one of them.
_ALIASED = 1e-6


class Influence(NamedTuple):
    """The derivatives of some sums by the weight of each training row, kept as factors.

    Through the coefficients they are `slopes` @ `scores`, (sums, rank) by (rank, rows). Each part
    of a Cox model's `baseline` adds a (sums, spans) table, read at a row's span, times its factor.
    """

    slopes: Array
    scores: Array
    baseline: tuple[tuple[Array, Array, Array], ...] = ()

    def at(self, rows: Rows) -> Array:
        """Return the (sums, rows) values."""
        values = self.slopes @ self.scores[:, rows]
        for table, span, factor in self.baseline:
            part = table.take(span[rows], axis=1)
            part *= factor[rows]
            values += part
        return values


def _solve(information: Array, linear: LinearFit, weight: Array, gradient: Array) -> Array:
    """Return gradient @ inverse information, where an intercept may come last."""
    if linear.separated:
        rank = linear.basis.shape[1]
        information[range(rank), range(rank)] += weight.mean() * linear.copies
    return np.linalg.solve(information, gradient.T).T


def _ridge_pull(linear: LinearFit, predictor: Array) -> Array | float:
    """Return what the ridge takes off each row's residual, per unit of its weight."""
    n_rows = len(predictor) / linear.copies
    return (predictor - linear.intercept) / n_rows if linear.separated else 0.0


def logistic_influence(
    linear: LinearFit, X: Array, label: Array, weight: Array, by_column: Array
) -> Influence:
    """Return each training row's influence on some sums, through a logistic model.

        influence = g I^-1 x (label - p)

    x is a row's centred columns and a 1, and p its fitted chance. g is `by_column`, the
    (sums, columns + 1) derivatives of the sums by the coefficients and the intercept.
    """
    design = np.vstack([linear.basis.T @ (X - linear.centre).T, np.ones(len(X))])
    predictor = linear.predictor(X)
    chance = expit(predictor)
    scaled = design * np.sqrt(weight * chance * (1 - chance))
    gradient = np.column_stack([by_column[:, :-1] @ linear.basis, by_column[:, -1]])
    slopes = _solve(scaled @ scaled.T, linear, weight, gradient)
    design[:-1] *= label - chance - _ridge_pull(linear, predictor)
    design[-1] = label - chance
    return Influence(slopes, design)


def cox_covariance(linear: LinearFit, sets: RiskSets, X: Array, unit: Array) -> tuple[Array, Array]:
    """Return the coefficients' covariance by the model, and by the sandwich over each `unit`.

    They are I^-1 and I^-1 (sum of U U') I^-1, where U sums a unit's score residuals. `X` and
    `unit`, a person's or a cluster's code, are in the order of `sets.rows`.
    """
    design, state = linear.basis.T @ (X - linear.centre).T, sets.evaluate(linear.predictor(X))
    slopes = _solve(sets.information(design, state), linear, sets.weight, linear.basis)
    scores = sets.score_residuals(design, state)
    moved = slopes @ np.array([np.bincount(unit, score) for score in scores])
    return slopes @ linear.basis.T, moved @ moved.T


def cox_influence(
    linear: LinearFit,
    X: Array,
    time: Array,
    event: Array,
    weight: Array,
    gradient: Gradient,
) -> Influence:
    """Return each training row's influence on some sums, through a Cox model with Efron's rule.

        influence = (g - sum of h(t) mean(t) dL(t)) I^-1 U + sum of h(t) dM(t) / denominator(t)

    The sums run over the event times t. `gradient` holds g and h, the derivatives by the
    coefficients and by the baseline's jumps dL, the second for spans of times. mean is that of
    the columns over the risk set. M is the row's martingale and U its score residual, both per
    unit of weight.
    """
    sets = RiskSets(time, event, weight, "efron")
    X = X[sets.rows]
    design, predictor = linear.basis.T @ (X - linear.centre).T, linear.predictor(X)
    state = sets.evaluate(predictor)
    means, risk = sets.means(design, state), state.risk / sets.weight
    # Risk sets are summed with the largest predictor taken off, and run from late to early.
    unit, by_jump = np.exp(-state.shift) / state.denominator, gradient.by_jump
    spans = np.repeat(np.arange(by_jump.shape[1]), np.diff(gradient.edges))[::-1]
    first = np.flatnonzero(np.diff(spans[sets.term_group], prepend=-1))

    def by_span(terms: Array) -> Array:
        return np.add.reduceat(terms, first, axis=-1)[..., ::-1]

    total = gradient.by_coefficient @ linear.basis
    total -= by_jump @ by_span(means * (unit * sets.term_weight)).T
    slopes = _solve(sets.information(design, state), linear, sets.weight, total)
    scores = sets.score_residuals(design, state) / sets.weight
    scores -= design * _ridge_pull(linear, predictor)

    # A row moves the jumps of the span in which it leaves by `own`, and is at risk in all `before`.
    mass, span = by_span(unit * state.hazard), spans[sets.row_group]
    own = (np.append(0, mass.cumsum())[span] - sets.exposure(unit * state.hazard)) * risk
    own[sets.events] += sets.at_events(unit)
    before = np.zeros_like(by_jump)
    np.cumsum(by_jump[:, :-1] * -mass[:-1], axis=1, out=before[:, 1:])

    # Rows that are never at risk read a last column of zeros.
    place = np.full(len(time), len(X))
    place[sets.rows] = np.arange(len(X))
    parts: tuple[Array, ...] = scores, span, own, risk
    scores, span, own, risk = (
        np.append(v, np.zeros_like(v[..., :1]), axis=-1).take(place, axis=-1) for v in parts
    )
    return Influence(slopes, scores, ((by_jump, span, own), (before, span, risk)))


@dataclass(frozen=True)
class ScoreTests:
    """The tests of several terms that a model leaves out, one at a time.

    Each score is taken net of the model's own columns. It is then centred even where the
    coefficients are not the maximum on these rows, as under the ridge or in a subsample.

    `mass` is the information of a term of variance 1, and `inflation` what unequal weights
    multiply a score's variance by. `contributions` gives each row's part of one term's score.
    """

    score: Array
    information: Array
    testable: Array
    mass: float
    inflation: float
    contributions: Callable[[int], Array]

    @property
    def departure_error(self) -> float:
        """The standard error of any departure, if the model is right."""
        return float(np.sqrt(self.inflation / self.mass))

    def departure(self, term: int) -> float:
        """Return the root mean square change in the linear predictor from adding a term."""
        return float(abs(self.score[term]) / np.sqrt(self.information[term] * self.mass))

    def least_p_value(self, term: int) -> float:
        """Return the p-value under the model's own variance, a cheap bound on `p_value`."""
        return self._two_sided(term, self.information[term] * self.inflation)

    def p_value(self, term: int, cluster: Array | None) -> float:
        """Return the p-value under the largest of the model's variance and the sandwiches.

        The model's is too small with clusters or a few extreme rows, and a sandwich is too small
        where few events were expected and none came.
        """
        parts = self.contributions(term)
        variance = max(self.information[term] * self.inflation, float(parts @ parts))
        if cluster is not None:
            totals = np.bincount(cluster, parts)
            variance = max(variance, float(totals @ totals))
        return self._two_sided(term, variance)

    def _two_sided(self, term: int, variance: float) -> float:
        return float(2 * ndtr(-abs(self.score[term]) / np.sqrt(variance)))


def _net(own: Array, cross: Array, gross: Array) -> tuple[Array, Array, Array]:
    """Return the terms' slopes on the model's columns, the information left, and if any is."""
    # A subsample, or the risk sets, can leave the model's own columns dependent.
    values, vectors = np.linalg.eigh(own)
    kept = values > 1e-12 * values[-1]
    slopes = (cross @ vectors[:, kept] / values[kept]) @ vectors[:, kept].T
    left = gross - (slopes * cross).sum(axis=1)
    return slopes, left, left > _ALIASED * np.maximum(gross, _ALIASED * values[-1])


def logistic_tests(
    columns: Array, terms: Array, predictor: Array, label: Array, weight: Array
) -> ScoreTests:
    """Test the (terms, rows) `terms` beside the model's standardised (columns, rows) `columns`.

    A term's score is the sum of w (label - p) times the term, less its regression on the columns.
    """
    likelihood = Bernoulli(label, weight)
    _, residual, variance = state = likelihood.evaluate(predictor)
    design, own = np.vstack([columns, np.ones(len(label)), terms]), len(columns) + 1
    moments, scores = likelihood.information(design, state), design @ residual
    slopes, left, testable = _net(
        moments[:own, :own], moments[own:, :own], moments.diagonal()[own:]
    )

    def contributions(term: int) -> Array:
        return (design[own + term] - slopes[term] @ design[:own]) * residual

    mass = float(variance.sum())
    score = scores[own:] - slopes @ scores[:own]
    return ScoreTests(score, left, testable, mass, weight @ variance / mass, contributions)


def cox_tests(
    columns: Array, terms: Array, timed: Array, predictor: Array, sets: RiskSets
) -> ScoreTests:
    """Test `terms`, and then each row of `timed` @ `columns` times the rank of the event time.

    The second kind tests proportional hazards. `columns` and `terms` are as for `logistic_tests`,
    with the rows of `sets` in its order, and `timed` is (tests, columns).
    """
    design, own = np.vstack([columns, terms]), len(columns)
    state = sets.evaluate(predictor)
    per_time = np.bincount(sets.term_group, sets.term_weight)
    rank = (0.5 - (per_time.cumsum() - per_time / 2) / per_time.sum())[sets.term_group]

    moments, scores = sets.information(design, state), design @ state.residual
    by_rank, by_square = (
        timed @ sets.information(columns, state, factor) for factor in (rank, rank**2)
    )
    cross = np.vstack([moments[own:, :own], by_rank])
    gross = np.append(moments.diagonal()[own:], (by_square * timed).sum(axis=1))
    slopes, left, testable = _net(moments[:own, :own], cross, gross)
    ranked = sets.martingale(state, rank)
    score = np.append(scores[own:], timed @ (columns @ ranked)) - slopes @ scores[:own]

    def contributions(term: int) -> Array:
        net = np.append(-slopes[term], np.arange(len(terms)) == term)
        parts = sets.score_residuals(net @ design, state)
        if term >= len(terms):
            column = timed[term - len(terms)] @ columns
            parts += column * ranked - sets.martingale(state, sets.means(column, state) * rank)
        return parts

    mass = float(per_time.sum())
    inflation = sets.weight @ state.expected / mass
    return ScoreTests(score, left, testable, mass, inflation, contributions)
