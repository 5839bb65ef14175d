"""A yes-or-no outcome, which is seen for everybody at one time: what it cannot answer."""

import numpy as np

from .._formulas.estimands import Estimand, RestrictedMean
from .._utils.checks import listing
from .._utils.typing import Array
from .sample import SortedSample
from .ties import tolerance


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
