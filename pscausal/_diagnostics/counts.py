"""Numbers at risk."""

import warnings

import numpy as np
import pandas as pd

from .._data.sample import SortedSample
from .._data.ties import snap
from .._data.yes_or_no import unseen_times
from .._utils.typing import Array
from ..exceptions import SupportWarning


def at_risk_table(sample: SortedSample, times: Array) -> pd.DataFrame:
    """Count each cell's rows by what has become of them at each time."""
    if fault := unseen_times(times, sample):
        warnings.warn(
            f"{fault} Do not use the counts at those times.", SupportWarning, stacklevel=3
        )
    flags = {"events": sample.event, "censored": ~sample.ended}
    if sample.competing is not None:
        flags["competing"] = sample.competing
    tables = []
    for cell, rows in sample.cells.items():
        time = snap(sample.time[rows], times)
        gone = np.searchsorted(time, times, side="right")
        columns = {"time": times, "at_risk": len(time) - gone}
        columns |= {name: np.append(0, flag[rows].cumsum())[gone] for name, flag in flags.items()}
        columns["n_risk"] = len(time) - np.searchsorted(time, times)
        tables.append(
            pd.DataFrame({**dict(zip(sample.grouping.keys, cell, strict=False)), **columns})
        )
    return pd.concat(tables, ignore_index=True)
