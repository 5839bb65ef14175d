"""Limits and tests that hold in small cells, by recovering each part's variance at its own limit.

This is the method of Newcombe (1998) and of Zou and Donner (2008). A p-value is the level at
which the limits reach no effect, so the two always agree.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._formulas.proportions import Margins
from .._utils.typing import Array
from .estimates import Analytic, Estimates
from .support import Support

_LARGEST_Z = 40.0


@dataclass(frozen=True)
class Counted(Analytic):
    """Estimates that each have limits of their own. What is derived from them combines those."""

    support: Support

    @cached_property
    def margins(self) -> Margins:
        """What sets each estimate's limits."""
        return self.support.margins(self)

    def derive(
        self, function: Callable[..., Array], *indices: Array, unit: Array | float = 1.0
    ) -> "Recovered":
        """Apply the delta method, and keep the parts."""
        plain, slopes = self._linearised(function, indices, unit)
        parts = [self.margins.take(index) for index in indices]
        pairs = {
            (j, k): self._correlation(indices[j], indices[k])
            for j, k in itertools.combinations(range(len(indices)), 2)
        }
        return Recovered(plain.value, plain.unit, self.seed, plain.roots, parts, slopes, pairs)

    def log_ratio(self, top: Array, bottom: Array, origin: Array | None = None) -> Estimates:
        """Return the log ratio, with Fieller's limits."""
        plain = Analytic(self.value, self.unit, self.seed, self.roots).log_ratio(
            top, bottom, origin
        )
        assert isinstance(plain, Analytic)
        sign, start = (1.0, 0.0) if origin is None else (-1.0, origin)
        unit = self.margins.unit[top]
        gap = self.derive(lambda one, zero: sign * (one - zero), top, bottom, unit=unit)
        levels = [start + sign * self.value[index] for index in (top, bottom)]
        return RecoveredRatio(plain.value, plain.unit, self.seed, plain.roots, gap, *levels)

    @cached_property
    def _directions(self) -> Array:
        root = self.roots[0] if len(self.roots) == 1 else np.hstack(self.roots)
        norm = np.linalg.norm(root, axis=1, keepdims=True)
        return root / np.where(self.std_error[:, None] > 0, norm, np.inf)

    def _correlation(self, one: Array, other: Array) -> Array:
        return np.einsum("...k,...k->...", self._directions[one], self._directions[other])


@dataclass(frozen=True)
class Recovered(Analytic):
    """A sum of `parts` times `slopes`, with the `correlations` of each pair of parts."""

    parts: list[Margins]
    slopes: list[Array]
    correlations: dict[tuple[int, int], Array]

    def _reach(self, z: Array | float, upward: Array | bool) -> Array:
        moves = [
            slope * part.reach(z, (slope > 0) == upward)
            for part, slope in zip(self.parts, self.slopes, strict=True)
        ]
        variance = sum(move**2 for move in moves) + 2 * sum(
            moves[j] * moves[k] * correlation for (j, k), correlation in self.correlations.items()
        )
        return np.sqrt(np.maximum(variance, 0))

    def _limits(self, critical: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        return self.value - self._reach(critical, False), self.value + self._reach(critical, True)

    @cached_property
    def _reaching_zero(self) -> Array:
        size, upward = np.abs(self.value), self.value < 0
        low, step = np.zeros(size.shape), _LARGEST_Z
        for _ in range(34):
            step /= 2
            low += step * (self._reach(low + step, upward) < size)
        low[size <= 1e-12 * self.unit] = 0
        return np.where(np.isnan(self.std_error), np.nan, low)

    def _statistic(self) -> Array:
        return self._reaching_zero


@dataclass(frozen=True)
class RecoveredRatio(Analytic):
    """The log of `top` over `bottom`, whose difference is `gap`.

    A ratio r is a limit if 0 is one of top - r * bottom. That needs no event in either arm.
    """

    gap: Recovered
    top: Array
    bottom: Array

    def _least_ratio(self, z: Array | float, *, inverted: bool) -> Array:
        order = slice(None, None, -1 if inverted else 1)
        (a, b), (one, other) = (self.top, self.bottom)[order], self.gap.parts[order]
        rising = self.gap.slopes[0] > 0
        down, up = one.reach(z, ~rising), other.reach(z, rising)
        # The smaller root of (a - r b)² = down² + r² up² - 2 r correlation down up.
        middle, constant = a * b - self.gap.correlations[0, 1] * down * up, a**2 - down**2
        with np.errstate(divide="ignore", invalid="ignore"):
            radical = np.sqrt(np.maximum(middle**2 - constant * (b**2 - up**2), 0))
            least = np.maximum(constant / (middle + radical), 0)
            return np.log(np.where(a > down, least, 0.0))

    def _limits(self, critical: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        lower, upper = (self._least_ratio(critical, inverted=flag) for flag in (False, True))
        unknown = np.isnan(self.gap.std_error)
        return np.where(unknown, np.nan, lower), np.where(unknown, np.nan, -upper)

    def _statistic(self) -> Array:
        return self.gap._statistic()


def with_few_clusters(estimates: Estimates, clusters: Array) -> Estimates:
    """Widen the normal limits of unbounded estimates for the number of clusters behind each."""
    zeros = np.zeros(clusters.shape)
    part = Margins(zeros + 1, zeros, zeros + np.inf, estimates.std_error, clusters)
    roots = [estimates.root()]
    return Recovered(
        estimates.value, estimates.unit, estimates.seed, roots, [part], [zeros + 1], {}
    )
