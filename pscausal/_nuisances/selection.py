"""Fit a user's learner, or the best of several candidates by held-out loss (docs/learners.md)."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._data.encoding import plain_array
from .._data.table import take_rows
from .._formulas.coarse import CoarseGrid, log_likelihood
from .._utils.seeds import child_seed, stratified_folds
from .._utils.typing import Array, Covariates, Learner
from ..learners._adapters.fitting import fit_classifier, fit_survival
from ..learners._boosting import BoostedClassifier
from ..learners._shrunk import ShrunkCox, ShrunkLogistic
from ..learners._xgboost import XGBoostSurvival

_FOLDS = 3
# With fewer events, or rows of the rarer label, a comparison is all noise.
_FEWEST_EVENTS = 20
# A later candidate must gain this many standard errors, and this much log-likelihood a row.
_ERRORS, _GAIN = 1.0, 0.001
# The remaining inner folds are skipped if the choice would stand at this many errors more or less.
_CLEAR = 0.3


class Training(NamedTuple):
    """A model's training rows. Those of one `unit`, a person or a cluster, are never parted."""

    table: Covariates
    target: tuple[Array, ...]
    weight: Array | None
    groups: Array | None
    unit: Array
    seed: int

    def take(self, rows: Array) -> "Training":
        """Select rows."""
        weight, groups = (None if v is None else v[rows] for v in (self.weight, self.groups))
        target = tuple(part[rows] for part in self.target)
        table = take_rows(self.table, rows)
        return Training(table, target, weight, groups, self.unit[rows], self.seed)

    def fit(self, learner: Learner) -> Any:
        """Fit a copy of a classifier to a label, or of a survival learner to a time and a flag."""
        if len(self.target) == 1:
            return fit_classifier(
                learner, self.table, self.target[0], self.weight, self.seed, self.groups
            )
        time, flag = self.target
        return fit_survival(learner, self.table, time, flag, self.weight, self.seed, self.groups)


class Selection(NamedTuple):
    """Each candidate's held-out loss, NaN if it has none; the one `chosen`; and why any failed."""

    losses: dict[str, float]
    chosen: str
    faults: dict[str, str]


def fit_best(
    candidates: Mapping[str, Learner], training: Training, wanted: Covariates
) -> tuple[Any, Selection]:
    """Fit the best candidate that can be fitted, and can predict the covariates `wanted`."""
    faults: dict[str, Exception] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the one that is used warns again below
        losses, weight, unit = _held_out_losses(candidates, training, faults)
    means = {n: float(np.average(losses[n], weights=weight)) for n in losses}
    while left := [name for name in candidates if name not in faults]:
        name = _best({n: losses[n] for n in left}, weight, unit) if losses else left[0]
        with _passed_over(name, faults):
            model = training.fit(candidates[name])
            # A foreign encoder may fail on a level that its cell lacks.
            if left[1:] and not _is_ours(candidates[name]):
                _probe(model, wanted, training.target)
            said = {n: f"{type(error).__name__}: {error}" for n, error in faults.items()}
            return model, Selection({n: means.get(n, np.nan) for n in candidates}, name, said)
    causes = "; ".join(f"{name!r} with {type(e).__name__}: {e}" for name, e in faults.items())
    raise ValueError(f"every candidate failed: {causes}") from next(iter(faults.values()))


@contextmanager
def _passed_over(name: str, faults: dict[str, Exception]) -> Iterator[None]:
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        faults[name] = error


def _is_ours(learner: Learner) -> bool:
    """Recognise the presets' learners, to which a frame of numbers is just an array."""
    return type(learner) in (BoostedClassifier, XGBoostSurvival, ShrunkCox, ShrunkLogistic)


def _probe(model: Any, table: Covariates, target: tuple[Array, ...]) -> None:
    if len(target) == 1:
        model.probability(table)
    else:
        model.curves(table).table(table.shape[0], target[0].max(keepdims=True))


def _held_out_losses(
    candidates: Mapping[str, Learner], training: Training, faults: dict[str, Exception]
) -> tuple[dict[str, Array], Array, Array]:
    """Return the losses of the rows that were held out, and those rows' weights and units."""
    unit, flag = np.unique(training.unit, return_inverse=True)[1], training.target[-1].astype(bool)
    weight = np.ones(len(unit)) if training.weight is None else training.weight
    has_event = np.bincount(unit, flag) > 0
    n_events = flag.sum() if len(training.target) == 2 else min(flag.sum(), (~flag).sum())
    if len(candidates) < 2 or n_events < _FEWEST_EVENTS or has_event.sum() < _FOLDS:
        return {}, weight, unit
    fold = stratified_folds(has_event, _FOLDS, child_seed(training.seed, 0))[unit]
    if all(map(_is_ours, candidates.values())):
        # In a small cell, reading a frame takes as long as a fit.
        training = training._replace(table=plain_array(training.table))
    loss, rows = _loss(training, weight), np.empty(0, dtype=int)
    losses = {name: np.empty(0) for name in candidates}
    for k in range(_FOLDS):
        known, new = (training.take(np.flatnonzero(mask)) for mask in (fold != k, fold == k))
        rows = np.append(rows, np.flatnonzero(fold == k))
        for name, earlier in losses.items():
            with _passed_over(name, faults):
                losses[name] = np.append(earlier, loss(known.fit(candidates[name]), new))
        losses = {name: own for name, own in losses.items() if name not in faults}
        choices = (_best(losses, weight[rows], unit[rows], shift) for shift in (-_CLEAR, _CLEAR))
        if len(losses) < 2 or len(set(choices)) == 1:
            break
    return losses, weight[rows], unit[rows]


def _loss(training: Training, weight: Array) -> Callable[[Any, Training], Array]:
    """Return the function that gives each row's loss under a fitted model."""
    if len(training.target) == 1:

        def log_loss(model: Any, rows: Training) -> Array:
            chance = model.probability(rows.table)
            return -log_likelihood(np.where(rows.target[0], chance, 1 - chance))

        return log_loss
    grid = CoarseGrid.for_scoring(training.target[0], training.target[1], weight)

    def survival_loss(model: Any, rows: Training) -> Array:
        at_edges = model.curves(rows.table).table(len(rows.unit), grid.edges)
        return -log_likelihood(grid.likelihood(rows.target[0], rows.target[1], at_edges)[0])

    return survival_loss


def _best(losses: dict[str, Array], weight: Array, unit: Array, shift: float = 0.0) -> str:
    """Name the first candidate whose loss is within noise of the lowest."""
    share = weight / weight.sum()
    lowest = min(losses.values(), key=share.dot)

    def is_level(own: Array) -> bool:
        excess = share @ (own - lowest)
        error = np.linalg.norm(np.bincount(unit, share * (own - lowest - excess)))
        return bool(excess <= (_ERRORS + shift) * error + _GAIN)

    return next(name for name, own in losses.items() if is_level(own))
