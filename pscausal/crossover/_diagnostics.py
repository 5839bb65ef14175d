"""The tables and warnings that every method gives: who switched, and who is left at risk."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._data.ties import snap_to_rows
from .._utils.checks import listing
from .._utils.typing import Array
from ..exceptions import (
    InferenceWarning,
    OverlapWarning,
    PscausalWarning,
    SupportWarning,
    TimingWarning,
)
from ._histories import Histories
from ._life_table import FollowUp, LifeTable

# With fewer people at risk, one event moves a curve by a tenth of its height.
_FEWEST = 10
# Weights that are worth less than this part of the people at risk rest on a few of them.
_LEAST_WORTH = 0.25
# Times are coarse if this part of the people have the event at one of them.
_MOST_TIED = 0.03
# Past these parts of the switches and of the replicates, exceptions can decide the result.
_MOST_EARLY, _MOST_SHORT = 0.1, 0.05


def switching_table(people: Histories, rows: FollowUp) -> pd.DataFrame:
    """Count each arm's progressions, switches and events, and say when people switched."""
    switch = np.where(people.switched, people.switch, np.nan)
    progressed = wait = np.full(len(people), np.nan)
    if people.progression is not None:
        progressed = np.isfinite(people.progression)
        wait = np.where(people.progression <= switch, switch - people.progression, np.nan)
    columns = {
        "people": 1,
        "progressed": progressed,
        "switched": people.switched,
        "events": people.event,
        "adjusted_events": np.bincount(rows.who, rows.event, len(people)).astype(int),
    }
    counts = pd.DataFrame(columns).groupby(people.arm).sum(min_count=1)
    when = pd.DataFrame({"median_switch_time": switch, "median_wait": wait}).groupby(people.arm)
    return counts.join(when.median()).rename_axis("arm").reset_index()


def at_risk_table(people: Histories, rows: FollowUp, times: Array) -> pd.DataFrame:
    """Describe the weights w of those at risk. Their effective size is (sum w)^2 / sum w^2."""
    found, arms = [], people.arm[rows.who]
    for time, read in zip(times, snap_to_rows(times, people.time), strict=True):
        at_risk = (rows.start < read) & (read <= rows.stop)
        for arm in (0, 1):
            weight = rows.weight[at_risk & (arms == arm)]
            if not len(weight):
                found.append((arm, time, 0, 0.0, np.nan, np.nan, np.nan))
                continue
            size = weight.sum() ** 2 / (weight @ weight)
            found.append((arm, time, len(weight), size, weight.min(), weight.mean(), weight.max()))
    columns = ["arm", "time", "n_risk", "effective_size", "min_weight", "mean_weight", "max_weight"]
    return pd.DataFrame(found, columns=columns).sort_values(["arm", "time"], ignore_index=True)


def steps_table(tables: dict[str, LifeTable]) -> pd.DataFrame:
    """List every step of some named pairs of curves, from time 0 to the end of each."""
    found = []
    for name, table in tables.items():
        for arm in (0, 1):
            time = np.unique([0.0, *table.times[table.events[arm] > 0], table.last[arm]])
            columns = {"curve": name, "arm": arm, "time": time, "survival": table.at(time)[arm]}
            found.append(pd.DataFrame(columns))
    return pd.concat(found, ignore_index=True)


def curves_table(people: Histories, adjusted: LifeTable) -> pd.DataFrame:
    """List the steps of the curves that were seen, and of the adjusted ones."""
    seen = LifeTable.from_rows(FollowUp.of_people(people.time, people.event), people.arm)
    return steps_table({"seen": seen, "adjusted": adjusted})


