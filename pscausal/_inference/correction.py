"""The part of the influence values that comes from fitting the default models.

Theorem 2's influence function is exact where all four models are right. Otherwise a row's weight
also moves the sums of N and D through every model that trains on the row. The paper's bootstrap
captures that by refitting. Here each model adds to row i's N or D, by the infinitesimal jackknife,

    (the derivative of the sum by the model's parameters) (information)^-1 (row i's score)

A Cox model's parameters include its baseline hazard, by which a large cell is differentiated on 32
knots. This file finds the first factor, and `learners._linear.score_residuals` the other two. They
correct the errors, and never the estimates.

A user's learner adds nothing, unless it models switching. That is right if it is cross-fitted and
all the models are consistent, with products of their errors that shrink faster than 1 / sqrt(n).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.split_rows import PersonRows
from .._data.table import as_run
from .._formulas.curves import chunks, just_before
from .._formulas.derivatives import Gradient, ResidualGradients
from .._formulas.estimands import Knots, by_hazard
from .._formulas.residual import Blocks
from .._formulas.strata import Cell
from .._formulas.theorems import Residual
from .._formulas.weights import NuisancePredictions
from .._intervals.estimates import COMPLEX_STEP
from .._nuisances.crossfit import CrossFit
from .._nuisances.fitting import FoldModels, ModelKey, model_rows
from .._nuisances.folds import Fold
from .._nuisances.prediction import endpoint_of, follow_up_of
from .._nuisances.switching import marginal_switching
from .._utils.typing import Array, Rows
from ..learners._linear.score_residuals import Influence, cox_influence, logistic_influence
from .vector import CurveEntries, EstimateVector

# A cell with more distinct times than `MANY_TIMES` is differentiated on so few knots. Errors move
# by under 1%, and its derivatives take a quarter of the time.
_FEW_KNOTS, MANY_TIMES = 32, 192
# Not so if one row has this part of the squared censoring weights: errors then moved by up to 10%.
_HEAVY = 0.1
# Derivatives by the baseline hazard of switching are smooth in time, so these spans are plenty.
_SWITCH_SPANS = 128


class _ModelInfluence(NamedTuple):
    """The influence of one model's increasing training `rows` on some `entries`.

    `whole` says that the model sees a person whole, in their first row, though they have two.
    """

    entries: Array | slice
    rows: Array
    influence: Influence
    whole: bool


class NuisanceCorrection:
    """What fitting the default models adds to each row's terms, in one repeat of a cross-fit."""

    def __init__(self, fit: CrossFit, repeat: int, vector: EstimateVector) -> None:
        predicted, self._sample = fit.predictions[repeat].of_cause(vector.cause), fit.rows
        masks, scores = dict(model_rows(fit.spec, fit.rows)), predicted.without_curves()
        folds = [
            _FoldGradients(fit, scores, vector, masks, fold, fitted)
            for fold, fitted in zip(fit.folds[repeat], fit.models[repeat], strict=True)
        ]
        models = list(_through_logistic(folds, predicted, vector))
        models += [m for fold in folds for cell in fit.rows.cells for m in fold.through_cox(cell)]
        # The derivative by a chance of switching compares a person's two rows, without the models
        # that see them as one.
        self._models = [model for model in models if not model.whole]
        if fit.rows.second is not None:
            switching = list(self._through_switching(fit, predicted, vector))
            self._models = models + switching

    def add_to(self, terms: Array, rows: Rows) -> None:
        """Add every model's influence to the (entries, rows) terms of some increasing rows."""
        for entries, training, influence, whole in self._models:
            if isinstance(rows, slice):
                own: Rows = slice(*np.searchsorted(training, [rows.start, rows.stop]))
                found = training[own] - rows.start
            else:
                own = np.minimum(np.searchsorted(training, rows), len(training) - 1)
                own = own[found := np.flatnonzero(training[own] == rows)]
            if len(found):
                values, place = influence.at(own), as_run(found)
                if whole and self._sample.share is not None:
                    values = values / self._sample.share[training[own]]
                if not isinstance(entries, slice) and not isinstance(place, slice):
                    entries = entries[:, None]
                terms[entries, place] += values

    def _through_switching(
        self, fit: CrossFit, predicted: NuisancePredictions, vector: EstimateVector
    ) -> Iterator[_ModelInfluence]:
        """Differentiate by the switch models, which set the weights of people's two rows.

        Nothing makes the estimates robust to these models, so cross-fitting cannot answer for a
        user's learner. The model without covariates stands in for it.
        """
        assert fit.switching is not None
        followed, fitted = fit.switching.rows, fit.switching.models[0][0]
        if fit.spec.learners["switch"] is not None:
            followed, fitted, _ = marginal_switching(fit.sample)
        person, two_rows = followed.person, PersonRows.from_rows(fit.rows)
        assert person is not None
        X, window = followed.features["switch"], followed.timing.settled
        for cell, rows in followed.cells.items():
            if (cox := fitted.cox.get(("switch", cell))) is None:
                continue
            edges = np.unique(np.linspace(0, len(cox.jumps), _SWITCH_SPANS + 1).round().astype(int))
            curves, centre = cox.curves(X[rows]), cox.linear.centre
            gradient = Gradient(curves, X[rows], centre, np.asarray, edges, len(vector))
            unsettled = rows.start + np.flatnonzero(two_rows.chance[person[rows]] > 0)
            for chunk in chunks(len(unsettled), 2, predicted.rows_at_once(len(vector))):
                both = two_rows.rows(people := person[own := unsettled[chunk]])
                terms = vector.terms(predicted.take(both), fit.rows.origin(both))
                self.add_to(terms, both)
                first, second = (terms[:, np.searchsorted(both, r[people])] for r in two_rows[:2])
                # The chance is 1 - exp(the cumulative hazard on leaving, less that at the end).
                slope = (second - first) * followed.weight[own] * (1 - two_rows.chance[people])
                gradient.add_own(own - rows.start, np.full(len(own), window), slope)
                gradient.add_own(own - rows.start, followed.time[own], -slope)
            order = rows.start + np.argsort(two_rows.first[person[rows]])
            data = X[order], followed.time[order], followed.event[order], followed.weight[order]
            influence = cox_influence(cox.linear, *data, gradient)
            yield _ModelInfluence(slice(None), two_rows.first[person[order]], influence, True)


