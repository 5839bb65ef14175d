"""Curves from learners that predict on a time grid of their own, as scikit-survival's do."""

import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_array

from ..._data.table import column_names, copy_table, take_rows
from ..._formulas.curves import (
    Curves,
    FunctionCurves,
    ProportionalCurves,
    chunks,
    relative_risk,
    step_values,
)
from ..._utils.typing import Array, Covariates, Rows, Target
from .._base import SurvivalLearner
from .._cox import CoxPH

# The most values that one call may return: 32 MB.
_CALL = 2**22
_LINEAR = {
    "CoxPHSurvivalAnalysis",
    "CoxnetSurvivalAnalysis",
    "ComponentwiseGradientBoostingSurvivalAnalysis",
}
_PROPORTIONAL = _LINEAR | {"GradientBoostingSurvivalAnalysis"}


def native_curves(predict: Callable[[Rows], tuple[Array, Array]], n_rows: int) -> Curves:
    """Do the step look-up on `predict(rows)`, which gives a grid and (grid, rows) values.

    The libraries' own look-ups interpolate, raise past their last time, or return the first
    value instead of 1 before their first.
    """
    grid = predict(slice(0, 1))[0]
    if len(grid) * n_rows <= _CALL:
        values = _finite(predict(slice(0, n_rows))[1])
        return FunctionCurves(lambda rows, times: step_values(grid, values[:, rows], times, 1.0))
    everyone = np.arange(n_rows)

    def evaluate(rows: Rows, times: Array) -> Array:
        wanted = everyone[rows]
        parts = chunks(len(wanted), len(grid), _CALL)
        return _finite(
            np.hstack([step_values(*predict(wanted[part]), times, 1.0) for part in parts])
        )

    return FunctionCurves(evaluate)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ValueError("its survival curves hold NaN; scale the covariates or add a penalty")
    return values


def is_sksurv_proportional(model: Any) -> bool:
    """Recognise scikit-survival's proportional hazards models, and their subclasses."""
    return bool(_PROPORTIONAL & {cls.__name__ for cls in type(model).__mro__})


def is_sksurv_linear(model: Any) -> bool:
    """Recognise its linear models, but no subclass, which may read the columns its own way."""
    return type(model).__name__ in _LINEAR and type(model).__module__.startswith("sksurv.")


