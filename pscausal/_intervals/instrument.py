"""Limits that hold however weak an instrument is (Fieller; Anderson and Rubin).

The compliers' effect is intention to treat over their share. A value r is within its limits if
intention to treat less r times the share does not differ from 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .binomial import BinomialInterval
from .estimates import Estimates, IntervalMethod, unit_rows
from .student import FewClustersInterval


class Links(NamedTuple):
    """For each entry of a complier curve, the entries that it is made of; 0 for other entries.

    `arm` is the curve of everybody in its arm. The compliers' part of those is `share` / `size`.
    """

    arm: Array
    share: Array
    size: Array


@dataclass(frozen=True)
class InstrumentInterval(BinomialInterval):
    """For a vector with the curves of an instrumental variable."""

    links: Links

    def _plain(self, of: Estimates) -> Estimates:
        return replace(of, interval_method=BinomialInterval(self.sizes))

    def _share(self, of: Estimates, index: Array) -> Estimates:
        """Return the compliers' part. It is a difference, so its limits are free to pass 0."""
        share, size = self.links.share[index], self.links.size[index]
        clusters = self.sizes.clusters[share]
        interval_method = (
            FewClustersInterval(clusters) if np.isfinite(clusters).any() else IntervalMethod()
        )
        return replace(
            replace(of, interval_method=IntervalMethod()).derive(np.divide, share, size),
            interval_method=interval_method,
        )

    def _gap(self, of: Estimates, one: Array, other: Array, sign: Array | float) -> Estimates:
        arms, unit = (self.links.arm[one], self.links.arm[other]), self.sizes.unit[one]
        return self._plain(of).derive(lambda a, b: sign * (a - b), *arms, unit=unit)

    def derived(
        self, of: Estimates, indices: Sequence[Array], slopes: Sequence[Array]
    ) -> IntervalMethod:
        linked = [k for k, index in enumerate(indices) if self.links.arm[index].all()]
        if len(linked) == 2:
            one, other = (indices[k] for k in linked)
            gap = self._gap(of, one, other, np.sign(slopes[linked[0]]))
            # Times the share, the effect is intention to treat itself.
            return (
                gap.interval_method
                if len(indices) > 2
                else QuotientInterval(gap, self._share(of, one))
            )
        if len(linked) == len(indices) == 1:
            share, curve = self._share(of, indices[0]), of.value[indices[0]]
            error = self._plain(of).derive(
                lambda value: (value - curve) * slopes[0] * share.value,
                indices[0],
                unit=self.sizes.unit[indices[0]],
            )
            return _Curve(error, share)
        return super().derived(of, indices, slopes)

    def of_ratio(
        self, of: Estimates, top: Array, bottom: Array, origin: Array | float, sign: float
    ) -> IntervalMethod:
        def excess(one: Array, other: Array) -> QuotientInterval:
            below = self._plain(of).derive(
                lambda curve, share, size: (origin + sign * curve) * share / size,
                other,
                self.links.share[other],
                self.links.size[other],
                unit=self.sizes.unit[other],
            )
            return QuotientInterval(self._gap(of, one, other, sign), below)

        ratio = excess(top, bottom)
        return _Ratio(ratio.gap, ratio.bottom, excess(bottom, top))


@dataclass(frozen=True)
class QuotientInterval(IntervalMethod):
    """For `gap` over a `bottom` that is known to be positive. Its test is that of the gap."""

    gap: Estimates
    bottom: Estimates

    @property
    def in_range(self) -> bool:
        return False

    def _solutions(self, z: Array | float) -> tuple[Array, Array]:
        a, b = self.gap.value, self.bottom.value
        low, high = self.gap.interval_method.limits(self.gap, z, bounded=False)
        least, most = self.bottom.interval_method.limits(self.bottom, z, bounded=False)
        correlation = (unit_rows(self.gap.root()) * unit_rows(self.bottom.root())).sum(axis=-1)
        # A bottom without events has no error to correlate, so the worst is assumed.
        unknown = self.bottom.std_error == 0

        def lowest(a: Array, down: Array, correlation: Array) -> Array:
            """Solve (a - r b)² = down² + r² move² - 2 r correlation down move for the lesser r."""
            move = np.where(a >= down, most - b, b - least)
            correlation = np.where(unknown, np.sign(down - a), correlation)
            middle, constant = a * b - correlation * down * move, a**2 - down**2
            square = b**2 - move**2
            with np.errstate(divide="ignore", invalid="ignore"):
                radical = np.sqrt(np.maximum(middle**2 - constant * square, 0))
                root = np.where(
                    middle > 0, constant / (middle + radical), (middle - radical) / square
                )
            return np.where((a < down) & (least <= 0), -np.inf, root)

        return lowest(a, a - low, correlation), -lowest(-a, high - a, -correlation)

    def limits(self, of: Estimates, z: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        lower, upper = self._solutions(z)
        # Bringing either pair of curves into shape takes the estimate off the exact quotient.
        return np.minimum(lower, of.value), np.maximum(upper, of.value)

    def tested(self, of: Estimates) -> Estimates:
        return self.gap

    def statistic(self, of: Estimates) -> Array:
        return self.gap.statistic


class _Curve(QuotientInterval):
    """For a curve, whose `gap` is its error times the share."""

    def limits(self, of: Estimates, z: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        lower, upper = self._solutions(z)
        return of.value + lower, of.value + upper


@dataclass(frozen=True)
class _Ratio(QuotientInterval):
    """For the log of 1 plus the quotient. A limit below 1 is found from the `inverse` ratio.

    That treats the arms alike, and no part's error has to cancel against itself.
    """

    inverse: QuotientInterval

    def limits(self, of: Estimates, z: Array | float, *, bounded: bool) -> tuple[Array, Array]:
        own, turned = np.array(self._solutions(z)), np.array(self.inverse._solutions(z)[::-1])
        lower, upper = np.log1p(np.maximum(own, 0)) - np.log1p(np.maximum(turned, 0))
        # A ratio may be missing, and still have limits.
        known = ~np.isnan(of.value)
        return (
            np.where(known, np.minimum(lower, of.value), lower),
            np.where(known, np.maximum(upper, of.value), upper),
        )
