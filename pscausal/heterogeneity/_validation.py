"""Whether predicted effects are real: a test in sequence, and tables of the same predictions.

Each fold but the first is predicted by a model of the folds before it. With ordinary out-of-fold
predictions the folds' statistics would be correlated, and the test would reject too often.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._diagnostics.evidence import Evidence
from .._inference.columns import estimate_columns
from .._inference.sizes import kish
from .._intervals.estimates import Covariance, Estimates
from .._intervals.student import FewClustersInterval
from .._utils.typing import Array
from ._effect import Effect, EffectTerms
from ._levels import past_follow_up, too_few

_TOP_SHARES = np.arange(1, 10) / 10
# With a larger error, a slope that is ideally 1 says nothing.
_VAGUEST_SLOPE = 10


@dataclass(frozen=True, repr=False, eq=False)
class Validation:
    """What `ConditionalEffect.validate` found. Its docstring describes the attributes."""

    p_value: float
    statistic: float
    groups: pd.DataFrame
    calibration: pd.DataFrame
    targeting: pd.DataFrame
    area: pd.DataFrame
    rules: pd.DataFrame
    predictions: pd.DataFrame
    description: str

    def __repr__(self) -> str:
        p_value = "< 0.001" if self.p_value < 0.001 else f"= {self.p_value:.3f}"
        parts = [
            f"{self.description}\nDo the predictions find differences between people? "
            f"z = {self.statistic:.2f}, one-sided p {p_value}"
        ]
        for title, table in {
            "The effect in groups of rising prediction": self.groups,
            "The slope of the effect on the prediction, which is ideally 1": self.calibration,
            "The area under the targeting curve": self.area,
            "The gain from assigning those whose prediction is above a threshold": self.rules,
        }.items():
            idle = ["std_error", "p_value", *(() if table["note"].any() else ["note"])]
            text = table.drop(columns=idle).to_string(index=False, float_format="{:.3f}".format)
            parts.append(f"{title}\n{text}")
        return "\n\n".join(parts)


def fold_statistic(terms: EffectTerms, predicted: Array) -> float:
    """Return one fold's z = sum(g) / sqrt(sum(g^2)), with g = (N - c D) (theta - its mean).

    g is summed within each of m units first. Centring both factors leaves sum(g^2) too small by the
    factor 1 - 1/m, which matters with few clusters, and is put right.
    """
    residual, centred = _centred(terms, predicted)
    unit = pd.factorize(terms.unit)[0]
    g = np.bincount(unit, terms.sampling_weight * residual * centred)
    return float(g.sum() / np.linalg.norm(g) * np.sqrt(1 - 1 / len(g))) if g.any() else 0.0


def _centred(terms: EffectTerms, predicted: Array) -> tuple[Array, Array]:
    """Return one fold's N - c D, and its predictions less their mean in the stratum."""
    shifted = predicted - predicted[0]  # so that constant predictions give exactly 0
    mean = np.average(shifted, weights=terms.sampling_weight * terms.denominator)
    return terms.numerator - terms.constant * terms.denominator, shifted - mean


class _Ratio(NamedTuple):
    """An estimate, each unit's influence on it, and the effective number of units behind it.

    A `note` says why the estimate is not to be shown.
    """

    value: float
    influence: Array
    units: float
    note: str = ""


