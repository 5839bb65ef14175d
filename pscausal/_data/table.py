"""Covariate tables as users pass them: arrays, and pandas, polars and Arrow tables."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import validate_data

from .._utils.checks import check_width, listing, suggestion
from .._utils.typing import Array, Covariates, Rows


def as_table(X: Covariates, n_rows: int | None = None) -> Covariates:
    """Return a data frame as it is and anything else as a 2-D array; None has no columns."""
    if X is None:
        if n_rows is None:
            raise ValueError("X is None. For n rows without covariates pass numpy.empty((n, 0)).")
        return np.empty((n_rows, 0))
    X = materialised("X", X)
    if isinstance(X, pd.DataFrame) or _is_from(X, "polars", "DataFrame"):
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


def materialised(name: str, data: Any) -> Any:
    """Convert the containers whose names, categories or gaps `numpy.asarray` would lose."""
    if _is_from(data, "polars", "LazyFrame"):
        raise TypeError(
            f"{name} is a polars LazyFrame, whose rows may come in another order each time it "
            "runs. Call .collect() once, and take X and y from the result."
        )
    if _is_from(data, "pyarrow") and hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, np.ma.MaskedArray) and not data.dtype.names and data.mask.any():
        if data.dtype.kind in "mM":
            return data.filled(data.dtype.type("NaT"))
        return np.ma.filled(data.astype(float if data.dtype.kind in "biuf" else object), np.nan)
    return data


def plain_values(column: pd.Series) -> pd.Series:
    """Return a column's values, free of how they are stored: as categories, sparse or in Arrow."""
    if isinstance(column.dtype, pd.ArrowDtype):
        stored = column.array.__arrow_array__()
        column = stored.to_pandas(integer_object_nulls=True).rename(column.name)
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = plain_values(pd.Series(column.cat.categories))
        codes = column.cat.codes.to_numpy()
        if (codes >= 0).all():
            return labels.take(codes).reset_index(drop=True).rename(column.name)
        if labels.dtype.kind in "iu":
            labels = labels.astype(object)  # as floats, long codes would merge
        return labels.reindex(codes).reset_index(drop=True).rename(column.name)
    if isinstance(column.dtype, pd.Float32Dtype | pd.Float64Dtype):
        return column.astype(float)  # these can hold NaN, as from 0/0, that isna() overlooks
    if column.dtype != object:
        return column
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("date", "datetime", "datetime64"):
        codes, seen = pd.factorize(column)
        # Microseconds reach dates such as 9999-12-31, which nanoseconds do not.
        moments = [pd.Timestamp(value).as_unit("us").asm8 for value in seen]
        return pd.Series(np.array([*moments, "NaT"], dtype="M8[us]")[codes], name=column.name)
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(column)
    return column.infer_objects()


def check_table(
    estimator: Any, X: Covariates, *, reset: bool, n_rows: int | None = None
) -> Covariates:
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
    # scikit-learn checks the order of the columns only if their names are strings.
    labels = list(table.columns) if isinstance(table, pd.DataFrame) else []
    if reset:
        estimator._column_labels = labels
    elif labels != (fitted := getattr(estimator, "_column_labels", labels)) and (
        set(labels) == set(fitted)
    ):
        raise ValueError(
            f"X has its columns in another order than in fitting, which was {listing(fitted)}. "
            "Put them in that order."
        )
    return table


def column_names(table: Covariates) -> list[Any]:
    """Name the columns; those of an array are x0, x1 and so on."""
    if isinstance(table, np.ndarray):
        return [f"x{j}" for j in range(table.shape[1])]
    return list(table.columns)


