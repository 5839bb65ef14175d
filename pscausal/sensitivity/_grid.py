"""The effects over a grid of sensitivity parameters, and the range of each that the data allow.

This is how Sections 6 and 7 of the paper report a sensitivity analysis. The parameters are defined
in _violations/parameters.py, which also says where they enter the estimator.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._estimators.finished import AT_USER, Question, finished
from .._estimators.principal_survival import PrincipalSurvival
from .._inference.analysis import Analysis, Estimation
from .._inference.columns import ArmContrast, effect_columns
from .._inference.vector import EstimateVector, Violation
from .._intervals.estimates import COMPACT
from .._summaries.curves import EffectScale, families
from .._utils.checks import check_number, emit, suggestion
from .._utils.typing import Array
from .._violations.estimates import idle_warnings, inadmissible_warning, n_inadmissible
from .._violations.parameters import SensitivityModel
from .._violations.paths import XiPath
from ..exceptions import SensitivityWarning

# About half a gigabyte of table.
_MAX_GRID_ROWS = 5_000_000
# Entries × rows in a batch. Half are implied, and the rest's influence values hold at most a
# quarter of theirs: 400 MB.
_MOST_VALUES = 400_000_000
# The curves whose limits are made at once, each with a copy of its covariance's root.
_MOST_CURVES = 10_000
# At its bound a stratum has nobody left, and no effect.
_MOST_ZETA = 0.99
_PARAMETERS = {"xi0": 0, "xi1": 0, "zeta": 0, "eta0": 1, "eta1": 1}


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
    xi_scale: str = "survival",
) -> pd.DataFrame:
    """Estimate the effects at every combination of the given sensitivity parameters.

    xi relaxes principal ignorability (Section 6 of the paper), and zeta monotonicity (Section 7).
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
        As in `Result.effects`; or the scale "hazard_ratio", that of `summaries` up to each time.
    xi_scale : {"survival", "risk"}, default="survival"
        Whether xi is a log ratio of survival or of risk, as in `PrincipalSurvival.sensitivity`.

    Returns
    -------
    pandas.DataFrame
        The columns xi0, xi1, zeta, eta0, eta1 and scale; those of `Result.effects`;
        ``admissible``, which is False where xi takes a curve above 1; and ``n_inadmissible``,
        the number of bootstrap replicates left out because zeta was impossible in them.
    """
    sensitivity = SensitivityModel(finished(model, PrincipalSurvival).analysis, xi_scale)
    check_number("alpha", alpha, 0, 1)
    given = {"xi0": xi0, "xi1": xi1, "zeta": zeta, "eta0": eta0, "eta1": eta1}
    return grid_question(sensitivity, settings, given, t_max, scale, alpha).answer()


def grid_question(
    sensitivity: SensitivityModel,
    settings: Sequence[Mapping[str, float]],
    given: Mapping[str, Any] = _PARAMETERS,
    t_max: float | None = None,
    scale: str = "difference",
    alpha: float = 0.05,
) -> Question[pd.DataFrame]:
    """Ask for the table of `grid`."""
    analysis, times = sensitivity.analysis, sensitivity.analysis.times
    points = _combine(given, settings, len(times))
    effect_scale, defiers = EffectScale(analysis, scale), cache(sensitivity.zeta)
    baseline = cache(lambda zeta: sensitivity.curves(Violation(zeta)))

    def violations(chosen: list[tuple[float, ...]], at: Analysis) -> list[Violation]:
        epsilon = cache(replace(sensitivity, analysis=at).epsilon)
        return [
            sensitivity.violation(defiers(z), epsilon(0, x0, e0, t_max), epsilon(1, x1, e1, t_max))
            for x0, x1, z, e0, e1 in chosen
        ]

    def lay_out(chosen: list[tuple[float, ...]], at: Analysis) -> EstimateVector:
        return at.vector(violations(chosen, at))

    def read(estimations: Iterator[Estimation]) -> pd.DataFrame:
        parts, strata, admissible, lost = [], [], [], []
        pending = iter(points)
        for estimation in estimations:
            vector, raw = estimation.vector, estimation.raw
            chosen = list(itertools.islice(pending, len(vector.positions) - 1))
            lost += [n_inadmissible(estimation, index) for index in vector.positions[1:]]
            contrasts = effect_scale.contrasts(estimation, partial(lay_out, chosen))
            parts.append(_effects(families(vector), contrasts, scale, alpha))
            if (
                effect_scale.analysis is not analysis
            ):  # what is admissible does not depend on the scale
                vector = lay_out(chosen, analysis)
                raw = vector.report(analysis.raw(vector), monotone=False)
            for index, (_, _, zeta, _, _) in zip(vector.positions[1:], chosen, strict=True):
                admissible.append(not sensitivity.beyond_range(raw[index.curves], baseline(zeta)))
                strata.append(index.strata)
        repeats = [len(names) * len(times) for names in strata]
        table = pd.DataFrame(np.repeat(points, repeats, axis=0), columns=list(given)).assign(
            scale=scale,
            stratum=np.repeat(np.concatenate(strata), len(times)),
            time=np.resize(times, sum(repeats)),
            **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
            admissible=np.repeat(admissible, repeats),
            n_inadmissible=np.repeat(lost, repeats),
        )
        emit(_warnings(sensitivity, table, admissible), AT_USER)
        return table

    vectors = _batches(effect_scale.analysis, violations(points, effect_scale.analysis))
    return Question(effect_scale.analysis, vectors, read)


def _batches(analysis: Analysis, settings: Sequence[Violation]) -> list[EstimateVector]:
    """Lay out the settings in vectors of bounded size."""
    vectors = [analysis.vector()]
    # A setting adds at most two curves for each of four strata.
    full = min(COMPACT, _MOST_VALUES // len(analysis.sample)) - 8 * len(analysis.times)
    for setting in settings:
        if len(vectors[-1]) > full and vectors[-1].positions[1:]:
            vectors.append(analysis.vector())
        vectors[-1].add(setting)
    return vectors


def _warnings(
    sensitivity: SensitivityModel, table: pd.DataFrame, admissible: list[bool]
) -> Iterator[Warning]:
    yield from idle_warnings(sensitivity, [arm for arm in (0, 1) if table[f"xi{arm}"].any()])
    if not all(admissible):
        yield SensitivityWarning(
            f"In {admissible.count(False):,} of {len(admissible):,} settings xi takes a "
            "probability above 1, so the data rule them out; their rows have "
            "admissible=False. sensitivity.bounds gives the range."
        )
    if lost := table["n_inadmissible"].max():
        yield inadmissible_warning(sensitivity, lost)


def _combine(
    given: Mapping[str, Any], settings: Sequence[Mapping[str, float]], n_times: int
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


def _effects(
    curves: Array, contrasts: Callable[[Array], ArmContrast], scale: str, alpha: float
) -> dict[str, Array]:
    """Compute effect columns for (families, 2, times) entries, each distinct family once."""
    _, first, inverse = np.unique(curves[:, :, 0], axis=0, return_index=True, return_inverse=True)
    parts = [
        effect_columns(contrasts(part), scale, alpha, band=False)
        for part in np.array_split(first, 1 + curves[first].size // _MOST_CURVES)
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
    xi_scale: str = "survival",
    scale: str | None = None,
) -> pd.DataFrame:
    """Return the values of each sensitivity parameter that the data allow.

    zeta must stay below the value at which a stratum's share reaches 0, which Section 7 of the
    paper gives as ``1 - (p11 - p01) / min(p11, 1 - p01)``. xi must keep every stratum's curve at
    or below 1 at the reporting times (Section 6).

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model.
    zeta, eta0, eta1, t_max
        The values of the other parameters at which xi's range is wanted.
    xi_scale : {"survival", "risk"}, default="survival"
        Whether xi is a log ratio of survival or of risk, as in `PrincipalSurvival.sensitivity`.
    scale : str, optional
        A scale of `grid`, such as "hazard_ratio", on which to give the effects at those limits.

    Returns
    -------
    pandas.DataFrame
        Columns parameter, lower and upper, for xi0, xi1 and zeta. A limit of xi is infinite if
        it lies beyond the range that `tipping_point` searches. With `scale` there is a row for each
        stratum too, and the further columns stratum, time (the last), scale, at_lower and at_upper.
        Those effects are where the search ends if a limit is infinite, and at 99% of zeta's bound.
    """
    sensitivity = SensitivityModel(finished(model, PrincipalSurvival).analysis, xi_scale)
    defiers = sensitivity.zeta(zeta)
    limits = {"xi0": (0.0, 0.0), "xi1": (0.0, 0.0), "zeta": (0.0, sensitivity.zeta_bound)}
    reach = {"xi0": 0.0, "xi1": 0.0, "zeta": _MOST_ZETA * sensitivity.zeta_bound}
    if sensitivity.analysis.method.corrects_xi:
        for arm, eta in enumerate((eta0, eta1)):
            path = XiPath(sensitivity, arm, eta, t_max, defiers)
            limits[path.name] = path.admissible_range()
            reach[path.name] = path.largest if arm in sensitivity.arms else 0.0
    rows = [(name, *ends) for name, ends in limits.items()]
    table = pd.DataFrame(rows, columns=["parameter", "lower", "upper"])
    if scale is None:
        return table
    given = {"xi0": 0, "xi1": 0, "zeta": zeta, "eta0": eta0, "eta1": eta1}
    ends = {name: np.clip(limits[name], -reach[name], reach[name]) for name in limits}
    return table.merge(_effects_at_ends(sensitivity, ends, given, t_max, scale))


def _effects_at_ends(
    sensitivity: SensitivityModel,
    ends: dict[str, Array],
    given: dict[str, float],
    t_max: float | None,
    scale: str,
) -> pd.DataFrame:
    """Tabulate the effects at the last time, with each parameter in turn at its two `ends`."""
    # Only estimates are wanted, so the quickest errors will do.
    analysis = replace(sensitivity.analysis, n_bootstrap=0, inference="influence")
    settings = [given | {name: end} for name in ends for end in ends[name]]
    quick = replace(sensitivity, analysis=analysis)
    found = grid_question(quick, settings, given, t_max, scale).answer()
    found = found[(found["time"] == found["time"].max()) & (found["stratum"] != "defier")]
    lower, upper = (
        pd.DataFrame(settings[side::2], dtype=float).assign(parameter=list(ends)).merge(found)
        for side in (0, 1)
    )
    table = lower[["parameter", "stratum", "time", "scale"]]
    return table.assign(at_lower=lower["estimate"], at_upper=upper["estimate"])