def support_warnings(
    people: Histories, rows: FollowUp, table: LifeTable, times: Array
) -> Iterator[PscausalWarning]:
    """Warn of the reporting times at which nobody is at risk, or few."""
    for arm, own in at_risk_table(people, rows, times).groupby("arm"):
        unknown = (own["n_risk"] == 0) & np.isfinite(table.known_until[arm])
        if unknown.any():
            yield SupportWarning(
                f"In this analysis, arm {arm} is followed only to time {table.last[arm]:.4g}, so "
                f"there is no estimate at {listing(own['time'][unknown], 5)}. Report earlier times."
            )
        if len(few := own[~unknown & (own["n_risk"] < _FEWEST)]):
            yield SupportWarning(
                f"In this analysis, arm {arm} has only {few['n_risk'].iloc[0]} at risk at time "
                f"{few['time'].iloc[0]:g}, so estimates and limits from then on are unreliable. "
                "Report earlier times."
            )


def weight_warnings(people: Histories, rows: FollowUp, last: float) -> Iterator[PscausalWarning]:
    """Warn if a few people carry the weight at any event up to the `last` reporting time."""
    if rows.weight.max() == 1:
        return
    count, total, squares = (
        LifeTable.from_rows(rows._replace(weight=rows.weight**k), people.arm) for k in (0, 1, 2)
    )
    for arm, n_risk in enumerate(count.at_risk):
        judged = np.flatnonzero((count.times <= last) & (n_risk >= _FEWEST))
        size = total.at_risk[arm, judged] ** 2 / squares.at_risk[arm, judged]
        part = size / np.maximum(_LEAST_WORTH * n_risk[judged], _FEWEST - 1)
        if (part < 1).any():
            worst = at_risk_table(people, rows, count.times[judged[[part.argmin()]]]).iloc[arm]
            yield OverlapWarning(
                f"A few people carry the weight in arm {arm}: at time {worst['time']:.4g}, the "
                f"{worst['n_risk']:,.0f} at risk are worth {worst['effective_size']:.1f}, and the "
                f"largest weight is {worst['max_weight']:,.1f}. Nothing can be learnt of people "
                "who all switch. Report earlier times, simplify the model, or use another method."
            )


def replicate_warnings(
    table: LifeTable, replicates: Sequence[LifeTable], times: Array
) -> Iterator[PscausalWarning]:
    """Warn of the first reporting time that the trial reaches, but many resamples do not."""
    ends = np.array([own.known_until.min() for own in replicates])
    for time in times[times <= table.known_until.min()]:
        if (short := np.count_nonzero(ends < time)) > _MOST_SHORT * len(ends):
            yield InferenceWarning(
                f"In {short:,} of {len(ends):,} bootstrap replicates, an arm's follow-up ends "
                f"before time {time:g}. Its curve was held level, so the limits from then on may "
                "be too narrow. Report earlier times."
            )
            return


def rescaling_warnings(people: Histories, rows: FollowUp) -> Iterator[PscausalWarning]:
    """Warn where stretching people's times loses most events, or moves many across one time."""
    seen, kept = (np.bincount(people.arm, events) for events in (people.event, rows.event))
    for arm in np.flatnonzero(kept < seen / 2):
        yield SupportWarning(
            f"Recensoring leaves only {kept[arm]:,.0f} of the {seen[arm]:,.0f} events in arm "
            f"{arm}. Check the cut-offs, and compare with the analysis that is not recensored."
        )
    times, tied = np.unique(people.time[people.event], return_counts=True)
    if tied.max() > max(_MOST_TIED * len(people), _FEWEST):
        yield InferenceWarning(
            f"The times are coarse: {tied.max():,} events are at time {times[tied.argmax()]:g}. "
            "The least stretch moves such a group past a reporting time, so curves can be off by "
            "its share, and psi can stick at 0. Give the times in days, or report restricted means."
        )


def onset_warnings(people: Histories) -> Iterator[PscausalWarning]:
    """Warn if so many switch before they progress that progression cannot be the clock."""
    if people.progression is None:
        return
    early, total = np.count_nonzero(people.switch < people.progression), people.switched.sum()
    if early > max(_MOST_EARLY * total, _FEWEST / 2):
        yield TimingWarning(
            f"{early:,} of the {total:,} switches come before any progression, and were taken for "
            "progressions. If those people were better off than that, the curves are biased. Use "
            "the rank-preserving model, or censoring weights without progression times."
        )
