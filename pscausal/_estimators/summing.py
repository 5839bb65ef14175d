"""From a user's question to the table of `summaries`, for one fit or for imputed copies."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._data.ties import snap, snap_to_rows
from .._data.times import check_after_landmark, reporting_times, unseen_times
from .._diagnostics.evidence import estimate_warnings
from .._inference.analysis import Analysis
from .._inference.result import Result
from .._summaries.table import Summaries
from .._utils.checks import check_number
from .._utils.parallel import one_blas_thread
from ..exceptions import PscausalWarning


def summarise(
    analyses: Sequence[Analysis],
    result: Result | None,
    time: float | None,
    alpha: float,
    cause: int = 0,
) -> tuple[pd.DataFrame, list[PscausalWarning]]:
    """Return the table, and the warnings about a time past the reporting times.

    What the `result` of this `cause` has is taken from it, so that the two agree to the last digit.
    """
    first = analyses[0]
    check_number("alpha", alpha, 0, 1)
    if time is not None and np.ndim(time) != 0:
        raise ValueError(f"time must be one number; got {time!r}. Ask once for each time.")
    shown = first.times[-1:] if time is None else reporting_times(time, first.sample)
    check_after_landmark(shown, first.sample)
    if fault := unseen_times(shown, first.sample):
        raise ValueError(fault)
    read, known = snap(shown, first.times), {}
    if result is not None and read[0] in first.times:
        column = np.searchsorted(first.times, read)[0]
        name = "rmst_difference" if result.estimand == "rmst" else "risk_difference"
        known[name] = result._pairs().take(slice(None), slice(column, column + 1))
    else:
        read = snap_to_rows(shown, first.sample.time)
    summaries, found = Summaries(analyses, read, cause), []
    with one_blas_thread():
        table = summaries.table(float(shown[0]), alpha, known)
        if read[0] > first.times[-1]:
            analysis, estimation = summaries.grid.coarse[0], summaries.estimations[0]
            found = estimate_warnings(analysis, estimation)
    return table, found
