"""The part of the influence values that comes from fitting the default models (docs/method.md).

A row's weight moves the sums of N and D directly, and through every default model that trains on
the row. This is the second part, in closed form. A user's learner adds nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from .._data.parts import takes_whole, weight_in
from .._data.table import as_run
from .._formulas.curves import just_before
from .._formulas.derivatives import Gradient, ResidualGradients, Weights
from .._formulas.estimands import Knots, by_hazard
from .._formulas.methods import Residual
from .._formulas.residual import Blocks
from .._formulas.strata import Cell
from .._formulas.terms import NuisancePredictions
from .._intervals.estimates import COMPLEX_STEP
from .._nuisances.crossfit import CrossFit
from .._nuisances.fitting import FoldModels, ModelKey, model_rows
from .._nuisances.folds import Fold
from .._nuisances.prediction import endpoint_of, follow_up_of, held_out_rows
from .._nuisances.stage import Stage
from .._utils.parallel import in_threads
from .._utils.typing import Array, Rows
from ..learners._linear.influence import CoxInfluence, LowRank, cox_influence, logistic_influence
from .people import Terms
from .switching import through_switching
from .vector import EstimateVector

# A cell with more distinct times than `MANY_TIMES` is differentiated on so few knots. Errors move
# by under 1%, and its derivatives take a quarter of the time.
_FEW_KNOTS, MANY_TIMES = 32, 192
# Not so if one row has this part of the squared censoring weights: errors then moved by up to 10%.
_HEAVY = 0.1


class _Model(NamedTuple):
    """One fitted model's influence, by its increasing training `rows`, on some `entries`."""

    name: str
    entries: Array | slice
    rows: Array
    influence: LowRank | CoxInfluence

    def add_to(self, terms: Array, rows: Rows) -> None:
        if isinstance(rows, slice):
            own: Rows = slice(*np.searchsorted(self.rows, [rows.start, rows.stop]))
            found = self.rows[own] - rows.start
        else:
            own = np.minimum(np.searchsorted(self.rows, rows), len(self.rows) - 1)
            own = own[found := np.flatnonzero(self.rows[own] == rows)]
        if len(found):
            entries, place = self.entries, as_run(found)
            if not isinstance(entries, slice) and not isinstance(place, slice):
                entries = entries[:, None]
            terms[entries, place] += self.influence.of(own)


class NuisanceCorrection:
    """What fitting adds to each row's terms, for one repeat of a cross-fit."""

    def __init__(self, fit: CrossFit, repeat: int, vector: EstimateVector) -> None:
        stage, record, n_threads = fit.main, fit.records[repeat], fit.spec.n_threads
        masks = dict(model_rows(fit.spec, fit.parts))
        folds = [
            _FoldGradients(stage, record.without_curves(), vector, masks, fold, fitted)
            for fold, fitted in zip(stage.folds[repeat], stage.models[repeat], strict=True)
        ]

        def through_cox(cell: Cell) -> list[_Model]:
            return [model for fold in folds for model in fold.through_cox(cell)]

        models = list(_through_logistic(folds, record, vector))
        for own in in_threads(through_cox, fit.parts.largest_first(fit.parts.cells), n_threads):
            models += own
        self._of_rows = [model for model in models if not takes_whole(fit.parts, model.name)]
        self._of_people = [model for model in models if takes_whole(fit.parts, model.name)]
        if fit.parts.second is not None:
            found = through_switching(fit, Terms(vector, record, fit.parts, self.add_to, n_threads))
            self._of_people += [_Model("switch", slice(None), *pair) for pair in found]

    def add_to(self, terms: Array, rows: Rows) -> None:
        """Complete the (entries, rows) terms of some rows."""
        for model in self._of_rows:
            model.add_to(terms, rows)

    def add_to_people(self, terms: Array, first_rows: Rows) -> None:
        """Complete people's terms by the models to which they are whole, though they have parts."""
        for model in self._of_people:
            model.add_to(terms, first_rows)


def _through_logistic(
    folds: list["_FoldGradients"], record: NuisancePredictions, vector: EstimateVector
) -> Iterator[_Model]:
    """Differentiate by every fold's logistic models, in one pass over the rows."""
    sample, n_threads = folds[0].stage.sample, folds[0].stage.spec.n_threads
    models = [(f, key) for f in folds for key in f.fitted.classifiers if key in f.fitted.linear]

    def sums(chunk: slice, run: NuisancePredictions) -> list[Array | float]:
        found: list[Array | float] = []
        for fold, key in models:
            held_out = np.flatnonzero(fold.fold.test[chunk])
            X = sample.features[key[0]][rows := as_run(chunk.start + held_out)]
            design = np.ones((X.shape[1] + 1, len(X)))
            np.subtract(X.T, fold.fitted.linear[key].centre[:, None], out=design[:-1])
            design *= sample.weight[rows] / COMPLEX_STEP
            part = _nudged(run.take(as_run(held_out)), key)
            found.append(vector.sums(part, sample.origin(rows), design, np.imag) if len(X) else 0.0)
        return found

    runs = vector.over_rows(record, sums, vector.run * len(folds), n_threads) if models else ()
    totals = reduce(lambda a, b: list(map(np.add, a, b)), runs, [0.0] * len(models))
    for (fold, key), total in zip(models, totals, strict=True):
        training, X, (label,), weight = fold.training(key)
        influence = logistic_influence(fold.fitted.linear[key], X, label, weight, np.asarray(total))
        yield _Model(key[0], slice(None), training, influence)


