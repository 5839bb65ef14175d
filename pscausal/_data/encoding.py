"""From the user's covariates to the numeric columns of the default models, with gaps filled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from .._utils.checks import check_width, listing
from .._utils.typing import Array, Covariates
from .table import column_names, plain_values, take_columns, to_pandas

_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
_KINDS = dict.fromkeys("biuf", "numbers") | {"M": "dates", "m": "durations"}
# Past this many levels, a column that is mostly distinct is an identifier.
_IDENTIFIER_LEVELS = 100
Purpose = Literal["linear", "trees", "display"]


class Gaps(NamedTuple):
    """What fills each encoded column, and which of the user's columns get a marker.

    A number is filled with its mean. A category is filled with its reference level, so that the
    marker is a level of its own. A column that had no gap in fitting is filled without a marker.
    """

    fills: Array
    marked: list[int]

    @classmethod
    def from_encoded(cls, encoded: Array, missing: dict[int, Array], is_level: Array) -> Self:
        """Learn from a matrix with NaN in the gaps, and from the rows that each column lacks."""
        known = np.ma.masked_invalid(encoded) if missing else encoded
        means = np.ma.filled(known.mean(axis=0), 0.0) if encoded.size else 0.0
        return cls(np.where(is_level, 0.0, means), list(missing))

    def filled(self, encoded: Array, missing: dict[int, Array]) -> Array:
        """Return the matrix without NaN, with the markers after it."""
        none = np.zeros(len(encoded))
        values = np.where(np.isnan(encoded), self.fills, encoded) if missing else encoded
        return np.column_stack([values, *(missing.get(j, none) for j in self.marked)])


@dataclass(frozen=True)
class Encoder:
    """A fitted map from a table to a float matrix, with one indicator per level.

    For linear models the commonest level is the reference, which also stands in for levels
    not seen in fitting, and missing values are refused. Otherwise every level has a column
    and missing values stay NaN. How a column is stored, and the order of its categories, make
    no difference to a model's matrix; numbers are labels only if declared a category.
    """

    columns: list[Any]
    levels: list[pd.Index | None]
    purpose: Purpose
    kinds: list[str | None]
    gaps: Gaps | None = None

    @classmethod
    def fit(cls, table: Covariates, purpose: Purpose = "linear", *, fill: bool = False) -> Self:
        """Find each column's levels, and refuse tables past the size limits.

        With `fill`, missing values are filled in, and marked by columns that come last.
        """
        names, n_rows = column_names(table), table.shape[0]
        levels: list[pd.Index | None] = [None] * len(names)
        kinds: list[str | None] = ["numbers"] * len(names)
        for j, stored in _other_columns(table, _plain_numbers(table) & ~_long_integers(table)):
            name, column = names[j], plain_values(stored)
            kinds[j] = _kind(name, column)
            levels[j] = found = _levels(name, column, kinds[j], _categories(stored), purpose)
            _check_kept(name, column, found)
        encoder = cls(names, levels, purpose, kinds)
        sizes = [0 if found is None else len(found) for found in levels]
        cause = ""
        if any(sizes):
            cause = f"Column {names[int(np.argmax(sizes))]!r} alone takes {max(sizes):,}. "
        check_width(n_rows, encoder.width, cause)
        if fill:
            is_level = np.array([found is not None for found in levels], bool)[encoder.sources]
            encoder = replace(encoder, gaps=Gaps.from_encoded(*encoder._encoded(table), is_level))
        return encoder

    @property
    def width(self) -> int:
        """The number of encoded columns, without any that mark gaps."""
        return sum(1 if found is None else len(found) for found in self.levels)

    @property
    def names(self) -> list[str]:
        """The encoded columns' names: ``age``, ``sex=F``."""
        names = []
        for name, found in zip(self.columns, self.levels, strict=True):
            names += [str(name)] if found is None else [f"{name}={level}" for level in found]
        return names + [f"{self.columns[j]} missing" for j in self._marked]

    @property
    def _marked(self) -> list[int]:
        return [] if self.gaps is None else self.gaps.marked

    @property
    def sources(self) -> Array:
        """Each encoded column's place in `columns`."""
        sizes = [1 if found is None else len(found) for found in self.levels]
        return np.append(np.repeat(np.arange(len(sizes)), sizes), self._marked).astype(int)

    def transform(self, table: Covariates) -> Array:
        """Return the (rows, encoded columns) matrix."""
        encoded, missing = self._encoded(table)
        if self.gaps is not None:
            return self.gaps.filled(encoded, missing)
        if missing and self.purpose == "linear":
            counts = (f"{self.columns[j]!r} ({rows.sum():,} rows)" for j, rows in missing.items())
            raise ValueError(
                f"X has missing values (NaN) in {', '.join(counts)}, which logistic and Cox models "
                "cannot take. Pass missing='indicator' to the estimator, which keeps every row. "
                "Imputed copies can be fitted one by one and combined with pscausal.pool. "
                "Learners such as pscausal.learners.boosted_learners() take NaN as it is."
            )
        return encoded

    def _encoded(self, table: Covariates) -> tuple[Array, dict[int, Array]]:
        """Return the matrix with NaN in the gaps, and the rows that each column lacks."""
        plain = _plain_numbers(table) & np.array(
            [
                found is None and kind in ("numbers", None)
                for found, kind in zip(self.levels, self.kinds, strict=True)
            ],
            dtype=bool,
        )
        numbers = np.asarray(take_columns(table, np.flatnonzero(plain).tolist()), dtype=float)
        finite = np.isfinite(numbers).all(axis=0)
        if plain.all() and finite.all():
            return numbers, {}
        first = np.cumsum([0, *(1 if found is None else len(found) for found in self.levels)])
        encoded, missing = np.empty((self.width, table.shape[0])), {}
        encoded[first[:-1][plain]] = numbers.T
        plain[plain] = finite
        for j, stored in _other_columns(table, plain):
            name, found, column = self.columns[j], self.levels[j], plain_values(stored)
            self._check_kind(j, column)
            if found is None:
                # A column that was all gaps in fitting has no effect, whatever it holds now.
                unseen = self.kinds[j] is None
                block = (np.full(len(column), np.nan) if unseen else _numbers(name, column))[None]
                gaps = np.isnan(block[0])
            else:
                codes, seen = _factorize(column)
                index = {level: k for k, level in enumerate(found)}
                place = np.array([*(index.get(label, -1) for label in seen), -1])[codes]
                gaps = codes < 0
                block = np.where(gaps, np.nan, place == np.arange(len(found))[:, None])
            if gaps.any():
                missing[j] = gaps
            encoded[first[j] : first[j + 1]] = block
        return encoded.T, missing

    def _check_kind(self, j: int, column: pd.Series) -> None:
        """Refuse values that would match no level, or be read on another scale."""
        then, now = self.kinds[j], _kind(self.columns[j], column)
        if then == now or None in (then, now):
            return
        if self.levels[j] is None and then == "numbers" and now in ("text", "mixed values"):
            return  # these are parsed, or refused, as numbers
        if self.levels[j] is not None and "mixed values" in (then, now):
            return
        raise ValueError(
            f"Column {self.columns[j]!r} held {then} in fitting but holds {now} now. Convert it."
        )


