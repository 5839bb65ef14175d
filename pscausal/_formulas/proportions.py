"""Limits for an estimate that behaves like a proportion of few rows (docs/method.md)."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainccinv, ndtr, stdtrit

from .._utils.typing import Array

# The count at which limits are halfway from Clopper and Pearson's to Jeffreys'.
_EXACT = 0.5
# Without events, a size may be this many times that of the rows. It gains 1 per `_EVENTS`.
_CAP = 1.3
_EVENTS = 30


def beta_quantile(a: Array, b: Array, z: Array | float) -> Array:
    """Return the Beta(a, b) quantile at the level of the normal quantile `z`."""
    return betainccinv(a, b, ndtr(-z))


def room_above(share: Array, size: Array, z: Array | float) -> Array:
    """Return how far the upper limit of a proportion of `size` rows lies above it.

    The limit is Clopper and Pearson's at a count of 0, and tends to Jeffreys' as counts grow.
    """
    count, rest = share * size, (1 - share) * size
    prior = 0.5 / (1 + _EXACT / np.maximum(count, 1e-300))
    limit = beta_quantile(count + 1 - prior, np.maximum(rest + prior, 0.2), z)
    return np.maximum(limit - share, 0)


def student(z: Array | float, freedom: Array) -> Array:
    """Return Student's quantile at the level of the normal one."""
    return np.minimum(np.abs(stdtrit(freedom, ndtr(-z))), 1e50)  # so that its square is finite


def cluster_freedom(clusters: Array) -> tuple[Array, Array]:
    """Return the degrees of freedom, and the factor by which so few understate an error."""
    freedom = np.maximum(clusters - 1, 1)
    return freedom, np.sqrt(1 + 1 / freedom)


def cluster_quantile(z: Array | float, clusters: Array) -> Array:
    """Return what takes the place of the normal quantile `z` with so many clusters."""
    freedom, factor = cluster_freedom(clusters)
    return student(z, freedom) * factor


class Support(NamedTuple):
    """What stands behind each estimate: effective rows, those still followed, and clusters.

    `unit` is the estimate's range. Counts that set no limit, as a share's rows, are infinite.
    """

    unit: Array
    rows: Array
    followed: Array
    clusters: Array

    def take(self, index: Array) -> "Support":
        """Select estimates."""
        return Support(*(values[index] for values in self))


class Margins(NamedTuple):
    """What sets the limits of each estimate.

    The estimate over its `unit` is a `share` of `size` rows, plus a normal error of size `extra`.
    An infinite size leaves only that error. The fewer the `clusters` behind it, the less sure and
    the more understated its variance is.
    """

    unit: Array
    share: Array
    size: Array
    extra: Array
    clusters: Array

    @classmethod
    def of(cls, value: Array, std_error: Array, support: Support) -> Self:
        """Take the size that the error implies, but keep it to what the rows can bear."""
        unit, most, least, clusters = support
        scale = np.where(unit > 0, unit, np.inf)
        share, variance = np.clip(value / scale, 0, 1), (std_error / scale) ** 2
        binomial = share * (1 - share)
        with np.errstate(divide="ignore", invalid="ignore"):
            # A few events may all have had small weights. Many cannot, so the cap lifts with them.
            rows = np.sqrt(least * most)
            cap = rows * (_CAP + rows * np.minimum(share, 1 - share) / _EVENTS)
            size = np.where(binomial > 0, np.clip(binomial / variance, least / 2, cap), least)
            size = np.where(np.isinf(most) & (binomial * variance > 0), binomial / variance, size)
            extra = np.sqrt(np.maximum(variance - binomial / size, 0))
        return cls(unit, share, size, extra, clusters)

    def take(self, index: Array | tuple[Array, ...]) -> "Margins":
        """Select estimates."""
        return Margins(*(values[index] for values in self))

    def reach(self, z: Array | float, upward: Array | bool) -> Array:
        """Return the distance to the upper or the lower limit, at the normal quantile `z`."""
        if np.isfinite(self.clusters).any():
            z = cluster_quantile(z, self.clusters)
        counted = np.isfinite(self.size)
        share = np.where(upward, self.share, 1 - self.share)
        room = room_above(share, np.where(counted, self.size, 1.0), z) * counted
        return self.unit * np.hypot(room, z * self.extra)
