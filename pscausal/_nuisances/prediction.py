"""From a fold's models to the record of its held-out rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.sample import SortedSample
from .._formulas.knots import Knots
from .._formulas.methods import Residual
from .._formulas.residual import FollowUp, residuals, survival_on_grid, weighted_survivors
from .._formulas.strata import Cell
from .._formulas.terms import NuisanceRecord
from .._utils.typing import Array
from .folds import Fold
from .models import FoldModels
from .spec import NuisanceSpec


def predict_fold(
    spec: NuisanceSpec, held_out: SortedSample, fitted: FoldModels, knots: dict[Cell, Knots]
) -> NuisanceRecord:
    """Predict every nuisance for a fold's held-out rows."""
    features, n_rows = held_out.features, len(held_out)
    survival = {}
    residual = np.zeros((0 if spec.estimand is None else len(spec.estimand.grid), n_rows))
    censoring_weight = np.ones(n_rows)
    for cell, cell_knots in knots.items():
        outcome = fitted.curves(("outcome", cell), features)
        survival[cell] = survival_on_grid(outcome, n_rows, cell_knots)
        rows = held_out.cells.get(cell)
        if rows is None or spec.residual is Residual.NONE:
            continue
        censoring = fitted.curves(("censoring", cell), features, rows)
        follow_up = FollowUp(held_out.time[rows], held_out.event[rows], rows.start)
        residual[:, rows], censoring_weight[rows] = (
            weighted_survivors(censoring, follow_up, cell_knots, spec.floor)
            if spec.residual is Residual.WEIGHTED
            else residuals(outcome, censoring, follow_up, cell_knots, spec.floor)
        )
    return NuisanceRecord(
        held_out.assigned,
        held_out.received,
        fitted.probability(("propensity", ()), features),
        np.array([fitted.probability(("principal", (arm,)), features) for arm in (0, 1)]),
        survival,
        residual,
        censoring_weight,
        spec.floor,
        held_out.grouping,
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

    names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
    arrays: dict[str, Any] = {name: join([vars(part)[name] for part in parts]) for name in names}
    survival = {cell: join([part.survival[cell] for part in parts]) for cell in parts[0].survival}
    return replace(parts[0], survival=survival, **arrays)
