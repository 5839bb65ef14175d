"""What a report shows of the sensitivity at the last time, from one pass."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._estimators.principal_survival import PrincipalSurvival
from .._violations.space import MATES
from ._bounds import bounds_in
from ._model import space_of
from ._search import path_of, search

# A profile stops at this ratio, or sooner if the data rule it out.
_WIDEST = {"survival": np.log(1.5), "risk": np.log(3.0)}


class Survey(NamedTuple):
    """The tables of `bounds` and `tipping_point`, and the effects along each parameter.

    `profile` has the columns parameter, value, stratum, estimate, lower and upper, for the
    difference. Tipping points and profile leave out the strata that a parameter cannot move.
    """

    bounds: pd.DataFrame
    tipping_points: pd.DataFrame
    profile: pd.DataFrame


def moves(parameter: str, stratum: str) -> bool:
    """Say whether a parameter can change a stratum's effect."""
    if parameter == "zeta":
        return stratum != "complier"  # their N and D are scaled alike
    return stratum in ("complier", MATES[int(parameter[-1])])


def survey(model: PrincipalSurvival, xi_scale: str) -> Survey:
    """Move each parameter across what the data allow."""
    space = space_of(model, xi_scale)
    ranges = bounds_in(space, 0, (1, 1), None)
    last = len(model.times_) - 1
    paths = {name: path_of(space, last, name) for name in space.parameters}
    shown, count = {}, 3 if space.analysis.n_bootstrap else 8
    for name, lower, upper in ranges.itertuples(index=False):
        if name == "zeta":
            ends = [0.8 * upper]
        else:
            ends = [max(lower, -_WIDEST[xi_scale]), min(upper, _WIDEST[xi_scale])]
        if name in paths:
            shown[name] = np.unique(np.outer(ends, np.linspace(0, 1, count + 1))) + 0.0
    tables = search(space, last, paths, model.strata_, 0.05, shown)
    kept = (
        table[np.array(list(map(moves, table["parameter"], table["stratum"])), dtype=bool)]
        for table in tables
    )
    return Survey(ranges, *(table.reset_index(drop=True) for table in kept))