def sksurv_curves(model: Any, table: Covariates) -> Curves:
    """Return the curves of a fitted scikit-survival model."""

    def predict(rows: Rows) -> tuple[Array, Array]:
        values = model.predict_survival_function(
            copy_table(take_rows(table, rows)), return_array=True
        )
        return np.asarray(model.unique_times_, dtype=float), np.asarray(values, dtype=float).T

    if is_sksurv_proportional(model):
        if getattr(model, "normalize", False):
            raise ValueError(
                f"{type(model).__name__}(normalize=True) fits its baseline hazard on the wrong "
                "scale. Set normalize=False, and put a StandardScaler before it."
            )
        # One row's hazard and the risk scores give all the others, in linear time. Its survival
        # function is a power of the curve at X = 0, which rounds to 0 or 1 far from the data.
        score = np.asarray(model.predict(copy_table(table)), dtype=float)
        probes = np.argsort(score)[[len(score) // 2, 0, -1]]
        grid = np.asarray(model.unique_times_, dtype=float)
        hazards = model.predict_cumulative_hazard_function(
            take_rows(table, probes), return_array=True
        ).T
        if not (np.isfinite(hazards[:, 0]).all() and hazards[-1, 0] > 0):
            raise ValueError("its hazards overflow; centre the covariates or add a penalty")
        curves = ProportionalCurves(relative_risk(score - score[probes[0]]), grid, hazards[:, 0])
        own = type(model).predict_survival_function.__module__.startswith("sksurv.")
        if own and np.allclose(curves.at(probes, grid), np.exp(-hazards), rtol=0, atol=1e-9):
            return curves
    return native_curves(predict, table.shape[0])


def warn_of_constant(names: list[Any]) -> None:
    """Name the columns that a foreign regression is fitted without."""
    if names:
        warnings.warn(
            f"The columns {names} are constant in the rows fitted, so this model gives them no "
            "effect. Merge rare levels, or leave the columns out with `covariates`.",
            stacklevel=3,
        )


class WrappedLearner(SurvivalLearner):
    """A foreign estimator whose options keep their bare names in a search."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def set_params(self, **params: Any) -> Self:
        """Set the model's own options."""
        model = clone(params.pop("model", self.model))
        self.model = model.set_params(**{k.removeprefix("model__"): v for k, v in params.items()})
        return self


class CentredLearner(WrappedLearner):
    """Fit a linear model of scikit-survival's on the centred columns that vary.

    Its Cox model overflows on a column such as a calendar year and is singular on a constant
    one, and its componentwise boosting fits each column without an intercept.
    """

    def fit(self, X: Covariates, y: Target) -> Self:
        """Fit a copy of the model."""
        check_sksurv(self.model)
        table = self._check_fit(X, y, None)[0]
        values = check_array(table, dtype=float, ensure_min_features=0)
        self._varies = np.ptp(values, axis=0) > 0
        warn_of_constant([column_names(table)[j] for j in np.flatnonzero(~self._varies)])
        self._centre, self._scale = values.mean(axis=0)[self._varies], 1.0
        model = clone(self.model) if self._varies.any() else CoxPH()
        if getattr(model, "normalize", False):
            # The same coefficients, with a baseline hazard on their scale.
            self._scale = np.linalg.norm(self._design(table), axis=0)
            model.set_params(normalize=False)
        for name in ("alpha", "penalty_factor"):
            penalty = np.asarray(getattr(model, name, 0))
            if penalty.shape == self._varies.shape:
                model.set_params(**{name: penalty[self._varies]})
        self.model_ = model.fit(self._design(table), y)
        return self

    def _design(self, table: Covariates) -> Array:
        values = check_array(table, dtype=float, ensure_min_features=0)
        return (values[:, self._varies] - self._centre) / self._scale

    def _curves(self, table: Covariates) -> Curves:
        if isinstance(self.model_, CoxPH):
            return self.model_._curves(self._design(table))
        return sksurv_curves(self.model_, self._design(table))

    def _ask(self, method: str, X: Covariates, *args: Any, **options: Any) -> Any:
        return getattr(self.model_, method)(self._design(self._check_predict(X)), *args, **options)

    # A search's scorer may call any of these.
    def predict(self, X: Covariates) -> Array:
        """Return the model's risk scores."""
        return self._ask("predict", X)

    def predict_survival_function(self, X: Covariates, **options: Any) -> Any:
        """Return the model's survival functions."""
        return self._ask("predict_survival_function", X, **options)

    def predict_cumulative_hazard_function(self, X: Covariates, **options: Any) -> Any:
        """Return the model's cumulative hazard functions."""
        return self._ask("predict_cumulative_hazard_function", X, **options)

    def score(self, X: Covariates, y: Target) -> float:  # type: ignore[override]
        """Return the model's own score, the concordance."""
        return self._ask("score", X, y)


def check_sksurv(model: Any) -> None:
    """Refuse the scikit-survival settings under which curves raise."""
    remedy = None
    if getattr(model, "fit_baseline_model", True) is False:
        remedy = "fit_baseline_model=True"
    elif getattr(model, "low_memory", False):
        remedy = "low_memory=False (pscausal.learners.CoarsenedTimes saves memory instead)"
    elif getattr(model, "loss", "coxph") != "coxph" and is_sksurv_proportional(model):
        remedy = "loss='coxph'"
    if remedy:
        raise ValueError(
            f"{type(model).__name__} cannot predict survival curves as it is set up. Set {remedy}."
        )
