"""Curves from learners that predict on a time grid of their own, as scikit-survival's do."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._curves import (
    TINY,
    Curves,
    FunctionCurves,
    ProportionalCurves,
    pieces,
    relative_risk,
    step_values,
)
from .._table import take_rows
from .._typing import Array, Rows, Table

# The most values that one call may return: 32 MB.
_CALL = 2**22
_PROPORTIONAL = {
    "CoxPHSurvivalAnalysis",
    "CoxnetSurvivalAnalysis",
    "GradientBoostingSurvivalAnalysis",
    "ComponentwiseGradientBoostingSurvivalAnalysis",
}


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
        parts = pieces(len(wanted), len(grid), _CALL)
        return _finite(
            np.hstack([step_values(*predict(wanted[part]), times, 1.0) for part in parts])
        )

    return FunctionCurves(evaluate)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ValueError("its survival curves hold NaN; scale the covariates or add a penalty")
    return values


def sksurv_curves(model: Any, table: Table) -> Curves:
    """Return the curves of a fitted scikit-survival model."""

    def predict(rows: Rows) -> tuple[Array, Array]:
        values = model.predict_survival_function(take_rows(table, rows), return_array=True)
        return np.asarray(model.unique_times_, dtype=float), np.asarray(values, dtype=float).T

    if _PROPORTIONAL & {cls.__name__ for cls in type(model).__mro__}:
        # One row's curve and the risk scores give all the others, in linear time.
        score = np.asarray(model.predict(table), dtype=float)
        probes = np.argsort(score)[[len(score) // 2, 0, -1]]
        grid, values = predict(probes)
        hazard = -np.log(np.maximum(values[:, 0], TINY**2))
        curves = ProportionalCurves(relative_risk(score - score[probes[0]]), grid, hazard)
        if np.allclose(curves.at(probes, grid), values, rtol=0, atol=1e-9):
            return curves
    return native_curves(predict, table.shape[0])


def check_sksurv(model: Any) -> None:
    """Refuse the scikit-survival settings under which curves raise."""
    remedy = None
    if getattr(model, "fit_baseline_model", True) is False:
        remedy = "fit_baseline_model=True"
    elif getattr(model, "low_memory", False):
        remedy = "low_memory=False (pscausal.learners.CoarsenedTimes saves memory instead)"
    elif getattr(model, "loss", "coxph") != "coxph" and type(model).__name__ in _PROPORTIONAL:
        remedy = "loss='coxph'"
    if remedy:
        raise ValueError(
            f"{type(model).__name__} cannot predict survival curves as it is set up. Set {remedy}."
        )