def _through_logistic(
    folds: list["_FoldGradients"], predicted: NuisancePredictions, vector: EstimateVector
) -> Iterator[_ModelInfluence]:
    """Differentiate by the coefficients of every fold's propensity and principal models.

    Each model's linear predictor takes an imaginary step in turn. The imaginary parts of N and D
    are then their derivatives, exact to rounding, whatever their formula is.
    """
    sample = folds[0].fit.rows
    models = [(f, key) for f in folds for key in f.fitted.classifiers if key in f.fitted.linear]
    slopes = [np.zeros((len(vector), sample.features[k[0]].shape[1] + 1)) for _, k in models]
    n_rows = predicted.rows_at_once(2 * len(vector.estimand.grid))
    for chunk in chunks(len(sample), 1, n_rows) if models else ():
        own = predicted.take(chunk)
        for (fold, key), total in zip(models, slopes, strict=True):
            if len(held_out := np.flatnonzero(fold.fold.test[chunk])):
                X = sample.features[key[0]][rows := as_run(chunk.start + held_out)]
                design = np.ones((X.shape[1] + 1, len(X)))
                design[:-1] = (X - fold.fitted.linear[key].centre).T
                nudged = _nudged(own.take(as_run(held_out)), key)
                design *= sample.weight[rows] / COMPLEX_STEP
                total += vector.sums(nudged, sample.origin(rows), design, np.imag)
    for (fold, key), total in zip(models, slopes, strict=True):
        training, X, (label,), weight = fold.training(key)
        influence = logistic_influence(fold.fitted.linear[key], X, label, weight, total)
        yield _ModelInfluence(slice(None), training, influence, sample.takes_whole(key[0]))


def _nudged(predicted: NuisancePredictions, key: ModelKey) -> NuisancePredictions:
    """Move one logistic model's linear predictor by the imaginary step."""
    step = 1j * COMPLEX_STEP
    if key[0] == "propensity":
        chance = predicted.propensity
        return replace(predicted, propensity=chance + step * chance * (1 - chance))
    chance, moved = predicted.treated, np.arange(2)[:, None] == key[1][0]
    return replace(predicted, treated=chance + step * (moved * chance * (1 - chance)))


