"""The measures of `summaries`, as functions of the two arms' curves. They are not in the paper.

A measure's function takes (..., 2, steps) curves, and gives each arm a number. It is
differentiated by a complex step, so it may branch on real parts only.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._formulas.estimands import RestrictedMean
from .._utils.typing import Array

# A proportion of this many times the rows has the limits of a Poisson count.
_POISSON = 100.0
# No count of events can tell a larger log hazard ratio from an infinite one.
_LARGEST_LOG = 30.0
# A smaller part of the trial at risk is rounding, or the tail of a model's curve.
_NOBODY = 1e-12


class Steps(NamedTuple):
    """Steps from the `start`, up to which every curve is 1, to their `ends`.

    `centres` is the mean time of each step's events, and `followed`, (2, steps), each arm's
    chance of being uncensored at them. `sizes`, (2,), are the arms' parts of the trial.
    """

    ends: Array
    centres: Array
    followed: Array
    sizes: Array
    start: float

    def until(self, time: float) -> "Steps":
        """Keep those that end by a time."""
        kept = self.ends <= time
        return self._replace(
            ends=self.ends[kept], centres=self.centres[kept], followed=self.followed[:, kept]
        )


class Arms(NamedTuple):
    """Each arm's `value`, which over its `unit` is like a proportion of `worth` times its rows.

    If `observed`, that is of events that were seen, so that censoring costs it no rows.
    """

    value: Array
    unit: Array | float = 1.0
    worth: float = 1.0
    observed: bool = False


class Measure(NamedTuple):
    """A function of the curves, and the `scale` on which its two values are compared.

    One that is `linear` in the curves is a mean over people. One that needs `proper` curves gets
    them in range and in order.
    """

    function: Callable[[Array, Steps], Arms]
    scale: str
    linear: bool = False
    proper: bool = False


def _before(curves: Array) -> Array:
    return np.concatenate([np.ones_like(curves[..., :1]), curves[..., :-1]], axis=-1)


def _rate(events: Array, exposure: Array, *, observed: bool = False) -> Arms:
    return Arms(events / exposure, _POISSON / exposure.real, _POISSON, observed)


def survival(curves: Array, steps: Steps) -> Arms:
    """Return the chance of outliving the last step."""
    return Arms(curves[..., -1])


def restricted_mean(curves: Array, steps: Steps) -> Arms:
    """Return the area under the curve, from the start of the steps to their last end, tau.

    RMST = tau - start - sum over steps of (the fall of S) (tau - the step's centre)
    """
    lost = (_before(curves) - curves) @ (steps.ends[-1] - steps.centres)
    length = steps.ends[-1] - steps.start
    return Arms(length - lost, length, RestrictedMean.information)


def event_rate(curves: Array, steps: Steps) -> Arms:
    """Return the events per unit of time lived, (1 - S(tau)) / RMST (Uno and Horiguchi 2023)."""
    return _rate(1 - curves[..., -1], restricted_mean(curves, steps).value)


def hazards(curves: Array, steps: Steps) -> Arms:
    """Return events over exposure, whose ratio is the exp(beta) to which Cox's model would tend.

    Let w_z be arm z's size times its chance of being uncensored. With the events d_z = w_z times
    the fall of S_z, and the risk sets r_z = w_z S_z, beta solves

        sum over steps of d_1 - (d_0 + d_1) r_1 exp(beta) / (r_0 + r_1 exp(beta)) = 0
    """
    events, at_risk = _risk_sets(curves, steps)
    log_ratio = _cox_root(events, at_risk)
    counts, pooled = events.sum(axis=-1), events.sum(axis=-2)
    # Without any event there is no ratio, but each arm's exposure still bounds its hazard.
    pooled = np.where(pooled.real.any(axis=-1, keepdims=True), pooled, 1.0)
    relative = 1 / (1 + np.exp(np.stack([log_ratio, -log_ratio], axis=-1)))
    baseline = _quotient(pooled, (relative[..., None] * at_risk).sum(axis=-2))
    exposure = (at_risk * baseline[..., None, :]).sum(axis=-1)
    exposure /= exposure.sum(axis=-1, keepdims=True) * steps.sizes
    # With events in both arms, an infinite root means that they were never at risk together.
    apart = (np.abs(log_ratio.real) >= _LARGEST_LOG) & (counts.real > 0).all(axis=-1)
    return _rate(counts / steps.sizes, np.where(apart[..., None], np.nan, exposure), observed=True)


def _risk_sets(curves: Array, steps: Steps) -> tuple[Array, Array]:
    """Return the parts of the trial that have the event and that are at risk, (..., 2, points).

    As in Efron's rule, a risk set shrinks evenly while its step's events happen. The mean over
    that fall is taken at eight Gauss-Legendre points a step.
    """
    followed, before = steps.sizes[:, None] * steps.followed, _before(curves)
    followed = followed * ((followed * before).real.sum(axis=-2, keepdims=True) > _NOBODY)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    fall = followed * (before - curves)
    events = np.concatenate([fall * weight / 2 for weight in weights], axis=-1)
    at_risk = np.concatenate([followed * before - fall * (1 + x) / 2 for x in nodes], axis=-1)
    return events, at_risk


def _quotient(top: Array, bottom: Array) -> Array:
    """Divide, but give 0 where `bottom` is 0: an empty risk set counts for nothing."""
    empty = bottom.real == 0
    return np.where(empty, 0.0, top / np.where(empty, 1.0, bottom))


def _cox_root(events: Array, at_risk: Array) -> Array:
    """Solve Cox's score equation, by Newton's method."""

    def step(log_ratio: Array, events: Array, at_risk: Array) -> Array:
        zero, one = at_risk[..., 0, :], at_risk[..., 1, :] * np.exp(log_ratio)[..., None]
        zero, one = _quotient(zero, zero + one), _quotient(one, zero + one)
        score = (events[..., 1, :] * zero - events[..., 0, :] * one).sum(axis=-1)
        # Of real parts, or without events the square of the imaginary step would be left.
        return _quotient(score, (events.real.sum(axis=-2) * zero.real * one.real).sum(axis=-1))

    root = np.zeros(events.shape[:-2])
    for _ in range(int(3 * _LARGEST_LOG)):
        # A longer step could overshoot for ever.
        last, root = root, root + np.clip(step(root, events.real, at_risk.real), -1, 1)
        root = np.clip(root, -_LARGEST_LOG, _LARGEST_LOG)
        if not (np.abs(root - last) > 1e-10).any():
            break
    # From the root, one more step carries the derivatives.
    return root + np.where(np.abs(root) < _LARGEST_LOG, step(root, events, at_risk), 0)


SURVIVAL = Measure(survival, "risk_difference", linear=True)
MEASURES = {
    "rmst_difference": Measure(restricted_mean, "difference", linear=True),
    "hazard_ratio": Measure(hazards, "hazard_ratio", proper=True),
    "event_rate_ratio": Measure(event_rate, "event_rate_ratio"),
}
