"""Read Parquet and Feather files, through pyarrow."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .failures import opening
from .source import Request, Source, StoredColumn, names_in
from .values import categories, not_plain, stored, widened


def read_arrow(path: Path, name: str, kind: str, request: Request) -> Source:
    """Return the columns asked for; a saved pandas index is one of the columns."""
    with opening(name, kind):
        from pyarrow import feather, ipc, parquet

        if kind == "Parquet":
            schema = parquet.read_schema(path)
        else:
            with ipc.open_file(path) as file:
                schema = file.schema
    header, described = schema.names, (schema.pandas_metadata or {}).get("columns", [])
    # Parquet keeps only text as a dictionary; that numbers were a category is in pandas' note.
    declared = {c.get("field_name") for c in described if c.get("pandas_type") == "categorical"}
    places = request.places(header)
    used = [header[j] for j in sorted(set(places.values()))]
    source = Source({}, header=names_in(header))
    if used:
        with opening(name, kind), path.open("rb") as file:
            if kind == "Parquet":
                table = parquet.ParquetFile(file).read(used)
            else:
                table = feather.read_table(file, used)
        source.columns = {
            typed: _column(typed, table[header[j]], declared=header[j] in declared)
            for typed, j in places.items()
        }
    return source


def _column(name: str, cells: Any, *, declared: bool) -> StoredColumn:
    from pyarrow import types

    form = cells.type
    if types.is_nested(form):
        raise not_plain(name, f"the Arrow type {form}")
    series = cells.to_pandas(date_as_object=False, integer_object_nulls=False)
    if types.is_dictionary(form) or (declared and not types.is_boolean(form)):
        return categories(pd.Categorical(series))
    if types.is_date(form) or types.is_timestamp(form):
        return stored(series.array, "date")
    if types.is_duration(form):
        return stored(series.to_numpy(), "duration")
    if types.is_float32(form):
        return stored(widened(series.to_numpy()), "number")
    if types.is_integer(form) and cells.null_count and series.abs().max() >= 2**53:
        # Floats would make one of two long identifiers.
        series = cells.to_pandas(integer_object_nulls=True)
        return stored(series.to_numpy(dtype=object, na_value=np.nan), "number")
    if series.dtype.kind in "iufb":
        return stored(series.to_numpy(), "number")
    if types.is_decimal(form) or types.is_boolean(form):
        return stored(series.to_numpy(dtype=float, na_value=np.nan), "number")
    if types.is_binary(form) or types.is_large_binary(form):
        series = series.str.decode("utf-8", "backslashreplace")
    return stored(series.to_numpy(dtype=object, na_value=np.nan), "text")
