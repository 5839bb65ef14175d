"""Fit the nuisance models of one fold. Only here do the estimators fit a learner."""

import warnings
from collections.abc import Iterator, Mapping
from numbers import Real

import numpy as np

from .._data.inputs import MODELS, known_chances
from .._data.sample import SortedSample
from .._data.table import rows_of, take_rows
from .._formulas.residual import censoring_target
from .._utils.seeds import child_seed
from .._utils.typing import Array, Covariates, Learner, Rows
from ..exceptions import SeparationWarning
from ..learners._adapters.fitting import ConstantProbability, fit_classifier, fit_survival
from ..learners._linear.logistic import fit_logistic
from ..learners._linear.newton import LinearFit
from ..learners._linear.partial_likelihood import fit_cox
from .folds import Fold
from .models import FoldModels, ModelKey
from .spec import NuisanceSpec


class KnownProbability:
    """A chance that the user has given for each row."""

    def probability(self, table: Covariates) -> Array:
        """Read the table's one column."""
        return known_chances(table)


def model_rows(spec: NuisanceSpec, sample: SortedSample) -> Iterator[tuple[ModelKey, Array]]:
    """List the models, each with the mask of its rows."""
    yield ("propensity", ()), np.ones(len(sample), dtype=bool)
    for arm in (0, 1):
        yield ("principal", (arm,)), sample.assigned == arm
    for cell in sample.cells if spec.estimand is not None else ():
        mask = sample.cell == 2 * cell[0] + cell[1]
        yield ("outcome", cell), mask
        if sample.competing is not None:
            yield ("competing", cell), mask & ~(sample.event & (sample.time == 0))
        yield ("censoring", cell), mask & ~(sample.ended & (sample.time == 0))


def model_targets(sample: SortedSample) -> dict[str, tuple[Array, ...]]:
    """Give each nuisance's target: a label, or a time and a flag."""
    targets: dict[str, tuple[Array, ...]] = {
        "propensity": (sample.assigned,),
        "principal": (sample.received,),
        "outcome": (sample.time, sample.event),
        "censoring": censoring_target(sample.time, sample.ended),
    }
    if sample.competing is not None:
        # At a tie the event precedes its competitor, as both precede censoring.
        targets["competing"] = censoring_target(sample.time, sample.event)[0], sample.competing
    return targets


def fit_fold(
    spec: NuisanceSpec,
    sample: SortedSample,
    fold: Fold,
    starts: Mapping[ModelKey, LinearFit] | None = None,
) -> FoldModels:
    """Fit every model on a fold's training rows. Default models set out from `starts`."""
    _check_training_cells(sample, fold)
    fitted, targets = FoldModels(fold.name, sample.grouping), model_targets(sample)
    for key, mask in model_rows(spec, sample):
        learner, target, mask = spec.learners[key[0]], targets[key[0]], mask & fold.train
        if isinstance(learner, Real):
            fitted.classifiers[key] = ConstantProbability(float(learner))
        elif isinstance(learner, str):
            fitted.classifiers[key] = KnownProbability()
        elif learner is None:
            _fit_default(fitted, key, sample, rows_of(mask), target, (starts or {}).get(key))
        else:
            seed = child_seed(fold.seed, MODELS.index(key[0]), *key[1])
            _fit_learner(fitted, key, sample, np.flatnonzero(mask), target, learner, seed)
    return fitted


def _fit_default(
    fitted: FoldModels,
    key: ModelKey,
    sample: SortedSample,
    rows: Rows,
    target: tuple[Array, ...],
    start: LinearFit | None,
) -> None:
    X, weight, first = sample.features[key[0]][rows], sample.weight[rows], target[0][rows]
    if len(target) == 2:
        cox = fit_cox(X, first, target[1][rows], weight, start=start, copies=sample.copies)
        fitted.survival[key], fitted.linear[key] = cox, cox.linear
        if len(cox.jumps):
            fitted.cox[key] = cox
    elif first.min() == first.max():
        fitted.classifiers[key] = ConstantProbability(float(first[0]))
        return
    else:
        fitted.classifiers[key] = logistic = fit_logistic(X, first, weight, start, sample.copies)
        fitted.linear[key] = logistic.linear
    if fitted.linear[key].separated:
        fitted.separated.append(key)


def _fit_learner(
    fitted: FoldModels,
    key: ModelKey,
    sample: SortedSample,
    rows: Array,
    target: tuple[Array, ...],
    learner: Learner,
    seed: int,
) -> None:
    rows, weight = sample.for_learner(rows)
    table, first = take_rows(sample.features[key[0]], rows), target[0][rows]
    groups = None if sample.cluster is None else sample.cluster[rows]
    with fitted.blame(key, table), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if len(target) == 2:
            flag = target[1][rows]
            fitted.survival[key] = fit_survival(learner, table, first, flag, weight, seed, groups)
        else:
            fitted.classifiers[key] = fit_classifier(learner, table, first, weight, seed, groups)
    for item in caught:
        if issubclass(item.category, SeparationWarning):
            fitted.separated.append(key)
        else:
            fitted.messages.append((key, f"{item.category.__name__}: {item.message}"))


def _check_training_cells(sample: SortedSample, fold: Fold) -> None:
    for cell, rows in sample.cells.items():
        if not fold.train[rows].any():
            raise ValueError(
                f"The training rows of {fold.name} hold nobody of "
                f"{sample.grouping.name(cell)}, which has {rows.stop - rows.start:,} in all. "
                "Use stratified folds (cv=5), or cv=None if the cell is too small to split."
            )
