"""Inverse probability of censoring weights, of Robins and Finkelstein (2000)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._formulas.curves import quantile_times, runs
from .._utils.checks import check_number
from .._utils.seeds import child_seed
from .._utils.typing import Array, Covariates, Learner, Seed
from ..exceptions import OverlapWarning, PscausalWarning, SeparationWarning
from ..learners._adapters.vetting import check_classifier, check_refittable
from ._base import Adjusted, CrossoverEstimator, Findings
from ._diagnostics import at_risk_table, onset_warnings
from ._histories import Histories
from ._life_table import FollowUp, until_switch
from ._measurements import Measurements
from ._switch_hazard import Spells, SwitchHazard

# Weights are brought up to date at up to this many event times, so that their cost is linear in the
# people. Updating them at every one moves a curve by under 0.0002.
_MOST_UPDATES = 750
# No data can support a larger log weight, and a sum of such weights still keeps its digits.
_LARGEST_LOG = 20.0
# Those who stay should stand for everybody who could have switched. Chance seldom leaves this few.
_LEAST_REPRESENTED = 0.75
_TIMES_SHOWN = 25


def weighted_rows(unswitched: FollowUp, hazards: list[SwitchHazard], largest: float) -> FollowUp:
    """Cut follow-up at the event times t, and weight it by 1 / P(no switch before t).

    A person keeps one row of weight 1 for as long as they could not have switched.
    """
    events = np.unique(unswitched.stop[unswitched.event])
    ends = quantile_times(events, _MOST_UPDATES)
    starts = np.append(0.0, ends[:-1])
    updates = events[np.searchsorted(events, np.append(-1.0, ends)[:-1], side="right")]
    middles = (updates + ends) / 2  # which is the event's own time, if the piece has only one
    lead_in, parts = unswitched.stop.copy(), []
    for hazard in hazards:
        spells = hazard.spells
        first, last = (np.searchsorted(updates, t, "right") for t in (spells.start, spells.stop))
        spell, number = runs(last - first)
        who, update = spells.who[spell], first[spell] + number
        weight = np.exp(np.minimum(hazard.before(spell, middles[update]), np.log(largest)))
        begins, is_last = np.diff(who, prepend=-1) > 0, np.diff(who, append=-1) != 0
        lead_in[who[begins]] = starts[update[begins]]
        stop = np.where(is_last, unswitched.stop[who], ends[update])
        parts.append(FollowUp(who, starts[update], stop, is_last & unswitched.event[who], weight))
    whole = lead_in == unswitched.stop
    parts.append(unswitched._replace(stop=lead_in, event=unswitched.event & whole))
    return FollowUp(*map(np.concatenate, zip(*parts, strict=True)))


class CensoringWeights(CrossoverEstimator):
    """Survival had nobody switched, from those who have not, weighted to stand for those who have.

    Follow-up ends at a switch. In each arm, the hazard of switching is modelled on the covariates
    and the latest measurements, and each person at risk is weighted by 1 / P(no switch so far). It
    assumes that those variables hold everything that bears on both switching and survival, and
    that some people of every kind do not switch. It assumes nothing of the treatment's effect.

    With ``progression_time``, only those who have progressed can switch, on a clock that starts
    then. A measurement counts from just after its visit; but one on the day of progression, or
    without progression times at time 0, also counts for a switch on that day.

    Parameters
    ----------
    times, estimand : optional
        As in `RankPreserving`.
    switch_model : classifier with ``predict_proba``, optional
        By default Cox's model. A classifier predicts a switch within each of about ten steps of
        time, cross-fitted by person in five folds. It gets a pandas frame of the covariates and
        measurements as they were given, with ``period`` and ``baseline_logit`` as in
        `DiscreteHazard`. It is refitted in every replicate. Regularise it: with a few hundred
        people, default forests and boosting give wild weights.
    max_weight : float, optional
        Larger weights are set to this, which trades variance for bias. A note says how many.
    missing : {"error", "indicator"}, default="error"
        What to do with gaps, as in `TwoStage`. A classifier gets those of `X` as they are.
    n_bootstrap, n_jobs, random_state, verbose : optional
        As in `RankPreserving`.

    Attributes
    ----------
    adjusted_data_ : pandas.DataFrame
        Rows at risk on (start, stop]: person, assigned, start, stop, event, weight, and the columns
        of `X`. A model that is fitted to it needs errors that are robust to the person.
    diagnostics_ : sklearn.utils.Bunch
        As in `RankPreserving`, with the range and effective size of the ``weights`` over time, and
        the log hazard ratios of the Cox ``models``, whose errors are for independent people.
    result_, times_, seed_
        As in `RankPreserving`.

    Examples
    --------
    >>> from pscausal.datasets import make_progression_trial
    >>> X, y, visits = make_progression_trial(2000, random_state=0)
    >>> model = CensoringWeights(times=12, n_bootstrap=0).fit(X, y, visits=visits)
    >>> model.diagnostics_.models.term.tolist()
    ['age', 'ecog', 'severe']
    """

    _method = "censoring weights"
    _assumption = (
        "The covariates and the latest measurements are assumed to hold all that bears on both "
        "switching and survival."
    )

    def __init__(
        self,
        *,
        times: ArrayLike | None = None,
        estimand: str = "survival",
        switch_model: Learner = None,
        max_weight: float | None = None,
        missing: str = "error",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.times = times
        self.estimand = estimand
        self.switch_model = switch_model
        self.max_weight = max_weight
        self.missing = missing
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check(self, people: Histories, table: Covariates, visits: Any) -> Measurements:
        if self.max_weight is not None:
            check_number("max_weight, unless it is None,", self.max_weight, 1, closed=True)
        if self.switch_model is None:
            return Measurements(table, visits, people, self.missing)
        check_classifier("switch_model", self.switch_model)
        check_refittable("switch_model", self.switch_model)
        return Measurements(table, visits, people, self.missing, encoded=False)

    @property
    def _largest(self) -> float:
        return self.max_weight or np.exp(_LARGEST_LOG)

    def _adjust(self, people: Histories, known: Measurements, seed: int) -> Adjusted:
        hazards = {}
        for arm in people.arms_with_switches:
            spells = Spells.of_arm(people, known, arm)
            if self.switch_model is None:
                hazards[arm] = SwitchHazard.from_cox(spells, known)
            else:
                inputs = self.switch_model, spells, people, known, child_seed(seed, arm)
                hazards[arm] = SwitchHazard.from_classifier(*inputs)
        rows = weighted_rows(until_switch(people), list(hazards.values()), self._largest)
        return Adjusted(rows, models=hazards)

    def _diagnose(
        self,
        people: Histories,
        known: Measurements,
        adjusted: Adjusted,
        psis: list[Array],
        times: Array,
    ) -> Findings:
        rows = adjusted.rows
        models = [
            (arm, *term)
            for arm, hazard in adjusted.models.items()
            if hazard.cox is not None
            for term in zip(known.terms, *hazard.coefficients(known), strict=True)
        ]
        shown = quantile_times(np.sort(rows.stop[rows.event]), _TIMES_SHOWN)
        tables = {
            "models": pd.DataFrame(models, columns=["arm", "term", "estimate", "std_error"]),
            "weights": at_risk_table(people, rows, np.union1d(shown, times)),
        }
        found = [w for item in adjusted.models.items() for w in _warnings(*item, self._largest)]
        return Findings(
            tables, [*found, *onset_warnings(people)], list(self._notes_on(people, known, rows))
        )

    def _notes_on(self, people: Histories, known: Measurements, rows: FollowUp) -> Iterator[str]:
        yield f"Over all follow-up, the weights run from 1 to {rows.weight.max():,.1f}."
        if (capped := np.isclose(rows.weight, self._largest)).any():
            yield f"The weight was cut to {self._largest:,.6g} for {people.who(rows.who[capped])}."
        yield from people.onset_notes()
        visit = known.latest(people.person, people.switch)
        if (
            same_day := (known.time[visit] == people.switch) & (people.switch > people.origin)
        ).any():
            yield (
                f"The switch is on the day of a visit for {people.who(same_day)}, and was modelled "
                "on earlier measurements. If that visit led to the switch, give it a slightly "
                "earlier time."
            )

    def _shown_rows(self) -> tuple[Array, dict[str, Array]]:
        rows = self._rows
        order = np.lexsort((rows.start, rows.who))
        order = order[((rows.stop > 0) | rows.event)[order]]  # the others hold no follow-up
        columns = {name: getattr(rows, name)[order] for name in ("stop", "event", "weight")}
        return rows.who[order], {"start": np.maximum(rows.start[order], 0), **columns}


def _warnings(arm: int, hazard: SwitchHazard, largest: float) -> Iterator[PscausalWarning]:
    if hazard.cox is not None and hazard.cox[0].separated:
        yield SeparationWarning(
            f"Arm {arm}'s model of switching has no finite maximum, and was fitted with a weak "
            "ridge. Either it has too many terms for its switches, or people of some kind all "
            "switch or never do. Merge rare levels, or use fewer covariates."
        )
    # Weighted by 1 / P(no switch), those who never switched should add up to all who could have.
    spells = pd.DataFrame({"hazard": hazard.in_spells(), "switched": hazard.spells.switched})
    totals = spells.groupby(hazard.spells.who).sum()
    stayed = np.exp(np.minimum(totals["hazard"][totals["switched"] == 0], np.log(largest)))
    if stayed.sum() < _LEAST_REPRESENTED * len(totals):
        yield OverlapWarning(
            f"In arm {arm}, the {len(stayed):,} who could have switched and did not stand for only "
            f"{stayed.sum():,.0f} of {len(totals):,} once they are weighted. Nothing can be learnt "
            "of people who all switch, so the curve may be biased. Rely on another method."
        )
