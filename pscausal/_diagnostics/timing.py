"""The one warning about when receipt is settled: all that was found, and then one remedy."""

from collections.abc import Iterator

import numpy as np

from .._data.timing import NO_TIMING_HELPS, TimingFaults, heavy_crossover
from .._data.trial import TrialData
from .._nuisances.crossfit import CrossFit
from ..exceptions import PscausalWarning, TimingWarning
from .lateness import late_receipt
from .prognosis import switching_follows_prognosis

# Later switchers count as staying. Past this part of all switches, and this number, that blurs
# what the strata mean.
_MANY_LATER, _FEW = 0.2, 10


def timing_faults(data: TrialData) -> TimingFaults:
    """Run the check that the data allow: of the switch times, or else for the lack of them."""
    everybody, timing = data.randomised, data.sample.timing
    if everybody is not None and np.isfinite(timing.courses(everybody.y).switch).any():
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
    switch = timing.courses(everybody.y).switch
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
