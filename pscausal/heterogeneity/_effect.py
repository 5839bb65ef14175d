"""Each person's terms of the effect, and the outcome whose regression on covariates estimates it.

This is not in the paper. For one stratum and one time, N is a person's psi^(1) of Theorem 2 under
arm 1 less that under arm 0, and D is their psi^(2). The effect given features V is the theta(V)
with E[N - theta(V) D | V] = 0.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.sample import SortedSample
from .._data.ties import snap
from .._estimators.finished import FinishedFit
from .._formulas.curves import chunks
from .._formulas.strata import cell_of, principal_scores
from .._formulas.weights import NuisancePredictions
from .._nuisances.folds import Fold
from .._nuisances.prediction import predict_fold
from .._utils.checks import check_number, listing
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array, Covariates, Rows, Target

# The least principal score that is divided by.
_FLOOR = 0.02


def row_labels(rows: Covariates, position: Array) -> pd.Index:
    """Return the index of some rows of X, or if it has none their `position` in it."""
    return rows.index if isinstance(rows, pd.DataFrame) else pd.Index(position)


class EffectTerms(NamedTuple):
    """What is known of each person's effect, as (rows,) arrays.

    Attributes
    ----------
    numerator, denominator
        N and D.
    score
        The stratum's principal score w, floored.
    plug_in
        A first guess of the effect, theta_0, from the outcome models.
    sampling_weight, unit
        The person's weight; and a code for their cluster, or else for themselves.
    """

    numerator: Array
    denominator: Array
    score: Array
    plug_in: Array
    sampling_weight: Array
    unit: Array

    @property
    def outcome(self) -> Array:
        """Y = theta_0 + (N - theta_0 D) / w. D may be negative, and so cannot be the weight."""
        return self.plug_in + (self.numerator - self.plug_in * self.denominator) / self.score

    @property
    def weight(self) -> Array:
        """The weight of Y in a regression."""
        return self.score * self.sampling_weight

    @property
    def share(self) -> float:
        """The stratum's share of these people, mean(D)."""
        return float(np.average(self.denominator, weights=self.sampling_weight))

    @property
    def constant(self) -> float:
        """The stratum's effect among them, c = mean(N) / mean(D)."""
        return float(np.average(self.numerator, weights=self.sampling_weight)) / self.share

    def take(self, rows: Rows) -> "EffectTerms":
        """Select people."""
        return EffectTerms(*(values[rows] for values in self))

    def of_plug_in(self) -> "EffectTerms":
        """Return terms whose outcome is the plug-in effect, with the same weights."""
        return self._replace(numerator=self.score * self.plug_in, denominator=self.score)

    def improvement(self, predicted: Array, constant: float) -> float:
        """Return by how much predictions theta lower the stratum's mean squared error of c.

        That is mean(2 N (theta - c) - D (theta^2 - c^2)) / mean(D).
        """
        gain = (predicted - constant) * (
            2 * self.numerator - self.denominator * (predicted + constant)
        )
        return float(np.average(gain, weights=self.sampling_weight)) / self.share


@dataclass(frozen=True)
class Effect:
    """One stratum's effect at one time in a fit, by their places among its strata and times."""

    fit: FinishedFit[Any]
    row: int
    column: int

    @classmethod
    def from_options(cls, fit: FinishedFit[Any], stratum: object, time: object) -> Self:
        """Check a user's choice."""
        analysis, strata, times = fit.analysis, fit.model.strata_, fit.model.times_
        if not analysis.method.efficient:
            raise ValueError(
                f"method={analysis.method.name!r} is singly robust, and its terms would pass the "
                "errors of one model on as differences between people. Use the default method."
            )
        if stratum is not None and stratum not in strata:
            raise ValueError(
                f"This fit has no stratum {stratum!r}: it is {type(fit.model).__name__} with "
                f"{analysis.method.design(analysis.compliance)}. Choose from {listing(strata)}."
            )
        if time is not None:
            time = snap(np.array([check_number("time", time, 0, closed=True)]), times)[0]
            if time not in times:
                raise ValueError(
                    f"time={time:g} is not among the estimator's times, {listing(times)}. Choose "
                    "one of them, or add it to them."
                )
        row = 0 if stratum is None else strata.index(stratum)
        return cls(fit, row, len(times) - 1 if time is None else times.tolist().index(time))

    @property
    def stratum(self) -> str:
        """The stratum, as the formulas name it: under intention to treat everybody complies."""
        analysis = self.fit.analysis
        return analysis.method.strata(analysis.compliance)[self.row]

    @property
    def time(self) -> float:
        """The time."""
        return float(self.fit.analysis.times[self.column])

    def terms(self) -> EffectTerms:
        """Return the terms of the fit's own people, in their sorted order."""
        fit = self.fit.analysis.fit
        return self._by_person(fit.sample, fit.rows, fit.predictions)

    def new_terms(
        self, X: Covariates, y: Target, sample_weight: ArrayLike | None
    ) -> tuple[EffectTerms, Array]:
        """Return other people's terms under the same models, and their positions in `X`."""
        fit, people = self.fit.analysis.fit, self.fit.new_people(X, y, sample_weight)
        people = replace(people, time=snap(people.time, self.fit.analysis.times))
        rows = fit.split(people)
        # H is exact at the rows' own times, but a cell that they lack needs its curve too.
        own, everybody = fit.spec.knots(rows), np.ones(len(rows), dtype=bool)
        knots = {cell: own.get(cell, known) for cell, known in fit.spec.knots(fit.rows).items()}
        fold = Fold(~everybody, everybody, 0)
        predictions = (predict_fold(fit.spec, rows, fold, m, knots) for m in fit.fold_models)
        return self._by_person(people, rows, predictions), people.position

    def _by_person(
        self, people: SortedSample, rows: SortedSample, predictions: Iterable[NuisancePredictions]
    ) -> EffectTerms:
        """Average the terms over some `predictions`, and over a person's two `rows` in a window."""
        with one_blas_thread():
            found = np.mean([self._by_row(predicted) for predicted in predictions], axis=0)
        person, share = np.arange(len(people))[rows.people], 1 if rows.share is None else rows.share
        N, D, score, plug_in = (np.bincount(person, share * values) for values in found)
        score = np.maximum(score, _FLOOR)
        if self.fit.analysis.method.is_quotient:
            # An instrument's outcome models are by arm, and give the effect of intention to treat.
            largest = self.fit.analysis.estimand.ceiling[self.column]
            plug_in = np.clip(plug_in / score, -largest, largest)
        unit = np.arange(len(people)) if people.cluster is None else people.cluster
        return EffectTerms(N, D, score, plug_in, people.weight, unit)

    def _by_row(self, predicted: NuisancePredictions) -> Array:
        """Return N, D, the principal score and the outcome models' effect, as (4, rows)."""
        analysis, vector = self.fit.analysis, self.fit.analysis.vector()
        predicted.check_positivity(analysis.compliance)
        at, found = vector.positions[0], np.empty((4, len(predicted.assigned)))
        zero, one = at.curves[self.row, :, self.column]
        for chunk in chunks(len(predicted.assigned), 1, predicted.rows_at_once(len(vector))):
            own = predicted.take(chunk)
            terms = vector.terms(own, chunk)
            gap = own.survival[cell_of(self.stratum, 1)] - own.survival[cell_of(self.stratum, 0)]
            found[:, chunk] = (
                terms[one] - terms[zero],
                terms[at.shares[self.row]],
                principal_scores(own.treated)[self.stratum],
                analysis.estimand.accumulate(gap)[self.column],
            )
        return found
