"""The values of the sensitivity parameters that the data allow."""

import pandas as pd

from .._estimators.principal_survival import PrincipalSurvival
from ._model import space_of


def bounds(
    model: PrincipalSurvival,
    *,
    zeta: float = 0,
    eta0: float = 1,
    eta1: float = 1,
    t_max: float | None = None,
    xi_scale: str = "survival",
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

    Returns
    -------
    pandas.DataFrame
        Columns parameter, lower and upper, for xi0, xi1 and zeta. A limit of xi is infinite if
        it lies beyond the range that `tipping_point` searches.
    """
    space, etas = space_of(model, xi_scale), (eta0, eta1)
    defiers = space.zeta(zeta)
    rows = [(f"xi{arm}", *space.xi_range(arm, eta, t_max, defiers)) for arm, eta in enumerate(etas)]
    return pd.DataFrame(
        [*rows, ("zeta", 0.0, space.zeta_bound)], columns=["parameter", "lower", "upper"]
    )
