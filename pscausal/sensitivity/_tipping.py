"""The search for the smallest violation that takes an effect, or its interval, to zero."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._inference.result import effect_columns
from .._inference.vector import Violation
from .._inference.violations import LARGEST_XI, ViolationSpace, n_inadmissible
from .._utils.typing import Array

_XI_STEPS = np.geomspace(2e-3, LARGEST_XI, 16)
_ZETA_STEPS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])


@dataclass(frozen=True)
class TippingSearch:
    """Scans outwards from no violation at one reporting time, then refines the first crossing."""

    space: ViolationSpace
    column: int
    alpha: float
    etas: tuple[float, float]
    t_max: float | None

    @property
    def parameters(self) -> list[str]:
        """The parameters that the design and the method leave something to act on."""
        arms = [] if self.space.analysis.method == "propensity_outcome" else self.space.arms
        return [f"xi{arm}" for arm in arms] + ["zeta"] * bool(self.space.zeta_bound > 0)

    def _setting(self, parameter: str, value: float) -> Violation:
        if parameter == "zeta":
            return Violation(float(value))
        arm = int(parameter[-1])
        return self.space.with_ratio(arm, value, self.etas[arm], self.t_max)

    def _paths(self, parameter: str) -> list[Array]:
        if parameter == "zeta":
            return [np.append(0, _ZETA_STEPS * self.space.zeta_bound)]
        return [np.append(0, sign * _XI_STEPS) for sign in (-1, 1)]

    def _effects(self, points: Sequence[tuple[str, float]]) -> tuple[Array, list[int]]:
        """Return (points, 3, strata) estimates and limits, and the inadmissible replicates."""
        analysis = self.space.analysis
        estimation = analysis.estimate(analysis.vector(self._setting(*point) for point in points))
        plain, *positions = estimation.vector.positions
        curves = np.concatenate(
            [i.curves[: len(plain.strata), :, [self.column]] for i in positions]
        )
        ceiling = estimation.vector.ceiling[[self.column]]
        columns = effect_columns(
            estimation.estimates, curves, ceiling, "difference", self.alpha, band=False
        )
        values = [columns[name].reshape(len(points), -1) for name in ("estimate", "lower", "upper")]
        return np.stack(values, axis=1), [n_inadmissible(estimation, index) for index in positions]

    def _estimate(self, parameter: str, value: float, row: int) -> float:
        analysis = self.space.analysis
        vector = analysis.vector([self._setting(parameter, value)])
        curves = vector.report(analysis.raw(vector), monotone=analysis.monotone)[
            vector.positions[1].curves
        ]
        return float(curves[row, 1, self.column] - curves[row, 0, self.column])

    def run(self, parameters: Sequence[str], strata: Sequence[str]) -> list[tuple[Any, ...]]:
        """Return a row per stratum, parameter and target."""
        analysis = self.space.analysis
        points = [(p, v) for p in parameters for path in self._paths(p) for v in path]
        if not points:
            return []
        # One pass serves a bootstrap; analytic errors are cheaper in small batches.
        size = len(points) if analysis.n_bootstrap else 8
        batches = [self._effects(points[k : k + size]) for k in range(0, len(points), size)]
        scanned = dict(zip(points, np.concatenate([values for values, _ in batches]), strict=True))
        lost = dict(zip(points, (n for _, counts in batches for n in counts), strict=True))
        rows = []
        for stratum in strata:
            row = analysis.fit.data.compliance.strata().index(stratum)
            for parameter in parameters:
                for target in ("estimate", "interval"):
                    value, note = self._find(parameter, row, target, scanned)
                    if parameter == "zeta" and target == "interval" and value > 0:
                        above = min(v for p, v in points if p == "zeta" and v >= value)
                        if count := lost["zeta", above]:
                            note = f"zeta was inadmissible in up to {count:,} replicates"
                    rows.append(
                        (stratum, analysis.times[self.column], parameter, target, value, note)
                    )
        return rows

    def _find(
        self, parameter: str, row: int, target: str, scanned: dict[tuple[str, float], Array]
    ) -> tuple[float, str]:
        estimate, lower, upper = scanned[parameter, 0.0][:, row]
        if target == "interval" and np.isnan(lower):
            return np.nan, "none: this method has intervals only with n_bootstrap"
        if estimate == 0 or (target == "interval" and lower <= 0 <= upper):
            return 0.0, f"the {target} reaches zero without any violation"
        which = 0 if target == "estimate" else 1 if lower > 0 else 2

        def exact(value: float) -> float:
            if which == 0:
                return self._estimate(parameter, value, row)
            return float(self._effects([(parameter, value)])[0][0, which, row])

        refine = None if which and self.space.analysis.n_bootstrap else exact
        crossings = [
            _first_crossing(
                path, np.array([scanned[parameter, v][which, row] for v in path]), refine
            )
            for path in self._paths(parameter)
        ]
        found = [value for value in crossings if value is not None]
        if not found:
            reach = (
                "zeta up to its bound"
                if parameter == "zeta"
                else f"{parameter} within ±{LARGEST_XI:g}"
            )
            return np.nan, f"none: the {target} does not reach zero for {reach}"
        value = min(found, key=abs)
        baseline, curves = (
            self.space.raw_curves(self._setting(parameter, v)) for v in (0.0, value)
        )
        ruled_out = parameter != "zeta" and self.space.beyond_range(curves, baseline)
        return value, "beyond the admissible range: a curve passes 1" if ruled_out else ""


def _first_crossing(
    path: Array, values: Array, exact: Callable[[float], float] | None
) -> float | None:
    """Find where `values` first change sign along `path`: exactly, or else by interpolation."""
    crossed = np.flatnonzero(values * np.sign(values[0]) <= 0)
    if not len(crossed):
        return None
    k = crossed[0]
    if exact is not None:
        return float(brentq(exact, path[k - 1], path[k], xtol=1e-8))
    return float(
        path[k - 1] + (path[k] - path[k - 1]) * values[k - 1] / (values[k - 1] - values[k])
    )
