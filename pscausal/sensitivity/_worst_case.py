"""Bounds on the effects that need no principal ignorability. They are not in the paper.

Let a stratum g share a cell with m, and let A = e_g S_g + e_m S_m, which the cell identifies. Then

    max(0, (A - e_m) / e_g) <= S_g <= min(1, A / e_g)

The effect is at least arm 1's lower bound less arm 0's upper one, and at most the reverse. All
values here are of shape (times,). docs/method.md derives the confidence limits.
"""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._estimators.finished import about, estimates_of, finished
from .._estimators.principal_survival import PrincipalSurvival
from .._formulas.strata import cell_of
from .._inference.columns import tidy_table
from .._inference.vector import Positions
from .._intervals.estimates import Estimates
from .._utils.typing import Array

# The truth may be at a kink that lies within the limits at this part of alpha.
_NEAR = 0.2


def worst_case(model: PrincipalSurvival, *, alpha: float = 0.05) -> pd.DataFrame:
    """Bound each stratum's effect without assuming principal ignorability.

    A cell's curve is a mixture of its two strata's. The bounds give a stratum as many of the
    cell's events as it can hold, or as few (Zhang and Rubin 2003; Lee 2009). Unconfounded
    assignment, monotonicity and independent censoring within cells are still assumed. Nothing is
    refitted or resampled.

    A restricted mean is bounded as a whole, by its range. That is wider than the area between
    the bounds on survival if one of those is 0 or 1 for only part of the time.

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model.
    alpha : float, default=0.05
        One minus the confidence level.

    Returns
    -------
    pandas.DataFrame
        Columns stratum, time, lowest, highest, lower and upper, for the difference of arm 1 less
        arm 0. `lowest` and `highest` are the estimated bounds. `lower` and `upper` are confidence
        limits for the effect itself (Imbens and Manski 2004). They hold those of
        `Result.effects`, and are missing where those are.
    """
    result = finished(model, PrincipalSurvival).model.result_
    (estimates, index), description = estimates_of(result), about(result)
    ceiling = description.estimand.ceiling
    main = result.effects(alpha=alpha)
    found = []
    for stratum in index.strata:
        zero, one = (_Arm.from_positions(index, stratum, arm) for arm in (0, 1))
        share = np.full(len(ceiling), index.shares[index.strata.index(stratum)])
        end = partial(_End, estimates, share, ceiling)
        found.append(_both_ends(end(one, zero), end(zero, one), alpha))
    lowest, highest, lower, upper = np.concatenate(found, axis=1)
    columns = {
        "lowest": lowest,
        "highest": highest,
        # Principal ignorability is one of the cases, so dropping it must not add certainty.
        "lower": np.minimum(lower, main["lower"].to_numpy()),
        "upper": np.maximum(upper, main["upper"].to_numpy()),
    }
    return tidy_table({"stratum": index.strata, "time": description.times}, columns)


class _Arm(NamedTuple):
    """The (times,) entries of a stratum's curve, and of any cell-mate's share and curve."""

    own: Array
    mate: tuple[Array, ...]

    @classmethod
    def from_positions(cls, index: Positions, stratum: str, arm: int) -> "_Arm":
        own = index.curves[index.strata.index(stratum), arm]
        for other, share, curves in zip(*index, strict=True):
            if other != stratum and cell_of(other, arm) == cell_of(stratum, arm):
                return cls(own, (np.full_like(own, share), curves[arm]))
        return cls(own, ())


def _mixed(*arms: _Arm | None) -> bool:
    return any(arm and arm.mate for arm in arms)


