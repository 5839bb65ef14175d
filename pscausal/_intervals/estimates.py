"""Estimates with their uncertainty, and their normal or percentile limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, logit, ndtr, ndtri

from .._formulas.curves import chunks
from .._utils.typing import Array

# Up to this many estimates, their covariance is a smaller summary than the influence values.
COMPACT = 1500
# Normal draws behind a band or a test. They leave a p-value of 0.05 an error of 0.0015.
_DRAWS = 20_000
# A value or a spread below this part of a quantity's range is rounding error.
ROUNDING = 1e-12
# An imaginary step this small gives a derivative that is exact to rounding.
COMPLEX_STEP = 1e-100


@dataclass(frozen=True)
class Covariance:
    """For each repeat of the cross-fitting a root R, (*shape, any), with covariance R R'."""

    roots: list[Array]

    def spread(self) -> Array:
        """Return the standard deviations, from the repeats' median variance."""
        variances = [np.einsum("...k,...k->...", root, root) for root in self.roots]
        return np.sqrt(variances[0] if len(variances) == 1 else np.median(variances, axis=0))

    def root(self) -> Array:
        """Join the repeats' roots, scaled to the median variance."""
        if len(self.roots) == 1:
            return self.roots[0]
        root = np.concatenate(self.roots, axis=-1)
        return unit_rows(root) * self.spread()[..., None]

    def derive(
        self, function: Callable[..., Array], indices: Sequence[Array], slopes: Sequence[Array]
    ) -> Self:
        """Apply the delta method to a function of indexed entries."""
        roots = []
        for root in self.roots:
            derived = slopes[0][..., None] * root[indices[0]]
            for slope, index in zip(slopes[1:], indices[1:], strict=True):
                derived += slope[..., None] * root[index]
            roots.append(derived)
        return type(self)(roots)

    def linear(self, old: Array, new: Array, slopes: Array) -> Self:
        """Apply the delta method, given (*shape, entries) derivatives."""
        return type(self)([slopes @ root for root in self.roots])

    def largest(self, value: Array, chosen: Array, seed: int) -> Array:
        """Draw the largest absolute standardised error among the `chosen` (a mask) estimates."""
        root = unit_rows(np.hstack([root[chosen] for root in self.roots]))
        # The symmetric square root is unique, so the draws do not depend on the order of rows.
        eigenvalues, vectors = np.linalg.eigh(root @ root.T)
        factor = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
        rng, draws = np.random.default_rng(seed), np.empty(_DRAWS)
        for chunk in chunks(_DRAWS, len(factor)):
            normal = rng.standard_normal((chunk.stop - chunk.start, len(factor)))
            draws[chunk] = np.abs(normal @ factor).max(axis=1)
        return draws


@dataclass(frozen=True)
class Resamples:
    """Bootstrap `replicates`, (replicates, *shape), which are NaN where undefined."""

    replicates: Array

    def spread(self) -> Array:
        """Return the standard deviations of the finite replicates."""
        return np.ma.masked_invalid(self.replicates).std(axis=0, ddof=1).filled(np.nan)

    def root(self) -> Array:
        """Centre and scale the replicates; one that is undefined counts as the mean."""
        values = np.ma.masked_invalid(self.replicates)
        scaled = (values - values.mean(axis=0)) / np.sqrt(np.maximum(values.count(axis=0) - 1, 1))
        return np.moveaxis(scaled.filled(0.0), 0, -1)

    def derive(
        self, function: Callable[..., Array], indices: Sequence[Array], slopes: Sequence[Array]
    ) -> Self:
        """Apply a function of indexed entries to every replicate."""
        return type(self)(function(*(self.replicates[:, index] for index in indices)))

    def linear(self, old: Array, new: Array, slopes: Array) -> Self:
        """Move each replicate as the (*shape, entries) derivatives say."""
        return type(self)(new + np.moveaxis(slopes @ (self.replicates - old).T, -1, 0))

    def largest(self, value: Array, chosen: Array, seed: int) -> Array:
        """Return each replicate's largest absolute standardised error among the `chosen`."""
        errors = np.ma.masked_invalid(self.replicates[:, chosen] - value[chosen])
        return (np.abs(errors) / self.spread()[chosen]).max(axis=1).compressed()


