"""How many rows, and how many clusters, stand behind each estimate."""

from typing import NamedTuple

import numpy as np

from .._data.sample import SortedSample
from .._formulas.curves import just_before, kaplan_meier, step_values
from .._formulas.proportions import Margins
from .._formulas.terms import NuisanceRecord
from .._utils.typing import Array
from .estimates import Estimates
from .vector import EstimateVector

# A curve that rests on fewer clusters than this cannot show the variance between them.
HANDFUL = 5


class Support(NamedTuple):
    """Effective counts by entry: rows, those still followed, and clusters. Infinite if unused."""

    rows: Array
    followed: Array
    clusters: Array

    def margins(self, estimates: Estimates, vector: EstimateVector) -> Margins:
        """Return what sets the limits of a vector's estimates."""
        unit, least, most = np.ones(len(vector)), self.followed.copy(), self.rows.copy()
        unit[vector.curves] = vector.ceiling
        for sizes in (least, most):
            sizes[vector.curves] *= vector.estimand.information
        margins = Margins.of(estimates.value, estimates.std_error, unit, least, most, self.clusters)
        # A share is of all the rows, and has the size that its own error implies.
        share = np.isinf(self.rows) & (estimates.std_error > 0) & (margins.share % 1 > 0)
        margins.size[share] = (margins.share * (1 - margins.share))[share] / (
            estimates.std_error[share] ** 2
        )
        margins.extra[share] = 0
        return margins


def support(vector: EstimateVector, record: NuisanceRecord, sample: SortedSample) -> Support:
    """Count by Kish's formula, on the weights that the rows' outcomes have in each curve."""
    found = Support(*np.full((3, len(vector)), np.inf))
    if sample.cluster is not None:
        found.clusters[:] = _kish(np.bincount(sample.cluster, sample.weight))
    kept = {
        cell: _still_followed(sample, rows, vector.times) for cell, rows in sample.cells.items()
    }
    for entries, cell, share, weight in vector.outcome_weights(record):
        weight = weight * sample.weight
        size = max((sample.weight @ share) ** 2 / max(weight @ weight, 1e-300), 1.0)
        found.rows[entries], found.followed[entries] = size, np.maximum(size * kept[cell], 1)
        if sample.cluster is not None:
            found.clusters[entries] = _kish(np.bincount(sample.cluster, np.abs(weight)))
    return found


def _kish(weight: Array) -> float:
    return float(weight.sum() ** 2 / max(weight @ weight, 1e-300))


def _still_followed(sample: SortedSample, rows: slice, times: Array) -> Array:
    """Return the chance of escaping censoring until each time, or a cell's last."""
    time = sample.time[rows]
    jumps, curve = kaplan_meier(time, ~sample.event[rows], sample.weight[rows])
    return step_values(jumps, curve, just_before(np.minimum(times, time[-1])), 1.0)
