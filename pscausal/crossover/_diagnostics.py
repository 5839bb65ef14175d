"""The tables and warnings that every method gives: who switched, and who is left at risk."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._data.ties import snap_to_rows
from .._utils.checks import listing
from .._utils.typing import Array
from ..exceptions import OverlapWarning, PscausalWarning, SupportWarning
from ._histories import Histories
from ._life_table import FollowUp, LifeTable

# With fewer people at risk, one event moves a curve by a tenth of its height.
_FEWEST = 10
# Weights that are worth less than this part of the people at risk rest on a few of them.
_LEAST_WORTH = 0.25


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
    """Warn of the times at which nobody is at risk, or few, or at which a few carry the weight."""
    for arm, own in at_risk_table(people, rows, times).groupby("arm"):
        unknown = (own["n_risk"] == 0) & np.isfinite(table.known_until[arm])
        if unknown.any():
            yield SupportWarning(
                f"Arm {arm}'s adjusted follow-up ends at time {table.last[arm]:.4g}, so there is "
                f"no estimate at {listing(own['time'][unknown], 5)}. Report earlier times."
            )
        if len(few := own[~unknown & (own["n_risk"] < _FEWEST)]):
            yield SupportWarning(
                f"After the adjustment, only {few['n_risk'].iloc[0]} people in arm {arm} are at "
                f"risk at time {few['time'].iloc[0]:g}, so estimates and limits from then on are "
                "unreliable. Report earlier times."
            )
        least = np.clip(_LEAST_WORTH * own["n_risk"], _FEWEST - 1, None)
        if len(uneven := own[(own["n_risk"] >= _FEWEST) & (own["effective_size"] < least)]):
            first = next(uneven.itertuples())
            yield OverlapWarning(
                f"A few people carry the weight in arm {arm}: at time {first.time:g}, the "
                f"{first.n_risk:,} at risk are worth {first.effective_size:.1f}, and the largest "
                f"weight is {first.max_weight:,.1f}. Nothing can be learnt of people who all "
                "switch. Report earlier times, or rely on another method."
            )
