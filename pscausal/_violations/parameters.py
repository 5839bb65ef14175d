"""The sensitivity parameters of the paper, from the user's numbers and functions to a `Violation`.

Section 6 relaxes principal ignorability. Under each arm z, the compliers share a cell with one
other stratum m: the never-takers for z = 0, and the always-takers for z = 1. Then

    epsilon_z(t, X) = P(T(z) > t | c, X) / P(T(z) > t | m, X) = exp(xi_z (t / t_max) ** eta_z)

The main text has eta = 1. Section 7 relaxes monotonicity, by zeta(X) = P(d | X) / P(c | X). Taking
epsilon as a ratio of risks is our addition.

This file only builds and checks them. In the estimator, epsilon enters `weight_in_cell` in
_formulas/theorems.py, and zeta enters `principal_scores` in _formulas/strata.py.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.table import take_rows
from .._formulas.strata import defier_bound
from .._inference.analysis import Analysis
from .._inference.vector import Violation
from .._utils.checks import check_choice, check_number
from .._utils.typing import Array

# By arm, the stratum that shares the compliers' cell.
MATES = ("never_taker", "always_taker")
# Rounding may take a curve past 1 by the first. The ends of xi's range have seven decimals, so that
# they can be typed in again, and what that adds must stay under the second.
_NOISE, _SLACK = 1e-10, 1e-6


@dataclass(frozen=True)
class SensitivityModel:
    """Builds and checks the violations of one fitted analysis."""

    analysis: Analysis
    xi_scale: str = "survival"

    def __post_init__(self) -> None:
        check_choice("xi_scale", self.xi_scale, ("survival", "risk"))

    def violation(self, zeta: float | Array, zero: Array | None, one: Array | None) -> Violation:
        """Bundle a checked zeta with the epsilons of arms 0 and 1."""
        return Violation(zeta, (zero, one), self.xi_scale == "risk")

    @cached_property
    def zeta_bound(self) -> float:
        """The zeta at which a stratum's share reaches 0 (Section 7), the least over the repeats."""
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
        """Return a checked zeta: a number, or a user's function of X as (rows,) values."""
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
        """Return (t / t_max) ** eta, which is log epsilon per unit of xi, of shape (grid,)."""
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

    def epsilon(
        self, arm: int, xi: object, eta: object, t_max: float | None, function: object = None
    ) -> Array | None:
        """Return an arm's epsilon, or None under principal ignorability.

        From xi it is of shape (grid, 1), and from a user's `function` of (t, X) it is (grid, rows).
        """
        if callable(xi):
            raise TypeError(f"xi{arm} must be a number. Pass a function of (t, X) as epsilon{arm}.")
        xi, shape = check_number(f"xi{arm}", xi, -50, 50), self.shape(arm, eta, t_max)
        if xi == 0 and function is None:
            return None
        if not self.analysis.method.corrects_xi:
            raise ValueError(
                f"method={self.analysis.method.name!r} uses no principal scores, so it has no "
                "correction for principal ignorability. Use the multiply robust method."
            )
        if function is None:
            with np.errstate(over="ignore"):
                ratio = np.exp(xi * shape)[:, None]
        elif xi != 0 or not callable(function):
            raise ValueError(f"Give either the number xi{arm} or a function epsilon{arm}(t, X).")
        else:
            name = f"epsilon{arm}(t, X)"
            ratio = np.array(
                [self._per_row(name, function, float(t)) for t in self.analysis.estimand.midpoints]
            )
        # Products of several ratios and weights must neither overflow nor vanish.
        if not ((ratio > 1e-30) & (ratio < 1e30)).all():
            cause = f"xi{arm} and eta{arm}, and that t_max is in the unit of the times"
            raise ValueError(
                f"The {self.xi_scale} ratio under arm {arm} must be positive and finite at every "
                f"time. Check {cause if function is None else f'epsilon{arm}'}."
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

    def excess(self, curves: Array, baseline: Array) -> float:
        """Say how far curves pass 1, or pass a raw estimate that noise had put above it."""
        curves, baseline = map(self.analysis.estimand.as_survival, (curves, baseline))
        if self.xi_scale == "risk":
            curves, baseline = 1 - curves, 1 - baseline
        return float((curves - np.maximum(baseline, 1)).max()) - _NOISE

    def beyond_range(self, curves: Array, baseline: Array) -> bool:
        """Say whether xi has pushed raw curves above 1, given those without it."""
        return self.excess(curves, baseline) > _SLACK
