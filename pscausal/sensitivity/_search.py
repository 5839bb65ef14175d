"""The search for tipping points: outwards from no violation, then at the first crossing."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._estimators.finished import Question
from .._inference.analysis import Estimation
from .._intervals.estimates import ROUNDING
from .._utils.typing import Array
from .._violations.space import SensitivityModel
from ._limits import PathLimits
from ._paths import DefierPath, ParameterPath, RatioPath

RULED_OUT = "beyond the admissible range: a probability passes 1"
_COLUMNS = ["stratum", "time", "parameter", "target", "value", "note"]
_PROFILE = ["parameter", "value", "stratum", "estimate", "lower", "upper"]
# The relative precision of a tipping point, which is finer than that of the limits.
_CLOSE = 1e-9


def path_of(
    space: SensitivityModel,
    column: int,
    parameter: str,
    etas: tuple[float, float] = (1, 1),
    t_max: float | None = None,
) -> ParameterPath:
    """Return the path of a named parameter, at one reporting time."""
    if parameter == "zeta":
        return DefierPath(space, column)
    arm = int(parameter[-1])
    return RatioPath(space, column, arm, etas[arm], t_max)


def search(
    space: SensitivityModel,
    column: int,
    paths: Mapping[str, ParameterPath],
    strata: Sequence[str],
    alpha: float,
    shown: Mapping[str, Array],
) -> Question[tuple[pd.DataFrame, pd.DataFrame]]:
    """Ask for the tipping points, and the effects at the `shown` values of each parameter."""
    present, time = space.analysis.compliance.strata(), space.analysis.times[column]
    tips, scans = {}, {}
    wanted = {path: shown.get(name, np.zeros(1)) for name, path in paths.items()}
    for row, (name, path) in itertools.product(map(present.index, strata), paths.items()):
        tips[row, name] = _nearest(path.scans, partial(_effect, path, row))
        scans[row, name] = _towards_zero(path, row, tips[row, name])
        wanted[path] = np.union1d(wanted[path], scans[row, name])
    plan = PathLimits(space, column, wanted, alpha)

    def read(estimations: Iterator[Estimation]) -> tuple[pd.DataFrame, pd.DataFrame]:
        estimation = next(estimations, None)

        @cache
        def limits(path: ParameterPath, value: float) -> Array:
            if estimation is None:
                return np.full((2, len(present)), np.nan)
            return plan.at(estimation, path, value)

        rows = []
        for (row, name), tip in tips.items():
            path, head = paths[name], (present[row], time, name)
            value, note = _interval(path, row, scans[row, name], partial(limits, path))
            if estimation and (lost := plan.n_lost(estimation, path, value)):
                note = f"zeta was inadmissible in up to {lost:,} replicates"
            rows.append((*head, "estimate", *_described(path, "estimate", tip)))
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

    needed = paths and space.analysis.has_errors
    return Question(plan.analysis, [plan.vector] if needed else [], read)


def _towards_zero(path: ParameterPath, row: int, tip: float | None) -> Array:
    """Return where to look for an interval's tipping point: on the way to the estimate's."""
    if tip is not None:
        scan = path.scans[-1 if tip > 0 else 0]
        return scan[: np.searchsorted(np.abs(scan), abs(tip)) + 1]
    start = _effect(path, row, 0.0)
    scan = min(path.scans, key=lambda s: np.sign(start) * _effect(path, row, s[-1]))
    # Defiers can widen an interval without moving its estimate.
    unmoved = isinstance(path, RatioPath) and abs(_effect(path, row, scan[-1]) - start) < ROUNDING
    return scan[:1] if unmoved else scan


def _interval(
    path: ParameterPath, row: int, scan: Array, limits: Callable[[float], Array]
) -> tuple[float, str]:
    lower, upper = limits(0.0)[:, row]
    if np.isnan(lower):
        return np.nan, "none: this method has intervals only with n_bootstrap"
    if lower <= 0 <= upper:
        return _described(path, "interval", 0.0)
    side = int(lower <= 0)
    return _described(path, "interval", _nearest([scan], lambda value: limits(value)[side, row]))


def _described(path: ParameterPath, target: str, tip: float | None) -> tuple[float, str]:
    if tip is None:
        return np.nan, f"none: the {target} does not reach zero for {path.reach}"
    if tip == 0:
        return 0.0, f"the {target} reaches zero without any violation"
    if isinstance(path, RatioPath) and path.space.beyond_range(path.curves(tip), path.curves(0.0)):
        return tip, RULED_OUT
    return tip, ""


def _effect(path: ParameterPath, row: int, value: float) -> float:
    return float(path.effects(value)[row])


def _nearest(scans: list[Array], function: Callable[[float], float]) -> float | None:
    """Find the zero nearest to the start of the scans."""
    start, found = function(0.0), []
    if start == 0:
        return 0.0
    for scan in scans:
        for inner, outer in itertools.pairwise(scan.tolist()):
            if function(outer) * np.sign(start) <= 0:
                found.append(float(brentq(function, inner, outer, xtol=_CLOSE * abs(outer))))
                break
    return min(found, key=abs, default=None)
