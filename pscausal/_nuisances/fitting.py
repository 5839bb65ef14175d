"""Fit the nuisance models of one fold. Only here do the estimators fit a learner."""

import warnings
from collections.abc import Iterator, Mapping
from numbers import Real

import numpy as np

from .._data import parts
from .._data.inputs import MODELS, known_chances
from .._data.sample import SortedSample
from .._data.table import rows_of, take_rows
from .._utils.parallel import in_threads
from .._utils.seeds import child_seed
from .._utils.typing import Array, Covariates, Learner, Rows
from ..exceptions import SeparationWarning
from ..learners._adapters.fitting import ConstantProbability
from ..learners._adapters.vetting import takes_weights
from ..learners._linear.logistic import LogisticFit, fit_logistic
from ..learners._linear.newton import LinearFit
from ..learners._linear.partial_likelihood import CoxFit, fit_cox
from .folds import Fold
from .models import FoldModels, ModelKey
from .selection import Training, fit_best
from .spec import NuisanceSpec, candidates_of, is_learner

Defaults = dict[ModelKey, CoxFit | LogisticFit | ConstantProbability]


class KnownProbability:
    """A chance that the user has given for each row."""

    def probability(self, table: Covariates) -> Array:
        """Read the table's one column."""
        return known_chances(table)


def model_rows(spec: NuisanceSpec, sample: SortedSample) -> Iterator[tuple[ModelKey, Array]]:
    """List the models, each with the mask of its rows."""
    for key, mask in _rows_by_model(spec, sample):
        if sample.second is not None and parts.takes_whole(sample, key[0]):
            mask &= ~sample.second
        yield key, mask


def _rows_by_model(spec: NuisanceSpec, sample: SortedSample) -> Iterator[tuple[ModelKey, Array]]:
    if sample.grouping.of_switching:
        yield from ((("switch", c), sample.cell == 2 * c[0] + c[1]) for c in sample.cells)
        return
    yield ("propensity", ()), np.ones(len(sample), dtype=bool)
    for arm in (0, 1):
        yield ("principal", (arm,)), sample.assigned == arm
    for cell in sample.cells if spec.estimand is not None else ():
        mask = sample.cell == 2 * cell[0] + cell[1]
        yield ("outcome", cell), mask
        if sample.competing is not None:
            yield ("competing", cell), mask & ~(sample.event & (sample.time == 0))
        yield ("censoring", cell), mask & ~(sample.ended & (sample.time == 0))


def fit_defaults(
    spec: NuisanceSpec,
    sample: SortedSample,
    fold: Fold,
    starts: Mapping[ModelKey, LinearFit] | None = None,
) -> Defaults:
    """Fit a fold's default models, which set out from `starts`."""
    train = fold.training(default=True)
    _check_training_cells(sample, train, fold.name)
    masks = {key: mask for key, mask in model_rows(spec, sample) if spec.learners[key[0]] is None}

    def fit_default(key: ModelKey) -> CoxFit | LogisticFit | ConstantProbability:
        return _fit_default(sample, key, rows_of(masks[key] & train), (starts or {}).get(key))

    return dict(zip(masks, in_threads(fit_default, masks, spec.n_threads), strict=True))


def fit_fold(
    spec: NuisanceSpec, sample: SortedSample, fold: Fold, defaults: Defaults | None = None
) -> FoldModels:
    """Fit every model on a fold's training rows, but for the `defaults` that it is given."""
    defaults = fit_defaults(spec, sample, fold) if defaults is None else defaults
    if any(is_learner(spec.learners.get(name)) for name in ("outcome", "censoring")):
        _check_training_cells(sample, fold.train, fold.name)
    fitted = FoldModels(fold.name, sample.grouping)
    for key, mask in model_rows(spec, sample):
        if key in defaults:
            fitted.add_default(key, defaults[key])
        elif isinstance(learner := spec.learners[key[0]], Real):
            fitted.classifiers[key] = ConstantProbability(float(learner))
        elif isinstance(learner, str):
            fitted.classifiers[key] = KnownProbability()
        else:
            _fit_learner(fitted, key, sample, np.flatnonzero(mask & fold.train), learner, fold)
    return fitted


def _fit_default(
    sample: SortedSample, key: ModelKey, rows: Rows, start: LinearFit | None
) -> CoxFit | LogisticFit | ConstantProbability:
    X, weight = sample.features[key[0]][rows], parts.weight_in(sample, key[0])[rows]
    first, *flag = sample.target_of(key[0], rows)
    if flag:
        return fit_cox(X, first, flag[0], weight, start=start, copies=sample.copies)
    if first.min() == first.max():
        return ConstantProbability(float(first[0]))
    return fit_logistic(X, first, weight, start, sample.copies)


def _fit_learner(
    fitted: FoldModels,
    key: ModelKey,
    sample: SortedSample,
    rows: Array,
    learner: Learner,
    fold: Fold,
) -> None:
    weighable = sample.second is not None and all(map(takes_weights, candidates_of(learner)))
    rows, weight = parts.for_learner(sample, key[0], rows, fold.seed, takes_weights=weighable)
    groups = None if sample.cluster is None else sample.cluster[rows]
    person = rows if sample.person is None else sample.person[rows]
    training = Training(
        take_rows(sample.features[key[0]], rows),
        sample.target_of(key[0], rows),
        weight,
        groups,
        person if groups is None else groups,
        child_seed(fold.seed, MODELS.index(key[0]), *key[1]),
    )
    with fitted.blame(key, training.table), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if isinstance(learner, Mapping):
            wanted = take_rows(sample.features[key[0]], np.flatnonzero(fold.test))
            model, fitted.selections[key] = fit_best(learner, training, wanted)
        else:
            model = training.fit(learner)
    (fitted.classifiers if len(training.target) == 1 else fitted.survival)[key] = model
    for item in caught:
        if issubclass(item.category, SeparationWarning):
            fitted.separated.append(key)
        else:
            fitted.messages.append((key, f"{item.category.__name__}: {item.message}"))


def _check_training_cells(sample: SortedSample, train: Array, fold_name: str) -> None:
    for cell, rows in sample.cells.items():
        # Where nobody is there to switch, nobody does.
        if not train[rows].any() and not sample.grouping.of_switching:
            raise ValueError(
                f"The training rows of {fold_name} hold nobody of "
                f"{sample.grouping.name(cell)}, which has {sample.n_people(rows):,} in all. "
                "Use stratified folds (cv=5), or cv=None if the cell is too small to split."
            )
