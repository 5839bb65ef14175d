"""The count of rows at each step from the file to the analysis, by arm."""

import numpy as np
import pandas as pd

from ..._utils.typing import Array


def count_flow(arm: Array, passed: Array, unmatched: Array, analysed: Array) -> pd.DataFrame:
    """Count rows by `arm`: 0, 1 or NaN. Those read are the sum of the other four steps."""
    steps = {
        "read": np.ones_like(passed),
        "filtered out": ~passed,
        "unmatched": unmatched,
        "dropped as incomplete": passed & ~unmatched & ~analysed,
        "analysed": analysed,
    }
    arms = {"arm 0": arm == 0, "arm 1": arm == 1, "other or unknown": np.isnan(arm), "total": True}
    counts = {
        name: [np.count_nonzero(rows & own) for rows in steps.values()]
        for name, own in arms.items()
    }
    return pd.DataFrame({"step": list(steps), **counts})
