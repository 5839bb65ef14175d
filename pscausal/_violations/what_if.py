"""The result under one violation of the assumptions, with its warnings and notes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._inference.analysis import Analysis
from .._inference.result import Result
from .._inference.vector import Violation
from ..exceptions import PscausalWarning, SensitivityWarning
from .space import SensitivityModel, n_inadmissible


class Departure(NamedTuple):
    """One arm's departure from principal ignorability, as the user gave it."""

    xi: float
    eta: float
    epsilon: Callable[..., ArrayLike] | None

    def describe(self, arm: int) -> str:
        """Name the parameters."""
        if self.epsilon is not None:
            return f"epsilon{arm}(t, X)"
        return f"xi{arm}={self.xi:g}, eta{arm}={self.eta:g}"


def result_under(
    analysis: Analysis,
    departures: Sequence[Departure],
    zeta: float | Callable[..., ArrayLike],
    t_max: float | None,
    xi_scale: str,
    fit_notes: Sequence[str],
) -> tuple[Result, list[PscausalWarning]]:
    """Re-estimate from the stored nuisances."""
    space = SensitivityModel(analysis, xi_scale)
    zero, one = (
        space.ratio(arm, d.xi, d.eta, t_max, d.epsilon) for arm, d in enumerate(departures)
    )
    violation = space.violation(space.zeta(zeta), (zero, one))
    estimation = analysis.estimate(analysis.vector([Violation(violation.zeta), violation]))
    _, baseline, at = estimation.vector.positions

    arms = [arm for arm in (0, 1) if violation.ratios[arm] is not None]
    found = list(space.idle_warnings(arms))
    if space.beyond_range(estimation.raw[at.curves], estimation.raw[baseline.curves]):
        ranges = [
            "xi{} from {:.3f} to {:.3f}".format(
                arm, *space.xi_range(arm, departures[arm].eta, t_max, violation.zeta)
            )
            for arm in arms
            if arm in space.arms
        ]
        found.append(
            SensitivityWarning(
                "This violation of principal ignorability takes a probability above 1, so "
                f"the data rule it out. The admissible range is {' and '.join(ranges)}. Choose "
                "a smaller one."
            )
        )
    if count := n_inadmissible(estimation, at):
        found.append(space.inadmissible_warning(count))

    parts = [departures[arm].describe(arm) for arm in arms]
    if any(departures[arm].epsilon is None for arm in arms):
        parts.append(f"t_max={t_max or analysis.times[-1]:g}")
    if arms and violation.on_risk:
        parts.append("as ratios of risks")
    if np.any(violation.zeta):
        parts.append("zeta(X)" if callable(zeta) else f"zeta={zeta:g}")
    return analysis.result(estimation, at, [*map(str, found), *fit_notes], ", ".join(parts)), found
