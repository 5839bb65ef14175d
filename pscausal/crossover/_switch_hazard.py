"""One arm's hazard of switching, given the covariates and the latest measurements."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import logit

from .._data.ties import merge_ties, tolerance
from .._formulas.curves import quantile_times, relative_risk, runs, step_values
from .._utils.seeds import child_seed, stratified_folds
from .._utils.typing import Array, Learner
from ..exceptions import LearnerError
from ..learners._adapters.fitting import fit_classifier
from ..learners._linear.newton import LinearFit, fit_linear
from ..learners._linear.partial_likelihood import RiskSets
from ..learners._linear.score_residuals import cox_covariance
from ._histories import Histories
from ._measurements import Measurements

_N_STEPS, _N_FOLDS = 10, 5
# A classifier's 0 or 1 would be a hazard of 0 or of infinity.
_SUREST = 1e-6


class Spells(NamedTuple):
    """The time at risk of a switch, cut at each visit. Spells are in order of person and time.

    `who` indexes the histories. `start` and `stop` run from assignment, and `entry` and `exit` from
    the person's `origin`. A first spell's entry is minus infinity, so that it holds a switch on the
    day of the origin.
    """

    who: Array
    visit: Array
    origin: Array
    start: Array
    stop: Array
    entry: Array
    exit: Array
    switched: Array

    @classmethod
    def of_arm(cls, people: Histories, known: Measurements, arm: int) -> Self:
        """Start the clock at progression if its times are known, and else at assignment."""
        origin = people.origin
        people.check_some_stay(arm, who := np.flatnonzero((people.arm == arm) & (origin < np.inf)))
        own, origin = people.take(who), origin[who]
        end = np.minimum(own.time, own.switch)
        when = "time 0" if people.progression is None else "progression"
        first = known.required(own.person, origin, when)
        last = np.maximum(known.latest(own.person, end, inclusive=False), first)
        index, number = runs(last - first + 1)
        visit, origin = first[index] + number, origin[index]
        is_last = visit == last[index]
        start = np.maximum(known.time[visit], origin)
        stop = np.where(is_last, end[index], np.roll(start, -1))
        exit = merge_ties(stop - origin)
        entry = np.where(number == 0, -np.inf, np.roll(exit, 1))
        switched = own.switched[index] & is_last
        return cls(who[index], visit, origin, start, stop, entry, exit, switched)


@dataclass(frozen=True)
class SwitchHazard:
    """The hazard `risk` dL(t) in each of the `spells`, where L is `baseline` at its `jumps`.

    `cox` holds Cox's model with its risk sets, unless a classifier gave the risks.
    """

    spells: Spells
    risk: Array
    jumps: Array
    baseline: Array
    cox: tuple[LinearFit, RiskSets] | None = None

    @classmethod
    def from_cox(cls, spells: Spells, known: Measurements) -> Self:
        """Fit Cox's model, with Efron's rule for ties."""
        sets, X = _risk_sets(spells), known.design(spells.visit)
        linear = fit_linear(sets, X[sets.rows])
        predictor = linear.predictor(X)
        baseline = sets.baseline(predictor[sets.rows])
        return cls(spells, relative_risk(predictor), sets.jumps, baseline, (linear, sets))

    @classmethod
    def from_classifier(
        cls, learner: Learner, spells: Spells, people: Histories, known: Measurements, seed: int
    ) -> Self:
        """Let a classifier give each person's risk in each step of time, from other people's.

        As in Cox's model, the switches that were seen then set the baseline. So it matters little
        how coarse the steps are, or whether the classifier's level is right.
        """
        at = np.sort(spells.exit[spells.switched])
        # Switches on the day of the origin often have other causes, and get a step of their own.
        ends = np.union1d(at[at == 0], quantile_times(at[at > 0], _N_STEPS))
        bounds = np.searchsorted(at, np.append(-1, ends), side="right")
        middles = at[(bounds[:-1] + bounds[1:] - 1) // 2]
        spells, step = _cut(spells, ends)

        # A person-step is somebody who switched in the step, or else was at risk at its middle.
        person_step = spells.who * len(ends) + step
        unswitched = ~np.isin(person_step, person_step[spells.switched])
        at_middle = (spells.entry < middles[step]) & (middles[step] <= spells.exit)
        trained = spells.switched | (at_middle & unswitched)
        share = np.bincount(step, spells.switched) / np.bincount(step, trained)
        features = known.frame(spells.visit)
        if taken := {"period", "baseline_logit"} & set(features):
            raise ValueError(f"switch_model is given a column {taken.pop()!r}. Rename yours.")
        features["period"] = step / max(len(ends) - 1, 1)
        features["baseline_logit"] = logit(np.minimum(share, 0.999))[step]

        unit = people.unit[spells.who]
        unit = np.unique(unit, return_inverse=True)[1]
        fold = stratified_folds(np.bincount(unit, spells.switched) > 0, _N_FOLDS, seed)[unit]
        chance = np.empty(len(step))
        for k in np.unique(fold):
            rows, held_out = trained & (fold != k), fold == k
            try:
                inputs = (
                    features[rows],
                    spells.switched[rows],
                    None,
                    child_seed(seed, k),
                    unit[rows],
                )
                chance[held_out] = fit_classifier(learner, *inputs).probability(features[held_out])
            except Exception as error:
                raise LearnerError(
                    f"switch_model failed in arm {people.arm[spells.who[0]]} "
                    f"({type(error).__name__}: {error}). It gets the columns of X and of visits as "
                    "they are, with period and baseline_logit: check that it can take them."
                ) from error
        risk, sets = -np.log1p(-np.clip(chance, _SUREST, 1 - _SUREST)), _risk_sets(spells)
        return cls(spells, risk, sets.jumps, sets.baseline(np.log(risk[sets.rows])))

    def _cumulative(self, clock: Array) -> Array:
        return step_values(self.jumps, self.baseline, clock, 0.0)

    def in_spells(self) -> Array:
        """Return the hazard that each spell adds to its person's."""
        return self.risk * (
            self._cumulative(self.spells.exit) - self._cumulative(self.spells.entry)
        )

    def before(self, spell: Array, time: Array) -> Array:
        """Return -log P(no switch before `time`), for times from assignment within some spells."""
        spells, added = self.spells, self.in_spells()
        earlier = pd.Series(added).groupby(spells.who).cumsum().to_numpy() - added
        intercept = earlier - self.risk * self._cumulative(spells.entry)
        # A switch at that very time does not count, however rounding has left the two.
        passed = self.jumps + tolerance(spells.stop, self.jumps)
        so_far = np.append(0, self.baseline)[np.searchsorted(passed, time - spells.origin[spell])]
        return intercept[spell] + self.risk[spell] * so_far

    def coefficients(self, known: Measurements) -> tuple[Array, Array]:
        """Return Cox's log hazard ratios, and the errors that the model gives them."""
        assert self.cox is not None
        linear, sets = self.cox
        if not linear.basis.size:  # no term varies
            return linear.coef, np.zeros(len(linear.coef))
        X = known.design(self.spells.visit[sets.rows])
        covariance = cox_covariance(linear, sets, X, self.spells.who[sets.rows])[0]
        return linear.coef, np.sqrt(covariance.diagonal())


def _risk_sets(spells: Spells) -> RiskSets:
    weight = np.ones(len(spells.who))
    return RiskSets(spells.exit, spells.switched, weight, "efron", entry=spells.entry)


def _cut(spells: Spells, ends: Array) -> tuple[Spells, Array]:
    """Cut spells at the `ends` of the steps, the last of which runs on; and give each its step."""
    first = np.searchsorted(ends[:-1], spells.entry, side="right")
    last = np.maximum(np.searchsorted(ends[:-1], spells.exit), first)
    index, number = runs(last - first + 1)
    cut, step = Spells(*(values[index] for values in spells)), first[index] + number
    is_last = step == last[index]
    exit = np.where(is_last, cut.exit, ends[step])
    stop = np.where(is_last, cut.stop, cut.origin + exit)
    entry, start = (
        np.where(number == 0, own, np.roll(end, 1))
        for own, end in ((cut.entry, exit), (cut.start, stop))
    )
    changed = {"start": start, "stop": stop, "entry": entry, "exit": exit}
    return cut._replace(switched=cut.switched & is_last, **changed), step