@dataclass(frozen=True)
class _FoldGradients:
    """The derivatives of the sums over one fold's held-out rows. `scores` are all rows'."""

    fit: CrossFit
    scores: NuisancePredictions
    vector: EstimateVector
    masks: dict[ModelKey, Array]
    fold: Fold
    fitted: FoldModels

    def training(self, key: ModelKey) -> tuple[Array, Array, tuple[Array, ...], Array]:
        """Return a model's rows, with their columns, target and weights."""
        sample = self.fit.rows
        training = np.flatnonzero(self.masks[key] & self.fold.training(default=True))
        return training, *sample.data_of(key[0], as_run(training))

    def through_cox(self, cell: Cell) -> Iterator[_ModelInfluence]:
        """Differentiate by one cell's outcome and censoring models, which move its own curves."""
        if not any(key[1] == cell for key in self.fitted.cox):
            return
        vector, cells = self.vector, self.vector.method.cells
        curves = [own for own in vector.curve_entries.values() if cell in cells(own.curve.cell)]
        entries = (np.arange(len(vector.times))[:, None] + [b.first for b in curves]).ravel()
        for key, gradient in self._gradients(cell, curves).items():
            training, X, (time, flag), weight = self.training(key)
            influence = cox_influence(self.fitted.linear[key], X, time, flag, weight, gradient)
            yield _ModelInfluence(entries, training, influence, self.fit.rows.takes_whole(key[0]))

    def _knots(self, cell: Cell) -> tuple[Knots, bool]:
        """Return a cell's knots, and whether derivatives are to be kept at those alone."""
        spec, sample, rows = self.fit.spec, self.fit.rows, self.fit.rows.cells[cell]
        time, squares = sample.time[rows], np.square(self.scores.censoring_weight[rows])
        n_times = np.count_nonzero(np.diff(time[time <= self.vector.estimand.anchors[-1]]))
        steady = sample.copies * squares.max() < _HEAVY * squares.sum()
        if spec.n_knots is None or n_times < MANY_TIMES or not steady:
            return spec.knots_in(sample, cell, spec.n_knots), False
        if spec.n_knots <= _FEW_KNOTS:
            return spec.knots_in(sample, cell, spec.n_knots), True
        return spec.knots_in(sample, cell, _FEW_KNOTS, by_hazard), True

    def _gradients(self, cell: Cell, curves: list[CurveEntries]) -> dict[ModelKey, Gradient]:
        """Return the derivatives by each Cox model of a cell: first through S, then through H."""
        spec, fitted, cause = self.fit.spec, self.fitted, self.vector.cause
        test, (knots, coarse) = np.flatnonzero(self.fold.test), self._knots(cell)
        held_out = self.fit.rows if self.fold.test.all() else self.fit.rows.take(test)
        gradients: dict[ModelKey, Gradient] = {}

        def gradient(name: str, rows: slice) -> Gradient | None:
            if (cox := fitted.cox.get((name, cell))) is None:
                return None
            X, edges = held_out.features[name][rows], np.arange(len(cox.jumps) + 1)
            if coarse:
                ends = np.concatenate([[-1, np.inf], knots.times, just_before(knots.times)])
                edges = np.unique(np.searchsorted(cox.jumps, ends, side="right"))
            accumulate, n_sums = (
                self.vector.estimand.accumulate,
                len(curves) * len(self.vector.times),
            )
            found = Gradient(cox.curves(X), X, cox.linear.centre, accumulate, edges, n_sums)
            gradients[name, cell] = found
            return found

        endpoint = endpoint_of(fitted, cell, held_out.features, knots)
        names = () if spec.residual is Residual.WEIGHTED else ("outcome", "competing")
        found = (gradient(name, slice(None)) for name in names)
        if outcome := {k: model for k, model in enumerate(found) if model is not None}:
            endpoint.through_curve(outcome, partial(self._weights, curves, cell, test), cause)
        rows = held_out.cells.get(cell)
        if rows is None or spec.residual is Residual.NONE:
            return gradients
        censoring, follow_up = gradient("censoring", rows), follow_up_of(held_out, rows)
        weights = partial(self._weights, curves, "H", test[rows])
        if spec.residual is Residual.WEIGHTED:
            if censoring is not None:
                endpoint.through_weighted(censoring, follow_up, weights, spec.floor, cause)
        elif gradients:
            blocks = Blocks.from_knots(endpoint.curves, follow_up, knots)
            into = ResidualGradients([*outcome.values()], censoring, follow_up, blocks, spec.floor)
            uncensored = fitted.curves(("censoring", cell), held_out.features, rows)
            endpoint.through_residuals(outcome, uncensored, into, weights, cause)
            into.finish()
        return gradients

    def _weights(
        self, curves: list[CurveEntries], of: Cell | str, among: Array, chunk: slice
    ) -> Array:
        """Return the weights of a cell's S, or of H, as (grid or 1, curves, rows)."""
        sample, rows = self.fit.rows, as_run(among[chunk])
        scores, people, found = self.scores.take(rows), sample.origin(rows), []
        for curve, multiplier, _ in curves:
            weight = sample.weight[rows] * (1 if multiplier is None else multiplier[people])
            own = self.vector.method.weights(scores, curve.take(people))[of]
            found.append(own * weight)
        return np.stack(np.broadcast_arrays(*found), axis=1)
