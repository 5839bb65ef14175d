"""Folds for cross-fitting. No cross-fitting is the case of one fold that trains on all rows."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._data.sample import SortedSample
from .._utils.checks import check_integer
from .._utils.seeds import child_seed, stratified_folds
from .._utils.typing import Array, Covariates


@dataclass(frozen=True)
class Fold:
    """Masks of the rows to train on and to predict, and the seed of that fold's learners.

    If `whole`, the default models train on all rows.
    """

    train: Array
    test: Array
    seed: int
    name: str = ""
    whole: bool = False

    def training(self, *, default: bool) -> Array:
        """Mark the rows that a default model, or else a learner, trains on."""
        return np.ones_like(self.train) if default and self.whole else self.train

    def take(self, rows: Array) -> Self:
        """Keep a resample's rows, each in the fold that it had."""
        return replace(self, train=self.train[rows], test=self.test[rows])

    def on(self, sample: SortedSample) -> Self:
        """Give a fold of people to rows that are derived from them."""
        return self if sample.person is None else self.take(sample.person)


def make_folds(
    cv: Any,
    n_repeats: int,
    sample: SortedSample,
    table: Covariates,
    groups: ArrayLike | None,
    seed: int,
) -> list[list[Fold]]:
    """Return the folds of each repeat. `table` and `groups` are the user's, for a splitter."""
    check_integer("n_repeats", n_repeats, 1)
    if cv is None:
        if n_repeats > 1:
            raise ValueError(
                f"n_repeats={n_repeats} repeats the cross-fitting, which is off. Set cv=5."
            )
        everyone = np.ones(len(sample), dtype=bool)
        return [[Fold(everyone, everyone, seed)]]
    repeats = []
    for repeat in range(n_repeats):
        split_seed = child_seed(seed, repeat)
        if isinstance(cv, Integral):
            masks = _own_masks(cv, sample, split_seed)
        else:
            masks = _splitter_masks(cv, sample, table, groups, split_seed, repeat)
        suffix = f" of repeat {repeat + 1}" if n_repeats > 1 else ""
        repeats.append(
            [
                Fold(train, test, child_seed(split_seed, k), f"fold {k + 1}{suffix}")
                for k, (train, test) in enumerate(masks)
                if test.any()
            ]
        )
    given = not isinstance(cv, Integral)
    if given and n_repeats > 1 and np.array_equal(repeats[0][0].test, repeats[1][0].test):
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


def _labels(sample: SortedSample) -> Array:
    label = 4 * sample.assigned + 2 * sample.received + sample.event
    return label if sample.competing is None else label + 8 * sample.competing


def _own_masks(n_folds: Any, sample: SortedSample, seed: int) -> list[tuple[Array, Array]]:
    check_integer("cv", n_folds, 2)
    if n_folds > sample.n_clusters:
        unit = "rows" if sample.cluster is None else "groups"
        raise ValueError(
            f"cv={n_folds} needs as many {unit}; there are {sample.n_clusters}. Lower cv."
        )
    if sample.cluster is None:
        fold = stratified_folds(_labels(sample), n_folds, seed)
    else:
        fold = _cluster_folds(sample, n_folds, seed)[sample.cluster]
    return [(fold != k, fold == k) for k in range(n_folds)]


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
    parts = np.hstack([cells, size, shares(_labels(sample))])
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


def _splitter_masks(
    cv: Any,
    sample: SortedSample,
    table: Covariates,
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
        label = np.zeros(n_rows, dtype=int)
        label[sample.position] = _labels(sample)
        cv = cv.split(table, label) if groups is None else cv.split(table, label, groups)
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
                "a splitter such as StratifiedGroupKFold."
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
