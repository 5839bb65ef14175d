"""What the estimates of an instrumental variable say of its assumptions."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from .._inference.analysis import Analysis, Estimation
from .._intervals.estimates import ROUNDING, Estimates, IntervalMethod
from ..exceptions import ModelWarning, PscausalWarning

# The chance of a false alarm, over all arms and times, if every curve lay on a bound.
_LEVEL = 0.025


def _beyond(estimation: Estimation) -> Estimates:
    """Return how far each complier curve is out of range, times the share: (2, times)."""
    at, ceiling = estimation.vector.positions[0], estimation.vector.ceiling
    estimates = estimation.estimates
    raw = Estimates(estimation.raw, estimates.unit, estimates.uncertainty, 0, IntervalMethod())
    curves = at.curves[0]
    above = raw.value[curves] > ceiling / 2
    # Not divided by the share, so that the test holds however small that is.
    return raw.derive(
        lambda curve, share: np.where(above, curve - ceiling, -curve) * share,
        curves,
        np.full(curves.shape, at.shares[0]),
        unit=ceiling,
    )


def _worst(analysis: Analysis, estimation: Estimation) -> tuple[str, bool]:
    """Describe the value that is most clearly out of range, and say if chance can explain it."""
    beyond = _beyond(estimation)
    outside = beyond.value > ROUNDING * beyond.unit
    if not outside.any():
        return "", True
    z = np.where(outside, beyond.statistic, -1)
    arm, column = np.unravel_index(z.argmax(), z.shape)
    value = estimation.raw[estimation.vector.positions[0].curves[0, arm, column]]
    time, least = analysis.times[column], analysis.estimand.offset
    text = (
        f"The compliers' estimate under arm {arm} is {least + value:.4f} at time {time:g}, outside "
        f"its range of {least:g} to {least + analysis.estimand.ceiling[column]:g}"
    )
    return text, bool(z.max() < -ndtri(_LEVEL / z.size))


def instrument_warnings(analysis: Analysis, estimation: Estimation) -> Iterator[PscausalWarning]:
    """Report a complier curve that is out of range by more than chance."""
    text, by_chance = _worst(analysis, estimation)
    if not by_chance:
        yield ModelWarning(
            f"{text}, by more than chance. The data refute the exclusion restriction or "
            "monotonicity, or a model is wrong. Do not report this instrumental variable: use "
            "IntentionToTreat, or PrincipalSurvival, which needs no exclusion restriction."
        )


def instrument_notes(analysis: Analysis, estimation: Estimation) -> Iterator[str]:
    """Explain a curve that is out of range by chance, and limits without an end."""
    text, by_chance = _worst(analysis, estimation)
    if text and by_chance:
        yield f"{text}, which chance can explain: it is a difference between the arms."
    curves = estimation.vector.positions[0].curves[0]
    if np.isinf(estimation.estimates.derive(np.subtract, *curves).interval(0.05)).any():
        yield (
            "The complier share does not differ from 0 at the 5% level, so the effect's 95% limits "
            "are infinite. Its p-value, which is that of intention to treat, still holds."
        )
