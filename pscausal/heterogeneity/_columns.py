"""The user's columns, and how many estimates they may ask for."""

import numpy as np
import pandas as pd

from .._data.table import column_positions, materialised, to_pandas
from .._data.target import check_length
from .._inference.analysis import Analysis
from .._inference.vector import EstimateVector
from .._intervals.estimates import COMPACT
from .._utils.typing import Covariates

# Influence values are held for all rows once there are too many entries for their covariance.
_MOST_VALUES = 400_000_000


def chosen_columns(analysis: Analysis, wanted: Covariates, owner: str) -> pd.DataFrame:
    """Return columns of X, or the user's own matched by position, in the order of the sample."""
    data = analysis.fit.data
    wanted = materialised(owner, wanted)
    if not hasattr(wanted, "shape") or isinstance(wanted, pd.Index | np.generic):
        positions = column_positions(data.table, wanted, owner)
        frame = to_pandas(data.table).iloc[:, list(positions)]
    else:
        check_length(owner, wanted.shape[0], data.n_given)
        if len(wanted.shape) == 1:
            wanted = (
                wanted.to_frame() if hasattr(wanted, "to_frame") else pd.DataFrame({owner: wanted})
            )
        frame = to_pandas(wanted).iloc[analysis.sample.position]
    if not frame.shape[1]:
        raise ValueError(f"{owner} is empty. Name at least one column of X.")
    return frame.reset_index(drop=True)


def check_size(analysis: Analysis, vector: EstimateVector, remedy: str) -> None:
    """Refuse more estimates than the memory would hold."""
    size = len(vector) * len(analysis.sample)
    if size > _MOST_VALUES * (1 if len(vector) > COMPACT else 4):
        raise ValueError(
            f"That is {len(vector):,} estimates on {len(analysis.sample):,} rows, too many to hold "
            f"at once. {remedy}, or fit at fewer times."
        )
