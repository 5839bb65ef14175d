"""The rows of one analysis, (X, Z, S, U, delta) in the paper, sorted by cell and then by time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._formulas.residual import censoring_target
from .._formulas.strata import BY_CELL, Cell, Grouping
from .._utils.typing import Array, Covariates, Rows
from .table import plain_values, take_columns, take_rows, to_pandas
from .target import check_groups, check_length, check_weights, has_competing, make_target
from .ties import ranked_times
from .timing import AT_START, Timing
from .words import Words, words_for


@dataclass(frozen=True, eq=False)
class SortedSample:
    """The rows of positive weight, sorted by cell and then time, with events first among ties.

    Attributes
    ----------
    features : dict
        X, as each model sees it.
    assigned, received, time, event, competing
        Z, S, U and delta in the paper; and the flag of a competing event, if there is one.
    cell, position
        Each row's group under `grouping`, and its place in the user's data.
    count, source
        In a bootstrap resample, how often a row was drawn, which `weight` includes, and its place
        in the full sample.
    switched
        With a window, the time of a switch within it.
    person, share, second
        In `split_rows`, each row's person, its chance, and whether it is their second row.
    censorable : bool
        False for a yes-or-no outcome, and for the rows that its models score.
    """

    features: dict[str, Covariates]
    assigned: Array
    received: Array
    time: Array
    event: Array
    cell: Array
    weight: Array
    position: Array
    weighted: bool
    grouping: Grouping
    cluster: Array | None = None
    count: Array | None = None
    source: Array | None = None
    competing: Array | None = None
    timing: Timing = AT_START
    switched: Array | None = None
    person: Array | None = None
    share: Array | None = None
    second: Array | None = None
    censorable: bool = True

    @classmethod
    def from_target(
        cls,
        table: Covariates,
        y: Array,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        grouping: Grouping = BY_CELL,
        drawn: bool = True,
        timing: Timing = AT_START,
    ) -> Self:
        """Sort the rows, and scale the weights to a mean of 1. The features are yet to be given.

        The order of tied rows matters, and is settled, only if folds or resamples are `drawn`.
        """
        check_length("y", len(y), table.shape[0])
        weight = check_weights(sample_weight, len(y))
        y, analysed, switched = timing.settle(y, weight > 0)
        kept = np.flatnonzero(analysed)
        cluster = None if groups is None else check_groups(groups, len(y), kept)
        y, weight = y.take(kept), weight[kept] / weight.max()
        cell = grouping.code(y["assigned"], y["received"])
        times, rank = ranked_times(y["time"])
        key = (cell.astype(np.int64) * len(times) + rank) * 3 + 2 * ~y["event"]
        if has_competing(y):
            key -= y["competing"]
        # One whole number sorts several times faster than its parts, and a stable sort does not.
        order = np.argsort(key * len(y) + np.arange(len(y)))
        if drawn:
            further = [y["received"], weight, *([] if switched is None else [switched[kept]])]
            order = break_ties(order, key, further, table, kept, cluster)
        y = y.take(order)
        return cls(
            {},
            y["assigned"].copy(),
            y["received"].copy(),
            times[rank[order]],
            y["event"].copy(),
            cell[order],
            weight[order] / weight.mean(),
            kept[order],
            sample_weight is not None,
            grouping,
            # Numbered as they come in the sorted rows, so that their labels cannot matter.
            None if cluster is None else pd.factorize(cluster[order])[0],
            competing=y["competing"].copy() if has_competing(y) else None,
            timing=timing,
            switched=None if switched is None else switched[kept[order]],
        )

    def __len__(self) -> int:
        return len(self.time)

    def __sizeof__(self) -> int:
        # joblib's Dask backend ships an argument once, not per task, if it reports a real size.
        return 1024 + len(self) * 8 * (8 + max(t.shape[1] for t in self.features.values()))

    @property
    def ended(self) -> Array:
        """Whether follow-up ended with either kind of event, and not with censoring."""
        return self.event if self.competing is None else self.event | self.competing

    @cached_property
    def yes_or_no(self) -> bool:
        """Whether everybody is seen at one time, so that events have no times of their own."""
        # A landmark may leave such rows, of a trial whose events have times.
        return not self.timing.name and bool(self.time.min() == self.time.max())

    @property
    def words(self) -> Words:
        """The phrases for this kind of outcome."""
        return words_for(yes_or_no=self.yes_or_no)

    def needed(self, models: Iterable[str]) -> tuple[str, ...]:
        """Keep the names of the models that have something to fit."""
        return tuple(name for name in models if self.censorable or name != "censoring")

    @property
    def n_clusters(self) -> int:
        """The number of independent units: clusters, or else people."""
        return self.n_people() if self.cluster is None else int(self.cluster.max()) + 1

    def n_people(self, rows: Rows = slice(None)) -> int:
        """Count some rows, each person once."""
        return len(self.time[rows]) - (0 if self.second is None else int(self.second[rows].sum()))

    def count_people(self, marked: Array) -> int:
        """Count the people who have a marked row."""
        return int(marked.sum()) if self.person is None else len(np.unique(self.person[marked]))

    @property
    def people(self) -> Rows:
        """Each row's person."""
        return slice(None) if self.person is None else self.person

    def takes_whole(self, model: str) -> bool:
        """Say whether a model is blind to receipt, so that a first row stands for its person."""
        by_cell = model != "propensity" and "received" in self.grouping.keys
        return self.second is not None and not (model == "principal" or by_cell)

    def weight_in(self, model: str) -> Array:
        """Return the weights with which rows enter a model."""
        return self.weight / self.share if self.takes_whole(model) else self.weight

    def origin(self, rows: Rows = slice(None)) -> Rows:
        """Index rows among the people of the full sample, by whom the user's values are given."""
        return rows if self.source is None else self.source[rows]

    @cached_property
    def cells(self) -> dict[Cell, slice]:
        """The rows of each cell that has any."""
        bounds = np.searchsorted(self.cell, np.arange(5)).tolist()
        return {
            divmod(code, 2): slice(bounds[code], bounds[code + 1])
            for code in range(4)
            if bounds[code + 1] > bounds[code]
        }

    @cached_property
    def copies(self) -> int:
        """How often the whole sample repeats itself within its clusters; as a rule, once."""
        if self.cluster is None or np.gcd.reduce(np.bincount(self.cluster)) == 1:
            return 1
        kinds = pd.DataFrame({"cluster": self.cluster, "cell": self.cell, "time": self.time})
        return int(
            np.gcd.reduce(kinds.assign(event=self.event).value_counts(sort=False).to_numpy())
        )

    @cached_property
    def targets(self) -> dict[str, tuple[Array, ...]]:
        """Each model's target: a label, or a time and a flag."""

        def preceded_by(flag: Array) -> Array:
            parts = [censoring_target(self.time[r], flag[r])[0] for r in self.cells.values()]
            return np.concatenate(parts)

        if self.grouping.of_switching:
            return {"switch": (self.time, self.event)}
        targets: dict[str, tuple[Array, ...]] = {
            "propensity": (self.assigned,),
            "principal": (self.received,),
            "outcome": (self.time, self.event),
            "censoring": (preceded_by(self.ended), ~self.ended & self.censorable),
        }
        if self.competing is not None:
            # At a tie the event precedes its competitor, as both precede censoring.
            targets["competing"] = preceded_by(self.event), self.competing
        return targets

    def data_of(self, model: str, rows: Rows) -> tuple[Covariates, tuple[Array, ...], Array]:
        """Return one model's columns, target and weights in some rows."""
        target = tuple(part[rows] for part in self.targets[model])
        return take_rows(self.features[model], rows), target, self.weight_in(model)[rows]

    def rows_in(self, cell: Cell, among: Array | None = None) -> Rows:
        """Index a cell's rows, or those of them that a mask marks."""
        rows = self.cells[cell]
        return rows if among is None else rows.start + np.flatnonzero(among[rows])

    def take(self, rows: Array) -> Self:
        """Keep the rows at the given increasing indices."""
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, features=_take(self.features, rows), **arrays)

    def resample(self, seed: int) -> Self:
        """Draw clusters, or rows, with replacement. Copies stay one row, and so in one fold."""
        size = self.n_clusters
        count = np.bincount(np.random.default_rng(seed).integers(size, size=size), minlength=size)
        if self.cluster is not None:
            count = count[self.cluster]
        rows = np.flatnonzero(count)
        drawn = self.take(rows)
        return replace(drawn, weight=drawn.weight * count[rows], count=count[rows], source=rows)

    def as_given(self, rows: Rows = slice(None)) -> Array:
        """Index rows in the user's order."""
        index = np.arange(len(self))[rows]
        return index[np.argsort(self.position[index])]

    def target(self) -> Array:
        """Return `y`, in the user's order."""
        y = make_target(
            assigned=self.assigned,
            received=self.received,
            time=self.time,
            event=self.event,
            competing=self.competing,
        )
        return y[self.as_given()]

    def for_learner(self, rows: Array) -> tuple[Array, Array | None]:
        """Return the training rows and weights for a user's learner.

        Rows come in the user's order, since an unshuffled inner split of time-sorted rows would
        be useless, and a row drawn twice comes twice, since not every learner takes weights.
        """
        rows, weight = self.as_given(rows), self.weight
        if self.count is not None:
            rows, weight = np.repeat(rows, self.count[rows]), weight / self.count
        return rows, weight[rows] if self.weighted else None


