"""From a fold's models to the record of its held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._data.sample import SortedSample
from .._formulas.competing import CompetingEvents, ProductCurves
from .._formulas.endpoints import Endpoint
from .._formulas.estimands import Estimand, Knots
from .._formulas.methods import Residual
from .._formulas.residual import FollowUp
from .._formulas.strata import Cell
from .._formulas.terms import NuisancePredictions
from .._utils.parallel import in_threads
from .._utils.typing import Array, Covariates, Rows
from .fitting import FoldModels, NuisanceSpec
from .folds import Fold

# Values of curves and residuals that are predicted at once, 128 MB, and the batches that are kept.
MOST_VALUES, _KEPT_BATCHES = 2**24, 3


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
) -> NuisancePredictions:
    """Predict every nuisance for a fold's held-out rows."""
    features, n_rows = held_out.features, len(held_out)
    spans = np.empty(0) if spec.estimand is None else spec.estimand.spans
    n_causes = 1 if held_out.competing is None else 2
    residual, censoring_weight = np.zeros((n_causes, len(spans), n_rows)), np.ones(n_rows)

    def predict(cell: Cell) -> Array:
        endpoint = endpoint_of(fitted, cell, features, knots[cell])
        if (rows := held_out.cells.get(cell)) is not None and spec.residual is not Residual.NONE:
            censoring = fitted.curves(("censoring", cell), features, rows)
            read = endpoint.weighted if spec.residual is Residual.WEIGHTED else endpoint.residuals
            found = read(censoring, follow_up_of(held_out, rows), spec.floor)
            residual[..., rows], censoring_weight[rows] = found
        return endpoint.on_grid(n_rows)

    cells = held_out.largest_first(knots)
    survival = dict(zip(cells, in_threads(predict, cells, spec.n_threads), strict=True))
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


def held_out_rows(sample: SortedSample, fold: Fold) -> SortedSample:
    """Select a fold's test rows."""
    return sample if fold.test.all() else sample.take(np.flatnonzero(fold.test))


def join_folds(folds: Sequence[Fold], parts: Sequence[NuisancePredictions]) -> NuisancePredictions:
    """Put the folds' records back in the order of the sample."""
    if len(parts) == 1:
        return parts[0]

    def join(arrays: list[Array]) -> Array:
        whole = np.empty((*arrays[0].shape[:-1], len(folds[0].test)), dtype=arrays[0].dtype)
        for fold, array in zip(folds, arrays, strict=True):
            whole[..., fold.test] = array
        return whole

    def cause(own: Sequence[NuisancePredictions]) -> tuple[dict[Cell, Array], Array]:
        survival = {cell: join([part.survival[cell] for part in own]) for cell in own[0].survival}
        return survival, join([part.residual for part in own])

    names = ("assigned", "received", "propensity", "treated", "censoring_weight")
    arrays: dict[str, Any] = {name: join([vars(part)[name] for part in parts]) for name in names}
    if parts[0].competitor is not None:
        arrays["competitor"] = cause([part.of_cause(1) for part in parts])
    survival, residual = cause(parts)
    return replace(parts[0], survival=survival, residual=residual, **arrays)


@dataclass(frozen=True)
class Repeat:
    """One repeat of a cross-fit: its folds and their models, which predict the rows held out."""

    spec: NuisanceSpec
    sample: SortedSample
    folds: Sequence[Fold]
    models: Sequence[FoldModels]

    @property
    def batch(self) -> int:
        """How many rows have `MOST_VALUES` values."""
        assert self.spec.estimand is not None
        curves = (len(self.sample.cells) + 1) * (1 if self.sample.competing is None else 2)
        return max(MOST_VALUES // (curves * len(self.spec.estimand.grid)), 1)

    def predict(self, knots: dict[Cell, Knots], rows: Rows = slice(None)) -> NuisancePredictions:
        """Return the record of some rows."""
        index = np.arange(len(self.sample))[rows]
        sample = self.sample if len(index) == len(self.sample) else self.sample.take(index)
        held = [(fold.take(index), m) for fold, m in zip(self.folds, self.models, strict=True)]
        held = [(fold, fitted) for fold, fitted in held if fold.test.any()]
        parts = [predict_fold(self.spec, held_out_rows(sample, f), m, knots) for f, m in held]
        return join_folds([fold for fold, _ in held], parts)

    def record(self, affordable: int = 0) -> NuisancePredictions:
        """Return the record of all rows, in bounded memory however many times there are.

        A record of up to `affordable` times is always stored, which saves predicting it again.
        """
        assert self.spec.estimand is not None
        knots = self.spec.knots(self.sample)
        n_times = len(self.spec.estimand.grid)
        if n_times <= affordable or len(self.sample) <= _KEPT_BATCHES * self.batch:
            return self.predict(knots)
        # The weights are largest at the last time, which is what the diagnostics read.
        last = replace(self.spec, estimand=Estimand(self.spec.estimand.times[-1:]))
        stored = replace(self, spec=last).predict(last.knots(self.sample)).without_curves()
        return _OnDemand(**vars(stored), repeat=self, knots=knots)


@dataclass(frozen=True, kw_only=True)
class _OnDemand(NuisancePredictions):
    """A record that keeps the scores alone, and predicts the curves of the rows that are taken."""

    repeat: Repeat
    knots: dict[Cell, Knots]
    cause: int = 0

    def take(self, rows: Rows) -> NuisancePredictions:
        return self.repeat.predict(self.knots, rows).of_cause(self.cause)

    @property
    def batch(self) -> int:
        return self.repeat.batch

    def of_cause(self, cause: int) -> Self:
        return replace(self, cause=cause)
