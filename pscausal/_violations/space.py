"""Sensitivity parameters: from the user's numbers and functions to checked violations."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from .._data.table import take_rows
from .._formulas.strata import defier_bound
from .._inference.analysis import Analysis, Estimation
from .._inference.vector import Positions, Violation
from .._utils.checks import check_choice, check_number
from .._utils.typing import Array
from ..exceptions import PscausalWarning, SensitivityWarning
from .surface import WIDEST, RatioSurface

MATES = ("never_taker", "always_taker")
# Searches stop here: survival ratios of 1/150 and 150.
_LARGEST_XI = 5.0
# Past t_max the log ratio outgrows xi. Beyond this one, a ratio less 1 has hardly any digits left.
_LARGEST_LOG = 30.0
# Rounding may take a curve past 1 by the first. The ends of xi's range have seven decimals, so that
# they can be typed in again, and what that adds must stay under the second.
_NOISE, _SLACK = 1e-10, 1e-6


@dataclass(frozen=True)
class SensitivityModel:
    """Builds and checks the violations of one fitted analysis."""

    analysis: Analysis
    xi_scale: str = "survival"
    _surfaces: dict[Hashable, RatioSurface] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("xi_scale", self.xi_scale, ("survival", "risk"))

    def violation(
        self, zeta: float | Array, ratios: tuple[Array | None, Array | None]
    ) -> Violation:
        """Bundle checked parameters."""
        return Violation(zeta, ratios, self.xi_scale == "risk")

    @cached_property
    def zeta_bound(self) -> float:
        """The defier ratio that must not be reached, in any repeat."""
        vector = self.analysis.vector()
        (strata, shares, _), raws = vector.positions[0], self.analysis.raw(vector)
        return min(defier_bound(dict(zip(strata, raw[shares], strict=True))) for raw in raws)

    @property
    def arms(self) -> list[int]:
        """The arms in which compliers share a cell, so that xi has something to act on."""
        return [arm for arm in (0, 1) if MATES[arm] in self.analysis.compliance.strata()]

    @property
    def parameters(self) -> list[str]:
        """The parameters that the design and the method leave something to act on."""
        names = [f"xi{arm}" for arm in self.arms if self.analysis.method.corrects_xi]
        return [*names, "zeta"] if self.zeta_bound > 0 else names

    def zeta(self, zeta: object) -> float | Array:
        """Check a defier ratio, or evaluate a function of X."""
        if callable(zeta):
            values = self._per_row("zeta(X)", zeta)
            if not ((values >= 0) & (values < 1)).all():
                raise ValueError("zeta(X) must be at least 0 and below 1 in every row. Rescale it.")
            if np.ptp(values) > 0 and self.zeta_bound > 0:
                self._check_varying_zeta(values)
                return values
            zeta = values.max()
        zeta = check_number("zeta", zeta, 0, closed=True)
        if zeta > 0 and zeta >= self.zeta_bound:
            if self.zeta_bound == 0:
                design = self.analysis.compliance.name
                raise ValueError(
                    f"zeta must be 0: under {design} its bound is 0, as defiers would have been "
                    "seen."
                )
            raise ValueError(
                f"zeta={zeta:g} is impossible for these data: it must stay below the bound "
                f"{self.zeta_bound:.3f}, at which a stratum's share reaches 0. Choose a smaller "
                "one."
            )
        return zeta

    def _check_varying_zeta(self, values: Array) -> None:
        vector = self.analysis.vector([Violation(values)])
        if np.isnan(self.analysis.raw(vector)).any():
            raise ValueError(
                f"zeta(X), with mean {values.mean():.3f}, leaves a stratum no share. A constant "
                f"zeta must stay below the bound {self.zeta_bound:.3f}. Scale the function down."
            )

    def shape(self, arm: int, eta: object, t_max: float | None) -> Array:
        """Return the log ratio on the grid, per unit of xi."""
        eta, last = check_number(f"eta{arm}", eta, 0), self.analysis.times[-1] or 1.0
        start = self.analysis.sample.timing.start  # at which every stratum's survival is 1
        t_max = last if t_max is None else check_number("t_max", t_max, start)
        with np.errstate(over="ignore"):
            shape = ((self.analysis.estimand.midpoints - start) / (t_max - start)) ** eta
        if np.isinf(shape).any():
            raise ValueError(
                f"(time / t_max) ** eta{arm} is infinite at time {last:g}. Lower eta{arm}, and "
                "check that t_max is in the unit of the times."
            )
        return shape

    def largest_xi(self, arm: int, eta: float, t_max: float | None) -> float:
        """Return how far searches may take an arm's xi."""
        return _LARGEST_LOG / max(self.shape(arm, eta, t_max).max(), _LARGEST_LOG / _LARGEST_XI)

    def ratio(
        self, arm: int, xi: object, eta: object, t_max: float | None, epsilon: object = None
    ) -> Array | None:
        """Return an arm's epsilon on the grid, or None under principal ignorability."""
        if callable(xi):
            raise TypeError(f"xi{arm} must be a number. Pass a function of (t, X) as epsilon{arm}.")
        xi, shape = check_number(f"xi{arm}", xi, -50, 50), self.shape(arm, eta, t_max)
        if xi == 0 and epsilon is None:
            return None
        if not self.analysis.method.corrects_xi:
            raise ValueError(
                f"method={self.analysis.method.name!r} uses no principal scores, so it has no "
                "correction for principal ignorability. Use the multiply robust method."
            )
        if epsilon is None:
            with np.errstate(over="ignore"):
                ratio = np.exp(xi * shape)[:, None]
        elif xi != 0 or not callable(epsilon):
            raise ValueError(f"Give either the number xi{arm} or a function epsilon{arm}(t, X).")
        else:
            name = f"epsilon{arm}(t, X)"
            ratio = np.array(
                [self._per_row(name, epsilon, float(t)) for t in self.analysis.estimand.midpoints]
            )
        # Products of several ratios and weights must neither overflow nor vanish.
        if not ((ratio > 1e-30) & (ratio < 1e30)).all():
            cause = f"xi{arm} and eta{arm}, and that t_max is in the unit of the times"
            raise ValueError(
                f"The {self.xi_scale} ratio under arm {arm} must be positive and finite at every "
                f"time. Check {cause if epsilon is None else f'epsilon{arm}'}."
            )
        return ratio

    def _per_row(self, name: str, function: Callable[..., object], *leading: float) -> Array:
        """Call a user's function on X in the user's order, and sort what it returns."""
        data = self.analysis.fit.data
        given = data.sample.as_given()
        values = np.asarray(function(*leading, take_rows(data.table, given)), dtype=float)
        if values.shape not in ((), given.shape):
            raise ValueError(
                f"{name} must return a number or one value for each of the {len(given):,} rows; "
                f"it returned shape {values.shape}."
            )
        ordered = np.empty(len(given))
        ordered[given] = values
        return ordered

    def curves(self, violation: Violation, *, monotone: bool = False) -> Array:
        """Return a violation's (strata, 2, times) curves, without errors."""
        vector = self.analysis.vector([violation])
        return vector.report(self.analysis.raw(vector), monotone=monotone)[
            vector.positions[1].curves
        ]

    def with_ratio(
        self, arm: int, xi: float, eta: float, t_max: float | None, zeta: float | Array = 0.0
    ) -> Violation:
        """Violate principal ignorability in one arm."""
        ratio = self.ratio(arm, xi, eta, t_max)
        return self.violation(zeta, (None, ratio) if arm else (ratio, None))

    def along(
        self, arm: int, eta: float, t_max: float | None, zeta: float | Array = 0.0
    ) -> Callable[..., Array]:
        """Return a quick function from an arm's xi, up to `largest_xi`, to the curves."""
        largest = self.largest_xi(arm, eta, t_max)
        self.ratio(arm, largest, eta, t_max)  # which the method may refuse
        reach = largest * self.shape(arm, eta, t_max).max()
        key = arm, reach, np.asarray(zeta).tobytes()
        if reach < WIDEST and arm in self.arms and key not in self._surfaces:
            base = self.violation(zeta, (None, None))
            self._surfaces[key] = RatioSurface(self.analysis, arm, base, reach)

        def curves(xi: float, *, monotone: bool = False) -> Array:
            violation = self.with_ratio(arm, xi, eta, t_max, zeta)
            if key in self._surfaces:
                return self._surfaces[key].curves(violation.ratios[arm], monotone=monotone)
            return self.curves(violation, monotone=monotone)

        return curves

    def _excess(self, curves: Array, baseline: Array) -> float:
        """Say how far curves pass 1, or pass a raw estimate that noise had put above it."""
        curves, baseline = map(self.analysis.estimand.as_survival, (curves, baseline))
        if self.xi_scale == "risk":
            curves, baseline = 1 - curves, 1 - baseline
        return float((curves - np.maximum(baseline, 1)).max()) - _NOISE

    def xi_range(
        self, arm: int, eta: float, t_max: float | None, zeta: float | Array = 0.0
    ) -> tuple[float, float]:
        """Return the range of an arm's xi that keeps every curve at or below 1."""
        if not self.analysis.method.corrects_xi:
            return 0.0, 0.0  # it has no correction for xi
        curves = self.along(arm, eta, t_max, zeta)
        if arm not in self.arms:
            return -np.inf, np.inf
        baseline, unit = curves(0.0), self.largest_xi(arm, eta, t_max) / _LARGEST_XI

        def excess(size: float) -> float:
            return self._excess(curves(size * unit), baseline)

        def limit(sign: float) -> float:
            inside = 0.0
            for size in (0.1, 0.5, 1.0, 2.0, _LARGEST_XI):
                if excess(sign * size) > 0:
                    return round(brentq(excess, inside, sign * size, xtol=1e-12), 7) * unit + 0.0
                inside = sign * size
            return sign * np.inf

        return limit(-1.0), limit(1.0)

    def beyond_range(self, curves: Array, baseline: Array) -> bool:
        """Say whether xi has pushed raw curves above 1, given those without it."""
        return self._excess(curves, baseline) > _SLACK

    def idle_warnings(self, arms: list[int]) -> Iterator[PscausalWarning]:
        """Report parameters that were set for an arm in which compliers have no cell-mates."""
        for arm in sorted(set(arms) - set(self.arms)):
            yield SensitivityWarning(
                f"xi{arm} has no effect: there are 0 {MATES[arm]}s, so principal ignorability "
                f"assumes nothing under arm {arm}. Leave it at 0."
            )

    def inadmissible_warning(self, count: int) -> PscausalWarning:
        """Report the replicates that `n_inadmissible` counts."""
        return SensitivityWarning(
            f"zeta was inadmissible in up to {count:,} of {self.analysis.n_bootstrap:,} bootstrap "
            "replicates, which are left out: it left a stratum no share there, so the intervals "
            "are conditional on the rest. Choose a zeta further below the bound "
            f"{self.zeta_bound:.3f}."
        )


def n_inadmissible(estimation: Estimation, index: Positions) -> int:
    """Count the replicates in which a violation's zeta left a stratum no share."""
    return int(estimation.undefined[index.curves[0, 0, 0]])
