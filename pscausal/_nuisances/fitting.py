"""Fit the four nuisance models of Section 3.1 on the training rows of one fold."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Protocol

import numpy as np
from joblib import effective_n_jobs

from .._data.sample import SortedSample
from .._data.split_rows import for_learner
from .._data.table import constant_columns, rows_of, take_rows
from .._data.trial import MODELS, is_learner, known_chances
from .._formulas.competing import share_times
from .._formulas.curves import Curves, ProportionalCurves
from .._formulas.estimands import Estimand, Knots, by_rank
from .._formulas.strata import Cell, Grouping
from .._formulas.theorems import Residual
from .._formulas.weights import ZERO
from .._utils.checks import listing
from .._utils.seeds import child_seed
from .._utils.typing import Array, Covariates, Learner, Learners, Rows
from ..exceptions import LearnerError, SeparationWarning
from ..learners._adapters.composite import single_threaded
from ..learners._adapters.fitting import ConstantProbability
from ..learners._adapters.vetting import takes_weights
from ..learners._linear.newton import LinearFit, LogisticFit, fit_logistic
from ..learners._linear.partial_likelihood import CoxFit, fit_cox
from .folds import Fold
from .selection import Selection, Training, fit_best

# A nuisance and the rows that it is fitted on: () for all, (arm,) or (arm, received).
ModelKey = tuple[str, tuple[int, ...]]
Defaults = dict[ModelKey, CoxFit | LogisticFit | ConstantProbability]


@dataclass(frozen=True)
class NuisanceSpec:
    """The learners, and what is wanted of them. Without an estimand that is the scores alone."""

    learners: Learners
    clip: float
    estimand: Estimand | None = None
    n_knots: int | None = None
    residual: Residual = Residual.NONE

    @property
    def floor(self) -> float:
        """The least value of a probability that is divided by."""
        return max(self.clip, ZERO)

    def knots(self, sample: SortedSample) -> dict[Cell, Knots]:
        """Place each cell's knots, from its training and held-out rows alike."""
        if self.estimand is None:
            return {}
        return {cell: self.knots_in(sample, cell, self.n_knots) for cell in sample.cells}

    def knots_in(
        self,
        sample: SortedSample,
        cell: Cell,
        n_knots: int | None,
        choose: Callable[[Array, float, int | None], Array] = by_rank,
    ) -> Knots:
        """Place up to `n_knots` in one cell, beside those that the estimand needs."""
        assert self.estimand is not None
        rows, wanted = sample.cells[cell], np.empty(0)
        time, ended = sample.time[rows], sample.ended[rows]
        if sample.competing is not None:
            wanted = share_times(time[ended], self.estimand.anchors, exact=not n_knots)
        chosen = choose(time, self.estimand.anchors[-1], n_knots)
        return self.estimand.knots(time, sample.weight[rows] * ended, chosen, wanted)


def candidates_of(learner: Learner) -> list[Learner]:
    """List the learners of which one will be used."""
    return list(learner.values()) if isinstance(learner, Mapping) else [learner]


def for_workers(spec: NuisanceSpec, n_jobs: int | None) -> NuisanceSpec:
    """Stop learners from starting threads of their own inside parallel tasks."""
    if effective_n_jobs(n_jobs) == 1:
        return spec
    learners = {name: single_threaded(learner) for name, learner in spec.learners.items()}
    return replace(spec, learners=learners)


class ProbabilityModel(Protocol):
    """A fitted model of assignment or of receipt."""

    def probability(self, table: Covariates, /) -> Array:
        """Return each row's chance of label 1."""


class SurvivalModel(Protocol):
    """A fitted model of the event or of censoring."""

    def curves(self, table: Covariates, /) -> Curves:
        """Return the rows' survival curves."""


