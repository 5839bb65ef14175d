"""Medians and their difference, which are not in the paper.

A median is the first event time at which S <= 1/2. Its limits are the first at which the curve's
pointwise limits are (Brookmeyer and Crowley 1982).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._formulas.strata import cell_of
from .._intervals.estimates import unit_rows
from .._utils.typing import Array
from .curves import CurveEstimates, make_monotone

# Rounding must not keep a curve of exactly a half above it.
_EXACTLY = 1e-12
_HALF = 0.5 + _EXACTLY
# So many event times are read about each crossing. A step with over `_CROWDED` is interpolated
# instead, which errs by under a tenth of a standard error.
_NEAR, _CROWDED = 12, 200
# The search for a p-value ends at 1e-23, and finds it to eight digits.
_LARGEST_Z, _HALVINGS = 10.0, 32


def _angle(survival: Array) -> Array:
    """Map 0 to 1 onto itself by the arcsine, on which a proportion's error is nearly constant."""
    return np.arcsin(np.sqrt(np.clip(survival, 0, 1))) / (np.pi / 2)


class _Curve(NamedTuple):
    """A curve's `values` at some `ends`. It falls at the `events`, of these `weights`."""

    ends: Array
    values: Array
    events: Array
    weights: Array

    def crossing(self, shift: Array) -> tuple[float, slice]:
        """Return when the shifted curve reaches a half, and the events that this could be at.

        The `shift` at each end is on the scale of `_angle`, on which a half is still a half.
        """
        values, start = _angle(self.values) + shift, 1 + shift[0]
        if start <= _HALF or values.min() > _HALF:
            return 0.0 if start <= _HALF else np.inf, slice(0)
        step = int(np.argmax(values <= _HALF))
        before, after = (values[step - 1], self.ends[step - 1]) if step else (start, -1.0)
        among = slice(*np.searchsorted(self.events, [after, self.ends[step]], side="right"))
        if not len(total := self.weights[among].cumsum()):
            return float(self.ends[step]), among
        part = (before - _HALF) / (before - values[step])
        return float(self.events[among][np.searchsorted(total, part * total[-1])]), among

    def fill_in(self, known: Array, shift: Array) -> Array:
        """Carry the distance to a limit from the `known` times to the `ends`.

        It changes with the curve's own events, and not with time or the other arm's.
        """
        total = np.append(0.0, self.weights.cumsum())
        at_ends, at_known = (
            total[np.searchsorted(self.events, t, side="right")] for t in (self.ends, known)
        )
        return np.interp(at_ends, at_known, shift)

    def midpoint(self) -> float:
        """Return the middle of a stretch at exactly a half, which is R's median, or else NaN."""
        median = self.crossing(np.zeros(1))[0]
        if not (np.abs(self.values[self.ends == median] - 0.5) < _EXACTLY).any():
            return np.nan
        later = self.events[self.events > median]
        return (median + later[0]) / 2 if len(later) else np.inf

    def unread(self) -> Array:
        """List event times about the median at which the curve is yet to be read."""
        median, among = self.crossing(np.zeros(1))
        times = self.events[among]
        first = np.clip(np.searchsorted(times, median) - _NEAR // 2, 0, max(len(times) - _NEAR, 0))
        return times[first : first + _NEAR] if 1 < len(times) <= _CROWDED else times[:0]


class Medians:
    """Each stratum's two medians, (strata, 2), which are infinite where they are not reached."""

    def __init__(self, estimated: CurveEstimates) -> None:
        grid, analysis = estimated.grid, estimated.grid.analyses[0]
        events = [
            grid.timeline.events_in(analysis.method.cells(cell_of(g, arm)))
            for g in analysis.method.strata(analysis.compliance)
            for arm in (0, 1)
        ]

        def curves(ends: Array, raw: Array) -> list[_Curve]:
            shaped = make_monotone(raw).reshape(len(events), -1)
            return [_Curve(ends, values, *own) for values, own in zip(shaped, events, strict=True)]

        ends, raw = grid.fine.ends, estimated.values[0]
        if len(more := np.setdiff1d(np.concatenate([c.unread() for c in curves(ends, raw)]), ends)):
            ends, order = np.unique(np.append(ends, more), return_index=True)
            added = grid.values(estimated.lay_out, more)[: len(raw)]
            raw = np.concatenate([raw, added], axis=-1)[..., order]
        self._curves, self._known, self._last = curves(ends, raw), grid.coarse.ends, ends[-1]
        self._errors = estimated.estimates.derive(np.positive, estimated.entries)
        self._start = grid.fine.start
        self.value = self._crossings(np.zeros(estimated.entries.shape))
        nearest = np.minimum(np.searchsorted(self._known, self.value), len(self._known) - 1)
        root = np.take_along_axis(self._errors.root(), nearest[..., None, None], axis=2)
        self._correlation = unit_rows(root[:, :, 0]).prod(axis=1).sum(axis=-1)

    def _crossings(self, shifts: Array) -> Array:
        found = [
            curve.crossing(curve.fill_in(self._known, shift))[0]
            for curve, shift in zip(self._curves, np.vstack(list(shifts)), strict=True)
        ]
        return np.maximum(found, self._start).reshape(-1, 2)

    def limits(self, z: Array) -> tuple[Array, Array]:
        """Return each median's limits, at each stratum's normal quantile."""
        errors = self._errors
        sides = errors.interval_method.limits(errors, z[:, None, None], bounded=True)
        shifts = np.nan_to_num(_angle(np.array(sides)) - _angle(errors.value))
        lower, upper = map(self._crossings, shifts)
        unknown = np.isnan(errors.std_error).any(axis=-1)
        lower = np.minimum(lower, np.minimum(self.value, self._last))
        upper = np.maximum(upper, self.value)
        return np.where(unknown, np.nan, lower), np.where(unknown, np.nan, upper)

    def difference_limits(self, z: Array) -> tuple[Array, Array]:
        """Recover the difference's limits from the medians' own (Zou and Donner 2008)."""
        lower, upper = self.limits(z)
        # The limit that a median beyond the last time leaves is at least that of one at it.
        value = np.minimum(self.value, self._last)
        down, up = value - lower, (upper - value)[:, ::-1]
        with np.errstate(invalid="ignore"):
            variance = down**2 + up**2 - 2 * self._correlation[:, None] * down * up
            reach = np.where(np.isinf(up), np.inf, np.sqrt(np.maximum(variance, 0)))
        gap = value[:, 1] - value[:, 0]
        return gap - reach[:, 1], gap + reach[:, 0]

    def p_value(self) -> Array:
        """Return the level at which those limits reach 0."""
        low, high = np.zeros(len(self.value)), np.full(len(self.value), _LARGEST_Z)
        for _ in range(_HALVINGS):
            lower, upper = self.difference_limits(z := (low + high) / 2)
            apart = (lower > 0) | (upper < 0)
            low, high = np.where(apart, z, low), np.where(apart, high, z)
        return np.where(np.isnan(lower) | np.isinf(self.value).all(axis=1), np.nan, 2 * ndtr(-low))

    def columns(self, alpha: float) -> dict[str, Array]:
        """Return the columns of `summaries`, and each arm's midpoint for its notes."""
        z = np.full(len(self.value), -ndtri(alpha / 2))
        value = np.where(np.isinf(self.value), np.nan, self.value)
        lower, upper = self.difference_limits(z)
        found = {"estimate": value[:, 1] - value[:, 0], "lower": lower, "upper": upper}
        for arm in (0, 1):
            found[f"midpoint{arm}"] = np.array([curve.midpoint() for curve in self._curves[arm::2]])
        return found | {"p_value": self.p_value()} | arm_columns(value, *self.limits(z))


def arm_columns(value: Array, lower: Array, upper: Array) -> dict[str, Array]:
    """Name the columns of (strata, 2) values with their limits."""
    kinds = {"": value, "_lower": lower, "_upper": upper}
    return {f"arm{arm}{kind}": values[:, arm] for arm in (0, 1) for kind, values in kinds.items()}
