"""Survival learners that work on a coarse time grid."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logit
from sklearn.utils import Tags

from .._data.table import take_rows
from .._formulas.coarse import CoarseGrid
from .._formulas.curves import Curves, chunks, runs
from .._utils.checks import check_integer
from .._utils.seeds import draw_seed
from .._utils.typing import Array, Covariates, Learner, Seed, Target
from ._adapters.composite import HoldsLearners, on_rows
from ._adapters.fitting import fit_classifier, fit_survival
from ._adapters.vetting import check_classifier, check_refittable, check_survival_learner
from ._base import SurvivalLearner


class DiscreteHazard(HoldsLearners, SurvivalLearner):
    """Any classifier as a survival model that needs no proportional hazards.

    Follow-up is cut into intervals with about equal numbers of events. The classifier sees one
    row per person and interval at risk, and predicts whether the event falls in it. Inside an
    interval, curves fall in step with the Kaplan-Meier curve.

    The classifier gets `X` with two columns added: ``period``, which runs from 0 to 1, and
    ``baseline_logit``, the log odds of the interval's overall hazard. A ``ColumnTransformer``
    must keep them, as ``remainder="passthrough"`` does.

    Parameters
    ----------
    classifier : classifier with ``predict_proba``
        Trees let a covariate's effect change over time; a linear model does not.
    n_intervals : int, default=10
        The most intervals to use.
    random_state : int, RandomState or Generator, optional
        Seeds the classifier, unless it has a seed of its own.

    Attributes
    ----------
    edges_ : numpy.ndarray
        The intervals' right ends.
    """

    def __init__(
        self, classifier: Any, *, n_intervals: int = 10, random_state: Seed = None
    ) -> None:
        self.classifier = classifier
        self.n_intervals = n_intervals
        self.random_state = random_state

    def fit(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the classifier on person-intervals.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates, in a form that the classifier takes.
        y : structured array of shape (n_samples,)
            The event flag and the time.
        sample_weight : array-like of shape (n_samples,), optional
            Weights, which the classifier must accept.

        Returns
        -------
        self
        """
        check_classifier("classifier", self.classifier)
        check_refittable("classifier", self.classifier)
        check_integer("n_intervals", self.n_intervals, 1)
        table, time, event, weight = self._check_fit(X, y, sample_weight)
        self._grid = CoarseGrid.from_follow_up(time, event, weight, self.n_intervals)
        periods = self._grid.periods(time, event)
        rows, period = runs(periods)
        self._hazard = fit_classifier(
            on_rows(self.classifier, rows, len(time)),
            self._expand(table, rows, period),
            event[rows] & (period == periods[rows] - 1),
            None if sample_weight is None else weight[rows],
            draw_seed(self.random_state),
        )
        self.edges_ = self._grid.edges
        return self

    def _expand(self, table: Covariates, rows: Array, period: Array) -> Covariates:
        marginal = self._grid.marginal
        hazard = 1 - marginal / np.append(1, marginal[:-1])
        # A hazard of 0 or 1 has no logit, and the last interval's is often 1.
        added = {
            "period": period / max(len(marginal) - 1, 1),
            "baseline_logit": logit(np.clip(hazard, 1e-4, 1 - 1e-3))[period],
        }
        part = take_rows(table, rows)
        if isinstance(part, np.ndarray):
            return np.column_stack([part, *added.values()])
        if taken := set(added) & set(part.columns):
            raise ValueError(f"DiscreteHazard adds a column {taken.pop()!r}. Rename that of X.")
        if isinstance(part, pd.DataFrame):
            return part.reset_index(drop=True).rename(columns=str).assign(**added)
        return part.with_columns(**added)

    def _curves(self, table: Covariates) -> Curves:
        size = len(self.edges_)
        hazard = np.empty((size, table.shape[0]))
        for chunk in chunks(table.shape[0], size):
            period, rows = np.mgrid[:size, chunk]
            expanded = self._expand(table, rows.ravel(), period.ravel())
            hazard[:, chunk] = self._hazard.probability(expanded).reshape(size, -1)
        return self._grid.curves(np.cumprod(1 - hazard, axis=0))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = False
        return tags


class CoarsenedTimes(HoldsLearners, SurvivalLearner):
    """Train a survival learner on a few distinct times.

    A survival forest stores a curve on every distinct training time in every node, so its
    memory grows with the square of the rows. Rounding the times makes that linear. Between
    the rounded times, curves fall in step with the Kaplan-Meier curve.

    Parameters
    ----------
    learner : survival learner
        The learner to train.
    n_times : int, default=32
        The most event times to keep, chosen as quantiles.
    random_state : int, RandomState or Generator, optional
        Seeds the learner, unless it has a seed of its own.

    Attributes
    ----------
    edges_ : numpy.ndarray
        The event times kept.
    """

    def __init__(self, learner: Learner, *, n_times: int = 32, random_state: Seed = None) -> None:
        self.learner = learner
        self.n_times = n_times
        self.random_state = random_state

    def fit(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the learner on rounded times.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates, in a form that the learner takes.
        y : structured array of shape (n_samples,)
            The event flag and the time.
        sample_weight : array-like of shape (n_samples,), optional
            Weights, which the learner must accept.

        Returns
        -------
        self
        """
        check_survival_learner("learner", self.learner)
        check_integer("n_times", self.n_times, 1)
        table, time, event, weight = self._check_fit(X, y, sample_weight)
        self._grid = CoarseGrid.from_follow_up(time, event, weight, self.n_times)
        rounded = np.append(0.0, self._grid.edges)[self._grid.periods(time, event)]
        weights = None if sample_weight is None else weight
        seed = draw_seed(self.random_state)
        self._model = fit_survival(self.learner, table, rounded, event, weights, seed)
        self.edges_ = self._grid.edges
        return self

    def _curves(self, table: Covariates) -> Curves:
        return self._grid.curves(self._model.curves(table).table(table.shape[0], self.edges_))
