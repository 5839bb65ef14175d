"""An order of the rows that depends on their values alone.

Folds and resamples are drawn by place in it, so a seed gives one result however a file is sorted.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._utils.typing import Array, Covariates
from .table import plain_values, take_columns, take_rows, to_pandas


def settled(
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
