"""A cross-validated convex blend of survival learners."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv

from .._data.table import take_rows
from .._formulas.coarse import LIKELIHOOD_FLOOR, CoarseGrid, log_likelihood
from .._formulas.curves import Curves
from .._utils.checks import check_integer
from .._utils.seeds import child_seed, draw_seed, stratified_folds
from .._utils.typing import Array, Covariates, Learner, Rows, Seed, Target
from ._adapters.composite import HoldsLearners, on_rows
from ._adapters.fitting import FittedSurvival, fit_survival
from ._adapters.vetting import check_survival_learner
from ._base import SurvivalLearner


@dataclass(frozen=True)
class _Blend(Curves):
    parts: list[tuple[float, Curves]]

    def at(self, rows: Rows, times: Array) -> Array:
        return np.minimum(sum(share * curves.at(rows, times) for share, curves in self.parts), 1)

    def own(self, rows: Array, times: Array) -> Array:
        return np.minimum(sum(share * curves.own(rows, times) for share, curves in self.parts), 1)


class SurvivalStack(HoldsLearners, SurvivalLearner):
    """A weighted average of survival learners' curves.

    The weights are non-negative, sum to 1, and maximise the cross-validated likelihood of
    `survival_log_likelihood`. The learners are then refitted on all rows.

    Parameters
    ----------
    learners : list of learners, or of (name, learner) pairs
        Any survival learners. A named one can be tuned as ``name__parameter``.
    cv : int or splitter, default=3
        The folds; a number gives folds stratified by event.
    random_state : int, RandomState or Generator, optional
        Seeds the folds, and the learners that have no seed of their own.

    Attributes
    ----------
    weights_ : pandas.Series
        Each learner's weight, by name. They are equal if there are fewer rows than folds.
    scores_ : pandas.Series
        Each learner's own cross-validated mean log-likelihood.
    """

    def __init__(self, learners: list[Any], *, cv: Any = 3, random_state: Seed = None) -> None:
        self.learners = learners
        self.cv = cv
        self.random_state = random_state

    def _pairs(self) -> list[tuple[str, Any]]:
        given = self.learners if isinstance(self.learners, list | tuple) else []
        return [
            item if isinstance(item, tuple) else (f"{type(item).__name__.lower()}_{index}", item)
            for index, item in enumerate(given)
        ]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, and with `deep` those of each learner under its name."""
        params = super().get_params(deep=False)
        for name, learner in self._pairs() if deep else ():
            params[name] = learner
            if hasattr(type(learner), "get_params"):
                params |= {f"{name}__{key}": value for key, value in learner.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters; a learner's name replaces that learner."""
        self.learners = params.pop("learners", self.learners)
        return super().set_params(**params)

    def _named_learners(self) -> dict[str, Any]:
        return dict(self._pairs())

    def _without_named_learners(self, params: dict[str, Any]) -> dict[str, Any]:
        held = self._named_learners()
        given = {name: params.pop(name) for name in held if name in params}
        if any(learner is not held[name] for name, learner in given.items()):
            self.learners = [(name, given.get(name, old)) for name, old in self._pairs()]
        return params

    def fit(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> Self:
        """Choose the weights by cross-validation, and refit the learners.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates, in a form that every learner takes.
        y : structured array of shape (n_samples,)
            The event flag and the time.
        sample_weight : array-like of shape (n_samples,), optional
            Weights, which every learner must accept.

        Returns
        -------
        self
        """
        learners = dict(self._pairs())
        if not learners or len(learners) < len(self.learners):
            raise ValueError(
                "learners must be a non-empty list of survival learners, or of (name, learner) "
                "pairs with distinct names."
            )
        for name, learner in learners.items():
            check_survival_learner(f"The learner {name!r}", learner)
        table, time, event, weight = self._check_fit(X, y, sample_weight)
        seed = draw_seed(self.random_state)

        def fit_on(learner: Learner, rows: Array, task: int) -> FittedSurvival:
            weights = None if sample_weight is None else weight[rows]
            part, learner = take_rows(table, rows), on_rows(learner, rows, len(time))
            return fit_survival(
                learner, part, time[rows], event[rows], weights, child_seed(seed, task)
            )

        grid = CoarseGrid.for_scoring(time, event, weight)
        chance = np.full((len(learners), len(time)), np.nan)
        shares = np.full(len(learners), 1 / len(learners))
        if splits := self._splits(table, event, seed):
            for k, (train, test) in enumerate(splits):
                for index, learner in enumerate(learners.values()):
                    curves = fit_on(learner, train, k).curves(take_rows(table, test))
                    at_edges = curves.table(len(test), grid.edges)
                    chance[index, test] = grid.likelihood(time[test], event[test], at_edges)[0]
            if np.isnan(chance).any():
                raise ValueError("cv must hold out every row. Use a K-fold splitter.")
            shares = _mixture_weights(np.maximum(chance, LIKELIHOOD_FLOOR), weight)
        self._members = [
            (share, fit_on(learner, np.arange(len(time)), len(splits)))
            for share, learner in zip(shares, learners.values(), strict=True)
            if share > 0
        ]
        self.weights_ = pd.Series(shares, index=list(learners), name="weight")
        scores = np.average(log_likelihood(chance), axis=1, weights=weight)
        self.scores_ = pd.Series(scores, index=list(learners), name="log_likelihood")
        return self

    def _splits(self, table: Covariates, event: Array, seed: int) -> list[tuple[Array, Array]]:
        if not isinstance(self.cv, Integral):
            return list(check_cv(self.cv).split(table, event))
        check_integer("cv", self.cv, 2)
        n_folds = int(self.cv)
        fold = stratified_folds(event, n_folds, seed)
        splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_folds)]
        return splits if len(event) >= n_folds else []

    def _curves(self, table: Covariates) -> Curves:
        return _Blend([(share, model.curves(table)) for share, model in self._members])


def _mixture_weights(chance: Array, weight: Array) -> Array:
    """Maximise the likelihood of a mixture of (learners, rows) chances by the EM algorithm."""
    shares = np.full(len(chance), 1 / len(chance))
    weight = weight / weight.sum()
    for _ in range(5000):  # EM is slow only where learners are alike, and any blend will do
        gain = chance @ (weight / (shares @ chance))
        shares = shares * gain
        if gain.max() < 1 + 1e-6:  # this bounds the distance to the maximum
            break
    # EM only approaches 0; a learner with next to no weight need not be refitted.
    shares[shares < 1e-3 * shares.max()] = 0
    return shares / shares.sum()
