"""The effective numbers of rows and of clusters on which each estimate rests."""

from functools import cache

import numpy as np

from .._data.sample import SortedSample
from .._formulas.curves import just_before, kaplan_meier, step_values
from .._formulas.strata import Cell, principal_scores
from .._formulas.theorems import EVERYBODY, MultiplyRobust
from .._intervals.binomial import BinomialInterval, EffectiveSizes
from .._intervals.instrument import InstrumentInterval, Links
from .._nuisances.crossfit import CrossFit
from .._utils.typing import Array, Rows
from .vector import CurveEntries, EstimateVector

# A curve that rests on fewer clusters than this cannot show the variance between them.
HANDFUL = 5


def effective_sizes(vector: EstimateVector, fit: CrossFit) -> EffectiveSizes:
    """Count by Kish's formula, on the weights I f that the rows' outcomes have in each curve.

    The weights are those of Theorem 2, or of the instrument, under principal ignorability.
    """
    scores, sample = fit.predictions[0].without_curves(), fit.rows
    method, people = vector.method if vector.method.efficient else MultiplyRobust(), sample.origin()
    alike: dict[tuple[Cell, int], list[CurveEntries]] = {}  # curves that differ in epsilon alone
    for own in vector.curve_entries.values():
        if vector.denominator[own.first]:
            alike.setdefault((own.curve.cell, vector.denominator[own.first]), []).append(own)
    # A split row counts as its share of a person, and not as a person of small weight.
    spread = 1.0 if sample.share is None else sample.share**-0.5
    found = EffectiveSizes(np.ones(len(vector)), *np.full((4, len(vector)), np.inf))
    found.unit[vector.curves], worth = vector.ceiling, vector.estimand.information
    if sample.cluster is not None:
        found.clusters[:] = kish(np.bincount(sample.cluster, sample.weight))
    of_cell = cache(lambda cell: still_followed(sample, sample.cells[cell], vector.times))
    for (cell, _), curves in alike.items():
        entries = np.add.outer([own.first for own in curves], np.arange(len(vector.times)))
        curve, among = curves[0].curve._replace(epsilon=None).take(people), curves[0].multiplier
        if among is None:
            weight, kept = sample.weight, of_cell(cell)
        else:
            weight = sample.weight * among[people]
            kept = still_followed(sample, sample.rows_in(cell, among[people]), vector.times)
        shares = principal_scores(scores.augmented, curve.zeta) | {EVERYBODY: np.ones(len(sample))}
        total = weight @ shares[curve.stratum]
        weight = weight * method.weights(scores, curve)["H"][0]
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


def interval_by_sizes(sizes: EffectiveSizes, links: Links | None) -> BinomialInterval:
    """Return the default method for limits; Fieller's if the curves are an instrument's."""
    return BinomialInterval(sizes) if links is None else InstrumentInterval(sizes, links)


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
