"""Which rows each fold holds out. `crossfit` fits and predicts under these masks.

There are three cases, which `choose_folds` tells apart:

- Default models alone, or cv=None: one fold trains on all rows and predicts them, as in the paper.
- cv="auto" with a learner of the user's: that learner is cross-fitted in five folds, stratified by
  cell and event. The default models beside it still train on all rows.
- A number of folds, or a splitter: every model is cross-fitted.
"""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator

from .._data.sample import SortedSample
from .._data.table import as_table
from .._data.target import check_target, without_switch_times
from .._data.trial import TrialData, is_learner
from .._utils.checks import check_choice, check_integer
from .._utils.seeds import child_seed, draw_seed, stratified_folds
from .._utils.typing import Array, Covariates, Learners, Rows, Seed, Target


@dataclass(frozen=True)
class Fold:
    """Masks of the rows to train on and to predict, and the seed of that fold's learners.

    With `defaults_use_all`, the default models train on all rows and not on `train` alone.
    """

    train: Array
    test: Array
    seed: int
    name: str = ""
    defaults_use_all: bool = False

    def training(self, *, default: bool) -> Array:
        """Mark the rows that a default model, or else a learner, trains on."""
        return np.ones_like(self.train) if default and self.defaults_use_all else self.train

    def take(self, rows: Rows) -> Self:
        """Keep a resample's rows, each in the fold that it had."""
        return replace(self, train=self.train[rows], test=self.test[rows])

    def on(self, sample: SortedSample) -> Self:
        """Give a fold of people to rows that are derived from them."""
        return self if sample.person is None else self.take(sample.person)


def choose_folds(
    cv: object,
    n_repeats: int,
    learners: Learners,
    data: TrialData,
    table: Covariates,
    y: Array,
    groups: ArrayLike | None,
    seed: int,
) -> list[list[Fold]]:
    """Return the folds of each repeat."""
    folds = make_folds(resolved(cv, learners), n_repeats, data.sample, table, y, groups, seed)
    # An unpenalised model gains nothing from folds, and in a small cell predicts wildly out of one.
    automatic = isinstance(cv, str) and cv == "auto" and len(folds[0]) > 1
    return [[replace(fold, defaults_use_all=automatic) for fold in repeat] for repeat in folds]


def resolved(cv: object, learners: Learners) -> object:
    """Say what ``cv="auto"`` stands for."""
    if isinstance(cv, str) and cv == "auto":
        return 5 if any(map(is_learner, learners.values())) else None
    return cv


def check_folds(cv: object) -> None:
    """Refuse a `cv` that holds nothing out, where rows must be."""
    if cv is None or isinstance(cv, str):
        raise ValueError(f"cv must be a number of folds or a splitter; got {cv!r}.")


def make_folds(
    cv: Any,
    n_repeats: int,
    sample: SortedSample,
    table: Covariates,
    y: Array,
    groups: ArrayLike | None,
    seed: int,
) -> list[list[Fold]]:
    """Return the folds of each repeat. `table`, `y` and `groups` are the user's, for a splitter."""
    check_integer("n_repeats", n_repeats, 1)
    if cv is None:
        if n_repeats > 1:
            raise ValueError(
                f"n_repeats={n_repeats} repeats the cross-fitting, which is off. Set cv=5."
            )
        everyone = np.ones(len(sample), dtype=bool)
        return [[Fold(everyone, everyone, seed)]]
    if isinstance(cv, Integral):
        check_integer("cv", cv, 2)
        cv = TrialKFold(int(cv))
    # A subclass that splits in its own way is asked, like any other splitter.
    ours = getattr(type(cv), "split", None) is TrialKFold.split
    repeats = []
    for repeat in range(n_repeats):
        split_seed = child_seed(seed, repeat)
        if ours:
            fold = cv._assign(sample, repeat, seed)
            masks = [(fold != k, fold == k) for k in range(cv.n_splits)]
        else:
            masks = _splitter_masks(cv, sample, table, y, groups, split_seed, repeat)
        suffix = f" of repeat {repeat + 1}" if n_repeats > 1 else ""
        repeats.append(
            [
                Fold(train, test, child_seed(split_seed, k), f"fold {k + 1}{suffix}")
                for k, (train, test) in enumerate(masks)
                if test.any()
            ]
        )
    drawn = ours and cv.shuffle
    if not drawn and n_repeats > 1 and np.array_equal(repeats[0][0].test, repeats[1][0].test):
        raise ValueError(
            "n_repeats needs a new split each time, but cv gives the same one. Pass a number of "
            "folds, or a splitter with shuffle=True."
        )
    return repeats


