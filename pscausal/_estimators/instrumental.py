"""The instrumental variable, on the same engine."""

from typing import Any

from numpy.typing import ArrayLike

from .._formulas.theorems import Instrumental, Method
from .._nuisances.crossfit import CrossFit
from .._utils.typing import Learner, Seed
from .base import EffectEstimator
from .intention import selective_landmark


class InstrumentalVariable(EffectEstimator):
    """The effect among compliers: the intention-to-treat effect over the complier share.

    In place of principal ignorability it assumes the exclusion restriction: assignment does
    nothing for always-takers and never-takers. It also assumes no defiers, and what
    `IntentionToTreat` assumes.

    The difference is doubly robust. The two curves behind it, and so the ratio scales, also
    need censoring not to depend on the treatment received, and right propensity and censoring
    models.

    Parameters
    ----------
    times, propensity_model, principal_model, covariates, estimand, cv, n_repeats : optional
        As in `PrincipalSurvival`.
    outcome_model, censoring_model : survival learner, optional
        Fitted in each arm. By default the Cox model.
    monotone : bool, default=False
        Whether to make the curves non-increasing and keep them within [0, 1]. Where that moves
        a curve, the effect is no longer the exact ratio, so it is off by default.
    n_bootstrap, clip, n_knots, n_jobs, random_state, verbose, inference, missing : optional
        As in `PrincipalSurvival`.
    window, landmark, switch_model : optional
        For people who switch over time, as in `PrincipalSurvival`.

    Attributes
    ----------
    result_ : Result
        With the one stratum ``complier``.
    competing_result_, diagnostics_, times_, strata_, seed_
        As in `PrincipalSurvival`.
    """

    def __init__(
        self,
        *,
        times: ArrayLike | None = None,
        propensity_model: Learner = None,
        principal_model: Learner = None,
        outcome_model: Learner = None,
        censoring_model: Learner = None,
        covariates: dict[str, Any] | None = None,
        estimand: str = "survival",
        cv: Any = "auto",
        n_repeats: int = 1,
        n_bootstrap: int = 0,
        clip: float = 0.01,
        n_knots: int | None = 256,
        monotone: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        inference: str = "auto",
        missing: str = "error",
        window: float | None = None,
        landmark: float | None = None,
        switch_model: Learner = None,
    ) -> None:
        self.times = times
        self.propensity_model = propensity_model
        self.principal_model = principal_model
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
        self.window = window
        self.landmark = landmark
        self.switch_model = switch_model

    def _selective_landmark(self, fit: CrossFit, seed: int) -> str:
        return selective_landmark(self._options, fit, seed)

    def _method(self) -> Method:
        return Instrumental()
