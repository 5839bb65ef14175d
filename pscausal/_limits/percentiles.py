"""The bootstrap's percentile limits."""

import numpy as np

from .._utils.typing import Array
from .estimates import ROUNDING, Estimates, Rule
from .uncertainty import Resamples


def replicates_of(estimates: Estimates) -> Array | None:
    """Return the replicates, if the limits are their percentiles."""
    found = estimates.uncertainty
    return found.replicates if isinstance(found, Resamples) else None


class Percentiles(Rule):
    """Order statistics of the replicates, so that limits and p-values agree. Bands are normal."""

    def pointwise(self, of: Estimates, alpha: float, *, bounded: bool) -> tuple[Array, Array]:
        replicates = replicates_of(of)
        assert replicates is not None
        ordered, size = np.sort(replicates, axis=0), (~np.isnan(replicates)).sum(axis=0)
        rank = np.maximum(np.floor((size + 1) * alpha / 2 + 1e-9), 1).astype(int)
        lower, upper = (
            np.take_along_axis(ordered, index[None], axis=0)[0] for index in (rank - 1, size - rank)
        )
        # Nearly all replicates can fall on one side, as where a curve was brought into shape.
        lower, upper = np.minimum(lower, of.value), np.maximum(upper, of.value)
        undefined = np.isnan(of.std_error)
        return np.where(undefined, np.nan, lower), np.where(undefined, np.nan, upper)

    def p_value(self, of: Estimates) -> Array:
        replicates, slack = replicates_of(of), ROUNDING * of.unit
        assert replicates is not None
        below, above = (replicates <= slack).sum(axis=0), (replicates >= -slack).sum(axis=0)
        size = (~np.isnan(replicates)).sum(axis=0)
        p_value = np.minimum(2 * (1 + np.minimum(below, above)) / (1 + size), 1)
        # Where the estimate is not on the replicates' side of 0, the limits reach over to it.
        opposed = np.where(below < above, of.value <= slack, of.value >= -slack)
        p_value = np.maximum(p_value, 0.5 * opposed)
        return np.where(np.isnan(of.std_error), np.nan, p_value)
