"""Every quantity to estimate, laid out in one vector, and its estimate mean(N) / mean(D).

The quantities are the strata's shares and curves: under the paper's assumptions, under violations
of them, and in subgroups. Settings of the sensitivity parameters share whatever they leave
unchanged, so a grid over both arms' parameters costs the sum of its sides, not their product.
"""

import hashlib
import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.sample import SortedSample
from .._formulas.curves import chunks
from .._formulas.estimands import Estimand
from .._formulas.strata import Compliance, cell_of, principal_scores
from .._formulas.theorems import EVERYBODY, Method, StratumCurve, of_rows
from .._formulas.weights import NuisancePredictions
from .._intervals.instrument import Links
from .._utils.typing import Array, Rows


@dataclass(frozen=True, eq=False)
class Violation:
    """One setting of the sensitivity parameters, as `StratumCurve` describes them.

    `ratios` holds each arm's epsilon, or None. The default is no violation.
    """

    zeta: float | Array = 0.0
    ratios: tuple[Array | None, Array | None] = (None, None)
    on_risk: bool = False


class Positions(NamedTuple):
    """Where one violation's shares (strata,) and curves (strata, 2, times) are in the vector."""

    strata: tuple[str, ...]
    shares: Array
    curves: Array


class _Shares(NamedTuple):
    zeta: float | Array
    multiplier: Array | None
    entries: dict[str, int]


class CurveEntries(NamedTuple):
    """The entries of one curve, from `first` on, and what multiplies each row's N in it."""

    curve: StratumCurve
    multiplier: Array | None
    first: int


