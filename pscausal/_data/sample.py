"""The data of one analysis, encoded once and sorted once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from .._formulas.strata import Cell
from .._utils.checks import suggestion
from .._utils.typing import Array, Covariates, Rows
from .encoding import Encoder
from .table import column_positions, take_columns, take_rows
from .target import check_groups, check_length, check_weights
from .ties import merge_ties

NUISANCES = ("propensity", "principal", "outcome", "censoring")


@dataclass(frozen=True)
class ModelInputs:
    """What each nuisance sees: its columns, encoded for a default learner and else untouched."""

    columns: dict[str, tuple[int, ...]]
    encoders: dict[str, Encoder]

    @staticmethod
    def choose(table: Covariates, learners: dict[str, Any], covariates: Any) -> dict[str, Any]:
        """Resolve the `covariates` option to column positions."""
        covariates = {} if covariates is None else covariates
        if not isinstance(covariates, Mapping):
            raise TypeError(
                "covariates must be a dict such as {'outcome': ['age', 'sex']}. To use the same "
                "columns in every model, select them in X."
            )
        columns = dict.fromkeys(learners, tuple(range(table.shape[1])))
        for name, wanted in covariates.items():
            if name not in learners:
                raise ValueError(f"covariates has no model {name!r}. {suggestion(name, learners)}")
            if wanted is not None:
                columns[name] = column_positions(table, wanted, f"covariates[{name!r}]")
        if isinstance(learners["propensity"], Real):
            if covariates.get("propensity") is not None and columns["propensity"]:
                raise ValueError(
                    "covariates['propensity'] cannot be used with a known propensity. Remove one."
                )
            columns["propensity"] = ()
        return columns

    @classmethod
    def fit(
        cls, table: Covariates, learners: dict[str, Any], columns: dict[str, tuple[int, ...]]
    ) -> Self:
        """Fit an encoder per distinct set of columns; no columns means the marginal model."""
        default = [name for name in learners if learners[name] is None or not columns[name]]
        encoders = {
            chosen: Encoder.fit(take_columns(table, chosen))
            for chosen in dict.fromkeys(columns[name] for name in default)
        }
        return cls(columns, {name: encoders[columns[name]] for name in default})

    def transform(self, table: Covariates) -> dict[str, Covariates]:
        """Return each nuisance's table; nuisances that see the same thing share one object."""
        made: dict[Any, Covariates] = {}
        for name, chosen in self.columns.items():
            if (key := (chosen, name in self.encoders)) not in made:
                made[key] = take_columns(table, chosen)
                if name in self.encoders:
                    made[key] = self.encoders[name].transform(made[key])
        return {name: made[chosen, name in self.encoders] for name, chosen in self.columns.items()}


@dataclass(frozen=True, eq=False)
class SortedSample:
    """Rows of positive weight, sorted by cell and then time, with events first among ties.

    `cell` codes the group that shares outcome and censoring models: 2 * assigned + received,
    or 3 * assigned where they are fitted by arm. `position` is the row's place in the user's
    data. In a bootstrap resample `count` says how often a row was drawn, `weight` includes
    that, and `source` is its place in the full sample.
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
    by_arm: bool
    cluster: Array | None = None
    count: Array | None = None
    source: Array | None = None

    @classmethod
    def of(
        cls,
        features: dict[str, Covariates],
        y: Array,
        sample_weight: Any = None,
        groups: Any = None,
        *,
        by_arm: bool = False,
    ) -> Self:
        """Sort the rows, and scale the weights to a mean of 1."""
        n_rows = features["propensity"].shape[0]
        check_length("y", len(y), n_rows)
        weight = check_weights(sample_weight, n_rows)
        cell = 2 * y["assigned"] + y["assigned" if by_arm else "received"]
        time = y["time"].copy()
        time[weight > 0] = merge_ties(time[weight > 0])
        order = np.lexsort((~y["event"], time, cell))
        order = order[weight[order] > 0]
        weight = weight[order] / weight.max()
        y, cluster = y.take(order), None
        if groups is not None:
            # Numbered as they come in the sorted rows, so that their labels cannot matter.
            cluster = pd.factorize(check_groups(groups, n_rows)[order])[0]
        return cls(
            _take(features, order),
            y["assigned"].copy(),
            y["received"].copy(),
            time[order],
            y["event"].copy(),
            cell[order],
            weight / weight.mean(),
            order,
            sample_weight is not None,
            by_arm,
            cluster,
        )

    def __len__(self) -> int:
        return len(self.time)

    def __sizeof__(self) -> int:
        # joblib's Dask backend ships an argument once, not per task, if it reports a real size.
        return 1024 + len(self) * 8 * (8 + max(t.shape[1] for t in self.features.values()))

    @property
    def n_clusters(self) -> int:
        """The number of independent units: clusters, or else rows."""
        return len(self) if self.cluster is None else int(self.cluster.max()) + 1

    @cached_property
    def cells(self) -> dict[Cell, slice]:
        """The rows of each cell that has any."""
        bounds = np.searchsorted(self.cell, np.arange(5)).tolist()
        return {
            divmod(code, 2): slice(bounds[code], bounds[code + 1])
            for code in range(4)
            if bounds[code + 1] > bounds[code]
        }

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
    distinct = {id(table): table for table in features.values()}
    taken = {key: take_rows(table, rows) for key, table in distinct.items()}
    return {name: taken[id(table)] for name, table in features.items()}
