"""Read delimited text, whatever its encoding, its delimiter and the lines above its header.

The csv module rather than pandas does the splitting: pandas pads short rows and shifts long
ones without a word, and does not report line numbers.
"""

import csv
import io
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress, islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from ..source import (
    EMPTY,
    HEADER_DEPTH,
    Request,
    Source,
    StoredColumn,
    find_header,
    folded,
    names_in,
    tidy,
)
from .encodings import open_utf8

_DELIMITERS = (",", "\t", ";", "|", " ")
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,:/eE+-]*")
_ROW_NAMES = "Each row has one field more than the header; the first was taken as R's row name."
# Within a block of this many cells, equal ones share one string, which saves most of the memory.
_BLOCK = 2**14


@dataclass(frozen=True)
class _Layout:
    """How a text file's rows are laid out, and where the columns to read are."""

    delimiter: str
    header: list[str]
    first_line: int
    places: dict[str, int]

    @cached_property
    def width(self) -> int:
        """The number of fields up to the last that has a name."""
        return max(j for j, name in enumerate(self.header) if tidy(name)) + 1


def read_text(path: Path, request: Request) -> Source:
    """Return the columns asked for, indexed by the line on which each row starts."""
    file, notes = open_utf8(path, request.encoding, request.hints)
    with file:
        delimiter, header, n_lines = _skip_header(file, request.hints)
        layout = _Layout(delimiter, header, n_lines + 1, request.places(header))
        source = Source({}, "line", None if delimiter == ";" else ".", notes, names_in(header))
        if not layout.places:
            return source
        columns, more = _read_records(file, layout)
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
    lines = list(islice(io.StringIO(head, newline=""), 10 * HEADER_DEPTH))
    found, n_names = {}, len(set(map(folded, names)))
    for delimiter in _DELIMITERS:
        rows = islice(_split(lines, delimiter), HEADER_DEPTH)
        found[delimiter] = find_header(rows, names)
        if found[delimiter][0][0] == n_names > 1:
            break
    # Words in a title are no evidence for spaces, so only the names found count for them.
    delimiter = max(found, key=lambda d: (found[d][0][0], found[d][0][1] * (d != " ")))
    reader = _split(lines, delimiter)
    header: list[str] = next(islice(reader, found[delimiter][1], None), [])
    if not names_in(header):
        raise ValueError(EMPTY)
    file.seek(start + len("".join(lines[: reader.line_num]).encode()))
    return delimiter, header, reader.line_num


def _split(lines: Iterable[str], delimiter: str) -> Any:
    """Return a csv reader."""
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _has_stray_quote(lines: list[str], layout: _Layout) -> bool:
    """Tell a quote that swallows the rows below it from a note of several lines."""
    mark = re.escape(layout.delimiter)
    field = rf'(?> *"(?:[^"]|"")*+"[^\S{mark}\r\n]*|(?! *")[^{mark}\r\n]*)'
    if not re.fullmatch(rf"{field}(?:{mark}{field})*+[\r\n\x1a]*", "".join(lines)):
        return True
    # Two stray quotes pair up, and then the lines are whole rows with numbers in the same places.
    first, *others = (
        [cell.strip('" \r\n') for cell in line.split(layout.delimiter)] for line in lines
    )
    return len(first) >= layout.width and any(
        len(other) >= layout.width and (_alike(first, other) or _alike(first[::-1], other[::-1]))
        for other in others
    )


def _alike(first: list[str], other: list[str]) -> bool:
    numeric = [(bool(_NUMBER.fullmatch(a)), b) for a, b in zip(first, other, strict=False)]
    below = [cell for is_number, cell in numeric if is_number and cell not in ("", "NA", ".")]
    if not below:
        return len(first) == len(other)
    share = sum(bool(_NUMBER.fullmatch(cell)) for cell in below) / len(below)
    return share > 0.5 or (share == 0.5 and len(first) == len(other))


def _records(lines: Iterable[str], layout: _Layout) -> Iterator[tuple[int, list[str], str]]:
    """Yield the line number, the fields and the first line of each record that is not blank."""
    held: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines:
            held.append(line)
            yield line
        held.append("")  # reached within a record only if its quote is never closed

    number = layout.first_line
    for row in _split(remembered(), layout.delimiter):
        if len(held) > 1 and _has_stray_quote(held, layout):
            end = (
                f"not closed until line {number + len(held) - 1:,}" if held[-1] else "never closed"
            )
            raise ValueError(
                f"A quotation mark on line {number:,} is {end}, so the rows that follow it would "
                "be lost. Close or remove it."
            )
        if any(map(tidy, row)):
            yield number, row, held[0]
        number += len(held)
        held.clear()


def _read_records(file: BinaryIO, layout: _Layout) -> tuple[dict[str, pd.Series], list[str]]:
    """Return the columns as text, and notes on how they were read."""
    start, text = file.tell(), io.TextIOWrapper(file, "utf-8", newline="")

    def lines(escaped: bool) -> Iterable[str]:
        text.seek(start)
        return (line.replace('\\"', '""') for line in text) if escaped else text

    def read(escaped: bool) -> tuple[dict[str, pd.Series], list[str]]:
        named = _has_row_names(lines(escaped), layout)
        return _columns(lines(escaped), layout, shift=int(named)), [_ROW_NAMES] * named

    try:
        return read(escaped=False)
    except ValueError as fault:
        # R's write.table puts a backslash before a quote within a value.
        if not any('\\"' in line for line in lines(escaped=False)):
            raise
        try:
            return read(escaped=True)
        except ValueError:
            raise fault from None
    finally:
        text.detach()


def _columns(lines: Iterable[str], layout: _Layout, shift: int) -> dict[str, pd.Series]:
    """Check each row's length, and keep the cells in use; `shift` fields precede the header's."""
    width, most = layout.width + shift, len(layout.header) + shift
    places = set(layout.places.values())
    in_use = [j - shift in places for j in range(most)]
    numbers = array("q")

    def blocks() -> Iterator[Iterable[str]]:
        block: list[str] = []
        for number, row, _ in _records(lines, layout):
            if len(row) != most and (len(row) < width or any(map(tidy, row[most:]))):
                raise ValueError(
                    f"Line {number:,} has {len(row)} fields where the header has {layout.width}, "
                    "so its values cannot be matched to columns: "
                    f"{layout.delimiter.join(row)[:60]!r}. Mend or remove that line; a value that "
                    f"contains {layout.delimiter!r} must be in quotes."
                )
            numbers.append(number)
            block += compress(row, in_use)
            if len(block) >= _BLOCK:
                yield map(dict[str, str]().setdefault, block, block)
                block = []
        yield map(dict[str, str]().setdefault, block, block)

    # The columns are views of one array: each further pass over millions of strings is slow.
    cells = np.fromiter(chain.from_iterable(blocks()), object).reshape(-1, len(places))
    index, order = pd.Index(np.array(numbers)), sorted(places)
    return {
        name: pd.Series(cells[:, order.index(j)], index, dtype=object, copy=False)
        for name, j in layout.places.items()
    }


def _has_row_names(lines: Iterable[str], layout: _Layout) -> bool:
    """Recognise R's write.table, whose header has no entry for the row names."""
    seen, filled = set(), False
    for _, row, line in _records(lines, layout):
        if len(row) != len(layout.header) + 1 or row[0] in seen:
            return False
        # With commas, the extra field may as well come from an unquoted decimal comma.
        if not (row[0].isdigit() or line.startswith('"') or layout.delimiter != ","):
            return False
        seen.add(row[0])
        filled = filled or bool(tidy(row[-1]))
    return filled