@dataclass
class FoldModels:
    """One fold's fitted models, and what fitting them had to say.

    `linear` holds the coefficients of those that are default logistic or Cox models, and `cox`
    the default Cox models that had an event to fit.
    """

    name: str
    grouping: Grouping
    classifiers: dict[ModelKey, ProbabilityModel] = field(default_factory=dict)
    survival: dict[ModelKey, SurvivalModel] = field(default_factory=dict)
    linear: dict[ModelKey, LinearFit] = field(default_factory=dict)
    cox: dict[ModelKey, CoxFit] = field(default_factory=dict)
    separated: list[ModelKey] = field(default_factory=list)
    selections: dict[ModelKey, Selection] = field(default_factory=dict)
    messages: list[tuple[ModelKey, str]] = field(default_factory=list)

    def add_default(self, key: ModelKey, model: CoxFit | ProbabilityModel) -> None:
        """Keep a default model, which may be a constant."""
        if isinstance(model, CoxFit):
            self.survival[key] = model
            if len(model.jumps):
                self.cox[key] = model
        else:
            self.classifiers[key] = model
        if isinstance(model, CoxFit | LogisticFit):
            self.linear[key] = model.linear
            if model.linear.separated:
                self.separated.append(key)

    def place(self, key: ModelKey) -> str:
        """Name a model for messages."""
        return f"the {key[0]} model" + (f" in {self.grouping.rows_name(key[1])}" if key[1] else "")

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
            return self.classifiers[key].probability(take_rows(features[key[0]], rows))

    def curves(
        self, key: ModelKey, features: dict[str, Covariates], rows: Rows = slice(None)
    ) -> Curves:
        """Predict outcome or censoring curves."""
        with self.blame(key):
            curves = self.survival[key].curves(take_rows(features[key[0]], rows))
        return (
            curves if isinstance(curves, ProportionalCurves) else _BlamedCurves(curves, self, key)
        )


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

    def hazards(self, rows: Rows, times: Array) -> Array:
        with self.owner.blame(self.key):
            return self.curves.hazards(rows, times)

    def may_fall(self, times: Array) -> Array:
        return self.curves.may_fall(times)


class KnownProbability:
    """A chance that the user has given for each row."""

    def probability(self, table: Covariates) -> Array:
        """Read the table's one column."""
        return known_chances(table)


def model_rows(spec: NuisanceSpec, sample: SortedSample) -> Iterator[tuple[ModelKey, Array]]:
    """List the models of Section 3.1, each with the mask of the rows that it is fitted to.

    The propensity model has all rows, a principal model one arm, and an outcome or censoring
    model one cell.
    """
    if sample.grouping.of_switching:
        yield from ((("switch", c), sample.cell == 2 * c[0] + c[1]) for c in sample.cells)
        return
    everybody = np.ones(len(sample), dtype=bool)
    once = everybody if sample.second is None else ~sample.second
    yield ("propensity", ()), once
    for arm in (0, 1):
        yield ("principal", (arm,)), sample.assigned == arm
    among = once if sample.takes_whole("outcome") else everybody
    for cell in sample.cells if spec.estimand is not None else ():
        mask = among & (sample.cell == 2 * cell[0] + cell[1])
        yield ("outcome", cell), mask
        # At a tie the event comes first, so one at time 0 is never at risk of anything else.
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
    return {
        key: _fit_default(sample, key, rows_of(mask & train), (starts or {}).get(key))
        for key, mask in model_rows(spec, sample)
        if spec.learners[key[0]] is None
    }


def fit_fold(
    spec: NuisanceSpec, sample: SortedSample, fold: Fold, defaults: Defaults | None = None
) -> FoldModels:
    """Fit every model on a fold's training rows, but for the `defaults` that it is given.

    The default models are the paper's: logistic for assignment and receipt, and Cox for the outcome
    and for censoring. Any of them may be a user's learner instead, and the propensity may be known.
    """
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
    X, (first, *flag), weight = sample.data_of(key[0], rows)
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
    rows, weight = for_learner(sample, key[0], rows, fold.seed, takes_weights=weighable)
    groups = None if sample.cluster is None else sample.cluster[rows]
    person = rows if sample.person is None else sample.person[rows]
    table, target, _ = sample.data_of(key[0], rows)
    seed = child_seed(fold.seed, MODELS.index(key[0]), *key[1])
    training = Training(table, target, weight, groups, person if groups is None else groups, seed)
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