def _take(features: dict[str, Covariates], rows: Array) -> dict[str, Covariates]:
    """Select rows, once for all the nuisances that share a table."""
    taken: dict[str, Covariates] = {}
    for name, table in features.items():
        shared = next((other for other in taken if features[other] is table), None)
        taken[name] = take_rows(table, rows) if shared is None else taken[shared]
    return taken


def break_ties(
    order: Array,
    key: Array,
    further: Sequence[Array],
    table: Covariates,
    rows: Array,
    cluster: Array | None,
) -> Array:
    """Sort the ties of a sorted `key` by `further` ones, the `rows` of `table`, and cluster."""
    # A row's rank is the place of the first that it ties with.
    rank = _first_of_runs(np.arange(len(order)), key[order])

    def settle(tied: Array, codes: Array) -> None:
        within = np.lexsort((codes, rank[tied]))
        order[tied] = order[tied][within]
        rank[tied] = _first_of_runs(tied, rank[tied], codes[within])

    for values in further:
        if values.min() < values.max() and len(tied := _tied(rank)):
            settle(tied, values[order[tied]])
    for column in range(table.shape[1]):
        if not len(tied := _tied(rank)):
            break
        settle(tied, _codes(take_rows(take_columns(table, [column]), rows[order[tied]])))
    if cluster is not None and len(tied := _tied(rank)):
        # A cluster is known by its rows. Two that hold the same ones can stand for each other.
        signature = np.zeros(cluster.max() + 1, dtype=np.uint64)
        np.add.at(signature, cluster[order], pd.util.hash_array(rank))
        settle(tied, signature.argsort().argsort()[cluster[order[tied]]])
    return order


def _first_of_runs(places: Array, *keys: Array) -> Array:
    starts = np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0))
    return np.maximum.accumulate(np.where(starts, places, 0))


def _tied(rank: Array) -> Array:
    return np.flatnonzero(np.bincount(rank)[rank] > 1)


def _codes(column: Covariates) -> Array:
    """Rank the values of a table's one column, however they are stored."""
    values = plain_values(to_pandas(column).iloc[:, 0])
    try:
        return pd.factorize(values, sort=True)[0]
    except TypeError:  # such as lists, which only a user's learner can read
        return pd.factorize(values.astype(str), sort=True)[0]
