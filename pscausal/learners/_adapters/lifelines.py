"""A lifelines regression fitter in the shape of a scikit-learn estimator."""

import copy
import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._data.table import to_pandas
from ..._formulas.curves import Curves, FunctionCurves, ProportionalCurves, step_values
from ..._utils.checks import suggestion
from ..._utils.typing import Array, Covariates, Learner, Rows, Target
from .._base import SurvivalLearner
from .native import native_curves, warn_of_constant

_TIME, _EVENT, _WEIGHT = "pscausal_time", "pscausal_event", "pscausal_weight"


def is_lifelines(learner: Learner) -> bool:
    """Recognise a lifelines regression fitter without importing lifelines."""
    bases = {(cls.__module__, cls.__name__) for cls in type(learner).__mro__}
    return ("lifelines.fitters", "RegressionFitter") in bases


class LifelinesLearner(SurvivalLearner):
    """Wrap `fitter` so that it can be cloned, searched over and asked for step curves."""

    def __init__(self, fitter: Any) -> None:
        self.fitter = fitter

    def set_params(self, **params: Any) -> Self:
        """Set the fitter's own options, such as ``penalizer``, by their bare names."""
        self.fitter = copy.deepcopy(params.pop("fitter", self.fitter))
        for name, value in params.items():
            if not hasattr(self.fitter, name):
                raise ValueError(
                    f"{type(self.fitter).__name__} has no option {name!r}. "
                    + suggestion(name, vars(self.fitter))
                )
            setattr(self.fitter, name, value)
        return self

    def fit(self, X: Covariates, y: Target, sample_weight: ArrayLike | None = None) -> Self:
        """Fit a copy of the fitter."""
        table, time, event, weight = self._check_fit(X, y, sample_weight)
        fitter = copy.deepcopy(self.fitter)
        name = type(fitter).__name__
        if name in ("CoxTimeVaryingFitter", "CRCSplineFitter"):
            raise TypeError(
                f"{name} cannot be fitted on covariates, a time and an event alone. Use "
                "CoxPHFitter, with baseline_estimation_method='spline' for a smooth baseline."
            )
        if name == "GeneralizedGammaRegressionFitter":
            # It has no option for an intercept, without which the origin of X shapes its curves.
            fitter.fit_intercept = True
        # lifelines refuses a weight of 0.
        frame = _frame(table)[weight > 0]
        time, event, weight = time[weight > 0], event[weight > 0], weight[weight > 0]
        self._choose_columns(fitter, frame)
        additive = any(cls.__name__ == "AalenAdditiveFitter" for cls in type(fitter).__mro__)
        self._steps = additive or getattr(fitter, "baseline_estimation_method", None) == "breslow"
        if additive:
            # It takes rows out of the risk set only at event times, so a row censored between
            # two would stay at risk for ever. The last event time that a row saw is equivalent.
            jumps = np.unique(time[event])
            time = step_values(jumps, jumps, time, -1.0)
        # Parametric models refuse time 0.
        self._earliest = 0.0 if self._steps else time[time > 0].min(initial=np.inf) / 2
        frame = self._prepared(frame)
        frame[_TIME], frame[_EVENT] = np.maximum(time, self._earliest), event
        options = {}
        if sample_weight is not None:
            frame[_WEIGHT], options["weights_col"] = weight, _WEIGHT
        with warnings.catch_warnings():
            # That warning is about lifelines' standard errors, which are not used.
            warnings.filterwarnings("ignore", "(?s).*weights are not integers")
            self.fitter_ = fitter.fit(frame[time >= 0], _TIME, _EVENT, **options)
        return self

    def _choose_columns(self, fitter: Any, frame: pd.DataFrame) -> None:
        """Find the strata, the constant columns and the centres of the others."""
        strata = getattr(fitter, "strata", None)
        self._strata = [] if strata is None else np.atleast_1d(strata).tolist()
        for name in self._strata:
            if name not in frame:
                raise ValueError(f"strata: X has no column {name!r}. {suggestion(name, frame)}")
        self._constant, self._centres = [], {}
        # Only an intercept or a baseline hazard absorbs a shift, and a subclass may have formulas.
        absorbs = hasattr(fitter, "baseline_estimation_method") or fitter.fit_intercept
        if absorbs and type(fitter).__module__.startswith("lifelines."):
            others = frame.drop(columns=self._strata)
            self._constant = [name for name in others if others[name].nunique(dropna=False) == 1]
            warn_of_constant(self._constant)
            numbers = others.drop(columns=self._constant).select_dtypes(["number", "bool"])
            # Its parametric models stop far from the optimum on a column such as a year.
            self._centres = numbers.astype(float).mean().to_dict()
            if np.ndim(getattr(fitter, "penalizer", 0)) and self._constant:
                raise ValueError(
                    f"the columns {self._constant} are constant; leave them out with "
                    "`covariates`, or give one penalizer for all columns"
                )

    def _prepared(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.drop(columns=self._constant)
        for name, centre in self._centres.items():
            frame[name] = frame[name].astype(float) - centre
        for name in self._strata:
            if frame[name].isna().any():
                raise ValueError(f"the stratum {name!r} has missing values; give them a level")
            # It would also visit the levels of a category that no row has.
            frame[name] = np.asarray(frame[name].tolist())
        return frame

    def _curves(self, table: Covariates) -> Curves:
        frame, fitter = self._prepared(_frame(table)), self.fitter_

        def survival(rows: Rows, **options: Any) -> pd.DataFrame:
            part = frame.iloc[rows].reset_index(drop=True)
            curves = fitter.predict_survival_function(part, **options)
            # Stratified models return their columns in the order of the strata.
            return curves[part.index] if self._strata else curves

        if not self._steps:

            def evaluate(rows: Rows, times: Array) -> Array:
                points, index = np.unique(np.maximum(times, self._earliest), return_inverse=True)
                return survival(rows, times=points).to_numpy()[index]

            return FunctionCurves(evaluate)
        if hasattr(fitter, "predict_partial_hazard") and not fitter.strata:
            baseline = fitter.baseline_cumulative_hazard_.iloc[:, 0]
            risk = fitter.predict_partial_hazard(frame).to_numpy()
            return ProportionalCurves(risk, baseline.index.to_numpy(), baseline.to_numpy())

        def predict(rows: Rows) -> tuple[Array, Array]:
            curves = survival(rows)
            # Aalen's additive model can rise, and pass 1.
            return curves.index.to_numpy(), np.minimum(curves.cummin().to_numpy(), 1)

        return native_curves(predict, len(frame))


def _frame(table: Covariates) -> pd.DataFrame:
    return to_pandas(table).reset_index(drop=True).rename(columns=str)
