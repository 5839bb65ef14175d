"""The result at one setting of the sensitivity parameters, and the warnings about a setting."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._inference.analysis import Analysis, Estimation
from .._inference.result import Result
from .._inference.vector import Positions, Violation
from ..exceptions import PscausalWarning, SensitivityWarning
from .parameters import MATES, SensitivityModel
from .paths import XiPath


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
    """Return the bias-corrected estimates of Sections 6 and 7, and their warnings.

    These are the paper's "mr-pi" and "mr-mo" estimators, which may be combined here. Each is still
    mean(N) / mean(D), from the nuisances of the fit, so that no model is refitted.
    """
    sensitivity = SensitivityModel(analysis, xi_scale)
    zero, one = (
        sensitivity.epsilon(arm, d.xi, d.eta, t_max, d.epsilon) for arm, d in enumerate(departures)
    )
    violation = sensitivity.violation(sensitivity.zeta(zeta), zero, one)
    estimation = analysis.estimate(analysis.vector([Violation(violation.zeta), violation]))
    _, baseline, at = estimation.vector.positions

    arms = [arm for arm in (0, 1) if violation.ratios[arm] is not None]
    found = list(idle_warnings(sensitivity, arms))
    if sensitivity.beyond_range(estimation.raw[at.curves], estimation.raw[baseline.curves]):
        paths = [
            XiPath(sensitivity, arm, departures[arm].eta, t_max, violation.zeta)
            for arm in arms
            if arm in sensitivity.arms
        ]
        ranges = ["{} from {:.3f} to {:.3f}".format(p.name, *p.admissible_range()) for p in paths]
        found.append(
            SensitivityWarning(
                "This violation of principal ignorability takes a probability above 1, so "
                f"the data rule it out. The admissible range is {' and '.join(ranges)}. Choose "
                "a smaller one."
            )
        )
    if count := n_inadmissible(estimation, at):
        found.append(inadmissible_warning(sensitivity, count))

    parts = [departures[arm].describe(arm) for arm in arms]
    if any(departures[arm].epsilon is None for arm in arms):
        parts.append(f"t_max={t_max or analysis.times[-1]:g}")
    if arms and violation.on_risk:
        parts.append("as ratios of risks")
    if np.any(violation.zeta):
        parts.append("zeta(X)" if callable(zeta) else f"zeta={zeta:g}")
    return analysis.result(estimation, at, [*map(str, found), *fit_notes], ", ".join(parts)), found


def idle_warnings(sensitivity: SensitivityModel, arms: list[int]) -> Iterator[PscausalWarning]:
    """Report parameters that were set for an arm in which compliers have no cell-mates."""
    for arm in sorted(set(arms) - set(sensitivity.arms)):
        yield SensitivityWarning(
            f"xi{arm} has no effect: there are 0 {MATES[arm]}s, so principal ignorability "
            f"assumes nothing under arm {arm}. Leave it at 0."
        )


def inadmissible_warning(sensitivity: SensitivityModel, count: int) -> PscausalWarning:
    """Report the replicates that `n_inadmissible` counts."""
    return SensitivityWarning(
        f"zeta was inadmissible in up to {count:,} of {sensitivity.analysis.n_bootstrap:,} "
        "bootstrap replicates, which are left out: it left a stratum no share there, so the "
        "intervals are conditional on the rest. Choose a zeta further below the bound "
        f"{sensitivity.zeta_bound:.3f}."
    )


def n_inadmissible(estimation: Estimation, index: Positions) -> int:
    """Count the replicates in which a violation's zeta left a stratum no share."""
    return int(estimation.undefined[index.curves[0, 0, 0]])