def plain_array(table: Covariates) -> Covariates:
    """Return a table of finite numbers as an array, and any other as it is."""
    if not (_plain_numbers(table) & ~_long_integers(table)).all():
        return table
    values = np.asarray(table, dtype=float)
    return table if np.isinf(values).any() else values


def _long_integers(table: Covariates) -> Array:
    """Mark the integer columns whose values floats may not tell apart."""
    integer = _plain_numbers(table, "iu")
    sizes = np.abs(np.asarray(take_columns(table, np.flatnonzero(integer).tolist()), dtype=float))
    integer[integer] = sizes.max(axis=0, initial=0) >= 2**53
    return integer


def _plain_numbers(table: Covariates, kinds: str = "biuf") -> Array:
    """Mark the columns of NumPy number types, which can be converted all at once."""
    dtypes = [table.dtype] * table.shape[1] if isinstance(table, np.ndarray) else table.dtypes
    return np.array([isinstance(d, np.dtype) and d.kind in kinds for d in dtypes], dtype=bool)


def _other_columns(table: Covariates, plain: Array) -> Iterator[tuple[int, pd.Series]]:
    if plain.all():
        return
    frame = to_pandas(table)
    for j in np.flatnonzero(~plain).tolist():
        yield j, frame.iloc[:, j]


