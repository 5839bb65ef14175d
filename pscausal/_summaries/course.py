"""A result on enough times to draw its curves over all of follow-up."""

from dataclasses import replace

import numpy as np

from .._data.times import well_followed
from .._inference.analysis import Analysis
from .._inference.result import Result
from .steps import Timeline

# Rows × times that take a few fits' time, and the range of the number of times.
_VALUES, _FEWEST, _MOST = 2_000_000, 24, 100


def dense_curves(analysis: Analysis) -> Result | None:
    """Estimate up to the last reporting time, or for as long as a tenth of each cell is followed.

    It is what `result_at` gives, but with analytic errors, since a figure must not cost a
    bootstrap. There is none for a yes-or-no outcome, or where a weight would be infinite.
    """
    sample = analysis.sample
    if sample.yes_or_no:
        return None
    last = max(analysis.times[-1], well_followed(sample))
    # A restricted mean is smooth, and costs more.
    count = _FEWEST if analysis.estimand.name == "rmst" else _VALUES // len(sample)
    times = Timeline(analysis.fit.rows, 0).spread(last, int(np.clip(count, _FEWEST, _MOST)))
    analysis = replace(analysis, n_bootstrap=0).along(replace(analysis.estimand, times=times))
    try:
        analysis.check_positivity()
    except ValueError:
        return None
    estimation = analysis.estimate(analysis.vector())
    return analysis.result(estimation, estimation.vector.positions[0], ())