def can_split_again(cv: Any, *, rows_may_differ: bool) -> bool:
    """Say whether `cv` serves a second fit: listed splits index the rows, and may be used up."""
    if cv is None or isinstance(cv, str | Integral):
        return True
    return hasattr(cv, "split") and (hasattr(cv, "random_state") or not rows_may_differ)


def _splitter_masks(
    cv: Any,
    sample: SortedSample,
    table: Covariates,
    y: Array,
    groups: ArrayLike | None,
    seed: int,
    repeat: int,
) -> list[tuple[Array, Array]]:
    n_rows = table.shape[0]
    if hasattr(cv, "split") and not isinstance(cv, str):
        cv = copy.deepcopy(cv)
        # Repeated and shuffle splitters are random without having a shuffle option.
        if getattr(cv, "shuffle", True) and hasattr(cv, "random_state"):
            own = cv.random_state
            if own is None or repeat:
                cv.random_state = (
                    child_seed(int(own), repeat) if isinstance(own, Integral) else seed
                )
        if not isinstance(cv, TrialKFold):  # no other splitter can read a trial's y
            y = np.zeros(n_rows, dtype=int)
            y[sample.position] = labels(sample)
        cv = cv.split(table, y) if groups is None else cv.split(table, y, groups)
    if isinstance(cv, str) or not isinstance(cv, Iterable):
        raise ValueError(f"cv must be 'auto', None, a number of folds or a splitter; got {cv!r}.")
    masks, times_tested = [], np.zeros(n_rows, dtype=int)
    for indices in cv:
        train, test = np.zeros((2, n_rows), dtype=bool)
        train[indices[0]] = test[indices[1]] = True
        times_tested += test
        train, test = train[sample.position], test[sample.position]
        unit = np.arange(len(sample)) if sample.cluster is None else sample.cluster
        if shared := len(np.intersect1d(unit[train], unit[test])):
            raise ValueError(
                f"cv puts {shared:,} {'rows' if groups is None else 'groups'} in both the training "
                "and the test part of a fold. Pass a number of folds, which keeps groups whole, or "
                "TrialKFold."
            )
        masks.append((train, test))
    if not masks:
        raise ValueError("cv gave no folds. A generator serves one fit only: pass list(cv).")
    if wrong := int((times_tested[sample.position] != 1).sum()):
        raise ValueError(
            f"cv must hold out every row exactly once, which fails for {wrong:,} rows. Use a "
            "K-fold splitter, and n_repeats for repeated splits."
        )
    return masks


