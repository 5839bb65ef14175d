"""Open a data file by what it holds, whatever it is named."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from .._utils.checks import listing, suggestion
from .source import (
    HEADER_DEPTH,
    Extras,
    Source,
    StoredColumn,
    find_header,
    folded,
    names_in,
    positions,
    tidy,
)
from .text import decode, read_text

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    b"HEADER RECORD*******LIB": "SAS transport",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
}


def header_of(
    path: Path, wanted: Sequence[str] = (), encoding: str | None = None, sheet: str | None = None
) -> list[str]:
    """Return a file's column names; `wanted` helps to find them, and need not be among them."""
    return read_columns(path, (), encoding, sheet, wanted).header


def read_columns(
    path: Path,
    wanted: Sequence[str],
    encoding: str | None = None,
    sheet: str | None = None,
    optional: Extras = (),
) -> Source:
    """Return the wanted columns of a file."""
    if not path.exists() or path.is_dir():
        nearby = (
            [p.name for p in path.parent.iterdir() if p.is_file()] if path.parent.is_dir() else []
        )
        raise ValueError(
            f"There is no file {path}. {suggestion(path.name, nearby) if nearby else ''}"
        )
    data = path.read_bytes()
    kind = next((name for start, name in _SIGNATURES.items() if data.startswith(start)), None)
    if kind is None and path.suffix.lower() == ".dta" and b"\0" in data[:4]:
        kind = "Stata"  # before version 13 its files have no signature
    if sheet is not None and kind != "Excel":
        raise ValueError(f"--sheet is for Excel files, and {path} is not one. Leave it out.")
    if kind is None:
        return read_text(data, wanted, encoding, optional)
    if kind == "Excel":
        return _read_excel(path, wanted, sheet, optional)
    with _opening(path, kind):
        if kind == "Parquet":
            frame = pd.read_parquet(path)
            frame = frame.reset_index(drop=not any(frame.index.names) or frame.index.name in frame)
        elif kind == "Stata":
            frame = pd.read_stata(path, convert_categoricals=False)
        else:
            frame = pd.read_sas(
                path, format="sas7bdat" if kind == "SAS" else "xport", encoding=None
            )
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    source = Source({}, header=names_in(frame.columns))
    for name, j in positions(list(frame.columns), wanted, optional).items():
        column, labels = frame.iloc[:, j], {}
        if kind == "Stata":
            named = pd.read_stata(path, columns=[column.name]).iloc[:, 0]
            if isinstance(named.dtype, pd.CategoricalDtype):
                labels = {c: n for c, n in zip(column, named, strict=True) if isinstance(n, str)}
        if column.dtype == np.float32:
            # By way of text, so that a time stored as 0.1 is not after the reporting time 0.1.
            column = pd.Series(column.to_numpy().astype(str).astype(float), column.index)
        elif kind == "SAS transport" and column.dtype.kind == "f":
            column = column.mask(column.abs() < 1e-78, 0.0)  # pandas reads its 0 as 5.4e-79
        elif column.dtype == object:
            raw = [value for value in column.dropna().unique() if isinstance(value, bytes)]
            if raw:
                text, notes = decode(b"\n".join(v.replace(b"\n", b" ") for v in raw), encoding, ())
                column = column.map(dict(zip(raw, text.split("\n"), strict=True)))
                source.notes += [note for note in notes if note not in source.notes]
        source.columns[name] = StoredColumn(column, labels)
    return source


@contextmanager
def _opening(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"Reading {kind} files needs pscausal's files extra: `pip install 'pscausal[files]'` "
            "(in a clone, '.[files]'). Or save the file as CSV."
        ) from error
    except Exception as error:  # each reader has exceptions of its own
        remedy = "version 5 transport" if kind == "SAS transport" else kind
        raise ValueError(
            f"{path} could not be read as {kind} ({tidy(error)[:200]}). Save it again, as "
            f"{remedy} without a password, or as CSV."
        ) from error


def _read_excel(path: Path, wanted: Sequence[str], sheet: str | None, optional: Extras) -> Source:
    with _opening(path, "Excel"), path.open("rb") as file:
        sheets = pd.read_excel(
            file, engine="calamine", sheet_name=None, header=None, dtype=object, na_filter=False
        )
    if sheet is not None:
        names, sheets = (
            list(sheets),
            {k: v for k, v in sheets.items() if folded(k) == folded(sheet)},
        )
        if not sheets:
            raise ValueError(f"There is no sheet {sheet!r}. {suggestion(sheet, names)}")
    found = {
        name: find_header(cells.to_numpy()[:HEADER_DEPTH], wanted) for name, cells in sheets.items()
    }
    complete = [name for name in found if found[name][0][0] == len(set(map(folded, wanted)))]
    if len(complete) > 1:
        raise ValueError(
            f"The sheets {listing(complete)} all have these columns. Choose one with --sheet."
        )
    name = max(found, key=lambda name: found[name][0])
    cells, top = sheets[name], found[name][1]
    if cells.empty:
        raise ValueError("The file is empty. It needs a row of column names, and then the data.")
    places = positions(cells.iloc[top].tolist(), wanted, optional)
    header = names_in(cells.iloc[top])
    cells = cells.set_axis(cells.index + 1).iloc[top + 1 :]
    cells = cells.loc[[any(map(tidy, row)) for row in cells.to_numpy()]]
    notes = [f"The data are those of the sheet {name!r}."] if len(sheets) > 1 else []
    return Source(
        {typed: StoredColumn(cells.iloc[:, j]) for typed, j in places.items()},
        notes=notes,
        header=header,
    )