class EstimateVector:
    """The quantities to estimate. Each is a sum over the rows, divided by another entry's sum.

    A curve's terms are N, and its `denominator` is the entry of its stratum's share. A share's
    terms are D, and its denominator is entry 0, whose terms are 1. A multiplier scales each row's N
    and D, as the indicator of a subgroup does. Multipliers and parameters are given for the people
    of the full sample, whom `SortedSample.origin` indexes.

    With `of_risk`, which is for competing events, a curve is 1 less an estimate of the risk.
    `cause` is 0 for the event's curves, and 1 for its competitor's. If `linked`, each curve brings
    that of its whole arm, which the limits of an instrumental variable need.
    """

    def __init__(
        self,
        compliance: Compliance,
        estimand: Estimand,
        method: Method,
        *,
        of_risk: bool,
        cause: int = 0,
        linked: bool = False,
    ) -> None:
        self.cause, self.linked = cause, linked
        self.compliance, self.estimand, self.method = compliance, estimand, method
        self.times, self.ceiling, self.of_risk = estimand.times, estimand.ceiling, of_risk
        self.positions: list[Positions] = []
        self.of_everybody: list[Positions] = []
        self.denominator = [0]
        self._shares: dict[Hashable, _Shares] = {}
        self.curve_entries: dict[Hashable, CurveEntries] = {}
        self._means: dict[int, Array] = {}
        # By its first entry, the first entry of each linked curve's arm.
        self._arms: dict[int, int] = {}

    def add_mean(self, values: Array) -> int:
        """Make room for the mean of the rows' `values`, and return its entry."""
        self._means[entry := self._reserve(0, 1)] = values
        return entry

    def add_shares(
        self, zeta: float | Array = 0.0, multiplier: Array | None = None
    ) -> dict[str, int]:
        """Make room for each stratum's mean of D, and return their entries."""
        if (key := (_key(zeta), _key(multiplier))) not in self._shares:
            strata = self.method.strata(self.compliance, defiers=bool(np.any(zeta)))
            self._shares[key] = _Shares(zeta, multiplier, {g: self._reserve(0, 1) for g in strata})
        return self._shares[key].entries

    def add(
        self, violation: Violation, multiplier: Array | None = None, *, means: bool = False
    ) -> Positions:
        """Make room for a violation's estimates. With `means`, N is not divided by D."""
        zeta, n_times = violation.zeta, len(self.times)
        shares = self.add_shares(zeta, multiplier)
        first = np.empty((len(shares), 2), dtype=int)
        for (row, stratum), arm in itertools.product(enumerate(shares), (0, 1)):
            cell = cell_of(stratum, arm)
            mate = next((g for g in shares if g != stratum and cell_of(g, arm) == cell), None)
            epsilon = violation.ratios[arm] if mate and "complier" in (stratum, mate) else None
            on_risk = violation.on_risk and epsilon is not None
            if (
                key := (shares[stratum], arm, _key(epsilon), on_risk, means)
            ) not in self.curve_entries:
                curve = StratumCurve(stratum, cell, mate, zeta, epsilon, on_risk, self.of_risk)
                start = self._reserve(0 if means else shares[stratum], n_times)
                self.curve_entries[key] = CurveEntries(curve, multiplier, start)
            first[row, arm] = self.curve_entries[key].first
        if self.linked and not means and first[0, 0] not in self._arms:
            size = self.add_mean(np.ones(1) if multiplier is None else multiplier)
            for arm in (0, 1):
                start = self._arms[int(first[0, arm])] = self._reserve(size, n_times)
                self.curve_entries[start] = CurveEntries(
                    StratumCurve(EVERYBODY, (arm, arm)), multiplier, start
                )
        curves = first[..., None] + np.arange(n_times)
        self.positions.append(Positions(tuple(shares), np.array(list(shares.values())), curves))
        if multiplier is None:
            self.of_everybody.append(self.positions[-1])
        return self.positions[-1]

    def _reserve(self, denominator: int, size: int) -> int:
        self.denominator += [denominator] * size
        return len(self.denominator) - size

    def __len__(self) -> int:
        return len(self.denominator)

    @property
    def curves(self) -> Array:
        """The entries of every distinct curve, of shape (curves, times)."""
        return np.flatnonzero(self.denominator).reshape(-1, len(self.times))

    @property
    def links(self) -> Links | None:
        """What each linked entry is made of."""
        if not self.linked:
            return None
        arm, steps = np.zeros(len(self), dtype=int), np.arange(len(self.times))
        for own, whole in self._arms.items():
            arm[own + steps] = whole + steps
        denominator = np.array(self.denominator)
        return Links(arm, denominator * (arm > 0), denominator[arm])

    @property
    def of_outcomes(self) -> Array:
        """Mark the entries that are sums of N, and not of D."""
        marked = ~np.isin(np.arange(len(self)), [0, *self._means])
        marked[[e for shares in self._shares.values() for e in shares.entries.values()]] = False
        return marked

    def _denominators(self, predicted: NuisancePredictions, rows: Rows) -> dict[int, Array | float]:
        """Return, by entry, the terms that are not of a curve: 1, any means, and each share's D."""
        terms = {0: 1.0} | {entry: of_rows(values, rows) for entry, values in self._means.items()}
        for zeta, multiplier, entries in self._shares.values():
            scores = principal_scores(predicted.augmented, of_rows(zeta, rows))
            for stratum, entry in entries.items():
                terms[entry] = scores[stratum] * (1 if multiplier is None else multiplier[rows])
        return terms

    def terms(self, predicted: NuisancePredictions, rows: Rows) -> Array:
        """Return the terms N and D, (entries, rows), of the people `rows` who are `predicted`."""
        terms = np.empty((len(self), len(predicted.assigned)))
        for entry, values in self._denominators(predicted, rows).items():
            terms[entry] = values
        for curve, multiplier, first in self.curve_entries.values():
            numerator = self.estimand.accumulate(self.method.numerator(predicted, curve.take(rows)))
            own = slice(first, first + len(self.times))
            terms[own] = numerator if multiplier is None else numerator * multiplier[rows]
        return terms

    def sums(
        self,
        predicted: NuisancePredictions,
        rows: Rows,
        design: Array,
        part: Callable[[Any], Array] = np.real,
    ) -> Array:
        """Return the real or the imaginary `part` of `terms`, summed under each row of `design`.

        S and H meet the matrix in one product each, which is much quicker than forming the terms.
        """
        sums = np.zeros((len(self), len(design)))
        for entry, values in self._denominators(predicted, rows).items():
            sums[entry] = design @ np.full(design.shape[1], part(values))
        for curve, multiplier, first in self.curve_entries.values():
            scaled = design if multiplier is None else design * multiplier[rows]
            for of, weight in self.method.weights(predicted, curve.take(rows)).items():
                if not (weight := np.ascontiguousarray(part(weight))).any():
                    continue
                values = predicted.values(of)
                if len(weight) < len(values) and of != "spans":
                    total = values @ (scaled * weight).T
                else:
                    total = (weight * values) @ scaled.T
                sums[first : first + len(self.times)] += self.estimand.accumulate(total)
        return sums

    def estimate(self, predicted: NuisancePredictions, sample: SortedSample) -> Array:
        """Return the raw estimates, sum(N) / sum(D), as in the display after Theorem 2.

        A violation that leaves a stratum no share gets NaN curves.
        """
        predicted, totals = predicted.of_cause(self.cause), np.zeros(len(self))
        for chunk in chunks(len(sample), 1, predicted.rows_at_once(len(self.estimand.grid))):
            weight = sample.weight[None, chunk]
            totals += self.sums(predicted.take(chunk), sample.origin(chunk), weight)[:, 0]
        below = totals[self.denominator]
        for _, multiplier, shares in self._shares.values():
            entries = list(shares.values())
            if empty := [entry for entry in entries if not totals[entry] > 0]:
                # A subgroup may lack one stratum and still say something of the others.
                below[np.isin(self.denominator, entries if multiplier is None else empty)] = np.nan
        return totals / below

    def report(self, raws: Sequence[Array], *, monotone: bool) -> Array:
        """Combine the repeats by their median, and bring the curves into shape if asked."""
        value = raws[0].copy()
        if len(raws) > 1:
            value = np.median(raws, axis=0)
            for _, multiplier, shares in self._shares.values():
                if multiplier is None and len(entries := list(shares.values())) > 1:
                    value[entries] /= value[entries].sum()  # medians need not sum to 1
        curves = value[self.curves]
        # Rounding leaves a curve without events a hair off its ceiling.
        curves = np.where(
            np.abs(curves - self.ceiling) < 1e-12 * self.ceiling, self.ceiling, curves
        )
        # An arm's curve is always in shape, as intention to treat has it.
        shaped = monotone | np.isin(self.curves[:, 0], list(self._arms.values()))
        curves[shaped] = self.estimand.make_monotone(curves[shaped])
        value[self.curves] = curves
        return value


def _key(value: float | Array | None) -> Hashable:
    """Stand for a parameter's values, so that equal ones share their entries."""
    if not isinstance(value, np.ndarray):
        return value
    return value.shape, value.dtype, hashlib.sha256(value.tobytes()).digest()
