"""What the estimators and the transformers share."""

import copy
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.table import check_table
from .._data.target import check_target
from .._data.timing import Timing
from .._nuisances.crossfit import CrossFit
from .._utils.checks import check_number, suggestion
from .._utils.typing import Array, Covariates, Learner, Learners, Target
from ..learners._adapters.composite import HoldsLearners, options_for, private_copy, with_options
from ..learners._adapters.vetting import (
    check_classifier,
    check_inner_groups,
    check_refittable,
    check_survival_learner,
    weight_keyword,
)

_STATE = {"_analysis", "_dense_curves", "_fit", "_model_notes", "_model_warnings"}
_STATE |= {"_options", "_recorded"}


class TrialEstimator(HoldsLearners):
    """The base of everything that is fitted to covariates and a `make_target` array."""

    _fit: CrossFit
    # The parameters as they were in fitting. Whatever is asked of a fit reads these.
    _options: dict[str, Any]

    def _candidates(self) -> dict[str, dict[str, Any]]:
        options = super().get_params(deep=False).items()
        return {k: v for k, v in options if k.endswith("_model") and isinstance(v, dict)}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; a candidate's are named as ``outcome_model__name__option``."""
        params = super().get_params(deep)
        for owner, candidates in self._candidates().items() if deep else ():
            for name, learner in candidates.items():
                params[f"{owner}__{name}"] = learner
                if hasattr(type(learner), "get_params"):
                    params |= {f"{owner}__{name}__{k}": v for k, v in learner.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, those of candidates included."""
        for owner, held in (self._candidates() | params).items():
            if isinstance(held, dict) and (nested := options_for(owner, params)):
                params = {k: v for k, v in params.items() if not k.startswith(f"{owner}__")}
                params[owner] = _changed_candidates(owner, held, nested)
        return super().set_params(**params)

    def _begin_fit(self, X: Covariates, y: Target) -> tuple[Covariates, Array]:
        # A fit that fails must not leave the results of an earlier one on view.
        for name in [name for name in vars(self) if name.endswith("_") or name in _STATE]:
            delattr(self, name)
        self._options = {name: _kept(value) for name, value in self.get_params(deep=False).items()}
        target = check_target(y)
        return check_table(self, X, reset=True, n_rows=len(target)), target

    def _timing(self) -> Timing:
        """Check the options about receipt over time, where this estimator has them."""
        timing = Timing.from_options(self._options.get("window"), self._options.get("landmark"))
        if timing.window is None and self._options.get("switch_model") is not None:
            raise ValueError("switch_model is for a window. Set one, or remove it.")
        return timing

    def _as_fitted(self) -> Self:
        """Return a twin whose parameters are those of the fit."""
        check_is_fitted(self)
        twin = copy.copy(self)
        twin.__dict__.update(self._options)
        return twin

    def _check_new(self, X: Covariates, n_rows: int | None = None) -> Covariates:
        check_is_fitted(self)
        return check_table(self, X, reset=False, n_rows=n_rows)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "strata_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = tags.input_tags.string = True
        return tags


def _changed_candidates(owner: str, held: dict[str, Any], params: dict[str, Any]) -> dict[str, Any]:
    """Apply ``name`` and ``name__option``, in a copy: the user's dict may serve other models."""
    for name in (key.partition("__")[0] for key in params):
        if name not in held:
            raise ValueError(f"{owner} has no candidate {name!r}. {suggestion(name, held)}")
    changed = {
        name: with_options(params.get(name, learner), options_for(name, params))
        for name, learner in held.items()
    }
    return held if all(changed[name] is held[name] for name in held) else changed


def _kept(value: Any) -> Any:
    """Copy an option, so that a change in place cannot reach the fit."""
    try:
        return private_copy(value)
    except (TypeError, RuntimeError, AttributeError):
        # A generator of splits is used up anyway, and a faulty learner is refused by name later.
        return value


def check_learners(learners: Learners, *, weighted: bool, grouped: bool) -> None:
    """Refuse unusable learners before anything is fitted."""
    for nuisance, learner in learners.items():
        name = f"{nuisance}_model"
        if nuisance == "propensity" and isinstance(learner, Real):
            check_number("A known propensity_model", learner, 0, 1)
        elif isinstance(learner, Mapping):
            if not learner or not all(isinstance(key, str) and "__" not in key for key in learner):
                raise ValueError(
                    f"{name} must hold one or more candidates, the simplest first, named by "
                    "strings without '__': {'cox': CoxPH(), 'trees': XGBoostSurvival()}."
                )
            for key, candidate in learner.items():
                if candidate is None or isinstance(candidate, Real | str | Mapping):
                    raise TypeError(
                        f"{name}[{key!r}] must be a learner; got {candidate!r}. For the default "
                        "models pass CoxPH(), or a LogisticRegression without a penalty."
                    )
                _check_learner(nuisance, f"{name}[{key!r}]", candidate, weighted, grouped)
        elif learner is not None and not (nuisance == "propensity" and isinstance(learner, str)):
            _check_learner(nuisance, name, learner, weighted, grouped)


def _check_learner(
    nuisance: str, name: str, learner: Learner, weighted: bool, grouped: bool
) -> None:
    scores = nuisance in ("propensity", "principal")
    (check_classifier if scores else check_survival_learner)(name, learner)
    check_inner_groups(name, learner, grouped=grouped)
    if nuisance == "principal":
        check_refittable(name, learner)
    try:
        if weighted:
            weight_keyword(learner)
    except TypeError as error:
        raise TypeError(f"{name}: {error}") from None