def column_positions(table: Covariates, wanted: Any, owner: str) -> tuple[int, ...]:
    """Find columns given by name, by position or as a boolean mask."""
    names = column_names(table)
    if isinstance(wanted, pd.Series) and wanted.dtype.kind == "b":
        labelled = wanted.index.is_unique and not isinstance(wanted.index, pd.RangeIndex)
        if labelled and set(wanted.index) == set(names):
            wanted = wanted.reindex(names)
    wanted = [wanted] if isinstance(wanted, str | Integral | np.bool_) else list(wanted)
    if wanted and all(map(_is_flag, wanted)):
        if any(map(_is_flag, names)):
            raise ValueError(
                f"{owner} could be a mask or the columns named True and False. Name the columns "
                "with strings, as by X.rename(columns=str)."
            )
        if len(wanted) != len(names):
            raise ValueError(f"{owner} is a mask of {len(wanted)}, but X has {len(names)} columns.")
        return tuple(np.flatnonzero(wanted).tolist())
    positions: list[int] = []
    by_position = renumbered = False
    for column in wanted:
        if isinstance(table, np.ndarray) and isinstance(column, str):
            # Matching the made-up names could silently pick a neighbour of the column meant.
            raise ValueError(
                f"{owner} names the column {column!r}, but X is an array without names. Give "
                "positions, or pass a DataFrame (in a Pipeline: set_output(transform='pandas'))."
            )
        # True equals 1, but is neither that name nor that position.
        flag = _is_flag(column)
        number = isinstance(column, Integral) and not flag
        if named := [
            j for j, name in enumerate(names) if name == column and _is_flag(name) == flag
        ]:
            positions += named
            renumbered |= number and named != [column]
        elif number and -len(names) <= int(column) < len(names):
            positions.append(int(column) % len(names))
            by_position = True
        else:
            raise ValueError(f"{owner}: X has no column {column!r}. {suggestion(column, names)}")
    if by_position and renumbered:
        raise ValueError(
            f"{owner} has numbers that are names of columns and numbers that can only be "
            "positions. Name the columns with strings, as by X.rename(columns=str)."
        )
    return tuple(dict.fromkeys(positions))


def take_rows(table: Covariates, rows: Rows) -> Covariates:
    """Select rows by position, keeping the kind of table."""
    if isinstance(table, pd.DataFrame):
        return table.iloc[rows]
    if table.shape[1] == 0:
        return np.empty((table.shape[0], 0))[rows]
    return table[rows]


def copy_table(table: Covariates) -> Covariates:
    """Copy a table for code that is not ours, which may write to it."""
    return table.clone() if _is_from(table, "polars") else table.copy()


def constant_columns(table: Covariates) -> list[Any]:
    """Name the columns that hold one value."""
    frame = to_pandas(table).astype(str)
    return frame.columns[frame.nunique(dropna=False) == 1].tolist()


def take_columns(table: Covariates, columns: Sequence[int]) -> Covariates:
    """Select columns by position, keeping the kind of table."""
    if list(columns) == list(range(table.shape[1])):
        return table
    if not columns:
        return np.empty((table.shape[0], 0))
    return (table.iloc if isinstance(table, pd.DataFrame) else table)[:, list(columns)]


def to_pandas(table: Covariates) -> pd.DataFrame:
    """View any table as a pandas frame."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, np.ndarray):
        return pd.DataFrame(table, columns=column_names(table))
    # Column by column, because polars' own conversion needs pyarrow.
    return pd.DataFrame({name: _from_polars(table[name]) for name in table.columns})


def rows_of(mask: Array) -> Rows:
    """Index the true entries."""
    return as_run(np.flatnonzero(mask))


def as_run(rows: Array) -> Rows:
    """Index increasing rows as a slice where they are contiguous, which spares a copy."""
    if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
        return slice(int(rows[0]), int(rows[-1]) + 1)
    return rows


def _from_polars(column: Any) -> Any:
    kind = column.dtype.base_type().__name__
    if column.dtype.is_nested() or kind in ("Int128", "UInt128"):
        return pd.Series(column.to_list(), dtype=object)
    if kind == "Enum":
        return pd.Categorical(column.to_numpy(), categories=column.dtype.categories.to_list())
    return column.to_numpy()


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _is_from(data: Any, library: str, kind: str | None = None) -> bool:
    return any(
        cls.__module__.partition(".")[0] == library and kind in (None, cls.__name__)
        for cls in type(data).__mro__
    )
