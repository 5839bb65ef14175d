"""Limits whose errors are themselves unsure: from few clusters, or from few imputations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._utils.typing import Array
from .binomial import cluster_freedom, cluster_quantile
from .estimates import ROUNDING, Estimates, IntervalMethod


@dataclass(frozen=True)
class ImputedInterval(IntervalMethod):
    """The `inner` method at Barnard and Rubin's degrees of freedom, found anew for each quantity.

    The last `n_imputations` columns of the root are the variance between imputations.
    `complete` is the degrees of freedom that complete data would have; infinite if `inner` allows
    for them itself.
    """

    inner: IntervalMethod
    n_imputations: int
    complete: float

    @property
    def in_range(self) -> bool:
        return self.inner.in_range

    def _freedom(self, of: Estimates) -> Array:
        # A ratio whose p-value is that of the difference needs its degrees of freedom too.
        root = self.inner.tested(of).root()
        between = np.square(root[..., -self.n_imputations :]).sum(axis=-1)
        lost = between / np.maximum(np.square(root).sum(axis=-1), 1e-300)
        if np.isinf(self.complete):
            return (self.n_imputations - 1) / np.maximum(lost**2, ROUNDING)
        observed = self.complete * (self.complete + 1) / (self.complete + 3) * (1 - lost)
        return 1 / (lost**2 / (self.n_imputations - 1) + 1 / np.maximum(observed, 1))

    def limits(self, of: Estimates, z: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        return self.inner.limits(of, -stdtrit(self._freedom(of), ndtr(-z)), bounded=bounded)

    def statistic(self, of: Estimates) -> Array:
        return np.abs(ndtri(stdtr(self._freedom(of), -self.inner.statistic(of))))

    def derived(
        self, of: Estimates, indices: Sequence[Array], slopes: Sequence[Array]
    ) -> IntervalMethod:
        return replace(self, inner=self.inner.derived(of, indices, slopes))

    def recounted(self, counted: IntervalMethod) -> IntervalMethod:
        return replace(self, inner=self.inner.recounted(counted))

    def of_ratio(
        self, of: Estimates, top: Array, bottom: Array, origin: Array | float, sign: float
    ) -> IntervalMethod:
        return replace(self, inner=self.inner.of_ratio(of, top, bottom, origin, sign))


@dataclass(frozen=True)
class FewClustersInterval(IntervalMethod):
    """Normal limits, widened for the number of `clusters` on which each estimate rests."""

    clusters: Array

    def limits(self, of: Estimates, z: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        return super().limits(of, cluster_quantile(z, self.clusters), bounded=bounded)

    def statistic(self, of: Estimates) -> Array:
        freedom, factor = cluster_freedom(self.clusters)
        return np.abs(ndtri(stdtr(freedom, -super().statistic(of) / factor)))
