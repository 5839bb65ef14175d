"""Limits that hold in small cells: each curve as a proportion of few rows (docs/method.md).

A difference or a ratio recovers each curve's variance at its own limit, as Newcombe (1998) and Zou
and Donner (2008) do. A p-value is the level at which the limits reach no effect, so the two agree.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainccinv, ndtr, stdtrit

from .._formulas.curves import TINY
from .._utils.typing import Array
from .estimates import ROUNDING, Estimates, IntervalMethod, unit_rows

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
# Its p-value is 1e-197. Further out, Student's quantiles on one degree of freedom overflow.
_LARGEST_Z = 30.0
# A search ends once a limit misses 0 by this part of the estimate, or z is known as closely.
_CLOSE = 1e-9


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


class EffectiveSizes(NamedTuple):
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

    def take(self, index: Array) -> "EffectiveSizes":
        """Select estimates."""
        return EffectiveSizes(*(values[index] for values in self))


class Margins(NamedTuple):
    """What sets the limits of each estimate.

    The estimate over its `unit` is a `share` of `size` rows, plus a normal error of size `extra`.
    An infinite size leaves only that error. `fewest` and `clusters` are those of `EffectiveSizes`.
    """

    unit: Array
    share: Array
    size: Array
    extra: Array
    fewest: Array
    clusters: Array

    @classmethod
    def from_estimates(cls, value: Array, std_error: Array, sizes: EffectiveSizes) -> Self:
        """Take the size that the error implies, but keep it to what the rows can bear."""
        unit, rows, followed, fewest, clusters = sizes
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


@dataclass(frozen=True)
class BinomialInterval(IntervalMethod):
    """The default: each entry of a vector is like a proportion of its effective `sizes`.

    The paper's limits are the bootstrap's percentiles. These keep their level where events are few.
    """

    sizes: EffectiveSizes

    def derived(
        self, of: Estimates, indices: Sequence[Array], slopes: Sequence[Array]
    ) -> IntervalMethod:
        margins, directions = (
            Margins.from_estimates(of.value, of.std_error, self.sizes),
            unit_rows(of.root()),
        )
        correlations = {
            (j, k): np.einsum("...k,...k->...", directions[indices[j]], directions[indices[k]])
            for j, k in itertools.combinations(range(len(indices)), 2)
        }
        return MoverInterval([margins.take(index) for index in indices], slopes, correlations)

    def recounted(self, counted: IntervalMethod) -> IntervalMethod:
        return counted

    def of_ratio(
        self, of: Estimates, top: Array, bottom: Array, origin: Array | float, sign: float
    ) -> IntervalMethod:
        unit = self.sizes.unit[top]
        gap = replace(of, interval_method=self).derive(
            lambda a, b: sign * (a - b), top, bottom, unit=unit
        )
        return FiellerInterval(gap, *(origin + sign * of.value[index] for index in (top, bottom)))


@dataclass(frozen=True)
class MoverInterval(IntervalMethod):
    """For a sum of `parts` times `slopes`, with the `correlations` of each pair of parts."""

    parts: Sequence[Margins]
    slopes: Sequence[Array]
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

    def limits(self, of: Estimates, z: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        return of.value - self._reach(z, False), of.value + self._reach(z, True)

    def _take(self, chosen: tuple[Array, ...]) -> "MoverInterval":
        return MoverInterval(
            [part.take(chosen) for part in self.parts],
            [slope[chosen] for slope in self.slopes],
            {pair: values[chosen] for pair, values in self.correlations.items()},
        )

    def statistic(self, of: Estimates) -> Array:
        size, found = np.abs(of.value), np.where(np.isnan(of.std_error), np.nan, 0.0)
        sought = np.nonzero((size > ROUNDING * of.unit) & (found == 0))

        def excess(z: Array, among: Array) -> Array:
            own = tuple(axis[among] for axis in sought)
            reach = self._take(own)._reach(z, of.value[own] < 0)
            return np.arcsinh(reach / size[own] - 1)  # which tames Student's tails

        with np.errstate(divide="ignore"):
            found[sought] = _crossing(excess, size[sought] / of.std_error[sought])
        return found


def _crossing(excess: Callable[[Array, Array], Array], guess: Array) -> Array:
    """Find where each of some rising functions passes 0; `excess(z, among)` evaluates a few.

    They are nearly straight, so secants take about five steps, where bisection would take thirty
    of these costly quantiles. A step that leaves the bracket, or is slow to end, halves it.
    """
    among, found = np.arange(len(guess)), np.empty(len(guess))
    low, high = np.zeros(len(guess)), np.full(len(guess), _LARGEST_Z)
    last, z = low, np.minimum(guess, high)
    before, n_steps = excess(last, among), 0
    z, high = (np.where(before < 0, values, 0.0) for values in (z, high))
    while len(among):
        now, n_steps = excess(z, among), n_steps + 1
        low, high = np.where(now < 0, z, low), np.where(now < 0, high, z)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = np.minimum(z - now * (z - last) / (now - before), _LARGEST_Z)
        inside = (low <= secant) & (secant <= high) & (n_steps < 12 or n_steps % 2 == 0)
        found[among], following = z, np.where(inside, secant, (low + high) / 2)
        going = (np.abs(now) > _CLOSE) & (high - low > _CLOSE)
        among, low, high, last, before, z = (
            values[going] for values in (among, low, high, z, now, following)
        )
    return found


@dataclass(frozen=True)
class FiellerInterval(IntervalMethod):
    """For the log of `top` over `bottom`, whose difference is `gap`.

    A ratio r is a limit if 0 is one of top - r * bottom. That needs no event in either arm.
    """

    gap: Estimates
    top: Array
    bottom: Array

    def _least_ratio(self, z: Array | float, *, inverted: bool) -> Array:
        interval_method, order = self.gap.interval_method, slice(None, None, -1 if inverted else 1)
        assert isinstance(interval_method, MoverInterval)
        (a, b), (one, other) = (self.top, self.bottom)[order], interval_method.parts[order]
        rising = interval_method.slopes[0] > 0
        down, up = one.reach(z, ~rising), other.reach(z, rising)
        # The smaller root of (a - r b)² = down² + r² up² - 2 r correlation down up.
        middle, constant = a * b - interval_method.correlations[0, 1] * down * up, a**2 - down**2
        with np.errstate(divide="ignore", invalid="ignore"):
            radical = np.sqrt(np.maximum(middle**2 - constant * (b**2 - up**2), 0))
            least = np.maximum(constant / (middle + radical), 0)
            # Where the limit of `a` is 0 but for rounding, the ratio's is 0 and not 1e-14.
            return np.log(np.where(a > down * (1 + _CLOSE), least, 0.0))

    def limits(self, of: Estimates, z: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        lower, upper = (self._least_ratio(z, inverted=flag) for flag in (False, True))
        unknown = np.isnan(self.gap.std_error)
        return np.where(unknown, np.nan, lower), np.where(unknown, np.nan, -upper)

    def tested(self, of: Estimates) -> Estimates:
        return self.gap

    def statistic(self, of: Estimates) -> Array:
        return self.gap.statistic
