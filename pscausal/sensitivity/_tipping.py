"""Tipping points: the smallest violation that takes an effect, or its interval, to zero.

The paper tabulates the effects over a grid of the parameters (Sections 6 and 7). This search is our
addition. It steps outwards from no violation, and then finds the root at the first change of sign.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._data.ties import snap
from .._estimators.finished import Question, finished
from .._estimators.principal_survival import PrincipalSurvival
from .._inference.analysis import Analysis, Estimation
from .._inference.columns import estimate_columns
from .._inference.sizes import effective_sizes
from .._inference.vector import Positions, Violation
from .._intervals.binomial import BinomialInterval
from .._intervals.estimates import ROUNDING, IntervalMethod
from .._utils.checks import check_choice, check_number
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from .._violations.estimates import n_inadmissible
from .._violations.parameters import MATES, SensitivityModel
from .._violations.paths import ParameterPath, XiPath, ZetaPath, parameter_path

RULED_OUT = "beyond the admissible range: a probability passes 1"
_COLUMNS = ["stratum", "time", "parameter", "target", "value", "note"]
_PROFILE = ["parameter", "value", "stratum", "estimate", "lower", "upper"]
# The relative precision of a tipping point, which is finer than that of the limits.
_CLOSE = 1e-9
# Larger ratios are implausible at equal covariates. A risk is the smaller number, and moves more.
_WIDEST = {"survival": np.log(1.5), "risk": np.log(3.0)}
# Nearer to its bound, a stratum is so small that its limits would fill the figure.
_MOST_ZETA = 0.8
# Steps to each end of a profile. A bootstrap estimates each of them in every replicate.
_STEPS, _RESAMPLED_STEPS = 6, 3
# The parts of the way at which a table's settings lie. Rounded, an xi must still be admissible.
_XI_PARTS, _ZETA_PARTS = (0.475, 0.95), (0.5, 1.0)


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
    Far past `t_max`, xi stops sooner: where the log ratio at the last time reaches 30. The
    interval's errors are interpolated between a few values of the parameter.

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
    sensitivity = SensitivityModel(finished(model, PrincipalSurvival).analysis, xi_scale)
    times = sensitivity.analysis.times
    time = times[-1] if time is None else time
    if isinstance(time, Real):
        time = float(snap(np.array([float(time)]), times)[0])
    check_choice("time", time, times.tolist())
    check_number("alpha", alpha, 0, 1)
    if stratum is not None:
        check_choice("stratum", stratum, model.strata_)
    if parameter is not None:
        check_choice("parameter", parameter, ("xi0", "xi1", "zeta"))
    column = int(np.searchsorted(times, time))
    names = [parameter] if parameter else sensitivity.parameters
    paths = {parameter_path(sensitivity, name, (eta0, eta1), t_max): np.empty(0) for name in names}
    strata = (stratum,) if stratum else model.strata_
    return _search(sensitivity.analysis, column, paths, strata, alpha).answer()[0]


class SensitivityProfile(NamedTuple):
    """The table of `tipping_point` and the effects along each parameter, at the last time.

    `profile` has the columns parameter, value, stratum, estimate, lower and upper, for the
    difference. Both leave out the strata that a parameter cannot move.
    """

    tipping_points: pd.DataFrame
    profile: pd.DataFrame
    zeta_bound: float


def profile_question(sensitivity: SensitivityModel) -> Question[SensitivityProfile]:
    """Ask for what a report shows: each parameter moved alone, with 95% limits."""
    analysis = sensitivity.analysis
    parts = np.linspace(0, 1, 1 + (_RESAMPLED_STEPS if analysis.n_bootstrap else _STEPS))
    paths = [parameter_path(sensitivity, name) for name in sensitivity.parameters]
    shown = {path: np.unique(np.outer(_shown_range(path), parts)) + 0.0 for path in paths}
    asked = _search(analysis, len(analysis.times) - 1, shown, analysis.compliance.strata(), 0.05)

    def read(estimations: Iterator[Estimation]) -> SensitivityProfile:
        tips, profile = map(_of_moved_strata, asked.read(estimations))
        return SensitivityProfile(tips, profile, sensitivity.zeta_bound)

    return Question(asked.analysis, asked.vectors, read)


def round_settings(sensitivity: SensitivityModel) -> list[dict[str, float]]:
    """Return a few settings for `grid`, the first without any violation."""
    settings: list[dict[str, float]] = [{}]
    for name in sensitivity.parameters:
        ends = _shown_range(parameter_path(sensitivity, name))
        values = np.unique(np.outer(ends, _ZETA_PARTS if name == "zeta" else _XI_PARTS))
        # An end may be 0 but for the precision of its search.
        settings += [{name: float(f"{value:.2g}")} for value in values if abs(value) > 1e-6]
    return settings


def _shown_range(path: ParameterPath) -> list[float]:
    """Return how far a parameter is shown, in each direction that it has."""
    if isinstance(path, XiPath):
        widest = _WIDEST[path.sensitivity.xi_scale]
        return np.clip(path.admissible_range(), -widest, widest).tolist()
    return [_MOST_ZETA * path.sensitivity.zeta_bound]


def _of_moved_strata(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the strata that a row's parameter moves. Zeta scales the compliers' N and D alike."""
    moved = {"xi0": ("complier", MATES[0]), "xi1": ("complier", MATES[1]), "zeta": MATES}
    kept = [row.stratum in moved[row.parameter] for row in table.itertuples()]
    return table.loc[kept].reset_index(drop=True)


