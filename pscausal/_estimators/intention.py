"""Intention to treat, alone and beside the estimators that read the treatment received."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.target import has_competing, make_target, without_switch_times
from .._data.timing import TimingFaults
from .._formulas.theorems import ByAssignment, Method
from .._nuisances.crossfit import CrossFit
from .._nuisances.folds import can_split_again
from .._utils.checks import check_choice
from .._utils.typing import Array, Covariates, Learner, Seed
from ..exceptions import PscausalWarning
from .base import EffectEstimator

# As for the interval that users would look at themselves.
_LEVEL = 0.05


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

    def _timing_faults(self, fit: CrossFit, seed: int) -> TimingFaults:
        return TimingFaults()  # receipt is not read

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

        It is wrong where they are, and in a small trial is often further from the truth than a
        constant. To learn who benefits, use `ConditionalEffect`.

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


def by_assignment(fitted_with: dict[str, Any], fit: CrossFit, **changes: Any) -> IntentionToTreat:
    """Set up intention to treat for everybody randomised, with the options of another fit."""
    options = {name: fitted_with[name] for name in IntentionToTreat().get_params()}
    sample, folds = fit.sample, fit.folds_of_people
    if len(folds) == 1 and not can_split_again(options["cv"], rows_may_differ=sample.weighted):
        rows = sample.as_given()
        splits = [(np.flatnonzero(f.train[rows]), np.flatnonzero(f.test[rows])) for f in folds[0]]
        # Those short of a landmark are in no fold.
        options["cv"] = splits if sample.timing.landmark is None else max(len(splits), 2)
    chosen = (options["covariates"] or {}).items()
    options["covariates"] = {k: v for k, v in chosen if k not in ("principal", "switch")}
    return IntentionToTreat(**options | changes)


def selective_landmark(fitted_with: dict[str, Any], fit: CrossFit, seed: int) -> str:
    """Say so if intention to treat shows that assignment affects who reaches the landmark."""
    everybody, timing = fit.data.randomised, fit.sample.timing
    assert everybody is not None and timing.landmark is not None
    table, y, weight, cluster, _ = everybody
    ended = y["event"] | y["competing"] if has_competing(y) else y["event"]
    if not (ended & (timing.histories(y).end <= timing.landmark)).any():
        return ""
    y = make_target(assigned=y["assigned"], received=y["received"], time=y["time"], event=ended)
    options = {"times": timing.landmark, "estimand": "survival", "n_bootstrap": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PscausalWarning)  # no estimate of this fit is reported
        try:
            model = by_assignment(fitted_with, fit, **options, random_state=seed, verbose=False)
            model, kind = model.fit(table, y, weight, cluster), "Intention"
        except ValueError:  # those who left may lack covariates that the others have
            model = IntentionToTreat(times=timing.landmark).fit(None, y, weight, cluster)
            kind = "Unadjusted intention"
        effect = model.result_.effects().iloc[0]
    if not effect.p_value < _LEVEL:
        return ""
    return (
        f"Assignment affects who reaches the landmark. {kind} to treat puts the chance of "
        f"reaching time {timing.landmark:g} in arm 1 less that in arm 0 at "
        f"{effect.estimate:.3f} ({effect.lower:.3f} to {effect.upper:.3f}). Those who are "
        "left are then not alike in the two arms, so the effects may be biased."
    )
