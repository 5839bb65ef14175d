"""The nuisance models' held-out log-likelihoods, for cross-validation and searches."""

from typing import Any

from numpy.typing import ArrayLike

from .._utils.routing import requests_weights
from .._utils.typing import Covariates, Target
from ..learners._adapters.composite import final_step
from .base import EffectEstimator


@requests_weights
def nuisance_scorer(
    estimator: Any, X: Covariates, y: Target, sample_weight: ArrayLike | None = None
) -> dict[str, float]:
    """Score each nuisance model on held-out rows; pass it as ``scoring=``.

    With metadata routing enabled it gets `sample_weight` without being asked to. In a search,
    name the score that is to choose: ``refit="score"``, or one part, such as ``refit="outcome"``.

    Parameters
    ----------
    estimator : fitted estimator
        `PrincipalSurvival`, `IntentionToTreat` or `InstrumentalVariable`, bare or at the end of
        any pipelines and searches.
    X : array-like or data frame of shape (n_samples, n_features)
        Covariates of held-out rows.
    y : structured array or data frame of shape (n_samples,)
        Their target.
    sample_weight : array-like of shape (n_samples,), optional
        Their weights, which are required if the fit had weights.

    Returns
    -------
    dict
        The estimator's `nuisance_scores`, and their sum as "score". Higher is better.

    Examples
    --------
    >>> from sklearn.model_selection import cross_validate
    >>> from pscausal import PrincipalSurvival, TrialKFold
    >>> from pscausal.datasets import make_trial
    >>> X, y = make_trial(600, random_state=0)
    >>> model, folds = PrincipalSurvival(times=2), TrialKFold(3)
    >>> cross_validate(model, X, y, cv=folds, scoring=nuisance_scorer)["test_outcome"].shape
    (3,)
    """
    model, table = final_step(estimator, X)
    if not isinstance(model, EffectEstimator):
        raise TypeError(
            "nuisance_scorer scores PrincipalSurvival, IntentionToTreat or InstrumentalVariable, "
            f"bare or at the end of a pipeline or a fitted search; got {type(model).__name__}. "
            "For one survival learner use pscausal.learners.survival_log_likelihood."
        )
    scores = model.nuisance_scores(table, y, sample_weight)
    if sample_weight is None and model._fit.sample.weighted:
        raise ValueError(
            "The model was fitted with sample_weight, but no weights reached nuisance_scorer. Call "
            "sklearn.set_config(enable_metadata_routing=True) and the estimator's "
            "set_fit_request(sample_weight=True), and pass the weights as sample_weight."
        )
    return scores | {"score": sum(scores.values())}
