"""Bring any classifier or survival model, bare or in a pipeline or search, to one shape."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context

from ..._data.table import as_table, copy_table, take_rows
from ..._data.target import survival_target
from ..._formulas.curves import Curves, FunctionCurves, flat_curves
from ..._utils.routing import requests_weights
from ..._utils.typing import Array, Covariates, Learner, Rows, Target
from ...exceptions import LearnerWarning
from .._base import SurvivalLearner, mean_log_likelihood
from .composite import final_step, prepared
from .native import sksurv_curves
from .vetting import weight_keyword

# Learners that compute in single precision miss 0, 1 and a falling curve by less than this.
_ROUNDING = 1e-6
# Times within this part of each other are one.
_INSTANT = 1e-12
# Where all times tie, Breslow's and Nelson and Aalen's rules turn a risk p into 1 - exp(-p). A
# learner is named if it falls half as short, and by more than sound ones do by chance.
_MISSED = 0.02
_ONE_TIME = (
    "Not every learner suits a yes-or-no outcome, whose times are all equal; "
    "DiscreteHazard(classifier) does."
)


@requests_weights
def survival_log_likelihood(
    estimator: Any, X: Covariates, y: Target, sample_weight: ArrayLike | None = None
) -> float:
    """Score a fitted survival learner on calibration; pass it as ``scoring=`` to a search.

    An event contributes the predicted chance of its time interval, and a censored row that of
    outliving its time. There are up to eight intervals, which depend on `y` alone, so any two
    learners are comparable. Concordance, scikit-survival's default score, judges only the
    ranking of rows, whereas the estimator uses the probabilities.

    Parameters
    ----------
    estimator : fitted survival learner
        Ours, scikit-survival's, or a pipeline or search around one.
    X : array-like or data frame of shape (n_samples, n_features)
        Covariates.
    y : structured array of shape (n_samples,)
        The event flag and the time.
    sample_weight : array-like of shape (n_samples,), optional
        Weights of the rows. Metadata routing passes them without being asked to.

    Returns
    -------
    float
        The mean log-likelihood; higher is better.
    """
    table = as_table(X)
    return mean_log_likelihood(curves_of(estimator, table), table.shape[0], y, sample_weight)


@dataclass(frozen=True)
class ConstantProbability:
    """A known or degenerate probability."""

    value: float

    def probability(self, table: Covariates) -> Array:
        """Return the same chance for every row."""
        return np.full(table.shape[0], self.value)


@dataclass(frozen=True)
class FittedClassifier:
    """A user's classifier, fitted on the labels 0 and 1."""

    model: Any

    def probability(self, table: Covariates) -> Array:
        """Return the chance of label 1."""
        values = np.asarray(self.model.predict_proba(copy_table(table)), dtype=float)
        _check_probabilities("predict_proba", values, (table.shape[0], 2))
        return np.clip(values[:, list(getattr(self.model, "classes_", (0, 1))).index(1)], 0, 1)


@dataclass(frozen=True)
class FittedSurvival:
    """A user's fitted survival learner, or None where there was no event to fit."""

    model: Any

    def curves(self, table: Covariates) -> Curves:
        """Return the survival curves of the rows of `table`."""
        return flat_curves(table.shape[0]) if self.model is None else curves_of(self.model, table)


def fit_classifier(
    learner: Learner,
    table: Covariates,
    label: Array,
    weight: Array | None,
    seed: int,
    groups: Array | None = None,
) -> FittedClassifier | ConstantProbability:
    """Fit a copy of `learner`, unless the label is constant."""
    if label.min() == label.max():
        return ConstantProbability(float(label[0]))
    return FittedClassifier(fit_copy(learner, table, label.astype(int), weight, seed, groups))


def fit_survival(
    learner: Learner,
    table: Covariates,
    time: Array,
    event: Array,
    weight: Array | None,
    seed: int,
    groups: Array | None = None,
) -> FittedSurvival:
    """Fit a copy of `learner`, unless there are no events."""
    if not event.any():
        return FittedSurvival(None)
    y = survival_target(time, event)
    # A competing event's model sees those with the event leave an instant sooner.
    if np.ptp(time) > _INSTANT * time.max() or event.all():
        return FittedSurvival(fit_copy(learner, table, y, weight, seed, groups))
    try:
        fitted = FittedSurvival(fit_copy(learner, table, y, weight, seed, groups))
        risk = 1 - fitted.curves(table).table(len(time), time.max(keepdims=True))[0]
    except ImportError:
        raise
    except Exception as error:
        raise ValueError(f"{type(error).__name__}: {error}\n{_ONE_TIME}") from error
    rows = time == time.max()
    mean, seen = (
        np.average(v[rows], weights=None if weight is None else weight[rows]) for v in (risk, event)
    )
    if seen - mean > max(_MISSED, 1 / rows.sum(), (seen + np.expm1(-seen)) / 2):
        warnings.warn(
            f"Its risks average {mean:.3f} where the rows have {seen:.3f}. {_ONE_TIME}",
            LearnerWarning,
            stacklevel=2,
        )
    return fitted


def curves_of(model: Any, table: Covariates) -> Curves:
    """Return the curves of a fitted learner, unwrapping searches and pipelines."""
    model, table = final_step(model, table)
    method = getattr(type(model), "predict_survival", None)
    if method is SurvivalLearner.predict_survival:
        return model._curves(model._check_predict(table))
    if not hasattr(model, "predict_survival"):
        return sksurv_curves(model, table)

    def evaluate(rows: Rows, times: Array) -> Array:
        part = copy_table(take_rows(table, rows))
        values = np.asarray(model.predict_survival(part, times), dtype=float)
        _check_probabilities("predict_survival", values, (part.shape[0], len(times)))
        falling = np.minimum.accumulate(values, axis=1)
        if (values - falling).max() > _ROUNDING:
            raise ValueError("predict_survival rises with time; it must return P(T > t | X)")
        return np.clip(falling, 0, 1).T

    return FunctionCurves(evaluate)


def fit_copy(
    learner: Learner,
    table: Covariates,
    y: Array,
    weight: Array | None,
    seed: int,
    groups: Array | None,
) -> Any:
    """Fit a seeded copy of any learner, with weights and groups for every model inside it."""
    options = {} if weight is None else {weight_keyword(learner): weight.copy()}
    model = prepared(learner, seed, groups, weighted=weight is not None)
    # With routing on, every estimator inside would have to request the weights.
    with config_context(enable_metadata_routing=False):
        model.fit(copy_table(table), y, **options)
    return model


def _check_probabilities(method: str, values: Array, shape: tuple[int, int]) -> None:
    if values.shape != shape:
        raise ValueError(f"{method} returned shape {values.shape} where {shape} was asked for")
    if not ((values >= -_ROUNDING) & (values <= 1 + _ROUNDING)).all():
        raise ValueError(f"{method} returned NaN or values outside [0, 1]")
