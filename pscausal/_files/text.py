"""Read delimited text, whatever its encoding, its delimiter and the lines above its header.

The csv module rather than pandas does the splitting: pandas pads short rows and shifts long
ones without a word, and does not report line numbers.
"""

import codecs
import csv
import io
import itertools
from collections.abc import Sequence
from typing import Any

import pandas as pd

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

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
)
_DELIMITERS = (",", "\t", ";", "|", " ")


def decode(data: bytes, encoding: str | None, wanted: Sequence[str]) -> tuple[str, list[str]]:
    """Return the text, and a note if its encoding had to be assumed."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) / 5:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), []
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Try one such as cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"The file is not valid {encoding} text (byte {error.start:,}). Name its encoding "
                "with --encoding, or save it again as UTF-8."
            ) from None
        lenient = data.decode("utf-8", "replace")
        if len(lenient) - len(lenient.encode("ascii", "ignore")) > 2 * lenient.count("\ufffd"):
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"The file is UTF-8 but for a stray byte on line {line:,}, so two spellings of a "
                "label may be mixed. Mend that line, or name the encoding with --encoding."
            ) from None
    # Any code page keeps numbers, and distinct labels, as they are. The names typed can tell
    # which one spells them right.
    best = -1, "", ""
    for page in _CODE_PAGES:
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        start = folded(text[:100_000])
        if (count := sum(folded(name) in start for name in wanted)) > best[0]:
            best = count, page, text
        if count == len(wanted):
            break
    return best[2], [
        f"The file is not UTF-8 and was read as {best[1]}; if labels look wrong, pass --encoding."
    ]


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def read_text(data: bytes, wanted: Sequence[str], encoding: str | None, optional: Extras) -> Source:
    """Return the wanted columns as text."""
    text, notes = decode(data, encoding, wanted)
    text = text.rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"The file is not text (line {line:,} holds a NUL byte), nor an Excel, Stata, SAS or "
            "Parquet file. Mend or unpack it, or save it as one of those."
        )
    csv.field_size_limit(2**31 - 1)
    found = {
        delimiter: find_header(
            itertools.islice(_reader(text[: 2**20], delimiter), HEADER_DEPTH), wanted
        )
        for delimiter in _DELIMITERS
    }
    # Words in a title are no evidence for spaces, so only the names found count for them.
    delimiter = max(found, key=lambda d: (found[d][0][0], found[d][0][1] * (d != " ")))
    reader = _reader(text, delimiter)
    header: list[str] = next(itertools.islice(reader, found[delimiter][1], None), [])
    if not any(map(tidy, header)):
        raise ValueError("The file is empty. It needs a row of column names, and then the data.")
    places, rows, lines = positions(header, wanted, optional), [], []
    first = reader.line_num + 1
    for row in reader:
        if tidy("".join(row)):
            _check_quotes(row, first, reader.line_num, delimiter, len(header))
            rows.append(row)
            lines.append(first)
        first = reader.line_num + 1
    width = max(j for j, name in enumerate(header) if tidy(name)) + 1
    if _has_row_names(rows, len(header)):
        places, width = {name: j + 1 for name, j in places.items()}, width + 1
        notes.append(
            "Each row has one field more than the header; the first was taken as R's row name."
        )
    for row, line in zip(rows, lines, strict=True):
        if len(row) < width or any(map(tidy, row[max(width, len(header)) :])):
            raise ValueError(
                f"Line {line:,} has {len(row)} fields where the header has {width}, so its values "
                f"cannot be matched to columns: {delimiter.join(row)[:60]!r}. Mend or remove that "
                f"line; a value that contains {delimiter!r} must be in quotes."
            )
    columns = {
        name: StoredColumn(pd.Series([row[j] for row in rows], index=lines, dtype=object))
        for name, j in places.items()
    }
    return Source(columns, "line", None if delimiter == ";" else ".", notes, names_in(header))


def _check_quotes(row: list[str], first: int, last: int, delimiter: str, width: int) -> None:
    """Refuse a stray quote, which would swallow the rows below it into one value."""
    if last > first and any(
        line.count(delimiter) >= width - 1 for value in row for line in value.splitlines()[1:]
    ):
        raise ValueError(
            f"A quotation mark on line {first:,} is not closed until line {last:,}, so the rows "
            "between would be lost. Close or remove it."
        )


def _has_row_names(rows: list[list[str]], width: int) -> bool:
    """Recognise R's write.table, whose header has no entry for the row names."""
    return (
        all(len(row) == width + 1 and row[0].isdigit() for row in rows)
        and any(tidy(row[-1]) for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )
