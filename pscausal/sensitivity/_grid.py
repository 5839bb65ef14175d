"""Sensitivity analysis of a fitted `PrincipalSurvival` over many settings.

For one setting, see `PrincipalSurvival.sensitivity`, which also defines the parameters.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from sklearn.utils.validation import check_is_fitted

from .._data.table import column_names, column_positions
from .._data.ties import snap
from .._estimators.base import emit
from .._estimators.principal_survival import PrincipalSurvival
from .._inference.analysis import Analysis, Estimation
from .._inference.result import SCALES, effect_columns
from .._inference.vector import COMPACT, Violation
from .._inference.violations import LARGEST_XI, ViolationSpace, inadmissible_warning, n_inadmissible
from .._nuisances.crossfit import CrossFit
from .._utils.checks import check_choice, check_number, suggestion
from .._utils.typing import Array
from ..exceptions import SensitivityWarning
from ._tipping import TippingSearch

__all__ = ["benchmark", "bounds", "grid", "tipping_point"]

_MAX_GRID_ROWS = 5_000_000


def _space_of(model: Any) -> ViolationSpace:
    if not isinstance(model, PrincipalSurvival):
        raise TypeError(
            f"model must be a fitted PrincipalSurvival, not {type(model).__name__}. From a "
            "Pipeline pass pipeline[-1], and from a search its best_estimator_."
        )
    check_is_fitted(model)
    return ViolationSpace(model._analysis)


def _estimations(analysis: Analysis, settings: Sequence[Violation]) -> Iterator[Estimation]:
    """Estimate settings in batches of bounded size; a bootstrap takes them all in one."""
    vector = analysis.vector()
    for setting in settings:
        if (
            len(vector) > COMPACT - 8 * len(analysis.times)
            and vector.positions[1:]
            and not analysis.n_bootstrap
        ):
            yield analysis.estimate(vector)
            vector = analysis.vector()
        vector.add(setting)
    yield analysis.estimate(vector)


def grid(
    model: PrincipalSurvival,
    settings: Sequence[Mapping[str, float]] = ({},),
    *,
    xi0: ArrayLike = 0,
    xi1: ArrayLike = 0,
    zeta: ArrayLike = 0,
    eta0: ArrayLike = 1,
    eta1: ArrayLike = 1,
    t_max: float | None = None,
    scale: str = "difference",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Estimate the effects at every combination of the given sensitivity parameters.

    Nothing is refitted, except that a bootstrapped model refits once per replicate for the
    whole grid.

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model.
    settings : list of dict, optional
        Settings to take as they are, such as ``[{}, {"xi0": 0.1, "xi1": -0.1}]``. Each is
        combined with all values of the parameters that it does not name.
    xi0, xi1, zeta, eta0, eta1 : float or array-like
        The values of each parameter to combine.
    t_max : float, optional
        By default the last reporting time.
    scale, alpha
        As in `Result.effects`.

    Returns
    -------
    pandas.DataFrame
        The columns xi0, xi1, zeta, eta0, eta1 and scale; those of `Result.effects`;
        ``admissible``, which is False where xi takes a curve above 1; and ``n_inadmissible``,
        the number of bootstrap replicates left out because zeta was impossible in them.
    """
    space = _space_of(model)
    analysis, times = space.analysis, space.analysis.times
    check_choice("scale", scale, SCALES)
    check_number("alpha", alpha, 0, 1)
    given = {"xi0": xi0, "xi1": xi1, "zeta": zeta, "eta0": eta0, "eta1": eta1}
    points = _combine(given, settings, len(times))
    ratio, defiers = cache(space.ratio), cache(space.zeta)
    checked = [
        Violation(defiers(z), (ratio(0, x0, e0, t_max), ratio(1, x1, e1, t_max)))
        for x0, x1, z, e0, e1 in points
    ]
    baseline: Any = cache(lambda zeta: space.raw_curves(Violation(zeta)))

    parts, strata, admissible, lost = [], [], [], []
    pending = iter(checked)
    for estimation in _estimations(analysis, checked):
        positions = estimation.vector.positions[1:]
        for index, setting in zip(positions, pending, strict=False):
            beyond = space.beyond_range(estimation.raw[index.curves], baseline(setting.zeta))
            admissible.append(not beyond)
            strata.append(index.strata)
            lost.append(n_inadmissible(estimation, index))
        curves = np.concatenate([index.curves for index in positions])
        parts.append(_effects(estimation, curves, scale, alpha))
    repeats = [len(names) * len(times) for names in strata]
    table = pd.DataFrame(np.repeat(points, repeats, axis=0), columns=list(given)).assign(
        scale=scale,
        stratum=np.repeat(np.concatenate(strata), len(times)),
        time=np.resize(times, sum(repeats)),
        **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        admissible=np.repeat(admissible, repeats),
        n_inadmissible=np.repeat(lost, repeats),
    )

    found = list(space.idle_warnings([arm for arm in (0, 1) if table[f"xi{arm}"].any()]))
    if not all(admissible):
        found.append(
            SensitivityWarning(
                f"In {admissible.count(False):,} of {len(points):,} settings xi takes a survival "
                "curve above 1, so the data rule them out; their rows have admissible=False. "
                "sensitivity.bounds gives the range."
            )
        )
    if any(lost):
        found.append(inadmissible_warning(max(lost), analysis, space.zeta_bound))
    emit(found)
    return table


