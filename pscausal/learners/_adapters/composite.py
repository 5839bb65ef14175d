"""Walk and copy a user's learner, which may nest others in pipelines, searches and ensembles."""

import copy
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from inspect import signature
from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ..._utils.seeds import child_seed
from ..._utils.typing import Array, Covariates, Learner, Target
from .hazardous import HazardousLearner, is_hazardous
from .lifelines import LifelinesLearner, is_lifelines
from .native import CentredLearner, is_sksurv_linear

_SEARCH_SPACES = ("param_grid", "param_distributions")


def is_search(learner: Learner) -> bool:
    """Recognise a search over parameters."""
    return any(space in getattr(learner, "__dict__", ()) for space in _SEARCH_SPACES)


def layers(learner: Learner) -> list[Any]:
    """List the pipelines and searches around a learner, outermost first, and then the learner."""
    if isinstance(learner, Pipeline):
        return [learner, *layers(learner.steps[-1][1])]
    return [learner, *layers(learner.estimator)] if is_search(learner) else [learner]


def final_step(model: Any, X: Covariates) -> tuple[Any, Covariates]:
    """Return the model inside fitted pipelines and searches, and `X` as it reaches that model."""
    if hasattr(model, "best_estimator_"):
        return final_step(model.best_estimator_, X)
    if not isinstance(model, Pipeline):
        return model, X
    X = copy.deepcopy(X)  # a step may write to its input
    for _, step in model.steps[:-1]:
        if step not in (None, "passthrough"):
            X = step.transform(X)
    # Sparse output stays sparse for the model that was fitted on it.
    return final_step(model.steps[-1][1], X.tocsr() if hasattr(X, "tocsr") else X)


def parts(value: Any) -> Iterator[Any]:
    """Walk a learner's nested estimators, splitters and search candidates; frozen ones are shut."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from parts(item)
    elif isinstance(value, FrozenEstimator | type):
        return
    elif hasattr(value, "fit") or hasattr(value, "get_n_splits"):
        yield value
        if hasattr(type(value), "get_params"):
            yield from parts(value.get_params(deep=False))


def private_copy(learner: Learner) -> Any:
    """Return an unfitted copy, which scikit-learn can clone again."""
    if any(map(_is_catboost, parts(learner))):
        learner = copy.deepcopy(learner)
        for part in filter(_is_catboost, parts(learner)):
            # Its get_params copies lists, which clone takes for a fault. Tuples survive that.
            options = {k: tuple(v) if type(v) is list else v for k, v in part.get_params().items()}
            part.__init__(**options)
    return clone(learner, safe=False)


def options_for(name: str, params: dict[str, Any]) -> dict[str, Any]:
    """Pick out the parameters ``name__option``, by the names of the options."""
    prefix = f"{name}__"
    return {key.removeprefix(prefix): v for key, v in params.items() if key.startswith(prefix)}


def has_options(learner: Learner, options: dict[str, Any]) -> bool:
    """Say whether a learner holds these very values, so that setting them would change nothing."""
    own = learner.get_params() if hasattr(type(learner), "get_params") else {}
    return all(name in own and own[name] is value for name, value in options.items())


def with_options(learner: Learner, options: dict[str, Any]) -> Any:
    """Return a learner with these options, even a lifelines fitter; a copy, if they are new."""
    if has_options(learner, options):
        return learner
    copied = private_copy(learner)
    if any(map(is_lifelines, layers(learner))):
        copied = _wrap_foreign(copied)
    return copied.set_params(**options)


def single_threaded(learner: Learner) -> Any:
    """Copy a learner with every nested `n_jobs` at 1, for use inside parallel work."""
    learner = private_copy(learner)
    for part in parts(learner):
        # joblib's None already means one job; that of the boosters means every core.
        boosted = any(name in type(part).__module__ for name in ("xgboost", "lightgbm"))
        if _is_catboost(part):
            part.set_params(thread_count=1)
        elif not is_lifelines(part) and hasattr(part, "n_jobs") and (part.n_jobs or boosted):
            part.n_jobs = 1
    return learner


def prepared(learner: Learner, seed: int, groups: Array | None, *, weighted: bool) -> Any:
    """Return a seeded copy that takes our data, and whose group splitters know the `groups`."""
    model = private_copy(learner)
    for index, part in enumerate(parts(model)):
        if _is_catboost(part):
            given = part.get_params()
            if not given.keys() & {"random_seed", "random_state"}:
                part.set_params(random_seed=child_seed(seed, index))
            if not given.keys() & {"allow_writing_files", "train_dir"}:
                part.set_params(allow_writing_files=False)  # else it logs to the user's folder
        elif not is_lifelines(part) and getattr(part, "random_state", 0) is None:
            part.random_state = child_seed(seed, index)
    for part in list(parts(model)):
        for name in ("copy", "copy_X"):
            if vars(part).get(name) is False:
                setattr(part, name, True)  # the members of an ensemble share one table
        if weighted and type(part) is Pipeline:
            part.__class__ = WeightedPipeline
        if groups is not None and needs_groups(vars(part).get("cv")):
            part.cv = GroupedSplitter(part.cv, groups)
    return _wrap_foreign(model)


def on_rows(learner: Learner, rows: Array, n_rows: int) -> Any:
    """Return a learner whose splitters know the groups of `rows`, a choice among `n_rows`."""
    if not any(isinstance(part, GroupedSplitter) for part in parts(learner)):
        return learner
    learner = private_copy(learner)
    for part in parts(learner):
        if isinstance(part, GroupedSplitter):
            part.groups = part.checked(n_rows)[rows]
    return learner


def needs_groups(splitter: Any) -> bool:
    """Recognise a splitter such as GroupKFold."""
    routed = hasattr(splitter, "get_n_splits") and hasattr(splitter, "get_metadata_routing")
    return routed and bool(splitter.get_metadata_routing().consumes("split", ["groups"]))


@dataclass
class GroupedSplitter:
    """A group splitter that carries its groups: few estimators would pass them on to it."""

    splitter: Any
    groups: Array

    def checked(self, n_rows: int) -> Array:
        """Return the groups, if they are those of the rows at hand."""
        if n_rows != len(self.groups):
            raise ValueError(
                f"groups cannot reach a {type(self.splitter).__name__} inside another "
                "cross-validation; keep the group splitter in the outer one only"
            )
        return self.groups

    def split(
        self, X: Covariates, y: Target = None, groups: ArrayLike | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Split the rows."""
        return self.splitter.split(X, y, self.checked(X.shape[0]))

    def get_n_splits(
        self, X: Covariates = None, y: Target = None, groups: ArrayLike | None = None
    ) -> int:
        """Count the splits."""
        return self.splitter.get_n_splits(X, y, self.groups)


