"""The values of the sensitivity parameters that the data allow."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._estimators.principal_survival import PrincipalSurvival
from .._violations.space import SensitivityModel
from ._grid import grid_question
from ._model import space_of

# At its bound a stratum has nobody left, and no effect.
_MOST_ZETA = 0.99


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

    zeta must stay below the value at which a stratum's share reaches 0. xi must keep every
    stratum's curve at or below 1 at the reporting times.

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
    space, etas = space_of(model, xi_scale), (eta0, eta1)
    defiers = space.zeta(zeta)
    rows = [(f"xi{arm}", *space.xi_range(arm, eta, t_max, defiers)) for arm, eta in enumerate(etas)]
    rows.append(("zeta", 0.0, space.zeta_bound))
    table = pd.DataFrame(rows, columns=["parameter", "lower", "upper"])
    if scale is None:
        return table
    given = {"xi0": 0, "xi1": 0, "zeta": zeta, "eta0": eta0, "eta1": eta1}
    return table.merge(_effects_at_ends(space, rows, given, t_max, scale))


def _effects_at_ends(
    space: SensitivityModel,
    rows: list[tuple[str, float, float]],
    given: dict[str, float],
    t_max: float | None,
    scale: str,
) -> pd.DataFrame:
    # Only estimates are wanted, so the quickest errors will do.
    space = replace(space, analysis=replace(space.analysis, n_bootstrap=0, inference="influence"))
    reach = {f"xi{arm}": space.largest_xi(arm, given[f"eta{arm}"], t_max) for arm in space.arms}
    reach["zeta"] = _MOST_ZETA * space.zeta_bound
    ends = [
        (name, side, given | {name: float(np.clip(end, -reach.get(name, 0), reach.get(name, 0)))})
        for name, *limits in rows
        for side, end in zip(("at_lower", "at_upper"), limits, strict=True)
    ]
    settings = pd.DataFrame([{"parameter": name, "side": side, **at} for name, side, at in ends])
    found = grid_question(space, [at for *_, at in ends], given, t_max, scale).answer()
    found = found[(found["time"] == found["time"].max()) & (found["stratum"] != "defier")]
    found = settings.astype(dict.fromkeys(given, float)).merge(found)
    lower, upper = (found[found["side"] == side] for side in ("at_lower", "at_upper"))
    return lower[["parameter", "stratum", "time", "scale"]].assign(
        at_lower=lower["estimate"].to_numpy(), at_upper=upper["estimate"].to_numpy()
    )