def unit_rows(root: Array) -> Array:
    """Scale a root to that of the correlations. A row of zeros stays."""
    norm = np.linalg.norm(root, axis=-1, keepdims=True)
    return root / np.where(norm == 0, 1.0, norm)


def compacted(root: Array) -> Array:
    """Return a narrower root of the same covariance, where that is worth its cost."""
    if len(root) > min(COMPACT, root.shape[1]):
        return root
    known = np.nan_to_num(root)
    narrow = square_root(known @ known.T)
    narrow[np.isnan(root).any(axis=1)] = np.nan
    return narrow


def square_root(gram: Array) -> Array:
    """Factor a possibly singular Gram matrix, with errors relative to each row's own size."""
    size = np.sqrt(gram.diagonal())
    divisor = np.where(size > 0, size, 1.0)
    factor, pivots, rank, _ = lapack.dpstrf(gram / np.outer(divisor, divisor), lower=True)
    root = np.empty((len(gram), rank))
    root[pivots - 1] = np.tril(factor)[:, :rank]
    return root * size[:, None]


class IntervalMethod:
    """A way to make limits and tests of estimates. This one takes their errors as normal.

    A method is written for the normal quantile `z` of a level, so that bands follow from it.
    """

    @property
    def in_range(self) -> bool:
        """Whether the limits of a difference are to be cut at the largest that there can be."""
        return True

    def limits(self, of: "Estimates", z: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        """Return the limits; `bounded` quantities lie between 0 and their unit."""
        margin = z * of.std_error
        lower, upper = of.value - margin, of.value + margin
        if bounded:
            # The logit scale suits few events, but fails within a standard error of a bound.
            inside = (of.std_error > 0) & (np.minimum(of.value, of.unit - of.value) > of.std_error)
            unit = of.unit[inside]
            share = of.value[inside] / unit
            width = margin[inside] / unit / (share * (1 - share))
            lower[inside] = unit * expit(logit(share) - width)
            upper[inside] = unit * expit(logit(share) + width)
        return lower, upper

    def statistic(self, of: "Estimates") -> Array:
        """Return the `z` at which the limits reach 0."""
        size = np.abs(of.value)
        nothing = (of.std_error == 0) & (size <= ROUNDING * of.unit)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(nothing, 0.0, size / of.std_error)

    def tested(self, of: "Estimates") -> "Estimates":
        """Return the quantities whose test that is."""
        return of

    def pointwise(self, of: "Estimates", alpha: float, *, bounded: bool) -> tuple[Array, Array]:
        """Return the limits at a level."""
        return self.limits(of, -ndtri(alpha / 2), bounded=bounded)

    def p_value(self, of: "Estimates") -> Array:
        """Return the level at which those reach 0."""
        return 2 * ndtr(-of.statistic)

    def derived(
        self, of: "Estimates", indices: Sequence[Array], slopes: Sequence[Array]
    ) -> "IntervalMethod":
        """Return the method for a function of indexed entries, which has these `slopes`."""
        return self

    def recounted(self, counted: "IntervalMethod") -> "IntervalMethod":
        """Return this kind of method for other entries, given the `counted` one for those."""
        return self

    def of_ratio(
        self, of: "Estimates", top: Array, bottom: Array, origin: Array | float, sign: float
    ) -> "IntervalMethod":
        """Return the method for `Estimates.log_ratio`."""
        return self


@dataclass(frozen=True)
class Estimates:
    """An array of estimates with their uncertainty. Bands run along its last axis.

    `unit` is the size of each quantity's range, and `seed` is for the draws behind bands.
    """

    value: Array
    unit: Array
    uncertainty: Covariance | Resamples
    seed: int
    interval_method: IntervalMethod = field(default_factory=IntervalMethod)

    def derive(
        self, function: Callable[..., Array], *indices: Array, unit: Array | float = 1.0
    ) -> "Estimates":
        """Return the estimates of an elementwise, analytic `function` of indexed entries."""
        inputs, slopes = [self.value[index] for index in indices], []
        # A ratio may be 0/0 where nobody has had the event yet; the tables explain those.
        with np.errstate(divide="ignore", invalid="ignore"):
            value = function(*inputs)
            for k in range(len(inputs)):
                nudged = [x + 1j * COMPLEX_STEP * (j == k) for j, x in enumerate(inputs)]
                slope = function(*nudged).imag / COMPLEX_STEP
                slopes.append(np.where(np.isfinite(value), slope, np.nan))
            uncertainty = self.uncertainty.derive(function, indices, slopes)
        interval_method = self.interval_method.derived(self, indices, slopes)
        return Estimates(
            value, np.broadcast_to(unit, value.shape), uncertainty, self.seed, interval_method
        )

    def log_ratio(
        self, top: Array, bottom: Array, origin: Array | float = 0.0, sign: float = 1.0
    ) -> "Estimates":
        """Return the log ratio of `origin` + `sign` × entry, between two sets of entries."""

        def log(one: Array, zero: Array) -> Array:
            # Two logs, so that a raw value below 0 has no ratio.
            return np.log(origin + sign * one) - np.log(origin + sign * zero)

        logs = replace(self, interval_method=IntervalMethod()).derive(log, top, bottom)
        return replace(
            logs, interval_method=self.interval_method.of_ratio(self, top, bottom, origin, sign)
        )

    def linear(
        self, value: Array, slopes: Any, unit: Array, interval_method: IntervalMethod
    ) -> "Estimates":
        """Return estimates `value` of functions of a vector, with (*shape, entries) derivatives.

        Those may be a sparse matrix.
        """
        uncertainty = self.uncertainty.linear(self.value, value, slopes)
        return Estimates(
            value, np.broadcast_to(unit, value.shape), uncertainty, self.seed, interval_method
        )

    @cached_property
    def std_error(self) -> Array:
        """The standard errors."""
        spread = np.where(np.isfinite(self.value), self.uncertainty.spread(), np.nan)
        return np.where(spread < ROUNDING * self.unit, 0.0, spread)

    def root(self) -> Array:
        """Return one matrix R, (*shape, any), such that R R' is the covariance."""
        kept = np.where(np.isnan(self.std_error), np.nan, self.std_error > 0)
        return self.uncertainty.root() * kept[..., None]

    @cached_property
    def statistic(self) -> Array:
        """The absolute z-values of each quantity being 0."""
        return self.interval_method.statistic(self)

    def p_value(self) -> Array:
        """Return their two-sided p-values."""
        return self.interval_method.p_value(self)

    def interval(
        self, alpha: float, *, band: bool = False, bounded: bool = False
    ) -> tuple[Array, Array]:
        """Return the limits; `bounded` quantities lie between 0 and their `unit`."""
        lower, upper = self.interval_method.pointwise(self, alpha, bounded=bounded)
        if band:
            critical = np.full((*self.value.shape[:-1], 1), -ndtri(alpha / 2))
            for family in np.ndindex(self.value.shape[:-1]):
                chosen = np.zeros(self.value.shape, dtype=bool)
                chosen[family] = self.std_error[family] > 0
                if chosen.sum() > 1:
                    draws = self.uncertainty.largest(self.value, chosen, self.seed)
                    critical[family] = np.quantile(draws, 1 - alpha, method="weibull")
            low, high = self.interval_method.limits(self, critical, bounded=bounded)
            lower, upper = np.minimum(lower, low), np.maximum(upper, high)
        if bounded:
            # A raw estimate that is out of range stays inside its limits.
            least, most = np.minimum(self.value, 0), np.maximum(self.value, self.unit)
            lower, upper = np.clip(lower, least, most), np.clip(upper, least, most)
        return lower, upper

    def test(self) -> tuple[float, float]:
        """Test that all the quantities are 0, by the largest absolute z-statistic."""
        statistic, chosen = float(self.statistic.max()), self.std_error > 0
        if np.isnan(statistic) or chosen.sum() < 2:
            return statistic, float(self.p_value().min())
        draws = self.uncertainty.largest(self.value, chosen, self.seed)
        return statistic, float((1 + (draws >= statistic).sum()) / (1 + len(draws)))


def replicates_of(estimates: Estimates) -> Array | None:
    """Return the replicates, if the limits are their percentiles."""
    found = estimates.uncertainty
    return found.replicates if isinstance(found, Resamples) else None


class PercentileInterval(IntervalMethod):
    """The paper's limits: order statistics of the replicates. Bands are normal."""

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
