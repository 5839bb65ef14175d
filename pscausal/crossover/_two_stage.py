"""The two-stage method of Latimer and others (2014): a Weibull model of life after progression."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from .._utils.checks import check_choice, check_number
from .._utils.typing import Array, Covariates, Seed
from ..exceptions import SeparationWarning
from ..learners._linear.newton import orthonormalise
from ._base import Adjusted, CrossoverEstimator, Findings
from ._curves import with_limits
from ._diagnostics import onset_warnings, rescaling_warnings
from ._histories import Histories, UnsuitableError
from ._life_table import FollowUp, rescaled
from ._measurements import Measurements

# A covariate that moves a log hazard by more than this has a coefficient that is running away.
_RUNAWAY = 12.0


class Weibull(NamedTuple):
    """A fitted model. `coef` are log hazard ratios, and `covariance` is of those and then psi."""

    psi: float
    shape: float
    coef: Array
    covariance: Array
    separated: bool


def fit_weibull(
    X: Array, wait: Array, after: Array, event: Array, switched: Array
) -> Weibull | None:
    """Fit the model in which u = wait + exp(psi) after is Weibull, with cumulative hazard H.

        log H = shape log u + intercept + x'coef
        l = sum of event (log shape + log H - log u + psi switched) - H

    The term in psi is the density's factor for an event after a switch. `X` is (people, terms).
    There is no model if psi or the shape has no finite estimate.
    """
    design, _, basis = orthonormalise(X, np.ones(len(X)), decorrelate=True)
    design = np.vstack([design, np.ones(len(X))])
    unit = (wait + after).mean()  # so that the unit of time cannot affect the search
    wait, after, n_events = wait / unit, after / unit, event.sum()

    @lru_cache(maxsize=1)  # the search asks for the Hessian where it has just asked for the rest
    def derivatives(*point: float) -> tuple[float, Array, Array]:
        """Return -l, its gradient and its Hessian, by coef, intercept, log shape and psi."""
        theta = np.array(point)
        shape, psi = np.exp(theta[-2]), theta[-1]
        u = wait + np.exp(psi) * after
        log_u, part = np.log(u), 1 - wait / u  # part is the derivative of log u by psi
        log_hazard = theta[:-2] @ design + shape * log_u
        hazard = np.exp(np.minimum(log_hazard, 200))
        slopes, residual = np.vstack([design, shape * log_u, shape * part]), event - hazard
        value = event @ (theta[-2] + log_hazard - log_u + psi * switched) - hazard.sum()
        gradient = slopes @ residual
        hessian = -(slopes * hazard) @ slopes.T
        bend = (shape * residual - event) @ (part * (1 - part))
        hessian[-2:, -2:] += [gradient[-2:], [gradient[-1], bend]]
        gradient[-2:] += n_events, event @ (switched - part)
        return -value / n_events, -gradient / n_events, -hessian / n_events

    found = minimize(
        lambda theta: derivatives(*theta)[:2],
        np.append(np.zeros(len(design) - 1), [np.log(event.mean()), 0.0, 0.0]),
        jac=True,
        hess=lambda theta: derivatives(*theta)[2],
        method="trust-exact",
        options={"gtol": 1e-8, "maxiter": 100, "max_trust_radius": 5},
    )
    if not (np.abs(found.jac).max() < 1e-5 and np.abs(found.x[-2:]).max() < 5):
        return None
    n_terms, kept = len(design) - 1, np.r_[: len(design) - 1, -1]
    to_terms = np.zeros((len(basis) + 1, n_terms + 1))
    to_terms[:-1, :-1], to_terms[-1, -1] = basis, 1
    inverse = np.linalg.pinv(found.hess * n_events, hermitian=True)[np.ix_(kept, kept)]
    return Weibull(
        psi=found.x[-1],
        shape=np.exp(found.x[-2]),
        coef=basis @ found.x[:n_terms],
        covariance=to_terms @ inverse @ to_terms.T,
        separated=bool(np.ptp(found.x[:n_terms] @ design[:-1]) > _RUNAWAY),
    )


class TwoStage(CrossoverEstimator):
    """Survival had nobody switched, from the effect of a switch among those who progressed.

    In each arm with switches, a Weibull model of the time after progression compares those who
    switched with those who did not, at equal covariates and equal measurements at progression.
    The time after each switch is then shrunk by the effect that it finds. It assumes that those
    variables hold everything that bears on both switching and survival, so nothing that happens
    between progression and the switch may do so. It needs ``progression_time``.

    Parameters
    ----------
    times, estimand, recensor : optional
        As in `RankPreserving`.
    effect_from : {"switch", "progression"}, default="switch"
        When the new treatment starts to act. "progression" is the published method, as in R's
        trtswitch. It credits the wait for a switch to the treatment, and so overstates its effect.
    offset : float, default=0
        Added to the times after progression, so that an event on that very day has one above 0.
    missing : {"error", "indicator"}, default="error"
        What to do with gaps in `X`, and with measurements that have not been made yet, as in
        `PrincipalSurvival`.
    n_bootstrap, n_jobs, random_state, verbose : optional
        As in `RankPreserving`.

    Attributes
    ----------
    psi_ : pandas.DataFrame
        A row for each arm with switches: arm, estimate, lower, upper, and time_ratio, the factor
        exp(-psi) by which a switch stretches time. The 95% limits are the bootstrap's.
    diagnostics_ : sklearn.utils.Bunch
        As in `RankPreserving`, with the Weibull ``models``: each term's log hazard ratio, then psi
        and the shape, with the errors that the model gives for independent people.
    result_, adjusted_data_, times_, seed_
        As in `RankPreserving`.

    Examples
    --------
    >>> from pscausal.datasets import make_progression_trial
    >>> X, y, visits = make_progression_trial(2000, time_ratio=1.5, random_state=0)
    >>> model = TwoStage(times=12, n_bootstrap=0).fit(X, y, visits=visits)
    >>> model.psi_.time_ratio.round(1).item()
    1.6
    """

    _method = "two-stage"
    _assumption = (
        "The covariates and the measurements at progression are assumed to hold all that bears on "
        "both switching and survival."
    )

    def __init__(
        self,
        *,
        times: ArrayLike | None = None,
        estimand: str = "survival",
        recensor: bool = True,
        effect_from: str = "switch",
        offset: float = 0,
        missing: str = "error",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.times = times
        self.estimand = estimand
        self.recensor = recensor
        self.effect_from = effect_from
        self.offset = offset
        self.missing = missing
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check(self, people: Histories, table: Covariates, visits: Any) -> Measurements:
        check_choice("recensor", self.recensor, (True, False))
        check_choice("effect_from", self.effect_from, ("switch", "progression"))
        check_number("offset", self.offset, 0, closed=True)
        if people.progression is None:
            raise ValueError(
                "The two-stage method starts its clock at progression. Pass progression_time= to "
                "make_target, and leave it missing for those who did not progress."
            )
        if self.recensor:
            people.check_cutoffs()
        at_once = people.event & (people.time + self.offset == people.onset)
        if (at_once := at_once & np.isin(people.arm, people.arms_with_switches)).any():
            raise UnsuitableError(
                f"The event is on the day of progression for {people.who(at_once)}, and a Weibull "
                "model needs times above 0. Set offset to a short time, such as one day. If "
                "progression_time holds the day of death for those who died first, leave it "
                "missing for them."
            )
        return Measurements(table, visits, people, self.missing)

    def _adjust(self, people: Histories, known: Measurements, seed: int) -> Adjusted:
        time, event, psi, models = people.time.copy(), people.event.copy(), np.full(2, np.nan), {}
        for arm in people.arms_with_switches:
            own = people.take(rows := np.flatnonzero(people.arm == arm))
            acts_from = own.switch
            if self.effect_from == "progression":
                acts_from = np.where(own.switched, own.onset - self.offset, np.inf)
            after = np.maximum(own.time - acts_from, 0)
            models[arm] = self._first_stage(arm, own, known, after)
            psi[arm], cutoff = models[arm].psi, own.cutoff if self.recensor else None
            spell = np.minimum(after, own.time)  # an offset adds no time before assignment
            time[rows], event[rows] = rescaled(own.time, own.event, spell, psi[arm], cutoff)
        return Adjusted(FollowUp.of_people(time, event), psi, models)

    def _first_stage(self, arm: int, own: Histories, known: Measurements, after: Array) -> Weibull:
        """Fit one arm's model, to those who were followed for some time after progression."""
        own.check_some_stay(arm, np.isfinite(own.onset))
        survived = own.time - own.onset + self.offset
        own, survived, after = own.take(seen := survived > 0), survived[seen], after[seen]
        for who, marked in (("who switched", after > 0), ("who did not switch", ~own.switched)):
            if not own.event[marked].any():
                raise UnsuitableError(
                    f"In arm {arm}, nobody {who} had the event after progression, so the effect of "
                    "a switch cannot be estimated. Use another method."
                )
        X = known.design(known.required(own.person, own.onset, "progression"))
        wait = np.maximum(survived - after, 0)
        if (model := fit_weibull(X, wait, after, own.event.astype(float), own.switched)) is None:
            raise UnsuitableError(
                f"The Weibull model of arm {arm} has no finite maximum, so the effect of a switch "
                "cannot be estimated. Use fewer covariates, or another method."
            )
        return model

    def _diagnose(
        self,
        people: Histories,
        known: Measurements,
        adjusted: Adjusted,
        psis: list[Array],
        times: Array,
    ) -> Findings:
        arms = people.arms_with_switches
        psi = adjusted.psi[arms]
        drawn = [own[arms] for own in psis]
        lower, upper = with_limits(psi, drawn, np.ones(len(arms)), 0).interval(0.05)
        self.psi_ = pd.DataFrame(
            {"arm": arms, "estimate": psi, "lower": lower, "upper": upper}
        ).assign(time_ratio=np.exp(-psi))
        models = [
            pd.DataFrame({"arm": arm, "term": [*known.terms, "psi", "shape"]}).assign(
                estimate=[*model.coef, model.psi, model.shape],
                std_error=[*np.sqrt(np.abs(model.covariance.diagonal())), np.nan],
            )
            for arm, model in adjusted.models.items()
        ]
        found = [
            SeparationWarning(
                f"In arm {arm}'s Weibull model a coefficient has no finite value, because some "
                "level of a covariate has no events after progression. Those people say nothing "
                "of psi. Merge rare levels, or use fewer covariates."
            )
            for arm, model in adjusted.models.items()
            if model.separated
        ]
        tables = {"models": pd.concat(models, ignore_index=True)}
        doubts = [*found, *rescaling_warnings(people, adjusted.rows), *onset_warnings(people)]
        return Findings(tables, doubts, people.onset_notes())
