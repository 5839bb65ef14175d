"""From a fold's models to the record of its held-out rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.sample import SortedSample
from .._formulas.competing import CompetingEvents, ProductCurves
from .._formulas.endpoints import Endpoint
from .._formulas.knots import Knots
from .._formulas.methods import Residual
from .._formulas.residual import FollowUp
from .._formulas.strata import Cell
from .._formulas.terms import NuisanceRecord
from .._utils.typing import Array, Covariates
from .folds import Fold
from .models import FoldModels
from .spec import NuisanceSpec


def endpoint_of(
    fitted: FoldModels, cell: Cell, features: dict[str, Covariates], knots: Knots
) -> Endpoint:
    """Return a cell's outcome, as a fold's models predict it for some rows."""
    curves = fitted.curves(("outcome", cell), features)
    if ("competing", cell) not in fitted.survival:
        return Endpoint(curves, knots)
    return CompetingEvents(
        ProductCurves(curves, fitted.curves(("competing", cell), features)), knots
    )


def follow_up_of(sample: SortedSample, rows: slice) -> FollowUp:
    """Return the follow-up of one cell's rows."""
    ended = sample.ended[rows]
    return FollowUp(sample.time[rows], ended, rows.start, ended & ~sample.event[rows])


def predict_fold(
    spec: NuisanceSpec, held_out: SortedSample, fitted: FoldModels, knots: dict[Cell, Knots]
) -> NuisanceRecord:
    """Predict every nuisance for a fold's held-out rows."""
    features, n_rows = held_out.features, len(held_out)
    spans = np.empty(0) if spec.estimand is None else spec.estimand.spans
    n_causes = 1 if held_out.competing is None else 2
    survival, residual = {}, np.zeros((n_causes, len(spans), n_rows))
    censoring_weight = np.ones(n_rows)
    for cell, cell_knots in knots.items():
        endpoint = endpoint_of(fitted, cell, features, cell_knots)
        survival[cell] = endpoint.on_grid(n_rows)
        rows = held_out.cells.get(cell)
        if rows is None or spec.residual is Residual.NONE:
            continue
        censoring = fitted.curves(("censoring", cell), features, rows)
        read = endpoint.weighted if spec.residual is Residual.WEIGHTED else endpoint.residuals
        found = read(censoring, follow_up_of(held_out, rows), spec.floor)
        residual[..., rows], censoring_weight[rows] = found
    causes = [({cell: s[k] for cell, s in survival.items()}, residual[k]) for k in range(n_causes)]
    return NuisanceRecord(
        held_out.assigned,
        held_out.received,
        fitted.probability(("propensity", ()), features),
        np.array([fitted.probability(("principal", (arm,)), features) for arm in (0, 1)]),
        *causes[0],
        censoring_weight,
        spec.floor,
        held_out.grouping,
        spans,
        causes[1] if n_causes > 1 else None,
    )


def held_out_rows(sample: SortedSample, fold: Fold) -> SortedSample:
    """Select a fold's test rows."""
    return sample if fold.test.all() else sample.take(np.flatnonzero(fold.test))


def join_folds(folds: Sequence[Fold], parts: Sequence[NuisanceRecord]) -> NuisanceRecord:
    """Put the folds' records back in the order of the sample."""
    if len(parts) == 1:
        return parts[0]

    def join(arrays: list[Array]) -> Array:
        whole = np.empty((*arrays[0].shape[:-1], len(folds[0].test)), dtype=arrays[0].dtype)
        for fold, array in zip(folds, arrays, strict=True):
            whole[..., fold.test] = array
        return whole

    def cause(own: Sequence[NuisanceRecord]) -> tuple[dict[Cell, Array], Array]:
        survival = {cell: join([part.survival[cell] for part in own]) for cell in own[0].survival}
        return survival, join([part.residual for part in own])

    names = ("assigned", "received", "propensity", "treated", "censoring_weight")
    arrays: dict[str, Any] = {name: join([vars(part)[name] for part in parts]) for name in names}
    if parts[0].competitor is not None:
        arrays["competitor"] = cause([part.of_competitor() for part in parts])
    survival, residual = cause(parts)
    return replace(parts[0], survival=survival, residual=residual, **arrays)
