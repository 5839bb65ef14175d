"""The part of the influence values that comes from fitting the default models (docs/method.md).

A row's weight moves the sums of N and D directly, and through every default model that trains on
the row. This is the second part, in closed form. A user's learner adds nothing.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._data.sample import SortedSample
from .._data.table import as_run
from .._formulas.curves import pieces
from .._formulas.derivatives import Gradient, ResidualGradients, Weights
from .._formulas.knots import Knots
from .._formulas.methods import Residual
from .._formulas.residual import Blocks
from .._formulas.strata import Cell
from .._formulas.terms import NuisanceRecord
from .._nuisances.crossfit import CrossFit
from .._nuisances.fitting import model_rows, model_targets
from .._nuisances.folds import Fold
from .._nuisances.models import FoldModels, ModelKey
from .._nuisances.prediction import endpoint_of, follow_up_of, held_out_rows
from .._utils.typing import Array
from ..learners._linear.influence import LogisticInfluence, cox_influence, logistic_influence
from .vector import EstimateVector

_STEP = 1e-100
_AHEAD = 4096


class Refitting:
    """What fitting adds to each row's terms, for one repeat of a cross-fit."""

    def __init__(self, fit: CrossFit, repeat: int, vector: EstimateVector) -> None:
        self._fit, self._record, self._vector = fit, fit.records[repeat], vector
        # A cell's Cox models move its own entries, by its own rows.
        self._by_cell: dict[Cell, tuple[Array, Array]] = {}
        self._logistic: list[tuple[Array, LogisticInfluence]] = []
        knots, targets = fit.spec.knots(fit.sample), model_targets(fit.sample)
        masks = dict(model_rows(fit.spec, fit.sample))
        for fold, fitted in zip(fit.folds[repeat], fit.models[repeat], strict=True):
            self._add_logistic(fold, fitted, targets, masks)
            held_out = held_out_rows(fit.sample, fold)
            for cell in knots:
                entries, gradients = self._cox_gradients(fold, fitted, held_out, cell, knots[cell])
                for key, gradient in gradients.items():
                    training = np.flatnonzero(masks[key] & fold.train)
                    self._add_cox(fitted, key, entries, gradient, training, targets[key[0]])

    def add_to(self, terms: Array, piece: slice) -> None:
        """Complete the (entries, rows) terms of a run of rows."""
        for rows, (slopes, scores) in self._logistic:
            first, stop = np.searchsorted(rows, [piece.start, piece.stop])
            if stop > first:
                terms[:, as_run(rows[first:stop] - piece.start)] += slopes @ scores[:, first:stop]
        for cell, (entries, values) in self._by_cell.items():
            rows_of_cell = self._fit.sample.cells[cell]
            first, stop = max(rows_of_cell.start, piece.start), min(rows_of_cell.stop, piece.stop)
            if stop > first:
                own = values[:, first - rows_of_cell.start : stop - rows_of_cell.start]
                terms[entries, first - piece.start : stop - piece.start] += own

    def _add_logistic(
        self,
        fold: Fold,
        fitted: FoldModels,
        targets: dict[str, tuple[Array, ...]],
        masks: dict[ModelKey, Array],
    ) -> None:
        sample, test = self._fit.sample, np.flatnonzero(fold.test)
        for key in [key for key in fitted.classifiers if key in fitted.linear]:
            linear, X = fitted.linear[key], sample.features[key[0]]
            by_column = np.zeros((len(self._vector), X.shape[1] + 1))
            for piece in pieces(len(test), max(X.shape[1], 4 * len(self._record.residual), 16)):
                rows = as_run(test[piece])
                part = _nudged(self._record.take(rows), key)
                design = np.column_stack([X[rows] - linear.centre, np.ones(len(part.assigned))])
                design *= (sample.weight[rows] / _STEP)[:, None]
                by_column += self._vector.imaginary_sums(part, rows, design)
            training = np.flatnonzero(masks[key] & fold.train)
            rows, (label,) = as_run(training), targets[key[0]]
            found = logistic_influence(linear, X[rows], label[rows], sample.weight[rows], by_column)
            self._logistic.append((training, found))

    def _weights(self, cell: Cell, rows: Array, *, of_curve: bool) -> Weights:
        """Give the weights of S, or else of H, in a cell's curves, for runs of `rows`."""

        @lru_cache(maxsize=1)
        def from_row(first: int, length: int) -> Array:
            chosen = as_run(rows[first : first + length])
            found = self._vector.parts_in(cell, self._record.take(chosen), chosen).values()
            given = (part.on_curve if of_curve else part.on_residual for part in found)
            values = np.broadcast_arrays(*(np.atleast_2d(w) for w in given if w is not None))
            return np.stack(values, axis=1) * self._fit.sample.weight[chosen]

        def weights(piece: slice) -> Array:
            # Runs are short, so several are computed at once.
            first = piece.start - piece.start % _AHEAD
            length = -(-(piece.stop - first) // _AHEAD) * _AHEAD
            return from_row(first, length)[..., piece.start - first : piece.stop - first]

        return weights

    def _cox_gradients(
        self, fold: Fold, fitted: FoldModels, held_out: SortedSample, cell: Cell, knots: Knots
    ) -> tuple[Array, dict[ModelKey, Gradient]]:
        """Differentiate the sums over a fold's held-out rows by one cell's Cox models."""
        spec, vector, test = self._fit.spec, self._vector, np.flatnonzero(fold.test)
        parts = vector.parts_in(cell, self._record.take(slice(1)), slice(1))
        entries = (np.arange(len(vector.times))[:, None] + list(parts)).ravel()
        gradients: dict[ModelKey, Gradient] = {}

        def gradient(name: str, rows: slice) -> Gradient | None:
            if (cox := fitted.cox.get((name, cell))) is None:
                return None
            X = held_out.features[name][rows]
            found = Gradient(cox.curves(X), X, cox.linear.centre, vector.estimand.accumulate)
            gradients[name, cell] = found
            return found

        endpoint, cause = endpoint_of(fitted, cell, held_out.features, knots), self._fit.cause
        outcome: dict[int, Gradient] = {}
        if next(iter(parts.values())).on_curve is not None:
            found = (gradient(name, slice(None)) for name in ("outcome", "competing"))
            outcome = {k: model for k, model in enumerate(found) if model is not None}
        if outcome:
            endpoint.through_curve(outcome, self._weights(cell, test, of_curve=True), cause)
        rows = held_out.cells.get(cell)
        if rows is None or spec.residual is Residual.NONE:
            return entries, gradients
        censoring, follow_up = gradient("censoring", rows), follow_up_of(held_out, rows)
        weights = self._weights(cell, test[rows], of_curve=False)
        if spec.residual is Residual.WEIGHTED:
            if censoring is not None:
                endpoint.through_weighted(censoring, follow_up, weights, spec.floor, cause)
        elif gradients:
            blocks = Blocks.of(endpoint.curves, follow_up, knots)
            into = ResidualGradients([*outcome.values()], censoring, follow_up, blocks, spec.floor)
            uncensored = fitted.curves(("censoring", cell), held_out.features, rows)
            endpoint.through_residuals(outcome, uncensored, into, weights, cause)
            into.finish()
        return entries, gradients

    def _add_cox(
        self,
        fitted: FoldModels,
        key: ModelKey,
        entries: Array,
        gradient: Gradient,
        training: Array,
        target: tuple[Array, ...],
    ) -> None:
        sample, rows, cell = self._fit.sample, as_run(training), (key[1][0], key[1][1])
        values = cox_influence(
            fitted.linear[key],
            sample.features[key[0]][rows],
            target[0][rows],
            target[1][rows],
            sample.weight[rows],
            gradient.by_jump(len(entries)),
            gradient.by_coefficient(len(entries)),
        )
        own = sample.cells[cell]
        if cell not in self._by_cell:
            self._by_cell[cell] = entries, np.zeros((len(entries), own.stop - own.start))
        self._by_cell[cell][1][:, as_run(training - own.start)] += values


def _nudged(record: NuisanceRecord, key: ModelKey) -> NuisanceRecord:
    """Move a logistic model's linear predictor by an imaginary step: derivatives to rounding."""

    def moved(chance: Array) -> Array:
        return chance + 1j * _STEP * chance * (1 - chance)

    if key[0] == "propensity":
        return replace(record, propensity=moved(record.propensity))
    treated = record.treated.astype(complex)
    treated[key[1][0]] = moved(record.treated[key[1][0]])
    return replace(record, treated=treated)
