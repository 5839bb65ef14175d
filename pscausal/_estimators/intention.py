"""Intention to treat, on the same engine."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._data.target import without_switch_times
from .._formulas.methods import ByAssignment, Method
from .._utils.checks import check_choice
from .._utils.typing import Array, Covariates, Learner, Seed
from .base import EffectEstimator


class IntentionToTreat(EffectEstimator):
    """The effect of assignment on survival among everybody, whatever they took.

    This is the doubly robust estimator of Bai, Tsiatis and O'Brien. It assumes that assignment
    is as good as random given `X`, and that censoring is independent of the event given `X` and
    the arm. It is consistent if the outcome model is right, or the other two are.

    Parameters
    ----------
    times, propensity_model, covariates, estimand, cv, n_repeats, n_bootstrap : optional
        As in `PrincipalSurvival`.
    outcome_model, censoring_model : survival learner, optional
        Fitted in each arm. By default the Cox model.
    clip, n_knots, monotone, n_jobs, random_state, verbose, inference, missing : optional
        As in `PrincipalSurvival`.

    Attributes
    ----------
    result_ : Result
        With the one stratum ``all``.
    competing_result_, diagnostics_, times_, strata_, seed_
        As in `PrincipalSurvival`.
    """

    def __init__(
        self,
        *,
        times: ArrayLike | None = None,
        propensity_model: Learner = None,
        outcome_model: Learner = None,
        censoring_model: Learner = None,
        covariates: dict[str, Any] | None = None,
        estimand: str = "survival",
        cv: Any = "auto",
        n_repeats: int = 1,
        n_bootstrap: int = 0,
        clip: float = 0.01,
        n_knots: int | None = 256,
        monotone: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        inference: str = "auto",
        missing: str = "error",
    ) -> None:
        self.times = times
        self.propensity_model = propensity_model
        self.outcome_model = outcome_model
        self.censoring_model = censoring_model
        self.covariates = covariates
        self.estimand = estimand
        self.cv = cv
        self.n_repeats = n_repeats
        self.n_bootstrap = n_bootstrap
        self.clip = clip
        self.n_knots = n_knots
        self.monotone = monotone
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.inference = inference
        self.missing = missing

    def _method(self) -> Method:
        return ByAssignment()

    def _inputs(self, target: Array) -> tuple[Array, object]:
        target = without_switch_times(target)
        target["received"] = target["assigned"]
        covariates = {} if self.covariates is None else self.covariates
        if isinstance(covariates, Mapping):
            if "principal" in covariates:
                raise ValueError(
                    "IntentionToTreat has no principal model: remove it from covariates."
                )
            covariates = {**covariates, "principal": []}
        return target, covariates

    def predict(self, X: Covariates) -> Array:
        """Predict the effect given covariates, from the outcome models alone.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        numpy.ndarray of shape (n_samples, n_times)
            `predict_survival` under arm 1 minus that under arm 0.
        """
        zero, one = self._predict_cells(X, [(0, 0), (1, 1)])
        return one - zero

    def predict_survival(self, X: Covariates, arm: int) -> Array:
        """Predict the estimand given covariates, averaging the fold models.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Covariates.
        arm : {0, 1}
            The assignment.

        Returns
        -------
        numpy.ndarray of shape (n_samples, n_times)
            Survival probabilities, or restricted means, at `times_`.
        """
        check_choice("arm", arm, (0, 1))
        return self._predict_cells(X, [(int(arm), int(arm))])[0]