class TrialKFold(BaseCrossValidator):
    """Folds that are stratified by cell and event, and keep clusters whole.

    These are the estimators' own folds, for ``cross_validate`` and searches. ``KFold`` can put all
    of a small cell in one fold, and ``StratifiedKFold`` cannot read a trial's `y`. Here, every
    training set has somebody of each cell that has two rows, or two clusters. The folds do not
    depend on the order of the rows.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    random_state : int, RandomState or Generator, optional
        Seeds the folds. As an estimator's `cv`, the splitter takes by default the estimator's;
        elsewhere it draws on NumPy's global generator.
    shuffle : bool, default=True
        Whether the folds are drawn at random. If False, the same data always give the same folds.

    Examples
    --------
    >>> from pscausal.datasets import make_trial
    >>> X, y = make_trial(90, random_state=0)
    >>> [len(test) for _, test in TrialKFold(3).split(X, y)]
    [30, 30, 30]
    """

    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self, n_splits: int = 5, *, random_state: Seed = None, shuffle: bool = True
    ) -> None:
        check_integer("n_splits", n_splits, 2)
        check_choice("shuffle", shuffle, (True, False))
        if not shuffle and random_state is not None:
            raise ValueError("With shuffle=False there is nothing to seed. Omit random_state.")
        self.n_splits = n_splits
        self.random_state = random_state
        self.shuffle = shuffle

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits

    def split(
        self, X: Covariates, y: Target = None, groups: ArrayLike | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Split a trial's rows.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features), or None
            Covariates, which only settle the order of rows that are otherwise alike.
        y : structured array or data frame of shape (n_samples,)
            The target, as `make_target` builds it.
        groups : array-like of shape (n_samples,), optional
            Clusters.

        Yields
        ------
        train, test : numpy.ndarray
            The positions of each fold's rows.
        """
        target = without_switch_times(check_target(y))
        sample = SortedSample.from_target(as_table(X, len(target)), target, groups=groups)
        fold = self._assign(sample)[sample.as_given()]
        for k in range(self.n_splits):
            yield np.flatnonzero(fold != k), np.flatnonzero(fold == k)

    def _assign(self, sample: SortedSample, repeat: int = 0, seed: int | None = None) -> Array:
        """Return each row's fold. The `seed` serves if the splitter has none of its own."""
        if self.n_splits > sample.n_clusters:
            unit = "rows" if sample.cluster is None else "groups"
            raise ValueError(
                f"cv={self.n_splits} needs as many {unit}; there are {sample.n_clusters}. Lower cv."
            )
        if not self.shuffle:
            seed, repeat = 0, 0
        elif self.random_state is not None or seed is None:
            seed = fold_seed(draw_seed(self.random_state))
        seed, member = child_seed(seed, repeat), sample.cluster
        if member is None:
            fold, member = (
                stratified_folds(labels(sample), self.n_splits, seed),
                np.arange(len(sample)),
            )
        else:
            fold = _cluster_folds(sample, self.n_splits, seed)
        for rows in sample.cells.values():
            # The kinds of a tiny cell are not always dealt one after the other.
            if np.ptp(own := member[rows]) and not np.ptp(fold[own]):
                fold[own[0]] = (fold[own[0]] + 1) % self.n_splits
        return fold[member]


def fold_seed(seed: int) -> int:
    """Derive the seed of the folds from that of a fit."""
    return child_seed(seed, 2)


def labels(sample: SortedSample) -> Array:
    """Return what the folds are stratified by."""
    label = 4 * sample.assigned + 2 * sample.received + sample.event
    return label if sample.competing is None else label + 8 * sample.competing


def _cluster_folds(sample: SortedSample, n_folds: int, seed: int) -> Array:
    """Give each cluster to the fold that has least of its kinds of row, the larger ones first.

    scikit-learn's StratifiedGroupKFold shuffles only clusters of equal size, and splits otherwise
    in each of its versions.
    """
    member = sample.cluster
    assert member is not None

    def shares(kind: Array) -> Array:
        kind = np.unique(kind, return_inverse=True)[1]
        counts = np.zeros((sample.n_clusters, kind.max() + 1))
        np.add.at(counts, (member, kind), 1)
        return counts / counts.sum(axis=0)

    size, cells = shares(np.zeros(len(sample))), shares(sample.cell)
    parts = np.hstack([cells, size, shares(labels(sample))])
    held, fold = np.zeros((n_folds, parts.shape[1])), np.empty(len(parts), dtype=int)
    # Sizes are blurred, or the seed would have nothing to decide.
    for cluster in np.argsort(-size[:, 0] * np.random.default_rng(seed).random(len(parts))):
        own = parts[cluster]
        # A fold that held all of a cell would leave nobody to train its models on.
        whole = (own > 0) & (held + own > 1 - 0.5 / len(sample))
        cost = held @ own + parts.shape[1] * whole[:, : cells.shape[1]].sum(axis=1)
        fold[cluster] = cost.argmin()
        held[fold[cluster]] += own
    return fold
