"""Fit the nuisance models of one fold, and turn them into a record of arrays.

This is the only place where the estimators call a learner.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from .._data.sample import NUISANCES, SortedSample
from .._data.table import constant_columns, rows_of, take_rows
from .._formulas.curves import Curves
from .._formulas.residual import (
    Knots,
    censoring_target,
    residuals,
    survival_on_grid,
    weighted_survivors,
)
from .._formulas.strata import Cell, cell_name
from .._formulas.terms import ZERO, NuisanceRecord
from .._utils.checks import child_seed, listing
from .._utils.typing import Array, Covariates, Rows
from ..exceptions import LearnerError, SeparationWarning
from ..learners._adapters.fitting import ConstantProbability, fit_classifier, fit_survival
from ..learners._linear.logistic import fit_logistic
from ..learners._linear.partial_likelihood import fit_cox
from .folds import Fold

# A nuisance and the rows that it is fitted on: () for all, (arm,) or (arm, received).
ModelKey = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class NuisanceSpec:
    """What to fit and predict.

    A learner of None is the default one. `grid` holds the times to predict at, or with
    `integrate` the ends of the intervals to integrate over; it is None for scores alone.
    """

    learners: dict[str, Any]
    clip: float
    grid: Array | None = None
    integrate: bool = False
    n_knots: int | None = None
    method: str = "multiply_robust"

    @property
    def floor(self) -> float:
        """The least value of a probability that is divided by."""
        return max(self.clip, ZERO)


@dataclass
class FoldModels:
    """One fold's fitted models, and what fitting them had to say."""

    name: str
    by_arm: bool
    models: dict[ModelKey, Any] = field(default_factory=dict)
    separated: list[str] = field(default_factory=list)
    messages: list[tuple[str, str]] = field(default_factory=list)

    def place(self, key: ModelKey) -> str:
        """Name a model for messages."""
        return f"the {key[0]} model" + (f" in {rows_name(key[1], self.by_arm)}" if key[1] else "")

    @contextmanager
    def blame(self, key: ModelKey, table: Covariates | None = None) -> Iterator[None]:
        """Say which model, fitted on `table`, an error came from, and keep the cause."""
        try:
            yield
        except (ImportError, LearnerError):
            raise
        except Exception as error:
            fold = f", {self.name}," if self.name else ""
            remedy = "Check that it takes these covariates and this few rows, or choose another."
            if table is not None and (constant := constant_columns(table)):
                remedy += (
                    f" In these rows {listing(constant)} never varies, which some models cannot "
                    "take: merge rare levels, or leave it out with `covariates`."
                )
            raise LearnerError(
                f"The learner for {self.place(key)}{fold} failed: {type(error).__name__}: {error}"
                f"\n{remedy}"
            ) from error

    def probability(
        self, key: ModelKey, features: dict[str, Covariates], rows: Rows = slice(None)
    ) -> Array:
        """Predict a propensity or a chance of treatment."""
        with self.blame(key):
            return self.models[key].probability(take_rows(features[key[0]], rows))

    def curves(
        self, key: ModelKey, features: dict[str, Covariates], rows: Rows = slice(None)
    ) -> Curves:
        """Predict outcome or censoring curves."""
        with self.blame(key):
            curves = self.models[key].curves(take_rows(features[key[0]], rows))
        return _BlamedCurves(curves, self, key)


@dataclass(frozen=True)
class _BlamedCurves(Curves):
    """Curves are evaluated late, so their errors need naming too."""

    curves: Curves
    owner: FoldModels
    key: ModelKey

    def at(self, rows: Rows, times: Array) -> Array:
        with self.owner.blame(self.key):
            return self.curves.at(rows, times)

    def reciprocal(self, rows: Rows, times: Array, floor: float) -> Array:
        with self.owner.blame(self.key):
            return self.curves.reciprocal(rows, times, floor)

    def own(self, rows: Array, times: Array) -> Array:
        with self.owner.blame(self.key):
            return self.curves.own(rows, times)

    def may_fall(self, times: Array) -> Array:
        return self.curves.may_fall(times)


def rows_name(rows: tuple[int, ...], by_arm: bool) -> str:
    """Name the rows that a model is fitted on."""
    if not rows:
        return "all rows"
    return f"arm {rows[0]}" if by_arm or len(rows) == 1 else cell_name((rows[0], rows[1]))


def model_rows(spec: NuisanceSpec, sample: SortedSample) -> Iterator[tuple[ModelKey, Array]]:
    """List the models, each with the mask of its rows."""
    yield ("propensity", ()), np.ones(len(sample), dtype=bool)
    for arm in (0, 1):
        yield ("principal", (arm,)), sample.assigned == arm
    for cell in sample.cells if spec.grid is not None else ():
        mask = sample.cell == 2 * cell[0] + cell[1]
        yield ("outcome", cell), mask
        yield ("censoring", cell), mask & ~(sample.event & (sample.time == 0))


