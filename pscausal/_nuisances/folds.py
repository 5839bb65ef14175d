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
from .._utils.seeds import child_seed
from .._utils.typing import Array, Covariates
from .kfold import TrialKFold, labels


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
