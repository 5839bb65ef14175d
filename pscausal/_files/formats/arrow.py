"""Read Parquet and Feather files, through pyarrow."""

import uuid
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..source import Request, Source, StoredColumn, names_in, tidy
from .rfiles import lubridate_columns
from .storage import EXACT, categories, in_days, not_plain, not_understood, opening, stored, widened

_UUID_BYTES = 16


def read_arrow(path: Path, name: str, kind: str, request: Request) -> Source:
    """Return the columns asked for; a saved pandas index is one of the columns."""
    with path.open("rb") as file:
        with opening(name, kind):
            from pyarrow import feather, ipc, parquet

            if kind == "Parquet":
                # Spark's timestamps would overflow as nanoseconds, and 9999 become 1816.
                reader = parquet.ParquetFile(file, coerce_int96_timestamp_unit="us")
                schema = reader.schema_arrow
                intervals = {c.path for c in reader.schema if c.converted_type == "INTERVAL"}
            else:
                schema, intervals = ipc.open_file(file).schema, set()
            # Of a Period, R may store only the seconds as the column, and the days in its note.
            from_r = lubridate_columns((schema.metadata or {}).get(b"r", b""))
            names, described = schema.names, (schema.pandas_metadata or {}).get("columns", [])
        # Parquet keeps only text as a dictionary; that numbers were a category is in pandas' note.
        declared = {c.get("field_name") for c in described if c.get("pandas_type") == "categorical"}
        places = request.places(names)

        def read(typed: str) -> StoredColumn:
            field = schema.field(places[typed])
            if field.name in intervals:  # pyarrow would hand on their bytes
                raise not_understood(typed, "the Parquet type INTERVAL")
            if field.name in from_r:
                how = ', as with lubridate::time_length(x, "day") in R'
                raise not_understood(typed, f"the R class {from_r[field.name]}", how)
            _check_type(typed, field)
            with opening(f"Column {typed!r} of {name}", kind):
                used = [field.name]
                table = reader.read(used) if kind == "Parquet" else feather.read_table(file, used)
                cells = _simplest(table[field.name])
                if "string" in str(cells.type):  # pandas 3 takes text without decoding it
                    cells.validate(full=True)
                series = cells.to_pandas(date_as_object=False, integer_object_nulls=False)
            return _column(typed, cells, series, request.encoding, declared=field.name in declared)

        return Source(request.columns(places, read), header=names_in(names))


def _family(form: Any) -> str:
    """Name the type of the stored values, without its parameters."""
    form = getattr(form, "storage_type", form)
    return str(form).partition("[")[0]


def _check_type(name: str, field: Any) -> None:
    from pyarrow import types

    form = field.type
    # An extension that is not loaded shows only in the metadata, and is handed on as it is stored.
    noted = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    extension = getattr(form, "extension_name", noted)
    if extension not in ("", "arrow.uuid") and not _family(form).endswith("string"):
        raise not_understood(name, f"the Arrow type {extension}")
    if types.is_interval(form):
        raise not_understood(name, f"the Arrow type {form}")
    if types.is_nested(form):
        raise not_plain(name, f"the Arrow type {form}")


def _simplest(cells: Any) -> Any:
    """Take off what only wraps the values."""
    from pyarrow import types

    form = cells.type
    if types.is_dictionary(form) and "binary" in _family(form.value_type):
        return cells.cast(form.value_type)
    return cells.cast(form.storage_type) if hasattr(form, "storage_type") else cells


def _column(
    name: str, cells: Any, series: pd.Series, encoding: str | None, *, declared: bool
) -> StoredColumn:
    from pyarrow import types

    form = cells.type
    if "binary" in _family(form):
        return _from_bytes(name, series, encoding)
    if types.is_dictionary(form) or (declared and not types.is_boolean(form)):
        return categories(pd.Categorical(series))
    if types.is_date(form) or types.is_timestamp(form):
        return stored(series.array, "date")
    if types.is_duration(form):
        return stored(series.to_numpy(), "duration")
    if types.is_time(form):
        since = pd.to_timedelta(series.map(str, na_action="ignore").astype(object))
        return in_days(since.dt.total_seconds().to_numpy(), "seconds", name)
    if types.is_float32(form) or types.is_float16(form):
        return stored(widened(series.to_numpy()), "number")
    if types.is_decimal(form) or (types.is_integer(form) and cells.null_count):
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
        if (np.abs(numbers) >= EXACT).any() and not (numbers % 1 > 0).any():
            whole = [np.nan if value is None else int(value) for value in cells.to_pylist()]
            numbers = np.array(whole, dtype=object)
        return stored(numbers, "number")
    if series.dtype.kind in "iufb":
        return stored(series.to_numpy(), "number")
    if types.is_boolean(form):
        return stored(series.to_numpy(dtype=float, na_value=np.nan), "number")
    if "string" in _family(form) or types.is_null(form):
        return stored(series.to_numpy(dtype=object, na_value=np.nan), "text")
    raise not_understood(name, f"the Arrow type {form}")


def _from_bytes(name: str, series: pd.Series, encoding: str | None) -> StoredColumn:
    """Read bytes as text if all of them are, and else in digits that keep them distinct."""
    codes, distinct = pd.factorize(series)

    def spread(texts: list[str]) -> StoredColumn:
        return stored(np.array([*texts, np.nan], dtype=object)[codes], "text")

    with suppress(UnicodeError):
        texts = [value.decode(encoding or "utf-8").rstrip("\0") for value in distinct]
        if all(tidy(text).isprintable() for text in texts):
            return spread(texts)
    if all(len(value) == _UUID_BYTES for value in distinct):
        return spread([str(uuid.UUID(bytes=value)) for value in distinct])
    texts = [f"0x{value.hex()}" if value else "" for value in distinct]
    note = f"{name} holds bytes, which were read as hexadecimal codes. If text, pass --encoding."
    return replace(spread(texts), notes=(note,))