def model_targets(sample: SortedSample) -> dict[str, tuple[Array, ...]]:
    """Give each nuisance's target: a label, or a time and a flag."""
    return {
        "propensity": (sample.assigned,),
        "principal": (sample.received,),
        "outcome": (sample.time, sample.event),
        "censoring": censoring_target(sample.time, sample.event),
    }


def fit_fold(
    spec: NuisanceSpec, sample: SortedSample, fold: Fold, start: FoldModels | None = None
) -> FoldModels:
    """Fit every model on a fold's training rows. Default learners set out from `start`."""
    _check_training_cells(sample, fold)
    fitted, targets = FoldModels(fold.name, sample.by_arm), model_targets(sample)
    for key, mask in model_rows(spec, sample):
        name, learner = key[0], spec.learners[key[0]]
        table, target, mask = sample.features[name], targets[name], mask & fold.train
        if isinstance(learner, Real):
            model: Any = ConstantProbability(float(learner))
        elif learner is None:
            rows = rows_of(mask)
            earlier = getattr(start.models.get(key), "linear", None) if start else None
            model = _fit_default(
                table[rows], [t[rows] for t in target], sample.weight[rows], earlier
            )
            if hasattr(model, "linear") and model.linear.separated:
                fitted.separated.append(fitted.place(key))
        else:
            rows, weight = sample.for_learner(np.flatnonzero(mask))
            fit: Any = fit_classifier if len(target) == 1 else fit_survival
            seed = child_seed(fold.seed, NUISANCES.index(name), *key[1])
            part, groups = (
                take_rows(table, rows),
                None if sample.cluster is None else sample.cluster[rows],
            )
            with fitted.blame(key, part), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                model = fit(learner, part, *(t[rows] for t in target), weight, seed, groups)
            for item in caught:
                if issubclass(item.category, SeparationWarning):
                    fitted.separated.append(fitted.place(key))
                else:
                    fitted.messages.append(
                        (fitted.place(key), f"{item.category.__name__}: {item.message}")
                    )
        fitted.models[key] = model
    return fitted


def _fit_default(X: Array, target: list[Array], weight: Array, start: Any) -> Any:
    if len(target) == 2:
        return fit_cox(X, target[0], target[1], weight, start=start)
    if target[0].min() == target[0].max():
        return ConstantProbability(float(target[0][0]))
    return fit_logistic(X, target[0], weight, start)


def _check_training_cells(sample: SortedSample, fold: Fold) -> None:
    for cell, rows in sample.cells.items():
        if not fold.train[rows].any():
            raise ValueError(
                f"The training rows of {fold.name} hold nobody of "
                f"{rows_name(cell, sample.by_arm)}, which has {rows.stop - rows.start:,} in all. "
                "Use stratified folds (cv=5), or cv=None if the cell is too small to split."
            )


def place_knots(spec: NuisanceSpec, sample: SortedSample) -> dict[Cell, Knots]:
    """Place each cell's knots, from its training and held-out rows alike."""
    if spec.grid is None:
        return {}
    events = sample.weight * sample.event
    return {
        cell: Knots.of(
            sample.time[rows], events[rows], spec.grid, spec.n_knots, integrate=spec.integrate
        )
        for cell, rows in sample.cells.items()
    }


def predict_fold(
    spec: NuisanceSpec, held_out: SortedSample, fitted: FoldModels, knots: dict[Cell, Knots]
) -> NuisanceRecord:
    """Predict every nuisance for a fold's held-out rows."""
    features, n_rows = held_out.features, len(held_out)
    survival = {}
    residual = np.zeros((0 if spec.grid is None else len(spec.grid), n_rows))
    censoring_weight = np.ones(n_rows)
    for cell, cell_knots in knots.items():
        outcome = fitted.curves(("outcome", cell), features)
        survival[cell] = survival_on_grid(outcome, n_rows, cell_knots)
        rows = held_out.cells.get(cell)
        if rows is None or spec.method not in ("multiply_robust", "weighting"):
            continue
        censoring = fitted.curves(("censoring", cell), features, rows)
        follow_up = held_out.time[rows], held_out.event[rows], cell_knots, spec.floor
        residual[:, rows], censoring_weight[rows] = (
            weighted_survivors(censoring, *follow_up)
            if spec.method == "weighting"
            else residuals(outcome, censoring, rows.start, *follow_up)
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
        held_out.by_arm,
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
    arrays: dict[str, Any] = {name: join([getattr(part, name) for part in parts]) for name in names}
    survival = {cell: join([part.survival[cell] for part in parts]) for cell in parts[0].survival}
    return replace(parts[0], survival=survival, **arrays)