def _search(
    analysis: Analysis,
    column: int,
    shown: Mapping[ParameterPath, Array],
    strata: Sequence[str],
    alpha: float,
) -> Question[tuple[pd.DataFrame, pd.DataFrame]]:
    """Ask for each path's tipping points at one time, and its effects at the `shown` values."""
    present, time = analysis.compliance.strata(), analysis.times[column]
    searches, wanted = [], dict(shown)
    for row, path in itertools.product(map(present.index, strata), shown):
        effect = partial(path.effect, row, column)
        tip = _nearest_zero(path.scans, effect)
        scan = _towards_zero(path, effect, tip)
        searches.append((row, path, tip, scan))
        wanted[path] = np.union1d(wanted[path], scan)
    intervals = _PathIntervals(analysis, column, wanted, alpha)

    def read(estimations: Iterator[Estimation]) -> tuple[pd.DataFrame, pd.DataFrame]:
        estimation = next(estimations, None)

        @cache
        def limits(path: ParameterPath, value: float) -> Array:
            if estimation is None:
                return np.full((2, len(present)), np.nan)
            return intervals.at(estimation, path, value)

        rows = []
        for row, path, tip, scan in searches:
            value, note = _interval_tip(path, row, scan, partial(limits, path))
            if estimation and (lost := intervals.n_lost(estimation, path, value)):
                note = f"zeta was inadmissible in up to {lost:,} replicates"
            head = present[row], time, path.name
            rows.append((*head, "estimate", *_with_note(path, "estimate", tip)))
            rows.append((*head, "interval", value, note))
        profile = [
            (path.name, value, stratum, one - zero, lower, upper)
            for path, values in shown.items()
            for value in values
            for stratum, (zero, one), lower, upper in zip(
                present, path.reported(value)[..., column], *limits(path, value), strict=True
            )
        ]
        return pd.DataFrame(rows, columns=_COLUMNS), pd.DataFrame(profile, columns=_PROFILE)

    needed = shown and analysis.has_errors
    return Question(intervals.analysis, [intervals.vector] if needed else [], read)


def _towards_zero(
    path: ParameterPath, effect: Callable[[float], float], tip: float | None
) -> Array:
    """Return where to look for an interval's tipping point: on the way to the estimate's."""
    if tip is not None:
        scan = path.scans[-1 if tip > 0 else 0]
        return scan[: np.searchsorted(np.abs(scan), abs(tip)) + 1]
    start = effect(0.0)
    scan = min(path.scans, key=lambda s: np.sign(start) * effect(s[-1]))
    # Defiers can widen an interval without moving its estimate.
    unmoved = isinstance(path, XiPath) and abs(effect(scan[-1]) - start) < ROUNDING
    return scan[:1] if unmoved else scan


def _interval_tip(
    path: ParameterPath, row: int, scan: Array, limits: Callable[[float], Array]
) -> tuple[float, str]:
    """Return the value at which the limit that is nearer to zero reaches it, and a note."""
    lower, upper = limits(0.0)[:, row]
    if np.isnan(lower):
        return np.nan, "none: this method has intervals only with n_bootstrap"
    if lower <= 0 <= upper:
        return _with_note(path, "interval", 0.0)
    side = int(lower <= 0)
    tip = _nearest_zero([scan], lambda value: limits(value)[side, row])
    return _with_note(path, "interval", tip)


def _with_note(path: ParameterPath, target: str, tip: float | None) -> tuple[float, str]:
    if tip is None:
        return np.nan, f"none: the {target} does not reach zero for {path.reach}"
    if tip == 0:
        return 0.0, f"the {target} reaches zero without any violation"
    if isinstance(path, XiPath) and path.sensitivity.beyond_range(
        path.curves(tip), path.curves(0.0)
    ):
        return tip, RULED_OUT
    return tip, ""


