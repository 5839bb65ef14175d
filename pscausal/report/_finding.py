"""The opening: the answer in a few sentences, and what should give a reader pause."""

import numpy as np
import pandas as pd

from ..plot._style import decimals_for, fixed
from ._sensitivity import overturning
from ._summaries import at_worst, headline
from ._wording import ReportContext, capital, joined

# An effect outside the compliers is explained at the first level, and heads the page at the second.
_LEVEL, _URGENT = 0.05, 0.01


def finding(voice: ReportContext) -> list[str]:
    """State the effects among compliers and among everybody, and then how robust the first is."""

    def compliers(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[rows["stratum"] == "complier"]

    effect = compliers(voice.at_last(voice.effects(voice.result.effects()))).iloc[0]
    digits = decimals_for(effect["estimate"], effect["lower"], effect["upper"])
    zero, one = compliers(voice.at_last(voice.curves(voice.result)))["estimate"]
    unit = (f" {voice.unit}" if voice.unit else "") if voice.means else "%"
    levels = (
        f"{fixed(one, digits)}{unit} if assigned to {voice.arms[1]} and "
        f"{fixed(zero, digits)}{unit} if assigned to {voice.arms[0]}"
    )
    if not (voice.risk or voice.means):
        levels += f" (risks of {fixed(100 - one, digits)}% and {fixed(100 - zero, digits)}%)"
    opening, people, whole = "", "participants", "among everybody"
    if voice.conditional:
        total = voice.model.diagnostics_.landmark["rows"].sum()
        opening = (
            f"Of {total:,} participants, {voice.about.n_rows:,} reached the landmark at "
            f"{voice.settled}, and the results are conditional on reaching it. "
        )
        people, whole = "participants analysed", f"among all {total:,}, from assignment on"
    if not voice.mixed:
        took = "analysed was on" if voice.timing.name else "took"
        opening += (
            f"Everybody {took} the treatment assigned{voice.then}, so all count as compliers. Their"
        )
    else:
        take = f"{voice.then} would be on" if voice.timing.name else " would take"
        share = 100 * compliers(voice.result.strata())["estimate"].iloc[0]
        opening += (
            f"{capital(voice.who('complier'))}, who{take} whichever treatment they were "
            f"assigned, made up an estimated {share:.{0 if 1 < share < 99 else 1}f}% of the "
            f"{people}. Their"
        )
    everybody = voice.effects(voice.contents.intention_to_treat.effects()).iloc[-1]
    by_assignment = f"{capital(whole)}, by intention to treat, the difference was "
    by_assignment += f"{voice.spoken(everybody)}."
    if not (voice.mixed or voice.conditional) and voice.spoken(everybody) == voice.spoken(effect):
        by_assignment = "Intention to treat gives the same difference."
    span = voice.last - voice.timing.start if voice.means else 100
    if np.isclose(effect["upper"] - effect["lower"], 2 * span):
        found = "cannot be compared between the arms, as the interval holds every difference"
        robustness = []
    else:
        found = f"was {levels}, a difference of {voice.spoken(effect)}"
        robustness = [overturning(voice), at_worst(voice)]
    effects = [f"{opening} {voice.quantity} {voice.by} {found}.", headline(voice), by_assignment]
    parts = (" ".join(filter(None, part)) for part in (effects, robustness, [_switching(voice)]))
    return list(filter(None, parts))


def _switching(voice: ReportContext) -> str:
    """State the assumption of a window or a landmark, whose failure the checks can miss."""
    if not voice.timing.name:
        return ""
    return (
        f"The {voice.timing.name} assumes that, given the covariates, switching says nothing of "
        "the prognosis; if people switch as they get worse, the effect in every stratum can be "
        "biased, but not intention to treat."
    )


def is_urgent(tests: pd.DataFrame | None) -> bool:
    """Say whether chance is a poor explanation for the effects outside the compliers."""
    if tests is None:
        return False
    return bool((tests.query("hypothesis == 'exclusion restriction'")["p_value"] < _URGENT).any())


def late_receipt(voice: ReportContext, tests: pd.DataFrame | None) -> str:
    """Explain an effect among those whose treatment assignment does not change, if one shows."""
    if tests is None:
        return ""
    p_values = tests.set_index("hypothesis")["p_value"]
    last = voice.at_last(voice.result.effects()).set_index("stratum")["p_value"]
    affected = [
        voice.who(stratum)
        for stratum in voice.model.strata_
        if stratum != "complier"
        and (p_values[f"no effect: {stratum}"] < _LEVEL or last[stratum] < _LEVEL)
    ]
    if not affected:
        return ""
    if voice.timing.name:
        cause = (
            "switching that depends on the prognosis, a wrong model of switching"
            if voice.windowed
            else "an effect of assignment on who reaches the landmark"
        )
        return (
            f"The data suggest an effect among {joined(affected)}, who would be on the same "
            f"treatment{voice.then} under either arm. It may be real, since assignment can change "
            f"their treatment before or after that time. Other causes are {cause}, differences "
            "between strata that the covariates miss, and chance. All but chance can bias the "
            f"estimate for {voice.who('complier')} too, but not intention to treat."
        )
    return (
        f"The data suggest an effect among {joined(affected)}, who take the same treatment under "
        "either arm. "
        "The commonest cause is receipt settled after baseline: an early event leaves no time to "
        "start, finish or switch treatment, so the outcome decides who counts as treated. That "
        f"biases the estimate for every stratum, {voice.who('complier')} included, but not "
        "intention to treat. Check when receipt was settled. Other causes are a direct effect of "
        "assignment, differences between strata that the covariates miss, and chance."
    )
