"""The smallest violation that takes an effect, or its interval, to zero."""

from numbers import Real

import numpy as np
import pandas as pd

from .._data.ties import snap
from .._estimators.principal_survival import PrincipalSurvival
from .._utils.checks import check_choice, check_number
from ._model import space_of
from ._search import path_of, search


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
    column = int(np.searchsorted(times, time))
    names = [parameter] if parameter else space.parameters
    paths = {name: path_of(space, column, name, (eta0, eta1), t_max) for name in names}
    return search(
        space, column, paths, (stratum,) if stratum else model.strata_, alpha, {}
    ).answer()[0]