@dataclass(frozen=True)
class _End:
    """The least that a stratum's curve under `first` can exceed its curve under `second`.

    A curve in a shared cell is bounded by the mixture, and also by its range. Each choice of
    those for the two arms is a smooth *piece*, and the end is the largest of the pieces.
    """

    estimates: Estimates
    share: Array
    ceiling: Array
    first: _Arm
    second: _Arm

    def value(self) -> Array:
        """Return the estimate."""
        value, bounds = self.estimates.value, []
        for (own, mate), best, side in (
            (self.first, self.ceiling, np.minimum),
            (self.second, 0.0, np.maximum),
        ):
            bound = value[own]
            if mate:
                # A mate's raw curve that is out of range must not push the bound past the estimate.
                lent = value[mate[0]] / value[self.share] * side(value[mate[1]] - best, 0)
                bound = np.clip(bound + lent, 0, self.ceiling)
            bounds.append(bound)
        return bounds[0] - bounds[1]

    def kinks(self, alpha: float) -> Array:
        """Count the arms in which the data cannot tell whether the mixture or the range binds."""
        count = np.zeros(len(self.share))
        for first, second in (self.first, None), (None, self.second):
            if _mixed(first, second):
                excess = self._excess(first, second, -self.ceiling)
                lower, upper = excess.interval(alpha)
                count += (lower <= 0) & (upper >= 0)
        return count

    def limit(self, tail: Array | float) -> Array:
        """Return the largest of the pieces' lower limits, each of which errs with chance `tail`."""
        choices = ([arm, None] if arm.mate else [arm] for arm in (self.first, self.second))
        level = cast(float, np.minimum(2 * tail, 1))  # intervals take a level per estimate too
        limits = [
            self._piece_limit(first, second, level)
            for first, second in itertools.product(*choices)
            if first or second
        ]
        return np.clip(np.max(limits, axis=0), -self.ceiling, self.value())

    def _piece_limit(self, first: _Arm | None, second: _Arm | None, level: float) -> Array:
        """Find the effect at which the lower limit of `_excess` is 0, as Fieller does.

        A piece is divided by the share, so the delta method would fail for a small stratum.
        """

        def reach(effect: Array) -> Array:
            excess = self._excess(first, second, effect)
            return (excess.value - excess.interval(level)[0]) / scale

        mixed = _mixed(first, second)
        scale = self.estimates.value[self.share] if mixed else 1.0
        piece = self._excess(first, second, 0.0).value / scale
        step = reach(piece)
        if not mixed:
            return piece - step
        # The squared reach x steps below the piece is 1 + b x + a x², and the limit has it at x².
        one, two = ((reach(piece - x * step) / np.where(step > 0, step, 1)) ** 2 for x in (1, 2))
        a = (two - 2 * one + 1) / 2
        b = one - 1 - a
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.where(a >= 1, np.inf, 2 / (np.sqrt(b**2 + 4 * (1 - a)) - b))
        return piece - steps * step

    def _excess(self, first: _Arm | None, second: _Arm | None, effect: Array | float) -> Estimates:
        """Return a piece less `effect`, times the share if the piece is divided by that.

        None stands for the end of an arm's range.
        """
        floor = np.zeros_like(self.ceiling)
        arms = [(first, 1, floor, self.ceiling), (second, -1, self.ceiling, floor)]
        entries = [entry for arm in (first, second) if arm for entry in (arm.own, *arm.mate)]

        def excess(share: Array, *rest: Array) -> Array:
            values, gap, lent = iter(rest), -np.asarray(effect), np.zeros(1)
            for arm, sign, worst, best in arms:
                own = next(values) if arm else worst
                gap = gap + sign * own
                if arm and arm.mate:
                    other, curve = next(values), next(values)
                    lent = lent + sign * other * (np.where(self._as_one(arm), own, curve) - best)
            return share * gap + lent if _mixed(first, second) else gap

        return self.estimates.derive(excess, self.share, *entries, unit=self.ceiling)

    def _as_one(self, arm: _Arm) -> Array:
        """Mark where a cell has no event yet. Its two curves show no correlation, but are one."""
        value, error, mate = self.estimates.value, self.estimates.std_error, arm.mate[1]
        return (error[arm.own] == 0) & (error[mate] == 0) & (value[arm.own] == value[mate])


def _both_ends(low: _End, high: _End, alpha: float) -> Array:
    """Return the lowest and the highest effect and their limits, (4, times)."""
    ends = low, high
    # The errors that two-sided limits imply. A cell without events has no standard error.
    error = np.max([end.value() - end.limit(alpha / 2) for end in ends], axis=0) / -ndtri(alpha / 2)
    width = -high.value() - low.value()
    tail = _tail(width / np.where(error > 0, error, np.inf), alpha)
    # Each kink adds a piece that may bind, and the limit errs if that of any such piece does.
    limits = [end.limit(tail / (1 + end.kinks(_NEAR * alpha))) for end in ends]
    return np.array([low.value(), 0 - high.value(), limits[0], 0 - limits[1]])


def _tail(width: Array, alpha: float) -> Array:
    """Return Imbens and Manski's chance of error at an end, for bounds `width` errors apart."""
    tail = np.full(len(width), alpha / 2)
    for _ in range(50):  # each step at least halves what is left
        tail = (tail + alpha - ndtr(ndtri(tail) - width)) / 2
    return tail
