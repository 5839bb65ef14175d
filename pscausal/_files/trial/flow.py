"""The count of rows at each step from the file to the analysis, by arm."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._utils.typing import Array


def count_flow(
    arm: Array,
    passed: Array,
    joined: Array,
    unmatched: Array,
    complete: Array,
    later: Mapping[str, Array],
) -> pd.DataFrame:
    """Count rows by `arm`: 0, 1 or NaN. Those read are the sum of the other steps.

    Each `later` step marks those of the `complete` rows that it leaves out. A row that several
    steps mark counts in the first.
    """
    steps = {
        "read": np.ones_like(passed),
        "filtered out": ~passed & ~joined,
        **({"joined to the person's first row": joined} if joined.any() else {}),
        "unmatched": unmatched,
        "dropped as incomplete": passed & ~unmatched & ~complete,
    }
    analysed = complete.copy()
    for step, left in later.items():
        steps[step] = complete.copy()
        steps[step][complete] = left
        steps[step] &= analysed
        analysed &= ~steps[step]
    steps["analysed"] = analysed
    arms = {"arm 0": arm == 0, "arm 1": arm == 1, "other or unknown": np.isnan(arm), "total": True}
    counts = {
        name: [np.count_nonzero(rows & own) for rows in steps.values()]
        for name, own in arms.items()
    }
    return pd.DataFrame({"step": list(steps), **counts})
