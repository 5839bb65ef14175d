"""The default model of the propensity and principal scores: unpenalised logistic regression."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._utils.typing import Array
from .newton import Likelihood, LinearFit, fit_linear


class _Bernoulli:
    def __init__(self, label: Array, weight: Array) -> None:
        self.weight = weight
        self.successes = weight * label
        self.n_events = int(min(label.sum(), len(label) - label.sum()))

    def evaluate(self, predictor: Array) -> tuple[float, tuple[Array, Array]]:
        odds = np.exp(-np.abs(predictor))
        normaliser = np.maximum(predictor, 0) + np.log1p(odds)
        return float(self.successes @ predictor - self.weight @ normaliser), (predictor, odds)

    def residual(self, state: tuple[Array, Array]) -> Array:
        predictor, odds = state
        return self.successes - self.weight * np.where(predictor > 0, 1, odds) / (1 + odds)

    def information(self, design: Array, state: tuple[Array, Array], residual: Array) -> Array:
        scaled = design * (np.sqrt(self.weight * state[1]) / (1 + state[1]))
        return scaled @ scaled.T


def logistic_likelihood(label: Array, weight: Array) -> Likelihood:
    """Return the likelihood of labels of both kinds; its events are the rarer kind."""
    return _Bernoulli(label, weight)


@dataclass(frozen=True)
class LogisticFit:
    """A fitted logistic model on encoded covariates."""

    linear: LinearFit

    def probability(self, X: Array) -> Array:
        """Return the chance of label 1."""
        return expit(self.linear.predictor(X))


def fit_logistic(
    X: Array, label: Array, weight: Array, start: LinearFit | None = None, copies: int = 1
) -> LogisticFit:
    """Fit labels of both kinds with positive weights.

    On a trial of 1,000 rows, scikit-learn's solver would be the largest cost of a bootstrap
    replicate (docs/benchmarks.md).
    """
    rate = np.average(label, weights=weight)
    intercept = float(np.log(rate / (1 - rate)))
    likelihood = _Bernoulli(label, weight)
    return LogisticFit(fit_linear(likelihood, X, intercept=intercept, start=start, copies=copies))
