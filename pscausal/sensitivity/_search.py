"""The search for tipping points: outwards from no violation, then at the first crossing."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._inference.columns import effect_columns
from .._inference.support import HANDFUL, support
from .._utils.typing import Array
from .._violations.space import ViolationSpace, n_inadmissible
from ._paths import DefierPath, InterpolatedLimits, ParameterPath, RatioPath

# The parts of a parameter's range at which a change of sign is looked for.
_XI_STEPS = np.geomspace(4e-4, 1, 16)
_ZETA_STEPS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
_COLUMNS = ["stratum", "time", "parameter", "target", "value", "note"]
_PROFILE = ["parameter", "value", "stratum", "estimate", "lower", "upper"]
# A value of a parameter gives (2, strata) limits.
_Limits = Callable[[ParameterPath, float], Array]


@dataclass(frozen=True)
class TippingSearch:
    """The search at one reporting time."""

    space: ViolationSpace
    column: int
    alpha: float
    etas: tuple[float, float]
    t_max: float | None

    @property
    def parameters(self) -> list[str]:
        """The parameters that the design and the method leave something to act on."""
        arms = self.space.arms if self.space.analysis.method.corrects_xi else []
        names = [f"xi{arm}" for arm in arms]
        return [*names, "zeta"] if self.space.zeta_bound > 0 else names

    def _path(self, parameter: str) -> ParameterPath:
        if parameter == "zeta":
            return DefierPath(self.space, self.column)
        arm = int(parameter[-1])
        return RatioPath(self.space, self.column, arm, self.etas[arm], self.t_max)

    def _scans(self, parameter: str) -> list[Array]:
        if parameter == "zeta":
            return [np.append(0, _ZETA_STEPS * self.space.zeta_bound)]
        arm = int(parameter[-1])
        largest = self.space.largest_xi(arm, self.etas[arm], self.t_max)
        return [np.append(0, end * _XI_STEPS) for end in (-largest, largest)]

    def run(
        self,
        parameters: Sequence[str],
        strata: Sequence[str],
        shown: Mapping[str, Array] | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the tipping points, and the effects at the `shown` values of each parameter."""
        analysis, shown = self.space.analysis, shown or {}
        paths, present = (
            {name: self._path(name) for name in parameters},
            analysis.compliance.strata(),
        )
        wanted = [(present.index(stratum), name) for stratum in strata for name in parameters]
        tips = {
            (row, name): _nearest(
                self._scans(name), partial(_effect, paths[name], row), refine=True
            )
            for row, name in wanted
        }
        # The interval reaches zero before the estimate does, and on the same side.
        scans = {key: self._towards_zero(paths[key[1]], *key, tips[key]) for key in wanted}
        values = {
            path: np.unique(
                np.concatenate(
                    [shown.get(name, []), *(s for k, s in scans.items() if k[1] == name)]
                )
            )
            for name, path in paths.items()
        }
        limits, lost = self._limits(values)

        rows: list[tuple[object, ...]] = []
        for row, name in wanted:
            path, head = paths[name], (present[row], analysis.times[self.column], name)
            rows.append(
                (*head, "estimate", *self._described(path, name, "estimate", tips[row, name]))
            )
            value, note = self._interval(path, name, row, scans[row, name], limits)
            if counts := [count for zeta, count in lost.get(path, {}).items() if zeta >= value > 0]:
                note = (
                    f"zeta was inadmissible in up to {counts[0]:,} replicates"
                    if counts[0]
                    else note
                )
            rows.append((*head, "interval", value, note))
        profile = [
            (name, value, *found)
            for name in shown
            for value in shown[name]
            for found in zip(
                present, paths[name].effects(value), *limits(paths[name], value), strict=True
            )
        ]
        return pd.DataFrame(rows, columns=_COLUMNS), pd.DataFrame(profile, columns=_PROFILE)

    def _towards_zero(self, path: ParameterPath, row: int, name: str, tip: float | None) -> Array:
        """Return the values at which to look for an interval's tipping point."""
        scans, start = self._scans(name), _effect(path, row, 0.0)
        if tip is None:
            scan = min(scans, key=lambda s: np.sign(start) * _effect(path, row, s[-1]))
            unmoved = abs(_effect(path, row, scan[-1]) - start) < 1e-12 and name != "zeta"
            return scan[:1] if unmoved else scan
        scan = scans[-1 if tip > 0 else 0]
        return scan[: np.searchsorted(np.abs(scan), abs(tip)) + 1]

    def _limits(
        self, values: dict[ParameterPath, Array]
    ) -> tuple[_Limits, dict[ParameterPath, dict[float, int]]]:
        """Return the limits, and by zeta the number of replicates in which it was inadmissible."""
        analysis = self.space.analysis
        if not values or not analysis.has_errors:
            return lambda path, _: np.full((2, path.n_strata), np.nan), {}
        if self._smooth:
            ranges = {path: (own.min(), own.max()) for path, own in values.items() if own.any()}
            ranges = ranges or {next(iter(values)): (0.0, 0.0)}
            return cache(InterpolatedLimits(ranges, self.alpha).at), {}
        points = [(path, float(value)) for path, own in values.items() for value in own]
        # One pass serves a bootstrap; analytic errors are cheaper in small batches.
        size = len(points) if analysis.n_bootstrap else 8
        known: dict[tuple[ParameterPath, float], tuple[Array, int]] = {}
        for first in range(0, len(points), size):
            known |= self._exact(points[first : first + size])
        lost: dict[ParameterPath, dict[float, int]] = {
            path: {float(v): known[path, v][1] for v in own}
            for path, own in values.items()
            if isinstance(path, DefierPath)
        }
        return lambda *point: (known.get(point) or self._exact([point])[point])[0], lost

    @property
    def _smooth(self) -> bool:
        """Whether the errors are analytic in the parameters: no median or floor is taken."""
        analysis = self.space.analysis
        if analysis.n_bootstrap or len(analysis.fit.records) > 1:
            return False
        if analysis.sample.cluster is None or analysis.inference != "auto":
            return True
        behind = support(analysis.vector(), analysis.fit.records[0], analysis.sample)
        return bool(behind.clusters.min() > 2 * HANDFUL)

    def _exact(
        self, points: Sequence[tuple[ParameterPath, float]]
    ) -> dict[tuple[ParameterPath, float], tuple[Array, int]]:
        analysis = self.space.analysis
        estimation = analysis.estimate(analysis.vector(path.violation(v) for path, v in points))
        plain, *positions = estimation.vector.positions
        curves = np.concatenate(
            [at.curves[: len(plain.strata), :, [self.column]] for at in positions]
        )
        ceiling = estimation.vector.ceiling[[self.column]]
        columns = effect_columns(
            estimation.estimates, curves, ceiling, "difference", self.alpha, band=False
        )
        limits = np.stack([columns[k].reshape(len(points), -1) for k in ("lower", "upper")], axis=1)
        counts = [n_inadmissible(estimation, at) for at in positions]
        return dict(zip(points, zip(limits, counts, strict=True), strict=True))

    def _interval(
        self, path: ParameterPath, name: str, row: int, scan: Array, limits: _Limits
    ) -> tuple[float, str]:
        lower, upper = limits(path, 0.0)[:, row]
        if np.isnan(lower):
            return np.nan, "none: this method has intervals only with n_bootstrap"
        side, refine = int(lower <= 0), not self.space.analysis.n_bootstrap
        tip: float | None = 0.0
        if not lower <= 0 <= upper:
            tip = _nearest([scan], lambda value: limits(path, value)[side, row], refine=refine)
        return self._described(path, name, "interval", tip)

    def _described(
        self, path: ParameterPath, name: str, target: str, tip: float | None
    ) -> tuple[float, str]:
        if tip is None:
            end = self._scans(name)[-1][-1]
            reach = "zeta up to its bound" if name == "zeta" else f"{name} within ±{end:.3g}"
            return np.nan, f"none: the {target} does not reach zero for {reach}"
        if tip == 0:
            return 0.0, f"the {target} reaches zero without any violation"
        ruled_out = name != "zeta" and self.space.beyond_range(path.curves(tip), path.curves(0.0))
        return tip, "beyond the admissible range: a curve passes 1" if ruled_out else ""


def _effect(path: ParameterPath, row: int, value: float) -> float:
    return float(path.effects(value)[row])


def _nearest(
    scans: list[Array], function: Callable[[float], float], *, refine: bool
) -> float | None:
    """Find the zero nearest to the start of the scans: exactly, or else by interpolation."""
    start, found = function(0.0), []
    if start == 0:
        return 0.0
    for scan in scans:
        for inner, outer in itertools.pairwise(scan.tolist()):
            if (last := function(outer)) * np.sign(start) <= 0:
                if refine:
                    found.append(float(brentq(function, inner, outer, xtol=1e-9 * abs(outer))))
                else:
                    found.append(outer - (outer - inner) * last / (last - function(inner)))
                break
    return min(found, key=abs, default=None)