def _kind(name: Any, column: pd.Series) -> str | None:
    """Say what a column holds; None if every value is missing."""
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: make column {name!r} real.")
    kind = pd.api.types.infer_dtype(column, skipna=False)
    # Looking for gaps in text is slow, and this has shown that there are none.
    if not (kind == "string" and column.dtype == object):
        if (present := column.dropna()).empty:
            return None
        kind = pd.api.types.infer_dtype(present)
    if column.dtype.kind in _KINDS:
        return _KINDS[column.dtype.kind]
    if kind in _NUMERIC:
        return "numbers"
    if kind.startswith("mixed"):
        return "mixed values"
    return "text" if kind == "string" else f"{kind} values"


def _categories(stored: pd.Series) -> list[Any] | None:
    """List the declared categories in their order; None if the column declares none."""
    if isinstance(stored.dtype, pd.ArrowDtype) and hasattr(stored.dtype.pyarrow_dtype, "ordered"):
        stored = stored.array.__arrow_array__().to_pandas()
    if not isinstance(stored.dtype, pd.CategoricalDtype):
        return None
    if pd.api.types.infer_dtype(stored.cat.categories) == "boolean":
        return None  # one indicator, as for plain booleans
    return _factorize(plain_values(pd.Series(stored.cat.categories)))[1]


def _factorize(column: pd.Series) -> tuple[Array, list[Any]]:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    codes, seen = pd.factorize(column)
    return codes, list(seen)


def _levels(
    name: Any, column: pd.Series, kind: str | None, categories: list[Any] | None, purpose: Purpose
) -> pd.Index | None:
    if categories is None:
        if kind is None or kind in _KINDS.values():
            return None
        if kind == "mixed values":
            odd = column[pd.to_numeric(column.astype(str), errors="coerce").isna()].dropna()
            raise TypeError(
                f"Column {name!r} mixes kinds of value, such as {listing(odd, 3)}: each argument "
                "must be a string or a number throughout a column. Convert it with "
                "pandas.to_numeric, or with astype(str) if it is a category."
            )
    codes, seen = _factorize(column)
    if len(seen) > max(_IDENTIFIER_LEVELS, len(column) / 2):
        raise ValueError(
            f"Column {name!r} has {len(seen):,} distinct labels in {len(column):,} rows, so it "
            "looks like an identifier, free text or numbers stored as text. Remove it from the "
            "covariates, or convert it with pandas.to_numeric."
        )
    counts = dict(zip(seen, np.bincount(codes[codes >= 0]), strict=True))
    if categories is not None and purpose == "display":
        levels = [level for level in categories if level in counts]
    else:
        # Sorted by value, so that the declared order cannot decide a tie for the reference.
        levels = sorted(seen, key=repr) if kind == "mixed values" else sorted(seen)
    if purpose == "linear" and levels:
        levels.remove(max(levels, key=counts.__getitem__))
    return pd.Index(levels, dtype=object, tupleize_cols=False)


def _check_kept(name: Any, column: pd.Series, levels: pd.Index | None) -> None:
    """Refuse a column that varies if its encoding does not."""
    if levels is not None and len(levels) > 0 and len(_factorize(column)[1]) > 1:
        return
    present = column.dropna()
    if present.empty or (present.array == present.array[:1].repeat(len(present))).all():
        return
    if levels is not None or np.ptp(_numbers(name, present)) == 0:
        raise ValueError(
            f"Column {name!r} varies, but its values are too alike to tell apart once encoded. "
            "Subtract its smallest value, or recode it with short labels."
        )


def _numbers(name: Any, column: pd.Series) -> Array:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if column.dtype.kind == "M":
        return (column.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    if column.dtype.kind == "m":
        return column.to_numpy() / np.timedelta64(1, "D")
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
