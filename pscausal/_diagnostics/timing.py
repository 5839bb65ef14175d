"""When receipt was settled: what a window or a landmark did, and signs that receipt was late.

The paper takes receipt as settled at the start. Whatever speaks against that, or against the window
or landmark that was chosen, goes into one warning with one remedy.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betainc

from .._data.sample import SortedSample
from .._data.target import has_competing, switch_times
from .._data.timing import NO_TIMING_HELPS, TimingFaults, heavy_crossover
from .._data.trial import TrialData, is_learner
from .._nuisances.crossfit import CrossFit
from .._utils.typing import Array
from ..exceptions import PscausalWarning, TimingWarning
from ..learners._adapters.vetting import takes_weights
from .prognosis import switching_follows_prognosis

# Later switchers count as staying. Past this part of all switches, and this number, that blurs
# what the strata mean.
_MANY_LATER, _FEW = 0.2, 10
# The earliest parts of an arm's events that are looked at: switching may be brief or drawn out.
_EARLIEST = (0.05, 0.15, 0.3)
# A cell must have at most this part of its expected events, which merely uneven hazards seldom
# give; and chance must be so unlikely that the twelve tests of a fit alarm in under 2%.
_MOST, _LEVEL = 0.5, 0.002
# From Mantel and Haenszel's ratio, these many of Newton's steps reach Cox's to a few digits.
_STEPS = 3
_SWITCHING = ["assigned", "first", "rows", "switched_within", "switched_after"]
_SWITCHING += ["followed_through", "unsettled", "mean_chance"]
_LANDMARK = ["assigned", "rows", "reached", "events", "competing", "censored"]


def switching_table(fit: CrossFit) -> pd.DataFrame:
    """Count everybody randomised by what was seen of their switching."""
    everybody, timing, parts, rows = fit.data.randomised, fit.sample.timing, fit.rows, []
    if everybody is None or switch_times(everybody.y) is None:
        return pd.DataFrame(columns=_SWITCHING)
    first, switch, end = timing.histories(everybody.y)
    never = np.isinf(switch)
    left = end < timing.settled if timing.landmark is None else end <= timing.settled
    kinds = (
        switch <= timing.settled,
        ~never & (switch > timing.settled),
        never & ~left,
        never & left,
    )
    for arm, treatment in itertools.product((0, 1), repeat=2):
        if (own := (everybody.y["assigned"] == arm) & (first == treatment)).any():
            counts, total = [int((own & kind).sum()) for kind in kinds], 0.0
            if parts.share is not None:
                moved = parts.second & (parts.assigned == arm) & (parts.received != treatment)
                total = parts.share[moved].sum()
            chance = total / counts[-1] if counts[-1] and timing.landmark is None else np.nan
            rows.append((arm, treatment, sum(counts), *counts, chance))
    return pd.DataFrame(rows, columns=_SWITCHING)


def landmark_table(fit: CrossFit) -> pd.DataFrame:
    """Count everybody randomised by how their follow-up stood at the landmark."""
    everybody, timing = fit.data.randomised, fit.sample.timing
    if everybody is None or timing.landmark is None:
        return pd.DataFrame(columns=_LANDMARK)
    y = everybody.y
    left = timing.histories(y).end <= timing.landmark
    other = y["competing"] if has_competing(y) else np.zeros(len(y), dtype=bool)
    kinds = left | ~left, ~left, left & y["event"], left & other, left & ~y["event"] & ~other
    counts = [np.bincount(y["assigned"][kind], minlength=2) for kind in kinds]
    return pd.DataFrame(dict(zip(_LANDMARK, [(0, 1), *counts], strict=True)))


def timing_notes(fit: CrossFit) -> Iterator[str]:
    """Say what a window or a landmark did."""
    timing = fit.sample.timing
    if timing.landmark is not None:
        words = {"events": "had the event", "competing": "had the competing event"}
        words["censored"] = "were censored"
        arms = [
            f"{row['rows'] - row['reached']:,} of {row['rows']:,} in arm {row['assigned']}"
            + (f" ({why})" if why else "")
            for row in landmark_table(fit).to_dict("records")
            for why in [", ".join(f"{row[k]:,} {text}" for k, text in words.items() if row[k])]
        ]
        yield (
            f"These results are conditional on reaching the landmark, time {timing.landmark:g}, "
            f"which assignment must not affect. It leaves out {' and '.join(arms)}."
        )
    if timing.name and len(table := switching_table(fit)):
        within, after = table[["switched_within", "switched_after"]].sum()
        text = (
            f"Receipt is the treatment at time {timing.settled:g}: {within:,} switched by then, "
            f"and {after:,} later, which counts as no switch."
        )
        if unsettled := table["unsettled"][table["mean_chance"] > 0].sum():
            text += (
                f" {unsettled:,} left follow-up sooner, when they might still have switched. They "
                "count towards both treatments, by their fitted chance of that."
            )
        yield text
    for name, learner in fit.spec.learners.items() if fit.rows.second is not None else ():
        split = name not in ("switch", "competing") and not fit.rows.takes_whole(name)
        if split and is_learner(learner) and not takes_weights(learner):
            yield (
                f"The {name} model takes no weights, so it was given one treatment for each "
                "unsettled person, drawn by their chance of switching."
            )


def timing_faults(data: TrialData) -> TimingFaults:
    """Run the check that the data allow: of the switch times, or else for the lack of them."""
    everybody, timing = data.randomised, data.sample.timing
    if everybody is not None and np.isfinite(timing.histories(everybody.y).switch).any():
        return TimingFaults(prognosis=switching_follows_prognosis(data))
    return TimingFaults(late_receipt="" if data.sample.yes_or_no else late_receipt(data.sample))


def timing_warnings(fit: CrossFit, faults: TimingFaults, last: float) -> Iterator[PscausalWarning]:
    """Report the `faults` of a fit, and many later switches before the `last` reporting time."""
    timing = fit.sample.timing
    later, crossover = _later_switches(fit.data, last)
    if not (found := " ".join(text for text in (*faults, later) if text)):
        return
    if crossover or faults.prognosis:
        remedy = crossover or NO_TIMING_HELPS
    elif faults.selective_landmark and (later or faults.late_receipt):
        remedy = "No landmark is both early and late enough: use a window."
    elif faults.selective_landmark:
        remedy = "Use an earlier landmark, or a window."
    elif later:
        remedy = f"Try a later {timing.name}: plot.switching shows when people switch."
    else:
        landmark = "a later landmark" if timing.name else "a landmark"
        remedy = f"Pass switch_time and set a window, or set {landmark}."
    yield TimingWarning(f"{found} {remedy}")


def _later_switches(data: TrialData, last: float) -> tuple[str, str]:
    """Describe many switches after receipt is settled; and the crossover, if it is too heavy."""
    everybody, timing = data.randomised, data.sample.timing
    if everybody is None:
        return "", ""
    switch = timing.histories(everybody.y).switch
    switch = switch[switch < last]
    later = np.count_nonzero(switch > timing.settled)
    if later < _FEW * data.sample.copies or later <= _MANY_LATER * len(switch):
        return "", ""
    text = (
        f"{later:,} of the {len(switch):,} switches before time {last:g} come after the "
        f"{timing.name}, at {timing.settled:g}, and count as none. The strata describe the "
        "treatment at that time only, so compliers include people who switch later."
    )
    late_enough = np.quantile(switch, 1 - _MANY_LATER, method="higher")
    return text, heavy_crossover(everybody, timing, late_enough)


class _Lack(NamedTuple):
    p_value: float
    cell: tuple[int, int]
    time: float
    seen: int
    expected: float


def late_receipt(sample: SortedSample) -> str:
    """Describe the cell whose early events fall furthest short, if any does."""
    if not (found := [lack for arm in (0, 1) for lack in _lacks(sample, arm)]):
        return ""
    _, cell, time, seen, expected = min(found)
    return (
        f"Receipt looks late: by time {time:g}, those with assigned={cell[0]} and "
        f"received={cell[1]} had {seen:,} events, where their later hazard suggests "
        f"{expected:,.0f}. If receipt was settled at the start, the two groups' hazards merely "
        "change apart. If people had to survive to take that treatment, the effects are biased, "
        "often by 0.1 or more."
    )


def _lacks(sample: SortedSample, arm: int) -> Iterator[_Lack]:
    own = np.flatnonzero(sample.assigned == arm)
    rows = own[sample.ended[own]]
    rows = rows[np.argsort(sample.time[rows], kind="stable")]
    time, treated = sample.time[rows], sample.received[rows] == 1
    if treated.all() or not treated.any():
        return
    followed = (sample.time[own[sample.received[own] == s]] for s in (0, 1))
    zero, one = (len(times) - np.searchsorted(times, time) for times in followed)
    chance = _chances(treated, zero, one)
    for part in _EARLIEST:
        count = int(np.searchsorted(time, time[int(part * len(time))], side="right"))
        surprise = treated[:count] - chance[:count]
        size = _design_effect(surprise, None if sample.cluster is None else sample.cluster[rows])
        ones = treated[:count].sum(), chance[:count].sum()
        for received, (seen, expected) in enumerate((np.subtract(count, ones), ones)):
            if seen <= _MOST * expected and expected > 0:
                # The binomial tail, for counts that need not be whole.
                p_value = betainc((count - seen) / size, seen / size + 1, 1 - expected / count)
                if p_value < _LEVEL:
                    yield _Lack(p_value, (arm, received), time[count - 1], int(seen), expected)


def _chances(treated: Array, zero: Array, one: Array) -> Array:
    """Return each event's chance of being among the treated, under a constant hazard ratio."""
    share = one / (zero + one)
    for_one, for_zero = (1 - share)[treated].sum(), share[~treated].sum()
    if not (for_one and for_zero):  # the two cells' events do not overlap in time
        return share
    ratio = for_one / for_zero
    for _ in range(_STEPS):
        chance = one * ratio / (zero + one * ratio)
        ratio *= np.exp(np.clip((treated - chance).sum() / (chance @ (1 - chance)), -1, 1))
    return one * ratio / (zero + one * ratio)


def _design_effect(surprise: Array, cluster: Array | None) -> float:
    """Say how many events of one cluster are worth one independent event."""
    surprise = surprise - surprise.mean()
    if cluster is None or not surprise.any():
        return 1.0
    totals = np.bincount(cluster[: len(surprise)], surprise)
    return max(float(totals @ totals / (surprise @ surprise)), 1.0)
