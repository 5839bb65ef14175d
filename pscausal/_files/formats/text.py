"""Read delimited text, whatever its encoding, its delimiter and the lines above its header."""

import csv
import io
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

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
from .encodings import open_utf8
from .records import Layout, read_records, split

_DELIMITERS = (",", "\t", ";", "|", " ")


def read_text(path: Path, request: Request) -> Source:
    """Return the columns asked for, indexed by the line on which each row starts."""
    file, notes = open_utf8(path, request.encoding, request.hints)
    with file:
        delimiter, header, n_lines = _skip_header(file, request.hints)
        layout = Layout(delimiter, header, n_lines + 1, request.places(header))
        source = Source({}, "line", None if delimiter == ";" else ".", notes, names_in(header))
        if not layout.places:
            return source
        columns, more = read_records(file, layout)
    source.notes += more
    source.columns = {name: StoredColumn(values) for name, values in columns.items()}
    return source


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
