"""Numbers from covariates as they come: strings, categories, booleans, dates, nullable types."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ._checks import check_width, listing
from ._table import column_names, take_columns, to_pandas
from ._typing import Array, Table

_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
# Past this many levels, a column that is mostly distinct is an identifier.
_IDENTIFIER_LEVELS = 100

Purpose = Literal["linear", "trees", "display"]


@dataclass(frozen=True)
class Encoder:
    """A fitted map from a table to a float matrix, with one indicator per level.

    For linear models the commonest level is the reference, which also stands in for levels
    not seen in fitting, and missing values are refused. Otherwise every level has a column
    and missing values stay NaN.
    """

    columns: list[Any]
    levels: list[pd.Index | None]
    purpose: Purpose

    @classmethod
    def fit(cls, table: Table, purpose: Purpose = "linear") -> Self:
        """Find each column's levels, and refuse tables past the size limits."""
        names, n_rows = column_names(table), table.shape[0]
        levels: list[pd.Index | None] = [None] * len(names)
        for j, column in _other_columns(table, _plain_numbers(table)):
            levels[j] = _levels(names[j], column, purpose)
        encoder = cls(names, levels, purpose)
        sizes = [0 if found is None else len(found) for found in levels]
        cause = ""
        if any(sizes):
            cause = f"Column {names[int(np.argmax(sizes))]!r} alone takes {max(sizes):,}. "
        check_width(n_rows, encoder.width, cause)
        return encoder

    @property
    def width(self) -> int:
        """The number of encoded columns."""
        return sum(1 if found is None else len(found) for found in self.levels)

    @property
    def names(self) -> list[str]:
        """The encoded columns' names: ``age``, ``sex=F``."""
        names = []
        for name, found in zip(self.columns, self.levels, strict=True):
            names += [str(name)] if found is None else [f"{name}={level}" for level in found]
        return names

    def transform(self, table: Table) -> Array:
        """Return the (rows, encoded columns) matrix."""
        plain = _plain_numbers(table) & np.array(
            [found is None for found in self.levels], dtype=bool
        )
        numbers = np.asarray(take_columns(table, np.flatnonzero(plain).tolist()), dtype=float)
        finite = np.isfinite(numbers).all(axis=0)
        if plain.all() and finite.all():
            return numbers
        first = np.cumsum([0, *(1 if found is None else len(found) for found in self.levels)])
        encoded, missing = np.empty((self.width, table.shape[0])), {}
        encoded[first[:-1][plain]] = numbers.T
        plain[plain] = finite
        for j, column in _other_columns(table, plain):
            name, found = self.columns[j], self.levels[j]
            if found is None:
                block = _numbers(name, column)[None]
                gaps = np.isnan(block[0])
            else:
                codes, seen = pd.factorize(column)
                place = np.append(found.get_indexer(pd.Index(seen, dtype=object)), -1)[codes]
                gaps = codes < 0
                block = np.where(gaps, np.nan, place == np.arange(len(found))[:, None])
            if gaps.any():
                missing[name] = int(gaps.sum())
            encoded[first[j] : first[j + 1]] = block
        if missing and self.purpose == "linear":
            counts = ", ".join(f"{name!r} ({count:,} rows)" for name, count in missing.items())
            raise ValueError(
                f"X has missing values (NaN) in {counts}, which logistic and Cox models cannot "
                "take. Impute them (SimpleImputer in a Pipeline), give them a level of their "
                "own, remove those rows or columns, or use learners that accept NaN, such as "
                "pscausal.learners.boosted_learners()."
            )
        return encoded.T


def _plain_numbers(table: Table) -> Array:
    """Mark the columns of NumPy number types, which can be converted all at once."""
    dtypes = [table.dtype] * table.shape[1] if isinstance(table, np.ndarray) else table.dtypes
    return np.array([isinstance(d, np.dtype) and d.kind in "biuf" for d in dtypes], dtype=bool)


def _other_columns(table: Table, plain: Array) -> Iterator[tuple[int, pd.Series]]:
    if plain.all():
        return
    frame = to_pandas(table)
    for j in np.flatnonzero(~plain).tolist():
        column = frame.iloc[:, j]
        if column.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: make column {column.name!r} real.")
        yield j, column.infer_objects() if column.dtype == object else column


def _levels(name: Any, column: pd.Series, purpose: Purpose) -> pd.Index | None:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        kind = pd.api.types.infer_dtype(column, skipna=True)
        if column.dtype.kind in "biufmM" or kind in _NUMERIC or kind == "date":
            return None
        if kind.startswith("mixed"):
            odd = column[pd.to_numeric(column.astype(str), errors="coerce").isna()].dropna()
            raise TypeError(
                f"Column {name!r} mixes kinds of value, such as {listing(odd, 3)}: each argument "
                "must be a string or a number throughout a column. Convert it with "
                "pandas.to_numeric, or with astype(str) if it is a category."
            )
    codes, seen = pd.factorize(column)
    if len(seen) > max(_IDENTIFIER_LEVELS, len(column) / 2):
        raise ValueError(
            f"Column {name!r} has {len(seen):,} distinct labels in {len(column):,} rows, so it "
            "looks like an identifier, free text or numbers stored as text. Remove it from the "
            "covariates, or convert it with pandas.to_numeric."
        )
    counts = pd.Series(np.bincount(codes[codes >= 0]), index=pd.Index(seen, dtype=object))
    if isinstance(column.dtype, pd.CategoricalDtype):
        counts = counts.loc[[level for level in column.cat.categories if level in counts.index]]
    else:
        counts = counts.sort_index()
    levels = pd.Index(counts.index, dtype=object)
    return levels.delete(int(counts.argmax())) if purpose == "linear" and len(levels) else levels


def _numbers(name: Any, column: pd.Series) -> Array:
    if column.dtype == object and pd.api.types.infer_dtype(column, skipna=True) == "date":
        column = pd.to_datetime(column)
    if column.dtype.kind == "M":
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    try:
        values = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Column {name!r} was numeric in fitting but is not now ({error}). Convert it."
        ) from None
    if infinite := int(np.isinf(values).sum()):
        raise ValueError(
            f"Column {name!r} of X is infinite (inf) in {infinite:,} rows. Correct those values."
        )
    return values