@dataclass(frozen=True)
class HeldOut:
    """The people of all folds but the first, with predictions from the folds before their own.

    The fields are those of `Training`, for these people.
    """

    effect: Effect
    terms: EffectTerms
    index: pd.Index
    rows: Array
    predicted: Array
    fold: Array
    lot: Array

    def validation(
        self, n_groups: int, thresholds: Sequence[float], alpha: float, description: str
    ) -> Validation:
        """Make the test and the tables."""
        if lack := self._lack(np.ones(len(self.fold), dtype=bool)):
            raise ValueError(
                f"The stratum has no effect to validate at time {self.effect.time:g} ({lack}). "
                "Choose another time or stratum."
            )
        by_fold = [fold_statistic(self.terms.take(f), self.predicted[f]) for f in self._folds()]
        z, targeting = sum(by_fold) / np.sqrt(len(by_fold)), self._targeting()
        group = (self._quantile * n_groups).astype(int) + 1
        people = {"fold": self.fold + 1, "predicted": self.predicted, "group": group}
        return Validation(
            float(ndtr(-z)),
            float(z),
            self._groups(group, n_groups, alpha),
            _table({}, [self._slope()], alpha),
            _table({"share": _TOP_SHARES}, targeting, alpha),
            _table({}, [_area(targeting)], alpha),
            self._rules(thresholds, alpha),
            pd.DataFrame(people, self.index),
            description,
        )

    def _folds(self) -> Iterator[Array]:
        return (np.flatnonzero(self.fold == k) for k in np.unique(self.fold))

    @cached_property
    def _quantile(self) -> Array:
        """The part of the stratum in each person's fold that has a lower prediction."""
        quantile = np.empty(len(self.fold))
        for rows in self._folds():
            rows = rows[np.lexsort((self.lot[rows], self.predicted[rows]))]
            weight = self.terms.weight[rows]
            quantile[rows] = (weight.cumsum() - weight / 2) / weight.sum()
        return quantile

    def _ratio(self, top: Array, bottom: Array, among: Array) -> _Ratio:
        """Estimate mean(top) / mean(bottom), which rests on the people marked by `among`."""
        weight, unit = self.terms.sampling_weight, self.terms.unit
        total = weight @ bottom if weight @ bottom > 0 else np.nan
        value = weight @ top / total
        influence = np.bincount(unit, weight * (top - value * bottom)) / total
        return _Ratio(value, influence, kish(np.bincount(unit, self.terms.weight * among)))

    def _lack(self, among: Array) -> str:
        """Say what some people have too few of, by the rules for subgroups."""
        if not among.any():
            return "too few rows: 0"
        marked = np.zeros(len(self.effect.fit.sample), dtype=bool)
        marked[self.rows[among]] = True
        evidence = Evidence(self.effect.fit.analysis.fit, marked)
        stratum, time = self.effect.stratum, self.effect.time
        share = self._ratio(self.terms.denominator * among, 1.0 * among, among)
        few = too_few(
            evidence, stratum, time, (share.value, np.linalg.norm(share.influence).item())
        )
        return few or past_follow_up(evidence, stratum, np.array([time]))[0]

    def _effect(self, among: Array) -> _Ratio:
        """Estimate the effect among some people, sum(N) / sum(D)."""
        found = self._ratio(self.terms.numerator * among, self.terms.denominator * among, among)
        return found._replace(note=self._lack(among))

    def _groups(self, group: Array, n_groups: int, alpha: float) -> pd.DataFrame:
        masks, score = [group == k + 1 for k in range(n_groups)], self.terms.score
        keys = {
            "group": np.arange(1, n_groups + 1),
            "n_rows": [mask.sum() for mask in masks],
            "predicted": [
                self._ratio(self.predicted * score * m, score * m, m).value for m in masks
            ],
        }
        return _table(keys, list(map(self._effect, masks)), alpha)

    def _slope(self) -> _Ratio:
        """Project the effect on the prediction, with an intercept for each fold."""
        residual, centred = np.empty((2, len(self.fold)))
        for rows in self._folds():
            residual[rows], centred[rows] = _centred(self.terms.take(rows), self.predicted[rows])
        found = self._ratio(residual * centred, self.terms.denominator * centred**2, centred != 0)
        known = np.linalg.norm(found.influence) < _VAGUEST_SLOPE
        return found._replace(note="" if known else "the predictions vary too little")

    def _targeting(self) -> list[_Ratio]:
        """Estimate the effect in each top share of the predictions, less that in everybody."""
        whole = self._effect(np.ones(len(self.fold), dtype=bool))
        return [
            top._replace(value=top.value - whole.value, influence=top.influence - whole.influence)
            for top in (self._effect(self._quantile > 1 - share) for share in _TOP_SHARES)
        ]

    def _rules(self, thresholds: Sequence[float], alpha: float) -> pd.DataFrame:
        """Estimate mean(N 1[theta > t]) / mean(D), and the same less the effect in everybody."""
        keys, found, (N, D, *_) = [], [], self.terms
        for threshold in thresholds:
            chosen = self.predicted > threshold
            share = np.average(chosen, weights=self.terms.weight)
            for against, differs, sign in (("nobody", chosen, 1), ("everybody", ~chosen, -1)):
                keys.append({"threshold": threshold, "share": share, "against": against})
                gain = self._ratio(sign * N * differs, D, differs)
                found.append(gain._replace(note=self._lack(differs) if differs.any() else ""))
        return _table(pd.DataFrame(keys), found, alpha)


def _area(curve: list[_Ratio]) -> _Ratio:
    """Average the targeting curve over its tenths, at the last of which it is 0."""
    values, influences, units, notes = zip(*curve, strict=True)
    note = "the targeting curve lacks a point" if any(notes) else ""
    return _Ratio(sum(values) / 10, np.sum(influences, axis=0) / 10, float(np.median(units)), note)


def _table(keys: dict | pd.DataFrame, found: list[_Ratio], alpha: float) -> pd.DataFrame:
    """Lay estimates out with their limits, which are Student's if the units are few."""
    values, influences, units, notes = map(np.array, zip(*found, strict=True))
    estimates = Estimates(
        value=np.where(notes == "", values + 0.0, np.nan),
        unit=np.ones(len(found)),
        uncertainty=Covariance([influences]),
        seed=0,
        interval_method=FewClustersInterval(units),
    )
    return pd.DataFrame({**keys, **estimate_columns(estimates, alpha), "note": notes.tolist()})
