"""Gradient-boosted nuisance models. xgboost is imported only when one is needed."""

from types import ModuleType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._data.encoding import Encoder
from .._data.table import check_table
from .._data.target import check_length, check_weights
from .._formulas.curves import (
    Curves,
    FunctionCurves,
    ProportionalCurves,
    flat_curves,
    kaplan_meier,
    relative_risk,
    step_values,
)
from .._utils.checks import check_choice, check_integer, check_number, draw_seed
from .._utils.typing import Array, Covariates, Rows, Seed
from ._base import SurvivalLearner
from ._linear.logistic import fit_logistic
from ._linear.partial_likelihood import RiskSets

# Below this many values, threads cost more than they save.
_THREADED_SIZE = 200_000


def _xgboost() -> ModuleType:
    try:
        import xgboost
    except ImportError as error:
        raise ImportError(
            "Boosted learners need xgboost. Install it with `pip install xgboost`, or install "
            "pscausal with its ml extra: `pip install 'pscausal[ml]'` (in a clone, '.[ml]')."
        ) from error
    return xgboost


def _log_chances(design: Array) -> float:
    """Count a search's chances: neighbouring cuts gain alike, so they grow as log(values)."""
    rows = design[:: max(len(design) // 2000, 1)]
    bits = sum(np.log2(min(len(np.unique(column)), 256)) for column in rows.T)
    return float(np.log(max(bits / 3, 1)))


class _Boosted(BaseEstimator):
    """The tree options, and the training and prediction that use them."""

    def __init__(
        self,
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
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.max_depth = max_depth
        self.min_child_weight = min_child_weight
        self.gamma = gamma
        self.search_penalty = search_penalty
        self.reg_lambda = reg_lambda
        self.subsample = subsample
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _design(self, table: Covariates) -> Array:
        design = self._encoder.transform(table)
        return design if design.shape[1] else np.zeros((len(design), 1))

    def _ordered_design(
        self, table: Covariates, weight: Array, *keys: Array
    ) -> tuple[Array, Array]:
        """Encode, and sort the rows by content, so that their order cannot change the trees."""
        self._encoder = Encoder.fit(table, "trees")
        design = self._design(table)
        order = np.lexsort((weight, *design.T, *keys))
        order = order[weight[order] > 0]
        return design[order], order

    def _train(
        self, design: Array, data: dict[str, Array], gradients: Any = None, **options: Any
    ) -> Any:
        check_integer("n_estimators", self.n_estimators, 1)
        check_integer("max_depth", self.max_depth, 1)
        check_number("learning_rate", self.learning_rate, 0)
        threads = self.n_jobs or (1 if design.size < _THREADED_SIZE else 0)
        options |= {
            "eta": self.learning_rate,
            "max_depth": self.max_depth,
            "min_child_weight": self.min_child_weight,
            "gamma": self.gamma + self.search_penalty * _log_chances(design),
            "lambda": self.reg_lambda,
            "subsample": self.subsample,
            "nthread": threads,
            "seed": draw_seed(self.random_state),
            "tree_method": "hist",
        }
        xgboost = _xgboost()
        matrix = xgboost.DMatrix(design, nthread=threads, **data)
        booster, margin = xgboost.Booster(options, [matrix]), 0.0
        for tree in range(self.n_estimators):
            booster.update(matrix, tree, fobj=gradients)
            if tree % 10 == 9:
                earlier, margin = margin, booster.predict(matrix, output_margin=True)
                if np.ptp(margin - earlier) < 1e-5:  # ten trees found no split worth gamma
                    break
        return booster.copy()  # without the training data's caches

    @staticmethod
    def _margin(booster: Any, design: Array) -> Array:
        return booster.inplace_predict(design, predict_type="margin").astype(float)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags


class BoostedClassifier(ClassifierMixin, _Boosted):
    """The presets' binary classifier: unlike ``XGBClassifier`` it takes strings as they come."""

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the trees on labels of two kinds."""
        table = check_table(self, X, reset=True)
        self.classes_, label = np.unique(y, return_inverse=True)
        check_length("y", len(label), table.shape[0])
        if len(self.classes_) != 2:
            raise ValueError(f"y must have two classes; it has {len(self.classes_)}.")
        weight = check_weights(sample_weight, len(label))
        design, order = self._ordered_design(table, weight, label)
        self.booster_ = self._train(
            design,
            {"label": label[order], "weight": weight[order]},
            base_score=float(np.average(label, weights=weight)),
            objective="binary:logistic",
        )
        # Regularised trees shrink both scores towards their means, and the product of the two
        # errors biases the estimator. Refitting the slope removes most of that.
        margin = self._margin(self.booster_, design)[:, None]
        self._rescaled = fit_logistic(margin, label[order], weight[order])
        return self

    def predict_proba(self, X: Any) -> Array:
        """Return the chances of the two classes."""
        check_is_fitted(self)
        design = self._design(check_table(self, X, reset=False))
        chance = self._rescaled.probability(self._margin(self.booster_, design)[:, None])
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> Array:
        """Return the likelier class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]


class XGBoostSurvival(_Boosted, SurvivalLearner):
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

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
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
        _xgboost()
        check_choice("objective", self.objective, ("cox", "aft"))
        table, time, event, weight = self._check_fit(X, y, sample_weight)
        design, order = self._ordered_design(table, weight, event, time)
        self._aft = self.objective == "aft"
        fit = self._fit_aft if self._aft else self._fit_cox
        time, event, weight = time[order], event[order], weight[order]
        self.booster_ = fit(design, time, event, weight) if event.any() else None
        return self

    def _fit_cox(self, design: Array, time: Array, event: Array, weight: Array) -> Any:
        # xgboost's own survival:cox depends on the order of tied rows and censors time 0.
        risk_sets = RiskSets(time, event, weight, "efron", frequency=True)
        design = design[risk_sets.rows]

        def gradients(margin: Array, _: Any) -> tuple[Array, Array]:
            expected = risk_sets.expected(risk_sets.evaluate(margin.astype(float))[1])
            return expected - risk_sets.observed, np.maximum(expected, 1e-16)

        data = {"weight": risk_sets.weight}
        booster = self._train(design, data, gradients, base_score=0.0, max_delta_step=2.0)
        self._baseline = risk_sets.jumps, risk_sets.baseline(self._margin(booster, design))
        return booster

    def _fit_aft(self, design: Array, time: Array, event: Array, weight: Array) -> Any:
        self._earliest = time[time > 0].min() / 2 if time.any() else 1.0
        logs = np.log(np.maximum(time, self._earliest))
        self._centre = np.average(logs, weights=weight)
        self._spread = np.sqrt(np.average((logs - self._centre) ** 2, weights=weight)) or 1.0
        scaled = self._log_time(time)
        bound = np.exp(np.clip(scaled, -20, 20))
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

    def _log_time(self, time: Array) -> Array:
        return (np.log(np.maximum(time, self._earliest)) - self._centre) / self._spread

    def predict(self, X: Any) -> Array:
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

        def evaluate(rows: Rows, times: Array) -> Array:
            points = step_values(self._jumps, self._readings, times, -np.inf)
            return step_values(*self._baseline, points[:, None] + risk[rows], 1.0)

        return FunctionCurves(evaluate)


def boosted_learners(**options: Any) -> dict[str, Any]:
    """Return regularised xgboost models for the four nuisances. Needs the ``ml`` extra.

    They take strings, categories, missing values and weights, and need no tuning.

    Parameters
    ----------
    **options
        Tree options of `XGBoostSurvival`, such as ``max_depth``, to change in all four.

    Returns
    -------
    dict
        The arguments ``propensity_model``, ``principal_model``, ``outcome_model`` and
        ``censoring_model``, for ``PrincipalSurvival(**boosted_learners())``.
    """
    _xgboost()
    # A split's gain is about a chi-square statistic. Asking for more than luck gives makes the
    # trees stop by themselves: early in a small cell, late in a large one.
    shared: dict[str, Any] = {
        "n_estimators": 300,
        "learning_rate": 0.2,
        "search_penalty": 2.5,
        "min_child_weight": 1,
    }
    # Noise in the censoring model is divided by, so that model is held back more.
    censoring: dict[str, Any] = shared | {"gamma": 4, "min_child_weight": 5}
    return {
        "propensity_model": BoostedClassifier(**(shared | options)),
        "principal_model": BoostedClassifier(**(shared | options)),
        "outcome_model": XGBoostSurvival(**(shared | options)),
        "censoring_model": XGBoostSurvival(**(censoring | options)),
    }
