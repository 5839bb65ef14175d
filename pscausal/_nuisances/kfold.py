"""The estimators' own folds."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator

from .._data.sample import SortedSample
from .._data.table import as_table
from .._data.target import check_target, without_switch_times
from .._utils.checks import check_choice, check_integer
from .._utils.seeds import child_seed, draw_seed, stratified_folds
from .._utils.typing import Array, Covariates, Seed, Target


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
        sample = SortedSample.of(as_table(X, len(target)), target, groups=groups)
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
