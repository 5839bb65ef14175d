"""Intervals, bands and tests from influence values or replicates. It knows nothing of models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from .._formulas.curves import pieces
from .._utils.typing import Array

_DRAWS = 20_000


@dataclass(frozen=True)
class Estimates:
    """An array of estimates with their uncertainty. Bands run along its last axis.

    `unit` is the size of each quantity's range: a spread 1e-12 of that is rounding error.
    """

    value: Array
    unit: Array
    seed: int

    def derive(
        self, function: Callable[..., Array], *indices: Array, unit: Array | float = 1.0
    ) -> "Estimates":
        """Return the estimates of an elementwise, analytic `function` of indexed entries."""
        raise NotImplementedError

    def log_ratio(self, top: Array, bottom: Array, origin: Array | None = None) -> "Estimates":
        """Return the log ratio of indexed entries, or of their distances below `origin`."""
        if origin is None:
            return self.derive(lambda one, zero: np.log(one / zero), top, bottom)
        return self.derive(lambda one, zero: np.log((origin - one) / (origin - zero)), top, bottom)

    def root(self) -> Array:
        """Return one matrix R, (*shape, any), such that R R' is the covariance."""
        raise NotImplementedError

    def linear(self, value: Array, slopes: Array) -> "Estimates":
        """Return estimates `value` of functions of a vector, with (*shape, entries) derivatives."""
        raise NotImplementedError

    def _spread(self) -> Array:
        raise NotImplementedError

    def _largest(self, chosen: Array) -> Array:
        """Draw the largest absolute standardised error among the `chosen` (a mask) estimates."""
        raise NotImplementedError

    def _pointwise(self, alpha: float, *, bounded: bool) -> tuple[Array, Array]:
        return self._limits(-ndtri(alpha / 2), bounded=bounded)

    def p_value(self) -> Array:
        """Return the two-sided p-values of each quantity being 0."""
        return 2 * ndtr(-self._statistic())

    @cached_property
    def std_error(self) -> Array:
        """The standard errors."""
        spread = np.where(np.isfinite(self.value), self._spread(), np.nan)
        return np.where(spread < 1e-12 * self.unit, 0.0, spread)

    def _statistic(self) -> Array:
        size = np.abs(self.value)
        nothing = (self.std_error == 0) & (size <= 1e-12 * self.unit)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(nothing, 0.0, size / self.std_error)

    def interval(
        self, alpha: float, *, band: bool = False, bounded: bool = False
    ) -> tuple[Array, Array]:
        """Return the limits; `bounded` quantities lie between 0 and their `unit`."""
        lower, upper = self._pointwise(alpha, bounded=bounded)
        if band:
            critical = np.full((*self.value.shape[:-1], 1), -ndtri(alpha / 2))
            for family in np.ndindex(self.value.shape[:-1]):
                chosen = np.zeros(self.value.shape, dtype=bool)
                chosen[family] = self.std_error[family] > 0
                if chosen.sum() > 1:
                    draws = self._largest(chosen)
                    critical[family] = np.quantile(draws, 1 - alpha, method="weibull")
            low, high = self._limits(critical, bounded=bounded)
            lower, upper = np.minimum(lower, low), np.maximum(upper, high)
        if bounded:
            lower, upper = np.clip(lower, 0, self.unit), np.clip(upper, 0, self.unit)
        return lower, upper

    def _limits(self, critical: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        margin = critical * self.std_error
        lower, upper = self.value - margin, self.value + margin
        if bounded:
            # The logit scale suits few events, but fails within a standard error of a bound.
            room = np.minimum(self.value, self.unit - self.value)
            inside = (self.std_error > 0) & (room > self.std_error)
            unit = self.unit[inside]
            share = self.value[inside] / unit
            width = margin[inside] / unit / (share * (1 - share))
            lower[inside] = unit * expit(logit(share) - width)
            upper[inside] = unit * expit(logit(share) + width)
        return lower, upper

    def test(self) -> tuple[float, float]:
        """Test that all the quantities are 0, by the largest absolute z-statistic."""
        statistic = float(self._statistic().max())
        chosen = self.std_error > 0
        if np.isnan(statistic) or chosen.sum() < 2:
            return statistic, float(self.p_value().min())
        draws = self._largest(chosen)
        return statistic, float((1 + (draws >= statistic).sum()) / (1 + len(draws)))


def _evaluate(function: Callable[..., Array], *arguments: Array) -> Array:
    # A ratio may be 0/0 where nobody has had the event yet; Result explains those.
    with np.errstate(divide="ignore", invalid="ignore"):
        return function(*arguments)


@dataclass(frozen=True)
class Analytic(Estimates):
    """Normal-theory errors. Each repeat has a root R, (*shape, any), with covariance R R'."""

    roots: list[Array]

    def derive(
        self, function: Callable[..., Array], *indices: Array, unit: Array | float = 1.0
    ) -> "Estimates":
        """Apply the delta method."""
        return self._linearised(function, indices, unit)[0]

    def _linearised(
        self, function: Callable[..., Array], indices: Sequence[Array], unit: Array | float
    ) -> tuple["Analytic", list[Array]]:
        """Also return the derivatives, which the complex step makes exact to rounding."""
        inputs = [self.value[index] for index in indices]
        value = _evaluate(function, *inputs)
        slopes = []
        for k in range(len(inputs)):
            nudged = [x + 1e-100j * (j == k) for j, x in enumerate(inputs)]
            slope = _evaluate(function, *nudged).imag * 1e100
            slopes.append(np.where(np.isfinite(value), slope, np.nan)[..., None])
        roots = []
        for root in self.roots:
            derived = slopes[0] * root[indices[0]]
            for slope, index in zip(slopes[1:], indices[1:], strict=True):
                derived += slope * root[index]
            roots.append(derived)
        estimates = Analytic(value, np.broadcast_to(unit, value.shape), self.seed, roots)
        return estimates, [slope[..., 0] for slope in slopes]

    def root(self) -> Array:
        """Join the repeats' roots, scaled to the median variance."""
        if len(self.roots) == 1:
            return self.roots[0]
        root = np.concatenate(self.roots, axis=-1)
        return (
            root * (self.std_error / np.maximum(np.linalg.norm(root, axis=-1), 1e-300))[..., None]
        )

    def linear(self, value: Array, slopes: Array) -> "Estimates":
        """Apply the delta method."""
        roots = [slopes @ root for root in self.roots]
        return Analytic(value, np.ones(value.shape), self.seed, roots)

    def _spread(self) -> Array:
        variances = [np.einsum("...k,...k->...", root, root) for root in self.roots]
        return np.sqrt(variances[0] if len(variances) == 1 else np.median(variances, axis=0))

    def _largest(self, chosen: Array) -> Array:
        root = np.hstack([root[chosen] for root in self.roots])
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        # The symmetric square root is unique, so the draws do not depend on the order of rows.
        eigenvalues, vectors = np.linalg.eigh(root @ root.T)
        factor = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
        rng = np.random.default_rng(self.seed)
        draws = np.empty(_DRAWS)
        for piece in pieces(_DRAWS, len(factor), 2**21):
            normal = rng.standard_normal((piece.stop - piece.start, len(factor)))
            draws[piece] = np.abs(normal @ factor).max(axis=1)
        return draws


@dataclass(frozen=True)
class Bootstrap(Estimates):
    """Errors from `replicates`, (replicates, *shape), which are NaN where undefined."""

    replicates: Array

    def derive(
        self, function: Callable[..., Array], *indices: Array, unit: Array | float = 1.0
    ) -> "Estimates":
        """Apply the function to the estimate and to every replicate."""
        value = _evaluate(function, *(self.value[index] for index in indices))
        replicates = _evaluate(function, *(self.replicates[:, index] for index in indices))
        return Bootstrap(value, np.broadcast_to(unit, value.shape), self.seed, replicates)

    def root(self) -> Array:
        """Centre and scale the replicates; one that is undefined counts as the mean."""
        values = np.ma.masked_invalid(self.replicates)
        scaled = (values - values.mean(axis=0)) / np.sqrt(np.maximum(values.count(axis=0) - 1, 1))
        return np.where(
            np.isnan(self.std_error)[..., None], np.nan, np.moveaxis(scaled.filled(0.0), 0, -1)
        )

    def linear(self, value: Array, slopes: Array) -> "Estimates":
        """Move each replicate as the derivatives say."""
        moves = np.moveaxis(slopes @ (self.replicates - self.value).T, -1, 0)
        return Bootstrap(value, np.ones(value.shape), self.seed, value + moves)

    def _spread(self) -> Array:
        return np.ma.masked_invalid(self.replicates).std(axis=0, ddof=1).filled(np.nan)

    def _pointwise(self, alpha: float, *, bounded: bool) -> tuple[Array, Array]:
        """Take the percentiles as order statistics, which makes them agree with `p_value`."""
        ordered, size = np.sort(self.replicates, axis=0), (~np.isnan(self.replicates)).sum(axis=0)
        rank = np.maximum(np.floor((size + 1) * alpha / 2 + 1e-9), 1).astype(int)
        lower, upper = (
            np.take_along_axis(ordered, index[None], axis=0)[0] for index in (rank - 1, size - rank)
        )
        undefined = np.isnan(self.std_error)
        return np.where(undefined, np.nan, lower), np.where(undefined, np.nan, upper)

    def p_value(self) -> Array:
        """Return the level at which the percentile interval reaches 0."""
        slack = 1e-12 * self.unit
        below, above = (
            (self.replicates <= slack).sum(axis=0),
            (self.replicates >= -slack).sum(axis=0),
        )
        size = (~np.isnan(self.replicates)).sum(axis=0)
        p_value = np.minimum(2 * (1 + np.minimum(below, above)) / (1 + size), 1)
        return np.where(np.isnan(self.std_error), np.nan, p_value)

    def _largest(self, chosen: Array) -> Array:
        errors = np.ma.masked_invalid(self.replicates[:, chosen] - self.value[chosen])
        return (np.abs(errors) / self.std_error[chosen]).max(axis=1).compressed()
