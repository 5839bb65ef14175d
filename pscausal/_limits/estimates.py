"""Estimates with their uncertainty, and the plain rule for their limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from .._utils.typing import Array
from .uncertainty import Covariance, Resamples

# A value or a spread below this part of a quantity's range is rounding error.
ROUNDING = 1e-12
# An imaginary step this small gives a derivative that is exact to rounding.
COMPLEX_STEP = 1e-100


class Rule:
    """Makes limits and tests of estimates. This one takes their errors as normal.

    A rule is written for the normal quantile `z` of a level, so that bands follow from it.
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

    def derived(self, of: "Estimates", indices: Sequence[Array], slopes: Sequence[Array]) -> "Rule":
        """Return the rule for a function of indexed entries, which has these `slopes`."""
        return self

    def recounted(self, counted: "Rule") -> "Rule":
        """Return this kind of rule for other entries, given the `counted` rule for those."""
        return self

    def of_ratio(
        self, of: "Estimates", top: Array, bottom: Array, origin: Array | float, sign: float
    ) -> "Rule":
        """Return the rule for `Estimates.log_ratio`."""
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
    rule: Rule = field(default_factory=Rule)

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
        rule = self.rule.derived(self, indices, slopes)
        return Estimates(value, np.broadcast_to(unit, value.shape), uncertainty, self.seed, rule)

    def log_ratio(
        self, top: Array, bottom: Array, origin: Array | float = 0.0, sign: float = 1.0
    ) -> "Estimates":
        """Return the log ratio of `origin` + `sign` × entry, between two sets of entries."""

        def log(one: Array, zero: Array) -> Array:
            # Two logs, so that a raw value below 0 has no ratio.
            return np.log(origin + sign * one) - np.log(origin + sign * zero)

        logs = replace(self, rule=Rule()).derive(log, top, bottom)
        return replace(logs, rule=self.rule.of_ratio(self, top, bottom, origin, sign))

    def linear(self, value: Array, slopes: Any, unit: Array, rule: Rule) -> "Estimates":
        """Return estimates `value` of functions of a vector, with (*shape, entries) derivatives.

        Those may be a sparse matrix.
        """
        uncertainty = self.uncertainty.linear(self.value, value, slopes)
        return Estimates(value, np.broadcast_to(unit, value.shape), uncertainty, self.seed, rule)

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
        return self.rule.statistic(self)

    def p_value(self) -> Array:
        """Return their two-sided p-values."""
        return self.rule.p_value(self)

    def interval(
        self, alpha: float, *, band: bool = False, bounded: bool = False
    ) -> tuple[Array, Array]:
        """Return the limits; `bounded` quantities lie between 0 and their `unit`."""
        lower, upper = self.rule.pointwise(self, alpha, bounded=bounded)
        if band:
            critical = np.full((*self.value.shape[:-1], 1), -ndtri(alpha / 2))
            for family in np.ndindex(self.value.shape[:-1]):
                chosen = np.zeros(self.value.shape, dtype=bool)
                chosen[family] = self.std_error[family] > 0
                if chosen.sum() > 1:
                    draws = self.uncertainty.largest(self.value, chosen, self.seed)
                    critical[family] = np.quantile(draws, 1 - alpha, method="weibull")
            low, high = self.rule.limits(self, critical, bounded=bounded)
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
