"""How many rows, and how many clusters, stand behind each estimate."""

import numpy as np

from .._data.sample import SortedSample
from .._formulas.curves import just_before, kaplan_meier, step_values
from .._formulas.proportions import Support
from .._formulas.terms import NuisanceRecord
from .._utils.typing import Array
from .vector import EstimateVector

# A curve that rests on fewer clusters than this cannot show the variance between them.
HANDFUL = 5


def support(vector: EstimateVector, record: NuisanceRecord, sample: SortedSample) -> Support:
    """Count by Kish's formula, on the weights that the rows' outcomes have in each curve."""
    found = Support(np.ones(len(vector)), *np.full((3, len(vector)), np.inf))
    found.unit[vector.curves], worth = vector.ceiling, vector.estimand.information
    if sample.cluster is not None:
        found.clusters[:] = _kish(np.bincount(sample.cluster, sample.weight))
    kept = {
        cell: _still_followed(sample, rows, vector.times) for cell, rows in sample.cells.items()
    }
    for entries, cell, share, weight in vector.outcome_weights(record):
        weight = weight * sample.weight
        # A subgroup may have nobody in the cell.
        size = max((sample.weight @ share) ** 2 / (weight @ weight or np.inf), 1.0)
        found.rows[entries] = worth * size
        found.followed[entries] = worth * np.maximum(size * kept[cell], 1)
        if sample.cluster is not None:
            found.clusters[entries] = _kish(np.bincount(sample.cluster, np.abs(weight)))
    return found


def _kish(weight: Array) -> float:
    return float(weight.sum() ** 2 / max(weight @ weight, 1e-300))


def _still_followed(sample: SortedSample, rows: slice, times: Array) -> Array:
    """Return the chance of escaping censoring until each time, or a cell's last."""
    time = sample.time[rows]
    jumps, curve = kaplan_meier(time, ~sample.ended[rows], sample.weight[rows])
    return step_values(jumps, curve, just_before(np.minimum(times, time[-1])), 1.0)
