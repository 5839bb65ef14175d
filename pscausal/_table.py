"""Covariate tables as users pass them: arrays, pandas frames and polars frames."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import validate_data

from ._checks import check_width, suggestion
from ._typing import Array, Rows, Table


def as_table(X: Any, n_rows: int | None = None) -> Table:
    """Return a data frame as it is and anything else as a 2-D array; None has no columns."""
    if X is None:
        if n_rows is None:
            raise ValueError("X is None. For n rows without covariates pass numpy.empty((n, 0)).")
        return np.empty((n_rows, 0))
    if isinstance(X, pd.DataFrame) or _is_polars(X):
        # A frame made without columns has no rows either.
        return np.empty((n_rows, 0)) if X.shape == (0, 0) and n_rows else X
    if sparse.issparse(X):
        check_width(X.shape[0], X.shape[-1])
        X = X.toarray()
    table = np.asarray(X)
    if table.dtype.kind in "US" and not isinstance(X, np.ndarray):
        table = np.asarray(X, dtype=object)  # keep the numbers of a mixed list as numbers
    if table.ndim != 2:
        raise ValueError(
            f"X must have two dimensions, rows by covariates, but has shape {table.shape}. "
            "Reshape your data: for one covariate pass df[['age']] or x.reshape(-1, 1)."
        )
    return table


def check_table(estimator: Any, X: Any, *, reset: bool, n_rows: int | None = None) -> Table:
    """Convert `X`, and record (`reset`) or check its width and names as scikit-learn does."""
    table = as_table(X, n_rows)
    if table.shape[0] == 0:
        raise ValueError("X has 0 samples. Check the filter that selected the rows.")
    shown = table
    if isinstance(table, pd.DataFrame) and table.columns.has_duplicates:
        # scikit-learn refuses repeated names; a repeated column is harmless here.
        names = pd.Series(table.columns.astype(str))
        copy = names.groupby(names).cumcount()
        shown = table.set_axis(names.where(copy == 0, names + "." + copy.astype(str)), axis=1)
    validate_data(estimator, shown, reset=reset, skip_check_array=True)
    return table


def column_names(table: Table) -> list[Any]:
    """Name the columns; those of an array are x0, x1 and so on."""
    if isinstance(table, np.ndarray):
        return [f"x{j}" for j in range(table.shape[1])]
    return list(table.columns)


def column_positions(table: Table, wanted: Any, owner: str) -> tuple[int, ...]:
    """Find columns given by name, by position or as a boolean mask."""
    names = column_names(table)
    wanted = [wanted] if isinstance(wanted, str | Integral) else list(wanted)
    if wanted and all(isinstance(column, bool | np.bool_) for column in wanted):
        if len(wanted) != len(names):
            raise ValueError(f"{owner} is a mask of {len(wanted)}, but X has {len(names)} columns.")
        return tuple(np.flatnonzero(wanted).tolist())
    positions = []
    for column in wanted:
        if isinstance(table, np.ndarray) and isinstance(column, str):
            # Matching the made-up names could silently pick a neighbour of the column meant.
            raise ValueError(
                f"{owner} names the column {column!r}, but X is an array without names. Give "
                "positions, or pass a DataFrame (in a Pipeline: set_output(transform='pandas'))."
            )
        if column in names:
            positions.append(names.index(column))
        elif isinstance(column, Integral) and -len(names) <= int(column) < len(names):
            positions.append(int(column) % len(names))
        else:
            raise ValueError(f"{owner}: X has no column {column!r}. {suggestion(column, names)}")
    return tuple(dict.fromkeys(positions))


def take_rows(table: Table, rows: Rows) -> Table:
    """Select rows by position, keeping the kind of table."""
    if isinstance(table, pd.DataFrame):
        return table.iloc[rows]
    if table.shape[1] == 0:
        return np.empty((table.shape[0], 0))[rows]
    return table[rows]


def take_columns(table: Table, columns: Sequence[int]) -> Table:
    """Select columns by position, keeping the kind of table."""
    if list(columns) == list(range(table.shape[1])):
        return table
    if not columns:
        return np.empty((table.shape[0], 0))
    return (table.iloc if isinstance(table, pd.DataFrame) else table)[:, list(columns)]


def to_pandas(table: Table) -> pd.DataFrame:
    """View any table as a pandas frame."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, np.ndarray):
        return pd.DataFrame(table, columns=column_names(table))
    # Column by column, because polars' own conversion needs pyarrow.
    return pd.DataFrame({name: table[name].to_numpy() for name in table.columns})


def rows_of(mask: Array) -> Rows:
    """Index the true entries, as a slice where they are contiguous, which spares a copy."""
    rows = np.flatnonzero(mask)
    if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
        return slice(int(rows[0]), int(rows[-1]) + 1)
    return rows


def _is_polars(X: Any) -> bool:
    return type(X).__module__.startswith("polars") and type(X).__name__ == "DataFrame"