def _nearest_zero(scans: list[Array], function: Callable[[float], float]) -> float | None:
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


class _PathIntervals:
    """Confidence intervals along paths, by the fit's own method, from errors at a few nodes.

    `vector` holds the nodes that serve the `wanted` values. It is for `analysis` to estimate.
    """

    def __init__(
        self, analysis: Analysis, column: int, wanted: dict[ParameterPath, Array], alpha: float
    ) -> None:
        self._alpha, self._resampled = alpha, bool(analysis.n_bootstrap)
        self._column, self._n_strata = column, len(analysis.compliance.strata())
        if self._resampled:
            # Each replicate is brought into shape over all times, or is left out. That is not
            # smooth in a parameter, so every wanted value is a node, and serves only nearby.
            self.analysis, steps, self._place = analysis, slice(None), column
            self._nodes = wanted
        else:
            self.analysis, steps, self._place = analysis.only(column)
            self._nodes = {p: p.nodes(v.min(), v.max()) for p, v in wanted.items() if v.any()}
        self.vector = self.analysis.vector()
        self._positions = {
            path: [self.vector.add(_on_steps(path.violation(node), steps)) for node in nodes]
            for path, nodes in self._nodes.items()
        }

    def at(self, estimation: Estimation, path: ParameterPath, value: float) -> Array:
        """Return the (2, strata) lower and upper limits of the effects."""
        plain = self.vector.positions[0]
        weights, positions = self._around(path, value) if value else (np.ones(1), [plain])
        shares = [at.shares[: self._n_strata].repeat(2) for at in positions]
        raw = replace(estimation.estimates, value=estimation.raw, interval_method=IntervalMethod())
        curves = raw.derive(partial(_between, weights), *map(self._entries, positions), *shares)
        interval_method, sizes, at = estimation.estimates.interval_method, estimation.sizes, plain
        if sizes is not None:
            if np.any(zeta := path.violation(value).zeta):  # defiers change the rows' weights
                vector = self.analysis.vector([Violation(zeta)])
                with one_blas_thread():
                    sizes = effective_sizes(vector, self.analysis.fit)
                at = vector.positions[1]
            interval_method = BinomialInterval(sizes.take(self._entries(at)))
        reported = path.reported(value)[..., self._column].ravel()
        curves = replace(curves, value=reported, interval_method=interval_method)
        zero, one = np.arange(2 * self._n_strata).reshape(-1, 2).T
        ceiling = self.vector.ceiling[self._place]
        effects = curves.derive(np.subtract, one, zero, unit=ceiling)
        if self._resampled and value == 0:
            estimate_columns(effects, self._alpha)  # which warns of too few replicates
        reach = np.maximum(ceiling, np.abs(effects.value))
        return np.clip(effects.interval(self._alpha), -reach, reach)

    def n_lost(self, estimation: Estimation, path: ParameterPath, value: float) -> int:
        """Count the replicates in which the first node from a positive value was inadmissible."""
        nodes = zip(self._nodes.get(path, ()), self._positions.get(path, ()), strict=True)
        return next((n_inadmissible(estimation, at) for node, at in nodes if node >= value > 0), 0)

    def _around(self, path: ParameterPath, value: float) -> tuple[Array, list[Positions]]:
        """Return the weights and the positions of the nodes that serve a value."""
        nodes, near = self._nodes[path], slice(None)
        if value in nodes:  # alone, since the next may have lost replicates
            near = slice(place := int(np.searchsorted(nodes, value)), place + 1)
        elif self._resampled or isinstance(path, ZetaPath):
            place = int(np.searchsorted(nodes[1:-1], value))
            near = slice(place, place + 2)
        return path.weights(nodes[near], value), self._positions[path][near]

    def _entries(self, at: Positions) -> Array:
        return at.curves[: self._n_strata, :, self._place].ravel()


def _on_steps(violation: Violation, steps: slice) -> Violation:
    zero, one = (None if ratio is None else ratio[steps] for ratio in violation.ratios)
    return replace(violation, ratios=(zero, one))


def _between(weights: Array, *known: Array) -> Array:
    """Interpolate curves as N over D. `known` holds each node's curves, and then each one's D."""
    curves, shares = np.array(known[: len(weights)]).T, np.array(known[len(weights) :]).T
    return (((curves * shares) @ weights) / (shares @ weights)).T
