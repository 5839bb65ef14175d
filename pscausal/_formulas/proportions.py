"""Limits for an estimate that behaves like a proportion of few rows (docs/method.md)."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainccinv, ndtr, stdtrit

from .._utils.typing import Array
from .curves import TINY

# The count at which limits are halfway from Clopper and Pearson's to Jeffreys'.
_EXACT = 0.5
# Covariates seldom gain more than this factor on the rows, so a larger size that few events imply
# is chance. The factor gains 1 per `_EVENTS`, which measure a variance well enough.
_CAP = 1.3
_EVENTS = 30
# With x events in clusters, the weight (1 + x) ** -_DOUBT goes to the worst case. With a power
# of 2, 95% limits missed up to 7.5% of simulated trials, and with this one 5.8%.
_DOUBT = 1.5
# Student's quantile over the normal one is read no nearer to 0, where it is 0/0.
_LEAST_Z = 1e-4


def kish(weight: Array, total: Array | float | None = None) -> float:
    """Return how many equal rows are worth as much as weights whose sum stands for `total`."""
    return float((weight.sum() if total is None else total) ** 2 / (weight @ weight or np.inf))


def beta_quantile(a: Array, b: Array, z: Array | float) -> Array:
    """Return the Beta(a, b) quantile at the level of the normal quantile `z`."""
    return betainccinv(a, b, ndtr(-z))


def room_above(share: Array, size: Array, z: Array | float) -> Array:
    """Return how far the upper limit of a proportion of `size` rows lies above it.

    The limit is Clopper and Pearson's if either count is 0, and tends to Jeffreys' as both grow.
    """
    count, rest = share * size, (1 - share) * size
    rarer = np.minimum(count, rest)
    prior = 0.5 * rarer / (rarer + _EXACT)
    limit = beta_quantile(count + 1 - prior, np.maximum(rest + prior, TINY), z)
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
    """What stands behind each estimate, in effective numbers.

    `unit` is the estimate's range. Of its `rows`, `followed` are not censored by then, and
    `fewest` is what those would be worth if each cluster's rows all fared alike. Counts that set
    no limit, as those of a share, are infinite.
    """

    unit: Array
    rows: Array
    followed: Array
    fewest: Array
    clusters: Array

    def take(self, index: Array) -> "Support":
        """Select estimates."""
        return Support(*(values[index] for values in self))


class Margins(NamedTuple):
    """What sets the limits of each estimate.

    The estimate over its `unit` is a `share` of `size` rows, plus a normal error of size `extra`.
    An infinite size leaves only that error. `fewest` and `clusters` are those of `Support`.
    """

    unit: Array
    share: Array
    size: Array
    extra: Array
    fewest: Array
    clusters: Array

    @classmethod
    def of(cls, value: Array, std_error: Array, support: Support) -> Self:
        """Take the size that the error implies, but keep it to what the rows can bear."""
        unit, rows, followed, fewest, clusters = support
        scale = np.where(unit > 0, unit, np.inf)
        share, variance = np.clip(value / scale, 0, 1), (std_error / scale) ** 2
        binomial = share * (1 - share)
        with np.errstate(divide="ignore", invalid="ignore"):
            # A few events may all have had small weights. Many cannot, so the cap lifts with them.
            middle = np.sqrt(followed * rows)
            cap = middle * (_CAP + middle * np.minimum(share, 1 - share) / _EVENTS)
            size = np.where(binomial > 0, np.clip(binomial / variance, fewest / 2, cap), fewest)
            size = np.where(np.isinf(rows) & (binomial * variance > 0), binomial / variance, size)
            extra = np.sqrt(np.maximum(variance - binomial / size, 0))
        return cls(unit, share, size, extra, fewest, clusters)

    def take(self, index: Array | tuple[Array, ...]) -> "Margins":
        """Select estimates."""
        return Margins(*(values[index] for values in self))

    def reach(self, z: Array | float, upward: Array | bool) -> Array:
        """Return the distance to the upper or the lower limit, at the normal quantile `z`."""
        counted, share = np.isfinite(self.size), np.where(upward, self.share, 1 - self.share)
        size, quantile = np.where(counted, self.size, 1.0), z
        if np.isfinite(self.clusters).any():
            z = np.maximum(z, _LEAST_Z)
            quantile = cluster_quantile(z, self.clusters)
            # A few events cannot show that more would not come a whole cluster at a time.
            doubt = (1 + share * size) ** -_DOUBT
            seen = (1 - doubt) * (quantile / z) ** 2 / size
            size = 1 / (seen + doubt / np.minimum(size, self.fewest))
        return self.unit * np.hypot(room_above(share, size, z) * counted, quantile * self.extra)
