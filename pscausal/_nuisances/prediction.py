"""From a fold's models to the nuisances of its held-out rows: pi, p, S and H."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from .._data.sample import SortedSample
from .._formulas.competing import CompetingEvents, ProductCurves
from .._formulas.endpoints import Endpoint
from .._formulas.estimands import Estimand, Knots
from .._formulas.residual import FollowUp
from .._formulas.strata import Cell
from .._formulas.theorems import Residual
from .._formulas.weights import NuisancePredictions
from .._utils.typing import Array, Covariates, Rows
from .fitting import FoldModels, NuisanceSpec
from .folds import Fold

# So many values of S and H, 128 MB, are predicted at once; up to `_STORED` times that are kept.
MOST_VALUES, _STORED = 2**24, 3


def predict_fold(
    spec: NuisanceSpec,
    sample: SortedSample,
    fold: Fold,
    fitted: FoldModels,
    knots: dict[Cell, Knots] | None = None,
) -> NuisancePredictions:
    """Predict every nuisance for the rows that a fold holds out.

    Every row gets each cell's curve S_zs, since it stands for its stratum under both arms. It gets
    the residual H of its own cell alone. The `knots` are by default those of the whole `sample`.
    """
    knots = spec.knots(sample) if knots is None else knots
    held_out = sample if fold.test.all() else sample.take(np.flatnonzero(fold.test))
    features, n_rows = held_out.features, len(held_out)
    spans = np.empty(0) if spec.estimand is None else spec.estimand.spans
    n_causes = 1 if held_out.competing is None else 2
    survival, residual = {}, np.zeros((n_causes, len(spans), n_rows))
    censoring_weight = np.ones(n_rows)
    for cell in knots:
        endpoint = endpoint_of(fitted, cell, features, knots[cell])
        survival[cell] = endpoint.on_grid(n_rows)
        if (rows := held_out.cells.get(cell)) is not None and spec.residual is not Residual.NONE:
            censoring = fitted.curves(("censoring", cell), features, rows)
            if spec.residual is Residual.WEIGHTED:
                found = endpoint.weighted(censoring, follow_up_of(held_out, rows), spec.floor)
            else:  # H, from `_formulas.residual`
                found = endpoint.residuals(censoring, follow_up_of(held_out, rows), spec.floor)
            residual[..., rows], censoring_weight[rows] = found
    causes = [({cell: s[k] for cell, s in survival.items()}, residual[k]) for k in range(n_causes)]
    return NuisancePredictions(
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


def endpoint_of(
    fitted: FoldModels, cell: Cell, features: dict[str, Covariates], knots: Knots
) -> Endpoint:
    """Return a cell's outcome, as a fold's models predict it for some rows."""
    curves = fitted.curves(("outcome", cell), features)
    if ("competing", cell) not in fitted.survival:
        return Endpoint(curves, knots)
    other = fitted.curves(("competing", cell), features)
    return CompetingEvents(ProductCurves(curves, other), knots)


def follow_up_of(sample: SortedSample, rows: slice) -> FollowUp:
    """Return the follow-up of one cell's rows."""
    ended = sample.ended[rows]
    return FollowUp(sample.time[rows], ended, rows.start, ended & ~sample.event[rows])


def join_folds(
    folds: Sequence[Fold], by_fold: Sequence[NuisancePredictions]
) -> NuisancePredictions:
    """Put the folds' predictions back in the order of the sample."""
    if len(by_fold) == 1:
        return by_fold[0]

    def join(arrays: list[Array]) -> Array:
        whole = np.empty((*arrays[0].shape[:-1], len(folds[0].test)), dtype=arrays[0].dtype)
        for fold, array in zip(folds, arrays, strict=True):
            whole[..., fold.test] = array
        return whole

    def cause(own: Sequence[NuisancePredictions]) -> tuple[dict[Cell, Array], Array]:
        survival = {cell: join([one.survival[cell] for one in own]) for cell in own[0].survival}
        return survival, join([one.residual for one in own])

    names = ("assigned", "received", "propensity", "treated", "censoring_weight")
    arrays: dict[str, Any] = {name: join([vars(one)[name] for one in by_fold]) for name in names}
    if by_fold[0].competitor is not None:
        arrays["competitor"] = cause([one.of_cause(1) for one in by_fold])
    survival, residual = cause(by_fold)
    return replace(by_fold[0], survival=survival, residual=residual, **arrays)


def held_out_predictions(
    spec: NuisanceSpec,
    sample: SortedSample,
    folds: Sequence[Fold],
    models: Sequence[FoldModels],
    affordable: int = 0,
) -> NuisancePredictions:
    """Predict all rows from one repeat's models, in bounded memory however many times there are.

    Curves that are too large to store are predicted when they are read. Those of up to
    `affordable` times are always stored.
    """
    assert spec.estimand is not None
    n_times, predict = len(spec.estimand.grid), partial(_predict_rows, sample, folds, models)
    width = n_times * (len(sample.cells) + 1) * (1 if sample.competing is None else 2)
    if n_times <= affordable or len(sample) * width <= _STORED * MOST_VALUES:
        return predict(spec, spec.knots(sample))
    # The weights are largest at the last time, which is what the diagnostics read.
    last = replace(spec, estimand=Estimand(spec.estimand.times[-1:]))
    scores = vars(predict(last, last.knots(sample)).without_curves())
    return _OnDemand(**scores, predict=partial(predict, spec, spec.knots(sample)), width=width)


def _predict_rows(
    sample: SortedSample,
    folds: Sequence[Fold],
    models: Sequence[FoldModels],
    spec: NuisanceSpec,
    knots: dict[Cell, Knots],
    rows: Rows = slice(None),
) -> NuisancePredictions:
    index = np.arange(len(sample))[rows]
    sample = sample if len(index) == len(sample) else sample.take(index)
    pairs = [(fold.take(index), fitted) for fold, fitted in zip(folds, models, strict=True)]
    pairs = [(fold, fitted) for fold, fitted in pairs if fold.test.any()]
    by_fold = [predict_fold(spec, sample, fold, fitted, knots) for fold, fitted in pairs]
    return join_folds([fold for fold, _ in pairs], by_fold)


@dataclass(frozen=True, kw_only=True)
class _OnDemand(NuisancePredictions):
    """Keeps the scores alone, and predicts the curves, `width` values a row, when they are read."""

    predict: Callable[[Rows], NuisancePredictions]
    width: int
    cause: int = 0

    def take(self, rows: Rows) -> NuisancePredictions:
        return self.predict(rows).of_cause(self.cause)

    def rows_at_once(self, width: int) -> int:
        return MOST_VALUES // max(self.width, 4 * width)

    def of_cause(self, cause: int) -> Self:
        return replace(self, cause=cause)
