"""The effective numbers of rows and of clusters on which each estimate rests."""

from functools import cache

import numpy as np

from .._data.sample import SortedSample
from .._formulas.curves import just_before, kaplan_meier, step_values
from .._intervals.binomial import (
    EffectiveSizes,
)
from .._nuisances.crossfit import CrossFit
from .._utils.typing import Array, Rows
from .vector import EstimateVector

# A curve that rests on fewer clusters than this cannot show the variance between them.
HANDFUL = 5


def effective_sizes(vector: EstimateVector, fit: CrossFit) -> EffectiveSizes:
    """Count by Kish's formula, on the weights that the rows' outcomes have in each curve."""
    record, sample = fit.records[0], fit.parts
    # A part counts as its share of a person, and not as a person of small weight.
    spread = 1.0 if sample.share is None else sample.share**-0.5
    found = EffectiveSizes(np.ones(len(vector)), *np.full((4, len(vector)), np.inf))
    found.unit[vector.curves], worth = vector.ceiling, vector.estimand.information
    if sample.cluster is not None:
        found.clusters[:] = kish(np.bincount(sample.cluster, sample.weight))
    of_cell = cache(lambda cell: still_followed(sample, sample.cells[cell], vector.times))
    for entries, cell, among, share, weight in vector.outcome_weights(record, sample.origin()):
        weight, total = weight * sample.weight, sample.weight @ share
        if among is None:
            kept = of_cell(cell)
        else:
            kept = still_followed(sample, sample.rows_in(cell, among), vector.times)
        # A subgroup may have nobody in the cell.
        size = least = max(kish(weight * spread, total) / sample.copies, 1.0)
        if sample.cluster is not None:
            found.clusters[entries] = kish(np.bincount(sample.cluster, np.abs(weight)))
            # With their signs: in an instrument's difference, what a cluster shares cancels.
            least = min(kish(np.bincount(sample.cluster, weight), total), size)
        found.rows[entries] = worth * size
        found.followed[entries] = worth * np.maximum(size * kept, 1)
        found.fewest[entries] = worth * np.maximum(least * kept, 1)
    return found


def still_followed(sample: SortedSample, rows: Rows, times: Array) -> Array:
    """Return the chance that some of a cell's rows escape censoring to each time, or their last."""
    time = sample.time[rows]
    if not len(time):
        return np.zeros(len(times))
    jumps, curve = kaplan_meier(time, ~sample.ended[rows], sample.weight[rows])
    return step_values(jumps, curve, just_before(np.minimum(times, time[-1])), 1.0)


def kish(weight: Array, total: Array | float | None = None) -> float:
    """Return how many equal rows are worth as much as weights whose sum stands for `total`."""
    return float((weight.sum() if total is None else total) ** 2 / (weight @ weight or np.inf))
