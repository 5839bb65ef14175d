"""When receipt counts as settled: at the start, at the end of a window, or at a landmark."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._formulas.curves import kaplan_meier, step_values
from .._utils.checks import check_number
from .._utils.typing import Array, Covariates
from .target import NO_TIMING, named_rows, switch_times, without_switch_times
from .ties import merge_ties, snap

# Crossover is heavy if it narrows the arms' difference in the share treated from one to the other.
_CLEAR_GAP, _FAINT_GAP = 0.3, 0.1


class TreatmentHistories(NamedTuple):
    """Each person's `first` treatment, the time of their `switch`, and that of their `end`.

    The switch is infinite if there was none.
    """

    first: Array
    switch: Array
    end: Array


@dataclass(frozen=True)
class Timing:
    """At most one of a window and a landmark."""

    window: float | None = None
    landmark: float | None = None

    @classmethod
    def from_options(cls, window: object, landmark: object) -> Self:
        """Check the user's options."""
        if window is not None and landmark is not None:
            raise ValueError(
                "window and landmark were both given, but each is a whole remedy for late "
                "switching. Choose one: a window keeps everybody, and a landmark only those who "
                "reach it."
            )
        given = {"window": window, "landmark": landmark}
        return cls(
            *(v if v is None else check_number(k, v, 0, closed=True) for k, v in given.items())
        )

    @property
    def name(self) -> str:
        """The option in use, or nothing."""
        return "window" if self.window is not None else "" if self.landmark is None else "landmark"

    @property
    def settled(self) -> float:
        """The time whose treatment counts as the one received."""
        return self.window or self.start

    @property
    def start(self) -> float:
        """The time from which curves fall."""
        return self.landmark or 0.0

    def histories(self, y: Array) -> TreatmentHistories:
        """Read a target, putting back what rounding has moved off 0, `settled` or a row's end."""
        settled, given = np.array([self.settled]), switch_times(y)
        end, switch = snap(y["time"], settled), np.full(len(y), np.inf)
        if given is not None:
            # The option first, so that its own precision counts among however many follow-up times.
            moved = snap(np.nan_to_num(given), settled, y["time"])
            moved = np.where(moved == settled, moved, snap(moved, np.union1d(0.0, end), y["time"]))
            switch = np.where(moved > 0, np.minimum(moved, end), np.inf)
        return TreatmentHistories(y["received"] ^ np.isfinite(switch), switch, end)

    def check_reach(self, y: Array) -> None:
        """Refuse an option that the follow-up of the rows to be fitted cannot serve."""
        if not self.name:
            return
        _check_timed(y, f"a {self.name}")
        end = self.histories(y).end
        if self.window is not None and self.window > end.max():
            raise ValueError(
                f"window={self.window:g} is past all follow-up, which ends at {end.max():g}, so "
                "nobody's treatment is known then. Choose a shorter one, and check its unit."
            )
        for arm in np.unique(y["assigned"]) if self.landmark is not None else ():
            if (last := end[y["assigned"] == arm].max()) <= self.start:
                raise ValueError(
                    f"landmark={self.start:g} leaves nobody in arm {arm}, whose follow-up ends at "
                    f"{last:g}. Choose an earlier one, and check its unit."
                )

    def settle(self, y: Array, counted: Array) -> tuple[Array, Array, Array | None]:
        """Return the target with the settled receipt, and which `counted` rows are analysed.

        With a window, also return the times of the switches within it; the rest are infinite.
        """
        given = switch_times(y)
        if not self.name:
            if (
                given is not None
                and (late := np.isfinite(self.histories(y).switch) & counted).any()
            ):
                _check_timed(y, "switch times")
                raise ValueError(
                    f"y has a switch after the start in {named_rows(late)}. Only the living can "
                    "switch, so taking that for receipt would bias the effects. Set window=T to "
                    "take the treatment that each person would be on at time T, keeping everybody; "
                    "or landmark=T to analyse those who reach T. plot.switching(y) helps to "
                    "choose. If people switch at progression, use pscausal.crossover instead."
                )
            return y, counted, None
        if given is None and self.window is not None:
            raise ValueError(
                "A window needs to know when people switched. Pass switch_time= to make_target. "
                "Without it, use a landmark, with the treatment at that time as received."
            )
        first, switch, end = self.histories(y)
        y, within = without_switch_times(y), switch <= self.settled
        y["received"], y["time"] = first ^ within, end
        if self.window is not None:
            return y, counted, np.where(within, switch, np.inf)
        if not (reached := counted & (end > self.start)).any():
            raise ValueError(f"None of these rows is followed past the landmark, {self.start:g}.")
        return y, reached, None


AT_START = Timing()


def _check_timed(y: Array, what: str) -> None:
    if not np.ptp(merge_ties(y["time"])):
        raise ValueError(f"Everybody is seen at one time, which rules out {what}. {NO_TIMING}")


class Randomised(NamedTuple):
    """The arguments of a fit as they were given, less the rows of weight 0."""

    table: Covariates
    y: Array
    weight: Array | None
    cluster: Array | None
    position: Array


class TimingFaults(NamedTuple):
    """What a fit found against the way that receipt was settled, in sentences without a remedy."""

    prognosis: str = ""
    late_receipt: str = ""
    selective_landmark: str = ""


NO_TIMING_HELPS = (
    "No window or landmark mends this. Report the intention-to-treat effect, and use "
    "pscausal.crossover to estimate what would have happened had nobody switched."
)


def heavy_crossover(everybody: Randomised | None, timing: Timing, time: float | None = None) -> str:
    """Say so if switching has all but erased the difference in treatment between the arms.

    That is at a `time`, by default that at which receipt is settled, with Kaplan-Meier's chance of
    having switched by then.
    """
    if everybody is None:
        return ""
    time = timing.settled if time is None else time
    (first, switch, end), arm = timing.histories(everybody.y), everybody.y["assigned"]
    weight = np.ones(len(arm)) if everybody.weight is None else everybody.weight
    treated = np.zeros((2, 2))  # at the start and at the time, by arm
    for z, s in itertools.product((0, 1), repeat=2):
        if (own := (arm == z) & (first == s)).any():
            curve = kaplan_meier(np.fmin(switch, end)[own], np.isfinite(switch[own]), weight[own])
            stayed = step_values(*curve, np.array([-1.0, time]), 1.0)
            part = weight[own].sum() / weight[arm == z].sum()
            treated[:, z] += part * (stayed if s else 1 - stayed)
    at_start, then = treated[:, 1] - treated[:, 0]
    if at_start < _CLEAR_GAP or then > _FAINT_GAP:
        return ""
    return (
        f"Crossover is heavy: by time {time:g}, {treated[1, 0]:.0%} of arm 0 and "
        f"{treated[1, 1]:.0%} of arm 1 would be on the treatment, which leaves hardly any "
        f"compliers. {NO_TIMING_HELPS}"
    )
