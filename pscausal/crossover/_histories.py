"""What happened to each person: the arm, the progression, the switch and the end of follow-up."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.target import CUTOFF, check_groups, has_competing, switch_times
from .._data.ties import merge_ties
from .._utils.checks import named
from .._utils.typing import Array, Covariates

_BY_PERSON = ("person", "arm", "time", "event", "switch", "progression", "cutoff", "cluster")
# Events come before their cut-offs, which correlates the two by about a half, but never this much.
_IN_STEP, _FEWEST_EVENTS = 0.95, 15


class UnsuitableError(ValueError):
    """The data are sound, but this method cannot adjust them. Another may."""


@dataclass(frozen=True)
class Histories:
    """One entry a person. `switch` and `progression` are infinite where there was none.

    `person` is the position in the user's data, which a resample repeats, and `names` holds the
    user's label for each position. What the user did not give is None.
    """

    person: Array
    arm: Array
    time: Array
    event: Array
    switch: Array
    progression: Array | None
    cutoff: Array | None
    cluster: Array | None
    names: pd.Index

    @classmethod
    def from_target(cls, table: Covariates, y: Array, groups: ArrayLike | None) -> Self:
        """Read a checked target. Taking the other treatment from the start is a switch at 0."""
        if has_competing(y):
            raise ValueError(
                "pscausal.crossover does not support a competing event. Leave out competing=, and "
                "analyse the time to whichever of the two events comes first."
            )
        if switch_times(y) is None:
            raise ValueError(
                "y has no switch times, without which nothing can be adjusted. Pass switch_time= "
                "to make_target, and leave it missing for those who never switched."
            )
        times = _with_one_clock(y)
        time, other = times["time"], y["received"] != y["assigned"]
        progression, cutoff = times.get("progression_time"), times.get("cutoff_time")
        if progression is not None:
            progression = np.where(np.isnan(progression), np.inf, np.minimum(progression, time))
        histories = cls(
            person=np.arange(len(y)),
            arm=y["assigned"].astype(int),
            time=time,
            event=y["event"],
            switch=np.where(other, np.minimum(np.nan_to_num(times["switch_time"]), time), np.inf),
            progression=progression,
            cutoff=None if cutoff is None else np.maximum(cutoff, time),
            cluster=None if groups is None else check_groups(groups, len(y)),
            names=table.index if isinstance(table, pd.DataFrame) else pd.RangeIndex(len(y)),
        )
        histories._check(late_starts=~other & (times["switch_time"] > 0))
        return histories

    def _check(self, late_starts: Array) -> None:
        if not np.ptp(self.arm):
            raise ValueError(f"Everybody is in arm {self.arm[0]}. Check the column assigned.")
        if not np.ptp(self.time):
            raise ValueError(
                "pscausal.crossover does not support a yes-or-no outcome, and everybody is seen at "
                "one time. Give each person's own time to the event."
            )
        if late_starts.any():
            raise ValueError(
                f"There is a switch to the treatment assigned for {self.who(late_starts)}, but "
                "these methods know only switches away from it. Check that received is the "
                "treatment on which a person ended. For a late start, leave switch_time missing."
            )
        if not self.switched.any():
            raise ValueError(
                "Nobody switched, so there is nothing to adjust. Check received and switch_time, "
                "or use IntentionToTreat."
            )
        if not self.event.any():
            raise ValueError("Nobody had the event, so no curve falls. Check the column event.")
        for arm in (0, 1):
            if self.cluster is not None and not np.ptp(self.cluster[self.arm == arm]):
                raise ValueError(
                    f"Arm {arm} is one cluster, which cannot be resampled. Omit groups."
                )

    def __len__(self) -> int:
        return len(self.person)

    @property
    def switched(self) -> Array:
        """Mark those who switched."""
        return np.isfinite(self.switch)

    @property
    def arms_with_switches(self) -> list[int]:
        """The arms that need adjusting."""
        return np.unique(self.arm[self.switched]).tolist()

    @property
    def onset(self) -> Array:
        """The time of progression, which is taken to be that of the switch at the latest."""
        assert self.progression is not None
        return np.minimum(self.progression, self.switch)

    @property
    def origin(self) -> Array:
        """The time from which each person can switch: the `onset`, or without progressions 0."""
        return np.zeros(len(self)) if self.progression is None else self.onset

    @property
    def unit(self) -> Array:
        """What is kept whole in resamples and folds: the cluster, or else the person."""
        return self.person if self.cluster is None else self.cluster

    def onset_notes(self) -> list[str]:
        """Say for whom `onset` is not the progression that was recorded."""
        if self.progression is None or not (early := self.switch < self.progression).any():
            return []
        return [
            f"No progression precedes the switch of {self.who(early)}, so the day of the switch "
            "was taken for it."
        ]

    def who(self, marked: Array) -> str:
        """Name the marked people, for a message."""
        return named(self.names[np.unique(self.person[marked])])

    def check_cutoffs(self) -> None:
        """Refuse to recensor without cut-offs, or with times that cannot be cut-offs."""
        if self.cutoff is None:
            raise ValueError(
                f"Recensoring needs cutoff_time= in make_target. {CUTOFF} Adjusted times are cut "
                "short there, because censoring would otherwise depend on who switched. Without "
                "cut-offs, set recensor=False, and report that it can bias the result."
            )
        pairs = np.array([self.time, self.cutoff])[:, self.event]
        telling = pairs.shape[1] >= _FEWEST_EVENTS and np.ptp(pairs, axis=1).all()
        if telling and np.corrcoef(pairs)[0, 1] > _IN_STEP:
            raise ValueError(
                f"The cut-off follows the time of the event for {self.who(self.event)}, as the "
                f"last contact would, so recensoring would remove their events. {CUTOFF}"
            )

    def check_some_stay(self, arm: int, could_switch: Array) -> None:
        """Refuse an arm in which nobody shows what happens without a switch."""
        if self.switched[could_switch].all():
            who = "Everybody" if self.progression is None else "Everybody who progressed"
            raise UnsuitableError(
                f"{who} in arm {arm} switched, so nobody shows what happens without a switch. Only "
                "the rank-preserving model, which compares the randomised arms, can adjust that."
            )

    def take(self, rows: Array) -> Self:
        """Select people, each as often as `rows` names them."""
        given = {name: getattr(self, name) for name in _BY_PERSON}
        return replace(self, **{k: v[rows] for k, v in given.items() if v is not None})

    def resample(self, seed: int) -> Self:
        """Draw people with replacement within arms, or else whole clusters.

        Clusters that hold both arms are drawn among themselves.
        """
        unit = self.unit
        kind = np.sign(np.bincount(unit, self.arm)) - np.sign(np.bincount(unit, 1 - self.arm))
        rng = np.random.default_rng(seed)
        alike = (np.flatnonzero(kind == k) for k in np.unique(kind))
        drawn = np.concatenate([rng.choice(units, len(units)) for units in alike])
        copies = np.bincount(drawn, minlength=len(kind))[unit]
        return self.take(np.repeat(np.arange(len(self)), copies))


def _with_one_clock(y: Array) -> dict[str, Array]:
    """Return the target's times, with those that differ by rounding alone made equal."""
    names = [name for name in y.dtype.names or () if name.endswith("time")]
    times = np.array([y[name] for name in names])
    known = ~np.isnan(times)
    times[known] = merge_ties(times[known])
    return dict(zip(names, times, strict=True))
