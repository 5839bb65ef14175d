"""Score tests of single terms that a fitted logistic or Cox model leaves out.

Each score is taken net of the model's own columns. It is then centred even where the
coefficients are not the maximum on these rows, as under the ridge or in a subsample.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from ..._utils.typing import Array
from .partial_likelihood import RiskSets

# A term with less than this share of its information left by the model's columns is one of them.
_ALIASED = 1e-6


@dataclass(frozen=True)
class ScoreTests:
    """The tests of several terms, one at a time.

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
    """Test the (terms, rows) `terms` beside the model's standardised (columns, rows) `columns`."""
    chance = expit(predictor)
    residual, variance = weight * (label - chance), weight * chance * (1 - chance)
    design, own = np.vstack([columns, np.ones(len(label)), terms]), len(columns) + 1
    scaled = design * np.sqrt(variance)
    moments, scores = scaled @ scaled.T, design @ residual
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

    Rows are those of `sets`, in its order.
    """
    design, own = np.vstack([columns, terms]), len(columns)
    state = sets.evaluate(predictor)[1]
    means, hazard = sets.means(design, state), sets.term_weight / state.denominator
    per_time = np.bincount(sets.term_group, sets.term_weight)
    rank = (0.5 - (per_time.cumsum() - per_time / 2) / per_time.sum())[sets.term_group]

    def expected(factor: Array) -> Array:
        return state.risk * sets.exposure(hazard * factor)

    def residual(factor: Array) -> Array:
        found = -expected(factor)
        found[sets.events] += sets.weight[sets.events] * sets.at_events(factor)
        return found

    def information(factor: Array, size: int) -> Array:
        rows, centres = design[:size], means[:size]
        second = (rows * expected(factor)) @ rows.T
        return second - (centres * (sets.term_weight * factor)) @ centres.T

    flat = np.ones(len(rank))
    moments, scores = information(flat, len(design)), design @ residual(flat)
    cross = np.vstack([moments[own:, :own], timed @ information(rank, own)])
    gross = np.append(moments.diagonal()[own:], (timed @ information(rank**2, own) * timed).sum(1))
    slopes, left, testable = _net(moments[:own, :own], cross, gross)
    score = np.append(scores[own:], timed @ (columns @ residual(rank))) - slopes @ scores[:own]

    def martingale(coef: Array, factor: Array) -> Array:
        size = len(coef)
        return coef @ design[:size] * residual(factor) - residual(coef @ means[:size] * factor)

    def contributions(term: int) -> Array:
        if term < len(terms):
            return martingale(np.append(-slopes[term], np.arange(len(terms)) == term), flat)
        return martingale(timed[term - len(terms)], rank) - martingale(slopes[term], flat)

    mass = float(per_time.sum())
    return ScoreTests(
        score, left, testable, mass, sets.weight @ expected(flat) / mass, contributions
    )
