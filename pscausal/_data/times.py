"""The reporting times: the user's, or round defaults, and which of them the data can answer."""

from typing import Any

import numpy as np

from .._formulas.estimands import Estimand, RestrictedMean
from .._utils.checks import MAX_ROWS_BY_TIMES, MAX_TIMES, listing
from .._utils.typing import Array
from .sample import SortedSample
from .target import as_time
from .ties import merge_ties, snap, tolerance


def reporting_times(times: Any, sample: SortedSample) -> Array:
    """Return sorted, distinct times."""
    if times is None:
        return _default_times(sample)
    chosen = given_times(times)
    if sample.timing.name:  # follow-up times have been moved onto the window's end or the landmark
        chosen = snap(chosen, np.array([sample.timing.settled]), sample.time)
    return np.unique(merge_ties(chosen))


def given_times(times: Any) -> Array:
    """Check one time or several."""
    chosen = as_time("times", [times] if np.ndim(times) == 0 else times)
    if not len(chosen):
        raise ValueError("times is empty. Give at least one time, or None for the defaults.")
    return chosen


def check_after_landmark(times: Array, sample: SortedSample) -> None:
    """Refuse times at which survival is 1 by the choice of the rows."""
    if (landmark := sample.timing.landmark) is None:
        return
    if len(early := times[times <= landmark]):
        raise ValueError(
            f"The reporting times {listing(early, 5)} are not after landmark={landmark:g}, which "
            "everybody who is analysed has reached. Times run from assignment: report later ones, "
            "or use a window."
        )


def well_followed(sample: SortedSample) -> float:
    """Return the last time that a tenth of every cell is still followed to."""
    cells = list(sample.cells.values())
    if sample.switched is not None:
        # Where everybody starts late, a cell holds only those who left too soon to do so.
        settled = np.isfinite(sample.switched) | (sample.time >= sample.timing.settled)
        cells = [rows for rows in cells if settled[rows].any()]
    reach = [np.quantile(sample.time[rows], 0.9, method="lower") for rows in cells]
    return float(min((time for time in reach if time > 0), default=sample.time.max()))


def _default_times(sample: SortedSample) -> Array:
    """Choose about ten round times that are well followed."""
    if sample.yes_or_no:
        return sample.time[:1].copy()
    return round_times_until(well_followed(sample), sample.time, sample.timing.start)


def round_times_until(horizon: float, follow_up: Array, start: float = 0.0) -> Array:
    """Choose about ten round times up to a `horizon`: whole ones, if those of `follow_up` are."""
    if horizon == 0:
        return np.zeros(1)
    steps = 10.0 ** np.floor(np.log10((horizon - start) / 10)) * np.array([1, 2, 2.5, 3, 4, 5, 10])
    slack = tolerance(follow_up, np.array([horizon]))[0]
    if horizon > 0.5 and (np.abs(follow_up - follow_up.round()) <= slack).all():
        steps = np.unique(np.maximum(np.floor(steps + 1e-9), 1))
    before, last = np.floor(np.array([[start], [horizon + slack]]) / steps + 1e-9)
    best = np.abs(last - before - 10).argmin()
    if last[best] == before[best]:
        return np.array([horizon])
    return np.array(
        [float(f"{t:.12g}") for t in steps[best] * (np.r_[before[best] : last[best]] + 1)]
    )


def check_grid_size(estimand: Estimand, n_rows: int) -> None:
    """Refuse more stored values than the size limits allow."""
    times, grid = estimand.times, estimand.grid
    if len(times) > MAX_TIMES or n_rows * len(grid) > MAX_ROWS_BY_TIMES:
        raise ValueError(
            f"{len(times):,} reporting times on {n_rows:,} rows (counting repeats) need "
            f"{n_rows * len(grid):,} stored values per curve; the limits are {MAX_TIMES:,} times "
            f"and {MAX_ROWS_BY_TIMES:,} rows × times. Report fewer times: the estimate at one "
            "time does not need the others."
        )


def unseen_times(times: Array, sample: SortedSample) -> str:
    """Say which times such an outcome is silent on, with the remedy; or nothing."""
    if not sample.yes_or_no:
        return ""
    seen = sample.time[:1]
    if not len(other := times[np.abs(times - seen) > tolerance(seen, times)]):
        return ""
    return (
        f"Everybody is seen at time {seen[0]:.10g} only, as for a yes-or-no outcome, so the data "
        f"say nothing of the times {listing(other, 5)}. Ask for time {seen[0]:.10g} alone, which "
        "is the default, or give each person's own time to the event."
    )


def unanswerable(estimand: Estimand, sample: SortedSample) -> str:
    """Do the same for an estimand, which may also need the times of events."""
    if sample.yes_or_no and isinstance(estimand, RestrictedMean):
        return (
            f"Everybody is seen at time {sample.time[0]:.10g} only, as for a yes-or-no outcome, so "
            "the data say nothing of a mean time without the event. Use the default estimand, or "
            "give each person's own time to the event."
        )
    return unseen_times(estimand.times, sample)


def is_yes_or_no(estimand: Estimand, sample: SortedSample) -> bool:
    """Say whether an analysis is of such an outcome, and asks only what it can answer."""
    return sample.yes_or_no and not unanswerable(estimand, sample)
