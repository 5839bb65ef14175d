"""Read delimited text, whatever its encoding, its delimiter and the lines above its header."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from ..numbers import need_a_mark
from ..source import (
    EMPTY,
    HEADER_DEPTH,
    Request,
    Source,
    StoredColumn,
    find_header,
    folded,
    names_in,
)
from .bulk import read_regular
from .encodings import open_utf8
from .records import Layout, read_records, split

_DELIMITERS = (",", "\t", ";", "|", " ")
# Files with fewer bytes than this are quick enough record by record.
_BULK_SIZE = 2**17


def read_text(path: Path, request: Request) -> Source:
    """Return the columns asked for, indexed by the line on which each row starts."""
    file, notes = open_utf8(path, request.encoding, request.hints)
    with file:
        delimiter, header, n_lines = _skip_header(file, request.hints)
        layout = Layout(delimiter, header, n_lines + 1, request.places(header))
        source = Source({}, "line", None if delimiter == ";" else ".", notes, names_in(header))
        if not layout.places:
            return source
        start = file.tell()
        large = path.stat().st_size >= _BULK_SIZE
        if large and (regular := _bulk(file, layout, request, request.spelt)):
            columns, mark = regular
            if mark == ",":
                source.decimal = None  # so that 1.250 in another column is not taken for 1.25
        else:
            file.seek(start)
            columns, more = read_records(file, layout)
            source.notes += more
    source.columns = {name: StoredColumn(values) for name, values in columns.items()}
    return source


def _bulk(
    file: BinaryIO, layout: Layout, request: Request, spelt: Iterable[str]
) -> tuple[dict[str, pd.Series], str] | None:
    """Read a large file, as text throughout if one column needs the others' decimal mark."""
    start = file.tell()
    if (regular := read_regular(file, layout, {layout.places[name] for name in spelt})) is None:
        return None
    columns, mark = regular
    if all(column.dtype.kind == "O" for column in columns.values()):
        return columns, "."
    cells = (columns[name].array for name in request.wanted if columns[name].dtype.kind == "O")
    texts = [np.asarray(getattr(values, "categories", values)).tolist() for values in cells]
    if not need_a_mark(texts, point_is_usual=mark == "." and layout.delimiter != ";"):
        return regular
    file.seek(start)
    return _bulk(file, layout, request, layout.places)


def _skip_header(file: BinaryIO, names: Sequence[str]) -> tuple[str, list[str], int]:
    """Return the delimiter, the header and its last line, and leave the file just below it."""
    csv.field_size_limit(2**31 - 1)  # the largest that Windows takes
    start = file.tell()
    # A megabyte, and the rest of its last line, which may be a header of thousands of names.
    head = (file.read(2**20) + file.readline(2**24)).decode(errors="ignore")
    # A record may take several lines.
    lines = list(itertools.islice(io.StringIO(head, newline=""), 10 * HEADER_DEPTH))
    found, n_names = {}, len(set(map(folded, names)))
    for delimiter in _DELIMITERS:
        rows = itertools.islice(split(lines, delimiter), HEADER_DEPTH)
        found[delimiter] = find_header(rows, names)
        if found[delimiter][0][0] == n_names > 1:
            break
    # Words in a title are no evidence for spaces, so only the names found count for them.
    delimiter = max(found, key=lambda d: (found[d][0][0], found[d][0][1] * (d != " ")))
    reader = split(lines, delimiter)
    header: list[str] = next(itertools.islice(reader, found[delimiter][1], None), [])
    if not names_in(header):
        raise ValueError(EMPTY)
    file.seek(start + len("".join(lines[: reader.line_num]).encode()))
    return delimiter, header, reader.line_num
