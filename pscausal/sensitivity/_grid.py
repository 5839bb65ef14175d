"""Effects at many settings of the sensitivity parameters."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._estimators.principal_survival import PrincipalSurvival
from .._inference.analysis import Analysis, Estimation
from .._inference.columns import SCALES, effect_columns
from .._inference.vector import Violation
from .._limits.uncertainty import COMPACT
from .._utils.checks import check_choice, check_number, emit, suggestion
from .._utils.typing import Array
from .._violations.space import inadmissible_warning, n_inadmissible
from ..exceptions import SensitivityWarning
from ._model import space_of

_MAX_GRID_ROWS = 5_000_000
_MOST_VALUES = 200_000_000


def _estimations(analysis: Analysis, settings: Sequence[Violation]) -> Iterator[Estimation]:
    """Estimate settings in batches of bounded size; a bootstrap takes them all in one."""
    vector = analysis.vector()
    # The completed influence values hold about a quarter of entries × rows.
    most = min(COMPACT, _MOST_VALUES // len(analysis.sample))
    for setting in settings:
        if (
            len(vector) > most - 8 * len(analysis.times)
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
    xi_scale: str = "survival",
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
    xi_scale : {"survival", "risk"}, default="survival"
        Whether xi is a log ratio of survival or of risk, as in `PrincipalSurvival.sensitivity`.

    Returns
    -------
    pandas.DataFrame
        The columns xi0, xi1, zeta, eta0, eta1 and scale; those of `Result.effects`;
        ``admissible``, which is False where xi takes a curve above 1; and ``n_inadmissible``,
        the number of bootstrap replicates left out because zeta was impossible in them.
    """
    space = space_of(model, xi_scale)
    analysis, times = space.analysis, space.analysis.times
    check_choice("scale", scale, SCALES)
    check_number("alpha", alpha, 0, 1)
    given = {"xi0": xi0, "xi1": xi1, "zeta": zeta, "eta0": eta0, "eta1": eta1}
    points = _combine(given, settings, len(times))
    ratio, defiers = cache(space.ratio), cache(space.zeta)
    checked = [
        space.violation(defiers(z), (ratio(0, x0, e0, t_max), ratio(1, x1, e1, t_max)))
        for x0, x1, z, e0, e1 in points
    ]
    baseline = cache(lambda zeta: space.raw_curves(Violation(zeta)))

    parts, strata, admissible, lost = [], [], [], []
    pending = iter(checked)
    for estimation in _estimations(analysis, checked):
        positions = estimation.vector.positions[1:]
        for index, setting in zip(positions, pending, strict=False):
            beyond = space.beyond_range(estimation.raw[index.curves], baseline(float(setting.zeta)))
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
                f"In {admissible.count(False):,} of {len(points):,} settings xi takes a {xi_scale} "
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
