"""What pscausal's own learners share."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.table import check_table
from .._data.target import check_length, check_survival_target, check_weights
from .._formulas.coarse import CoarseGrid, log_likelihood
from .._formulas.curves import Curves
from .._utils.typing import Array, Covariates, Target


class SurvivalLearner(BaseEstimator):
    """A learner whose subclass supplies `fit` and `_curves`."""

    def _curves(self, table: Covariates) -> Curves:
        raise NotImplementedError

    def _check_fit(
        self, X: Covariates, y: Target, sample_weight: ArrayLike | None
    ) -> tuple[Covariates, Array, Array, Array]:
        table = check_table(self, X, reset=True)
        time, event = check_survival_target(y, table.shape[0])
        return table, time, event, check_weights(sample_weight, len(time))

    def _check_predict(self, X: Covariates) -> Covariates:
        check_is_fitted(self)
        return check_table(self, X, reset=False)

    def predict_survival(self, X: Covariates, times: ArrayLike) -> Array:
        """Predict the chance of outliving each time.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.
        times : array-like of shape (n_times,)
            Times, in any order.

        Returns
        -------
        numpy.ndarray of shape (n_samples, n_times)
            P(T > t | X).
        """
        table = self._check_predict(X)
        points = np.atleast_1d(np.asarray(times, dtype=float))
        if points.ndim != 1 or np.isnan(points).any():
            raise ValueError("times must be a number or a flat list of numbers, without NaN.")
        return self._curves(table).table(table.shape[0], points).T

    def score(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-likelihood, as `survival_log_likelihood` defines it.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.
        y : structured array of shape (n_samples,)
            The event flag and the time.
        sample_weight : array-like of shape (n_samples,), optional
            Weights of the rows.

        Returns
        -------
        float
            Higher is better.
        """
        table = self._check_predict(X)
        return mean_log_likelihood(self._curves(table), table.shape[0], y, sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = tags.input_tags.string = True
        return tags


class BinaryClassifier(ClassifierMixin, BaseEstimator):
    """A classifier whose subclass supplies `fit`, and the `_chance` of the second class."""

    def _chance(self, table: Covariates) -> Array:
        raise NotImplementedError

    def _check_fit(
        self, X: Covariates, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[Covariates, Array, Array]:
        table = check_table(self, X, reset=True)
        self.classes_, label = np.unique(y, return_inverse=True)
        check_length("y", len(label), table.shape[0])
        weight = check_weights(sample_weight, len(label))
        if len(self.classes_) != 2 or not 0 < np.average(label, weights=weight) < 1:
            raise ValueError("y must have two classes, each with some weight.")
        return table, label, weight

    def predict_proba(self, X: Covariates) -> Array:
        """Return the chances of the two classes."""
        check_is_fitted(self)
        chance = self._chance(check_table(self, X, reset=False))
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Covariates) -> Array:
        """Return the likelier class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]


def mean_log_likelihood(
    curves: Curves, n_rows: int, y: Target, sample_weight: ArrayLike | None
) -> float:
    """Return the mean log-likelihood of `y`, on a grid that depends on `y` alone."""
    time, event = check_survival_target(y, n_rows)
    weight = check_weights(sample_weight, n_rows)
    grid = CoarseGrid.for_scoring(time, event, weight)
    (chance,) = grid.likelihood(time, event, curves.table(n_rows, grid.edges))
    return float(np.average(log_likelihood(chance), weights=weight))
