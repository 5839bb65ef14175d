"""Bring any classifier or survival model, bare or in a pipeline or search, to one shape."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._checks import child_seed
from .._curves import Curves, FunctionCurves, flat_curves
from .._table import as_table, take_rows
from .._target import survival_target
from .._typing import Array, Rows, Table
from ._base import SurvivalLearner, score_curves
from ._lifelines import LifelinesLearner, is_lifelines
from ._native import check_sksurv, sksurv_curves

_SEARCH_SPACES = ("param_grid", "param_distributions")
_ROUNDING = 1e-6


def survival_log_likelihood(
    estimator: Any, X: Any, y: Any, sample_weight: ArrayLike | None = None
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
        Weights of the rows.

    Returns
    -------
    float
        The mean log-likelihood; higher is better.
    """
    table = as_table(X)
    return score_curves(curves_of(estimator, table), table.shape[0], y, sample_weight)


@dataclass(frozen=True)
class ConstantProbability:
    """A known or degenerate probability."""

    value: float

    def probability(self, table: Table) -> Array:
        """Return the same chance for every row."""
        return np.full(table.shape[0], self.value)


@dataclass(frozen=True)
class FittedClassifier:
    """A user's classifier, fitted on the labels 0 and 1."""

    model: Any

    def probability(self, table: Table) -> Array:
        """Return the chance of label 1."""
        values = np.asarray(self.model.predict_proba(table), dtype=float)
        _check_probabilities("predict_proba", values, (table.shape[0], 2))
        return np.clip(values[:, list(getattr(self.model, "classes_", (0, 1))).index(1)], 0, 1)


@dataclass(frozen=True)
class FittedSurvival:
    """A user's fitted survival learner, or None where there was no event to fit."""

    model: Any

    def curves(self, table: Table) -> Curves:
        """Return the survival curves of the rows of `table`."""
        return flat_curves(table.shape[0]) if self.model is None else curves_of(self.model, table)


def fit_classifier(
    learner: Any, table: Table, label: Array, weight: Array | None, seed: int
) -> FittedClassifier | ConstantProbability:
    """Fit a copy of `learner`, unless the label is constant."""
    if label.min() == label.max():
        return ConstantProbability(float(label[0]))
    return FittedClassifier(_fit(learner, table, label.astype(int), weight, seed))


def fit_survival(
    learner: Any, table: Table, time: Array, event: Array, weight: Array | None, seed: int
) -> FittedSurvival:
    """Fit a copy of `learner`, unless there are no events."""
    if not event.any():
        return FittedSurvival(None)
    return FittedSurvival(_fit(learner, table, survival_target(time, event), weight, seed))


def curves_of(model: Any, table: Table) -> Curves:
    """Return the curves of a fitted learner, unwrapping searches and pipelines."""
    if hasattr(model, "best_estimator_"):
        return curves_of(model.best_estimator_, table)
    if isinstance(model, Pipeline):
        for _, step in model.steps[:-1]:
            if step not in (None, "passthrough"):
                table = step.transform(table)
        # Sparse output stays sparse for the learner that was fitted on it.
        return curves_of(model.steps[-1][1], table.tocsr() if hasattr(table, "tocsr") else table)
    method = getattr(type(model), "predict_survival", None)
    if method is SurvivalLearner.predict_survival:
        return model._curves(model._check_predict(table))
    if not hasattr(model, "predict_survival"):
        return sksurv_curves(model, table)

    def evaluate(rows: Rows, times: Array) -> Array:
        part = take_rows(table, rows)
        values = np.asarray(model.predict_survival(part, times), dtype=float)
        _check_probabilities("predict_survival", values, (part.shape[0], len(times)))
        falling = np.minimum.accumulate(values, axis=1)
        if (values - falling).max() > _ROUNDING:
            raise ValueError("predict_survival rises with time; it must return P(T > t | X)")
        return np.clip(falling, 0, 1).T

    return FunctionCurves(evaluate)


def check_classifier(name: str, learner: Any) -> None:
    """Refuse anything that cannot give probabilities."""
    _check_instance(name, learner)
    if not hasattr(learner, "predict_proba"):
        raise TypeError(
            f"{name} must be a classifier with predict_proba, which {type(learner).__name__} "
            "lacks. Choose another, or wrap it in sklearn.calibration.CalibratedClassifierCV."
        )