class WeightedPipeline(Pipeline):
    """A pipeline that takes a bare `sample_weight`, as searches and ensembles pass it."""

    def fit(
        self, X: Covariates, y: Target = None, sample_weight: Array | None = None, **params: Any
    ) -> Self:
        """Fit the steps, the last one with the weights."""
        if sample_weight is not None:
            params[f"{self.steps[-1][0]}__sample_weight"] = sample_weight
        return super().fit(X, y, **params)

    def score(self, X: Covariates, y: Target = None, sample_weight: Array | None = None) -> float:
        """Score the last step, with the weights if its score takes them."""
        last = self.steps[-1][1]
        if sample_weight is not None and "sample_weight" not in signature(last.score).parameters:
            warnings.warn(
                f"{type(last).__name__}.score takes no sample_weight, so the search compares its "
                "candidates without the weights. Pass scoring=survival_log_likelihood.",
                stacklevel=2,
            )
            sample_weight = None
        return super().score(X, y, sample_weight)


class HoldsLearners(BaseEstimator):
    """An estimator whose learners may break scikit-learn's rules for cloning and parameters."""

    def __sklearn_clone__(self) -> Self:
        twin = copy.copy(self)
        for name, value in self.get_params(deep=False).items():
            if any(map(_is_catboost, parts(value))):
                setattr(twin, name, private_copy(value))
        return BaseEstimator.__sklearn_clone__(twin)

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``name__option`` also reaches an option of a lifelines fitter."""
        held = self.get_params(deep=False) | self._named_learners() | params
        for name in {key.partition("__")[0] for key in params if "__" in key}:
            learner, options = held.get(name), options_for(name, params)
            if any(map(is_lifelines, layers(learner))) and not has_options(learner, options):
                params[name] = _wrap_foreign(private_copy(learner))
        return super().set_params(**self._without_named_learners(params))

    def _named_learners(self) -> dict[str, Any]:
        """Give the learners that are parameters without being attributes."""
        return {}

    def _without_named_learners(self, params: dict[str, Any]) -> dict[str, Any]:
        """Set those learners, and return the other parameters."""
        return params


def _is_catboost(part: Any) -> bool:
    return any(cls.__module__ == "catboost.core" for cls in type(part).__mro__)


def _wrap_foreign(value: Any) -> Any:
    """Replace other libraries' survival models, wherever they sit in a private copy."""
    if is_lifelines(value):
        return LifelinesLearner(copy.deepcopy(value))
    if is_hazardous(value):
        return HazardousLearner(copy.deepcopy(value))
    if is_sksurv_linear(value):
        return CentredLearner(copy.deepcopy(value))
    if isinstance(value, dict):
        return {key: _wrap_foreign(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_wrap_foreign, value))
    if isinstance(value, Pipeline) or is_search(value):
        for name in ("steps", "estimator", *_SEARCH_SPACES):
            if name in vars(value):
                setattr(value, name, _wrap_foreign(getattr(value, name)))
    return value
