"""The search for the smallest violation that takes an effect, or its interval, to zero."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._data.ties import snap
from .._estimators.principal_survival import PrincipalSurvival
from .._inference.columns import effect_columns
from .._inference.vector import Violation
from .._inference.violations import LARGEST_XI, ViolationSpace, n_inadmissible
from .._utils.checks import check_choice, check_number
from .._utils.typing import Array
from ._model import space_of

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
        arms = self.space.arms if self.space.analysis.method.corrects_xi else []
        names = [f"xi{arm}" for arm in arms]
        return [*names, "zeta"] if self.space.zeta_bound > 0 else names

    def _violation(self, parameter: str, value: float) -> Violation:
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
        estimation = analysis.estimate(analysis.vector(self._violation(*point) for point in points))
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
        vector = analysis.vector([self._violation(parameter, value)])
        curves = vector.report(analysis.raw(vector), monotone=analysis.monotone)[
            vector.positions[1].curves
        ]
        return float(curves[row, 1, self.column] - curves[row, 0, self.column])

    def run(self, parameters: Sequence[str], strata: Sequence[str]) -> list[tuple[object, ...]]:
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
        rows: list[tuple[object, ...]] = []
        for stratum in strata:
            row = analysis.compliance.strata().index(stratum)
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
            self.space.raw_curves(self._violation(parameter, v)) for v in (0.0, value)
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


def tipping_point(
    model: PrincipalSurvival,
    parameter: str | None = None,
    *,
    stratum: str | None = None,
    time: float | None = None,
    alpha: float = 0.05,
    eta0: float = 1,
    eta1: float = 1,
    t_max: float | None = None,
    xi_scale: str = "survival",
) -> pd.DataFrame:
    """Find the smallest violation at which an effect, or its interval, reaches zero.

    One parameter moves at a time: xi up to 5 in either direction, and zeta up to its bound.
    With a bootstrap, the interval's tipping point is interpolated on a grid.

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model.
    parameter : {"xi0", "xi1", "zeta"}, optional
        By default each that the design allows.
    stratum : str, optional
        By default each.
    time : float, optional
        One of the reporting times; by default the last.
    alpha : float, default=0.05
        One minus the intervals' confidence level.
    eta0, eta1, t_max
        The shape of the violation over time.
    xi_scale : {"survival", "risk"}, default="survival"
        Whether xi is a log ratio of survival or of risk, as in `PrincipalSurvival.sensitivity`.

    Returns
    -------
    pandas.DataFrame
        Columns stratum, time, parameter, target ("estimate" or "interval"), value and note.
        Where there is no tipping point the value is NaN, and the note says so. The note also
        marks a value that the data rule out, and an interval that holds zero from the start.
    """
    space = space_of(model, xi_scale)
    times = space.analysis.times
    time = times[-1] if time is None else time
    if isinstance(time, Real):
        time = float(snap(np.array([float(time)]), times)[0])
    check_choice("time", time, times.tolist())
    check_number("alpha", alpha, 0, 1)
    if stratum is not None:
        check_choice("stratum", stratum, model.strata_)
    if parameter is not None:
        check_choice("parameter", parameter, ("xi0", "xi1", "zeta"))
    search = TippingSearch(space, int(np.searchsorted(times, time)), alpha, (eta0, eta1), t_max)
    parameters = search.parameters if parameter is None else [parameter]
    rows = search.run(parameters, model.strata_ if stratum is None else (stratum,))
    return pd.DataFrame(rows, columns=["stratum", "time", "parameter", "target", "value", "note"])