def check_survival_learner(name: str, learner: Any) -> None:
    """Refuse anything that cannot give survival curves."""
    _check_instance(name, learner)
    *outer, final = _layers(learner)
    if any(getattr(layer, "refit", True) is False for layer in outer):
        raise ValueError(f"{name} is a search with refit=False, which cannot predict. Refit it.")
    searched = any(_is_search(layer) for layer in outer)
    if searched and final in (None, "passthrough"):
        return  # a placeholder that the search fills
    if is_lifelines(final) or hasattr(final, "predict_survival"):
        return
    if not hasattr(final, "predict_survival_function"):
        raise TypeError(
            f"{name} must predict survival curves, which {type(final).__name__} cannot. Use a "
            "Cox model, a survival forest, XGBoostSurvival, DiscreteHazard(classifier), or any "
            "object with fit(X, y) and predict_survival(X, times)."
        )
    if not searched:  # a search may change the setting
        check_sksurv(final)


def weight_keyword(learner: Any) -> str:
    """Name the argument of `fit` that carries weights to the final learner, or refuse."""
    *outer, final = _layers(learner)
    takes = is_lifelines(final) or has_fit_parameter(final, "sample_weight")
    if not takes:
        raise TypeError(
            f"{type(final).__name__} takes no sample_weight, so the weights cannot reach it. "
            "Choose a learner that takes them, or fit without weights."
        )
    inner = getattr(final, "estimator", None)
    if inner is not None and weight_keyword(inner) != "sample_weight":
        # Such wrappers accept the weights, and then fit the pipeline without them.
        raise TypeError(
            f"{type(final).__name__} cannot pass sample_weight into the Pipeline that it wraps. "
            f"Make {type(final).__name__} the last step of the Pipeline instead."
        )
    steps = [layer.steps[-1][0] for layer in outer if isinstance(layer, Pipeline)]
    return "__".join([*steps, "sample_weight"])


def single_threaded(learner: Any) -> Any:
    """Copy a learner with every nested `n_jobs` at 1, for use inside parallel work."""
    learner = clone(learner, safe=False)
    for part in _parts(learner):
        # joblib's None already means one job; xgboost's means every core.
        boosted = "xgboost" in type(part).__module__
        if hasattr(part, "n_jobs") and (part.n_jobs is not None or boosted):
            part.n_jobs = 1
    return learner


def _fit(learner: Any, table: Table, y: Array, weight: Array | None, seed: int) -> Any:
    model = _wrap_lifelines(clone(learner, safe=False))
    for index, part in enumerate(_parts(model)):
        if getattr(part, "random_state", 0) is None:
            part.random_state = child_seed(seed, index)
    options = {} if weight is None else {weight_keyword(model): weight}
    # With routing on, a Pipeline would refuse the prefixed keyword.
    with config_context(enable_metadata_routing=False):
        model.fit(table, y, **options)
    return model


def _is_search(learner: Any) -> bool:
    return any(hasattr(learner, space) for space in _SEARCH_SPACES)


def _layers(learner: Any) -> list[Any]:
    """List the pipelines and searches around a learner, outermost first, and then the learner."""
    if isinstance(learner, Pipeline):
        return [learner, *_layers(learner.steps[-1][1])]
    return [learner, *_layers(learner.estimator)] if _is_search(learner) else [learner]


def _parts(value: Any) -> Iterator[Any]:
    """Walk a learner's nested estimators, splitters and search candidates."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _parts(item)
    elif hasattr(value, "fit") or hasattr(value, "get_n_splits"):
        yield value
        if hasattr(value, "get_params") and not isinstance(value, type):
            yield from _parts(value.get_params(deep=False))


def _wrap_lifelines(value: Any) -> Any:
    """Replace lifelines fitters, wherever they sit in a private copy of a learner."""
    if is_lifelines(value):
        return LifelinesLearner(copy.deepcopy(value))
    if isinstance(value, dict):
        return {key: _wrap_lifelines(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_wrap_lifelines, value))
    if isinstance(value, Pipeline) or _is_search(value):
        for name in ("steps", "estimator", *_SEARCH_SPACES):
            if name in vars(value):
                setattr(value, name, _wrap_lifelines(getattr(value, name)))
    return value


def _check_instance(name: str, learner: Any) -> None:
    if isinstance(learner, type):
        raise TypeError(f"{name} is a class. Pass an instance: {learner.__name__}().")
    if not hasattr(learner, "fit"):
        raise TypeError(f"{name} must be a learner with a fit method, or None; got {learner!r}.")


def _check_probabilities(method: str, values: Array, shape: tuple[int, int]) -> None:
    if values.shape != shape:
        raise ValueError(f"{method} returned shape {values.shape} where {shape} was asked for")
    if not ((values >= -_ROUNDING) & (values <= 1 + _ROUNDING)).all():
        raise ValueError(f"{method} returned NaN or values outside [0, 1]")
