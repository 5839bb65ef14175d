"""Refuse a learner that cannot do its job, before anything is fitted."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ..._utils.typing import Learner
from .composite import WeightedPipeline, is_search, layers, needs_groups, parts
from .hazardous import is_hazardous
from .lifelines import is_lifelines
from .native import WrappedLearner, check_sksurv, is_sksurv_proportional


def check_classifier(name: str, learner: Learner) -> None:
    """Refuse anything that cannot give probabilities."""
    from sklearn.ensemble import StackingClassifier  # slow to load, and the defaults never need it

    _check_instance(name, learner)
    final = layers(learner)[-1]
    if isinstance(final, StackingClassifier) and final.final_estimator is None:
        return  # its default is logistic, but it shows predict_proba only once fitted
    if is_lifelines(learner) or not hasattr(learner, "predict_proba"):
        raise TypeError(
            f"{name} must be a classifier with predict_proba, which {type(learner).__name__} "
            "lacks. Choose another, or wrap it in sklearn.calibration.CalibratedClassifierCV."
        )


def check_regressor(name: str, learner: Learner) -> None:
    """Refuse anything that cannot regress a number on covariates, with weights."""
    _check_instance(name, learner)
    kind = type(layers(learner)[-1]).__name__
    if not hasattr(learner, "predict") or hasattr(learner, "predict_proba"):
        raise TypeError(f"{name} must be a regressor, such as Ridge(), which {kind} is not.")
    if isinstance(layers(learner)[-1], FrozenEstimator):
        raise TypeError(f"{name} is to be fitted, but is frozen. Pass the regressor itself.")
    if not takes_weights(learner):
        raise TypeError(
            f"{name} must take sample_weight, which does not reach every model in this {kind}. "
            "Each row is weighted by its chance of belonging to the stratum. Choose a regressor "
            "that takes weights, such as Ridge or RandomForestRegressor."
        )


def check_survival_learner(name: str, learner: Learner) -> None:
    """Refuse anything that cannot give survival curves."""
    _check_instance(name, learner)
    check_refittable(name, learner)
    *outer, final = layers(learner)
    if any(getattr(layer, "refit", True) is False for layer in outer):
        raise ValueError(f"{name} is a search with refit=False, which cannot predict. Refit it.")
    searched = any(map(is_search, outer))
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


def check_refittable(name: str, learner: Learner) -> None:
    """Refuse a frozen model where each arm or cell needs a fit of its own."""
    if isinstance(layers(learner)[-1], FrozenEstimator):
        raise TypeError(
            f"{name} is fitted anew in each arm or cell, but a FrozenEstimator would give them all "
            "one model. Pass the estimator itself. Only propensity_model may be frozen."
        )


def check_inner_groups(name: str, learner: Learner, *, grouped: bool) -> None:
    """Refuse an inner group splitter if the fit has no groups."""
    if not grouped and (splitters := list(filter(needs_groups, parts(learner)))):
        raise ValueError(
            f"{name} splits its rows with {type(splitters[0]).__name__}, which needs groups. "
            "Pass groups to fit, or use another splitter."
        )


def weight_keyword(learner: Learner) -> str:
    """Name the argument of `fit` that carries weights to every model inside, or refuse."""
    for part in parts(learner):
        model = part.model if isinstance(part, WrappedLearner) else part
        if is_sksurv_proportional(model) or is_hazardous(model):
            what = "fit takes" if is_hazardous(model) else "risk sets and its baseline hazard take"
            raise TypeError(
                f"{type(model).__name__} cannot be weighted: its {what} no sample_weight. "
                "Choose a learner that takes weights, such as CoxPH, or fit without them."
            )
    if isinstance(learner, Pipeline) and type(learner) not in (Pipeline, WeightedPipeline):
        return f"{learner.steps[-1][0]}__{weight_keyword(learner.steps[-1][1])}"
    for inner in _weighted_members(learner):
        if weight_keyword(inner) != "sample_weight":
            # Such wrappers accept the weights, and then fit or score the pipeline without them.
            raise TypeError(
                f"{type(learner).__name__} cannot pass sample_weight into the subclass of Pipeline "
                "that it wraps. Use scikit-learn's own Pipeline."
            )
    return "sample_weight"


def takes_weights(learner: Learner) -> bool:
    """Say whether weights can reach every model inside."""
    try:
        return bool(weight_keyword(learner))
    except TypeError:
        return False


def _weighted_members(learner: Learner) -> list[Any]:
    """List the models to which a learner hands its weights, and refuse one that takes none."""
    from sklearn import ensemble

    stacking = ensemble.StackingClassifier, ensemble.StackingRegressor
    voting = ensemble.VotingClassifier, ensemble.VotingRegressor
    if is_lifelines(learner) or isinstance(learner, FrozenEstimator):
        return []
    if isinstance(learner, Pipeline):
        members = [learner.steps[-1][1]]
    elif isinstance(learner, (*stacking, *voting)):
        members = [*dict(learner.estimators).values(), getattr(learner, "final_estimator", None)]
    elif is_search(learner) or has_fit_parameter(learner, "sample_weight"):
        members = [getattr(learner, "estimator", None)]
    else:
        raise TypeError(
            f"{type(learner).__name__} takes no sample_weight, so the weights cannot reach it. "
            "Choose a learner that takes them, or fit without weights."
        )
    return [member for member in members if hasattr(member, "fit")]


def _check_instance(name: str, learner: Learner) -> None:
    if isinstance(learner, type):
        raise TypeError(f"{name} is a class. Pass an instance: {learner.__name__}().")
    if not hasattr(learner, "fit"):
        raise TypeError(f"{name} must be a learner with a fit method, or None; got {learner!r}.")
