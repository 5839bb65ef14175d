"""What a report shows of the sensitivity: each parameter moved alone across what the data allow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._estimators.finished import Question
from .._inference.analysis import Estimation
from .._violations.space import MATES, SensitivityModel
from ._search import path_of, search

# Larger ratios are implausible at equal covariates. A risk is the smaller number, and moves more.
_WIDEST = {"survival": np.log(1.5), "risk": np.log(3.0)}
# Nearer to its bound, a stratum is so small that its limits would fill the figure.
_MOST_ZETA = 0.8
# Steps to each end of a profile. A bootstrap estimates each of them in every replicate.
_STEPS, _RESAMPLED_STEPS = 8, 3
# The parts of the way at which a table's settings lie. Rounded, an xi must still be admissible.
_XI_PARTS, _ZETA_PARTS = (0.475, 0.95), (0.5, 1.0)


class SensitivityProfile(NamedTuple):
    """The table of `tipping_point` and the effects along each parameter, at the last time.

    `profile` has the columns parameter, value, stratum, estimate, lower and upper, for the
    difference. Both leave out the strata that a parameter cannot move.
    """

    tipping_points: pd.DataFrame
    profile: pd.DataFrame
    zeta_bound: float


def _ends(space: SensitivityModel, parameter: str) -> list[float]:
    """Return how far a parameter is shown, in each direction that it has."""
    if parameter == "zeta":
        return [_MOST_ZETA * space.zeta_bound]
    widest = _WIDEST[space.xi_scale]
    return np.clip(space.xi_range(int(parameter[-1]), 1, None), -widest, widest).tolist()


def _moves(parameter: str, stratum: str) -> bool:
    if parameter == "zeta":
        return stratum != "complier"  # their N and D are scaled alike
    return stratum in ("complier", MATES[int(parameter[-1])])


def survey(space: SensitivityModel) -> Question[SensitivityProfile]:
    """Ask for the tipping points and the profiles, with 95% limits."""
    analysis = space.analysis
    last, steps = len(analysis.times) - 1, _RESAMPLED_STEPS if analysis.n_bootstrap else _STEPS
    paths = {name: path_of(space, last, name) for name in space.parameters}
    parts = np.linspace(0, 1, steps + 1)
    shown = {name: np.unique(np.outer(_ends(space, name), parts)) + 0.0 for name in paths}
    asked = search(space, last, paths, analysis.compliance.strata(), 0.05, shown)

    def read(estimations: Iterator[Estimation]) -> SensitivityProfile:
        tips, profile = (
            table.loc[list(map(_moves, table["parameter"], table["stratum"]))].reset_index(
                drop=True
            )
            for table in asked.read(estimations)
        )
        return SensitivityProfile(tips, profile, space.zeta_bound)

    return Question(asked.analysis, asked.vectors, read)


def round_settings(space: SensitivityModel) -> list[dict[str, float]]:
    """Return a few settings for `grid`, the first without any violation."""
    return [{}] + [
        {name: float(f"{value:.2g}")}
        for name in space.parameters
        for value in np.unique(
            np.outer(_ends(space, name), _ZETA_PARTS if name == "zeta" else _XI_PARTS)
        )
        if abs(value) > 1e-6  # an end that is 0 but for the precision of its search
    ]
