"""Limits and tests that hold in small cells, by recovering each part's variance at its own limit.

This is the method of Newcombe (1998) and of Zou and Donner (2008). A p-value is the level at
which the limits reach no effect, so the two always agree.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._formulas.proportions import Margins, Support
from .._utils.typing import Array
from .estimates import ROUNDING, Estimates, Rule
from .uncertainty import unit_rows

# Its p-value is 1e-197. Further out, Student's quantiles on one degree of freedom overflow.
_LARGEST_Z = 30.0
# A search ends once a limit misses 0 by this part of the estimate, or z is known as closely.
_CLOSE = 1e-9


@dataclass(frozen=True)
class Counted(Rule):
    """For a vector whose entries are each like a proportion. What is derived combines those."""

    support: Support

    def derived(self, of: Estimates, indices: Sequence[Array], slopes: Sequence[Array]) -> Rule:
        margins, directions = Margins.of(of.value, of.std_error, self.support), unit_rows(of.root())
        correlations = {
            (j, k): np.einsum("...k,...k->...", directions[indices[j]], directions[indices[k]])
            for j, k in itertools.combinations(range(len(indices)), 2)
        }
        return Recovered([margins.take(index) for index in indices], slopes, correlations)

    def recounted(self, counted: Rule) -> Rule:
        return counted

    def of_ratio(
        self, of: Estimates, top: Array, bottom: Array, origin: Array | float, sign: float
    ) -> Rule:
        unit = self.support.unit[top]
        gap = replace(of, rule=self).derive(lambda a, b: sign * (a - b), top, bottom, unit=unit)
        return Fieller(gap, *(origin + sign * of.value[index] for index in (top, bottom)))


@dataclass(frozen=True)
class Recovered(Rule):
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

    def _take(self, chosen: tuple[Array, ...]) -> "Recovered":
        return Recovered(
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
class Fieller(Rule):
    """For the log of `top` over `bottom`, whose difference is `gap`.

    A ratio r is a limit if 0 is one of top - r * bottom. That needs no event in either arm.
    """

    gap: Estimates
    top: Array
    bottom: Array

    def _least_ratio(self, z: Array | float, *, inverted: bool) -> Array:
        rule, order = self.gap.rule, slice(None, None, -1 if inverted else 1)
        assert isinstance(rule, Recovered)
        (a, b), (one, other) = (self.top, self.bottom)[order], rule.parts[order]
        rising = rule.slopes[0] > 0
        down, up = one.reach(z, ~rising), other.reach(z, rising)
        # The smaller root of (a - r b)² = down² + r² up² - 2 r correlation down up.
        middle, constant = a * b - rule.correlations[0, 1] * down * up, a**2 - down**2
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
