"""Gradient-boosted survival curves."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri

from .._formulas.curves import (
    Curves,
    FunctionCurves,
    ProportionalCurves,
    flat_curves,
    kaplan_meier,
    relative_risk,
    step_values,
)
from .._utils.checks import check_choice
from .._utils.typing import Array, Covariates, Rows, Seed, Target
from ._base import SurvivalLearner
from ._boosting import Boosted, import_xgboost
from ._linear.partial_likelihood import RiskSets


class XGBoostSurvival(Boosted, SurvivalLearner):
    """Gradient-boosted survival curves. Needs the ``ml`` extra.

    Strings, categories and missing values are taken as they come, events at time 0 count, and
    the result does not depend on the order of the rows. The defaults are shallow trees;
    `boosted_learners` has settings that also adapt to the amount of data.

    Parameters
    ----------
    objective : {"cox", "aft"}, default="cox"
        ``"cox"`` boosts the log hazard ratio on Efron's partial likelihood. ``"aft"`` boosts
        the mean log time on a normal loss, and takes the curves' shape from the Kaplan-Meier
        curve of the residuals. With either, curves fall only at the observed event times.
        For a yes-or-no outcome, whose times are all equal, ``"aft"`` is a boosted probit model.
    n_estimators : int, default=100
        The most trees. Boosting stops once no split gains `gamma`.
    learning_rate : float, default=0.1
        The shrinkage of each tree.
    max_depth : int, default=2
        The depth of each tree.
    min_child_weight : float, default=5.0
        The least curvature in a leaf; for ``"cox"``, the least expected number of events.
    gamma : float, default=0.0
        The least gain for which a split is kept.
    search_penalty : float, default=0.0
        Raises `gamma` by this much times the log of the number of chances that the columns give
        a split to gain by luck, so that more columns do not mean more overfitting.
    reg_lambda : float, default=1.0
        The ridge on leaf values.
    subsample : float, default=1.0
        The share of rows that each tree sees.
    n_jobs : int, optional
        Threads. By default one for small data, and otherwise xgboost's choice.
    random_state : int, RandomState or Generator, optional
        Seeds the subsampling.

    Attributes
    ----------
    booster_ : xgboost.Booster or None
        The trees, or None if there was no event.
    """

    def __init__(
        self,
        objective: str = "cox",
        *,
        n_estimators: int = 100,
        learning_rate: float = 0.1,
        max_depth: int = 2,
        min_child_weight: float = 5.0,
        gamma: float = 0.0,
        search_penalty: float = 0.0,
        reg_lambda: float = 1.0,
        subsample: float = 1.0,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        super().__init__(
            n_estimators=n_estimators,
            learning_rate=learning_rate,
            max_depth=max_depth,
            min_child_weight=min_child_weight,
            gamma=gamma,
            search_penalty=search_penalty,
            reg_lambda=reg_lambda,
            subsample=subsample,
            n_jobs=n_jobs,
            random_state=random_state,
        )
        self.objective = objective

    def fit(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the trees and the baseline curve.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.
        y : structured array of shape (n_samples,)
            The event flag and the time.
        sample_weight : array-like of shape (n_samples,), optional
            Weights; a whole number acts as that many copies of the row.

        Returns
        -------
        self
        """
        import_xgboost()
        check_choice("objective", self.objective, ("cox", "aft"))
        table, time, event, weight = self._check_fit(X, y, sample_weight)
        design, order = self._ordered_design(table, weight, event, time)
        self._aft = self.objective == "aft"
        self._probit = self._aft and not np.ptp(time)
        fit = self._fit_probit if self._probit else self._fit_aft if self._aft else self._fit_cox
        time, event, weight = time[order], event[order], weight[order]
        self.booster_ = fit(design, time, event, weight) if event.any() else None
        return self

    def _fit_cox(self, design: Array, time: Array, event: Array, weight: Array) -> Any:
        # xgboost's own survival:cox depends on the order of tied rows and censors time 0.
        risk_sets = RiskSets(time, event, weight, "efron", frequency=True)
        design = design[risk_sets.rows]

        def gradients(margin: Array) -> tuple[Array, Array]:
            expected = risk_sets.evaluate(margin.astype(float)).expected
            # A row censored before the first event has no curvature, and xgboost divides by it.
            return expected - risk_sets.observed, np.maximum(expected, 1e-16)

        data = {"weight": risk_sets.weight}
        # Newton's step overshoots in a leaf that expects next to no events, so it is capped.
        booster = self._train(design, data, gradients, base_score=0.0, max_delta_step=2.0)
        self._baseline = risk_sets.jumps, risk_sets.baseline(self._margin(booster, design))
        return booster

    def _fit_aft(self, design: Array, time: Array, event: Array, weight: Array) -> Any:
        self._earliest = time[time > 0].min() / 2 if time.any() else 1.0
        logs = np.log(np.maximum(time, self._earliest))
        self._centre = np.average(logs, weights=weight)
        self._spread = np.sqrt(np.average((logs - self._centre) ** 2, weights=weight)) or 1.0
        scaled = self._log_time(time)
        bound = np.exp(np.clip(scaled, -20, 20))  # well within single precision
        data = {
            "label_lower_bound": bound,
            "label_upper_bound": np.where(event, bound, np.inf),
            "weight": weight,
        }
        booster = self._train(design, data, base_score=1.0, objective="survival:aft")
        self._baseline = kaplan_meier(scaled - self._margin(booster, design), event, weight)
        # Curves fall at the event times alone, each by the mass that lies nearest to it. Reading
        # the residuals between those times keeps rounding from moving a tie's mass across it.
        self._jumps = np.unique(time[event])
        points = self._log_time(self._jumps)
        gaps = np.diff(points)
        self._readings = points + np.append(gaps, gaps[-1] if len(gaps) else np.inf) / 2
        return booster

    def _fit_probit(self, design: Array, time: Array, event: Array, weight: Array) -> Any:
        # Equal times leave no residuals to shape a curve. An event came at some time up to then.
        data = {
            "label_lower_bound": np.where(event, 0.0, 1.0),
            "label_upper_bound": np.where(event, 1.0, np.inf),
            "weight": weight,
        }
        # With half a row more of each kind, the start is finite where all have the event.
        spared = (weight @ ~event + weight.mean() / 2) / (weight.sum() + weight.mean())
        self._jumps = time[:1]
        return self._train(design, data, base_score=np.exp(ndtri(spared)), objective="survival:aft")

    def _log_time(self, time: Array) -> Array:
        return (np.log(np.maximum(time, self._earliest)) - self._centre) / self._spread

    def predict(self, X: Covariates) -> Array:
        """Predict a risk score; for ``"cox"`` the log hazard ratio.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        numpy.ndarray of shape (n_samples,)
            Higher means earlier events.
        """
        return self._risk(self._check_predict(X))

    def _risk(self, table: Covariates) -> Array:
        if self.booster_ is None:
            return np.zeros(table.shape[0])
        margin = self._margin(self.booster_, self._design(table))
        return -margin if self._aft else margin

    def _curves(self, table: Covariates) -> Curves:
        if self.booster_ is None:
            return flat_curves(table.shape[0])
        risk = self._risk(table)
        if not self._aft:
            return ProportionalCurves(relative_risk(risk), *self._baseline)

        if self._probit:
            return ProportionalCurves(-log_ndtr(-risk), self._jumps, np.ones(1))

        def evaluate(rows: Rows, times: Array) -> Array:
            points = step_values(self._jumps, self._readings, times, -np.inf)
            return step_values(*self._baseline, points[:, None] + risk[rows], 1.0)

        return FunctionCurves(evaluate)