def _combine(
    given: dict[str, Any], settings: Sequence[Mapping[str, float]], n_times: int
) -> list[tuple[float, ...]]:
    """List the distinct combinations of parameter values."""
    points: dict[tuple[float, ...], None] = {}
    for setting in [settings] if isinstance(settings, Mapping) else settings:
        for name in setting.keys() - given.keys():
            raise ValueError(f"There is no parameter {name!r}. {suggestion(name, given)}")
        axes = [
            [check_number(name, value) for value in np.ravel(values).tolist()]
            for name, values in {**given, **setting}.items()
        ]
        size = len(points) + math.prod(map(len, axes))
        if size * 4 * n_times > _MAX_GRID_ROWS:
            raise ValueError(
                f"The grid has {size:,} settings at {n_times:,} times, and the limit is "
                f"{_MAX_GRID_ROWS:,} rows. Use fewer values or times."
            )
        points |= dict.fromkeys(itertools.product(*axes))
    if not points:
        raise ValueError("The grid is empty. Give every parameter at least one value.")
    return list(points)


def _effects(estimation: Estimation, curves: Array, scale: str, alpha: float) -> dict[str, Array]:
    """Compute effect columns for (families, 2, times) entries, each distinct family once."""
    _, first, inverse = np.unique(curves[:, :, 0], axis=0, return_index=True, return_inverse=True)
    parts = [
        effect_columns(
            estimation.estimates, curves[part], estimation.vector.ceiling, scale, alpha, band=False
        )
        for part in np.array_split(first, 1 + curves[first].size // 10_000)
        if len(part)
    ]
    return {
        name: np.concatenate([part[name] for part in parts])
        .reshape(len(first), -1)[inverse.ravel()]
        .ravel()
        for name in parts[0]
    }


def bounds(
    model: PrincipalSurvival,
    *,
    zeta: float = 0,
    eta0: float = 1,
    eta1: float = 1,
    t_max: float | None = None,
) -> pd.DataFrame:
    """Return the values of each sensitivity parameter that the data allow.

    zeta must stay below the value at which a stratum's share reaches 0. xi must keep every
    stratum's curve at or below 1 at the reporting times.

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model.
    zeta, eta0, eta1, t_max
        The values of the other parameters at which xi's range is wanted.

    Returns
    -------
    pandas.DataFrame
        Columns parameter, lower and upper, for xi0, xi1 and zeta. A limit of xi is infinite if
        it lies beyond 5 in size.
    """
    space = _space_of(model)
    defiers = space.zeta(zeta)
    rows = [
        (f"xi{arm}", *space.xi_range(arm, eta, t_max, defiers))
        for arm, eta in enumerate((eta0, eta1))
    ]
    return pd.DataFrame(
        [*rows, ("zeta", 0.0, space.zeta_bound)], columns=["parameter", "lower", "upper"]
    )


def benchmark(
    model: PrincipalSurvival,
    covariates: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    *,
    eta0: float = 1,
    eta1: float = 1,
    t_max: float | None = None,
) -> pd.DataFrame:
    """Express each observed covariate's strength as a value of xi.

    The model is refitted, on the same folds, without the covariate in the principal and
    outcome models. Its xi under an arm is the one that brings that fit's complier curve
    closest, in least squares, to the full fit's. A tipping point far beyond these values needs
    an unmeasured confounder stronger than any measured one.

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model.
    covariates : list or dict, optional
        The columns to leave out, one at a time; or ``{name: columns}``, to leave out several
        together. By default each column that the principal or the outcome model uses.
    eta0, eta1, t_max
        The shape of the violation over time.

    Returns
    -------
    pandas.DataFrame
        Columns covariate, xi0 and xi1. An arm in which compliers have no cell-mates has 0.
    """
    space = _space_of(model)
    analysis, fit = space.analysis, space.analysis.fit
    names, used = column_names(fit.data.table), fit.data.inputs.columns
    if isinstance(covariates, Mapping):
        groups = [
            (k, column_positions(fit.data.table, v, "covariates")) for k, v in covariates.items()
        ]
    else:
        chosen = sorted({*used["principal"], *used["outcome"]})
        if covariates is not None:
            chosen = list(column_positions(fit.data.table, covariates, "covariates"))
        groups = [(names[j], (j,)) for j in chosen]
    full, rows = space.raw_curves(Violation())[0], []
    for name, dropped in groups:
        columns = {
            k: tuple(j for j in used[k] if j not in dropped) for k in ("principal", "outcome")
        }
        data = fit.data.with_columns(fit.spec.learners, used | columns)
        reduced = ViolationSpace(
            replace(analysis, fit=CrossFit.run(data, fit.spec, fit.folds, analysis.n_jobs))
        )
        rows.append(
            (
                name,
                *(
                    _closest_xi(reduced, arm, full[arm], eta, t_max)
                    for arm, eta in enumerate((eta0, eta1))
                ),
            )
        )
    return pd.DataFrame(rows, columns=["covariate", "xi0", "xi1"])


def _closest_xi(
    reduced: ViolationSpace, arm: int, target: Array, eta: float, t_max: float | None
) -> float:
    def distance(xi: float) -> float:
        curve = reduced.raw_curves(reduced.with_ratio(arm, xi, eta, t_max))[0, arm]
        return float(((curve - target) ** 2).sum())

    if arm not in reduced.arms:
        return 0.0
    limits = (-LARGEST_XI, LARGEST_XI)
    return float(minimize_scalar(distance, bounds=limits, options={"xatol": 1e-7}).x)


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

    Returns
    -------
    pandas.DataFrame
        Columns stratum, time, parameter, target ("estimate" or "interval"), value and note.
        Where there is no tipping point the value is NaN, and the note says so. The note also
        marks a value that the data rule out, and an interval that holds zero from the start.
    """
    space = _space_of(model)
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