@dataclass(frozen=True)
class _FoldGradients:
    """The derivatives of the sums over one fold's held-out rows."""

    stage: Stage
    record: NuisancePredictions
    vector: EstimateVector
    masks: dict[ModelKey, Array]
    fold: Fold
    fitted: FoldModels

    def training(self, key: ModelKey) -> tuple[Array, Array, tuple[Array, ...], Array]:
        """Return a model's rows, with their columns, target and weights."""
        sample = self.stage.sample
        training = np.flatnonzero(self.masks[key] & self.fold.training(default=True))
        rows = as_run(training)
        target = sample.target_of(key[0], rows)
        return training, sample.features[key[0]][rows], target, weight_in(sample, key[0])[rows]

    def through_cox(self, cell: Cell) -> Iterator[_Model]:
        """Differentiate by one cell's Cox models, which move its own entries alone."""
        parts = self.vector.parts_in(cell, self.record.take(slice(1)), slice(1))
        entries = (np.arange(len(self.vector.times))[:, None] + list(parts)).ravel()
        of_curve = next(iter(parts.values())).on_curve is not None
        for key, gradient in self._gradients(cell, len(entries), of_curve=of_curve).items():
            training, X, (time, flag), weight = self.training(key)
            influence = cox_influence(self.fitted.linear[key], X, time, flag, weight, gradient)
            yield _Model(key[0], entries, training, influence)

    def _knots(self, cell: Cell) -> tuple[Knots, bool]:
        """Return a cell's knots, and whether derivatives are to be kept at those alone."""
        spec, sample, rows = self.stage.spec, self.stage.sample, self.stage.sample.cells[cell]
        time, squares = sample.time[rows], np.square(self.record.censoring_weight[rows])
        n_times = np.count_nonzero(np.diff(time[time <= self.vector.estimand.anchors[-1]]))
        steady = sample.copies * squares.max() < _HEAVY * squares.sum()
        if spec.n_knots is None or n_times < MANY_TIMES or not steady:
            return spec.knots_in(sample, cell, spec.n_knots), False
        if spec.n_knots <= _FEW_KNOTS:
            return spec.knots_in(sample, cell, spec.n_knots), True
        return spec.knots_in(sample, cell, _FEW_KNOTS, by_hazard), True

    def _gradients(self, cell: Cell, n_sums: int, *, of_curve: bool) -> dict[ModelKey, Gradient]:
        spec, fitted, cause = self.stage.spec, self.fitted, self.vector.cause
        gradients: dict[ModelKey, Gradient] = {}
        if not any(key[1] == cell for key in fitted.cox):
            return gradients
        held_out, test = held_out_rows(self.stage.sample, self.fold), np.flatnonzero(self.fold.test)
        knots, coarse = self._knots(cell)

        def gradient(name: str, rows: slice) -> Gradient | None:
            if (cox := fitted.cox.get((name, cell))) is None:
                return None
            X, edges = held_out.features[name][rows], np.arange(len(cox.jumps) + 1)
            if coarse:
                ends = np.concatenate([[-1, np.inf], knots.times, just_before(knots.times)])
                edges = np.unique(np.searchsorted(cox.jumps, ends, side="right"))
            accumulate = self.vector.estimand.accumulate
            found = Gradient(cox.curves(X), X, cox.linear.centre, accumulate, edges, n_sums)
            gradients[name, cell] = found
            return found

        endpoint = endpoint_of(fitted, cell, held_out.features, knots)
        found = (gradient(name, slice(None)) for name in ("outcome", "competing") if of_curve)
        if outcome := {k: model for k, model in enumerate(found) if model is not None}:
            endpoint.through_curve(outcome, self._weights(cell, test, of_curve=True), cause)
        rows = held_out.cells.get(cell)
        if rows is None or spec.residual is Residual.NONE:
            return gradients
        censoring, follow_up = gradient("censoring", rows), follow_up_of(held_out, rows)
        weights = self._weights(cell, test[rows], of_curve=False)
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

    def _weights(self, cell: Cell, rows: Array, *, of_curve: bool) -> Weights:
        """Give the weights of S, or else of H, in a cell's curves, for runs of `rows`."""

        @lru_cache(maxsize=1)
        def from_row(first: int, length: int) -> Array:
            chosen = as_run(rows[first : first + length])
            origin = self.stage.sample.origin(chosen)
            found = self.vector.parts_in(cell, self.record.take(chosen), origin).values()
            given = (part.on_curve if of_curve else part.on_residual for part in found)
            values = np.broadcast_arrays(*(np.atleast_2d(w) for w in given if w is not None))
            stacked = np.stack(values, axis=1, dtype=float)
            stacked *= self.stage.sample.weight[chosen]
            return stacked

        run = self.vector.run

        def weights(chunk: slice) -> Array:
            # The sweep's runs are short, so several are computed at once.
            first = chunk.start - chunk.start % run
            length = -(-(chunk.stop - first) // run) * run
            return from_row(first, length)[..., chunk.start - first : chunk.stop - first]

        return weights


def _nudged(record: NuisancePredictions, key: ModelKey) -> NuisancePredictions:
    """Move a logistic model's linear predictor by an imaginary step: derivatives to rounding."""

    def moved(chance: Array) -> Array:
        return chance + 1j * COMPLEX_STEP * chance * (1 - chance)

    if key[0] == "propensity":
        return replace(record, propensity=moved(record.propensity))
    treated = record.treated.astype(complex)
    treated[key[1][0]] = moved(record.treated[key[1][0]])
    return replace(record, treated=treated)
