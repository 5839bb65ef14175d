"""Read large delimited text with pandas, once a scan has shown that every row is regular.

Whatever is in doubt is left to `records`, which decides what is a fault and names its line.
"""

import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from .._utils.typing import Array
from .numbers import plain_marks
from .records import Layout, has_stray_quote
from .source import tidy
from .values import EXACT

_BLOCK = 2**18
_LONGEST_RECORD = 2**23
_LF, _CR, _QUOTE = b'\n\r"'
# A column with this many distinct values among its first rows holds measurements, not codes.
_SAMPLE_ROWS, _MANY = 1000, 300
_GAPS = ("", " ", ".", "NA", "N/A", "NaN", "nan", "NULL", "#N/A")


def read_regular(file: BinaryIO, layout: Layout) -> tuple[dict[str, pd.Series], str] | None:
    """Return the columns and the decimal mark of their numbers, or None if a row is irregular."""
    start = file.tell()
    if layout.delimiter == " " or (scanned := _scan(file, layout)) is None:
        return None
    lines, filled = scanned

    def parse(places: list[int], **options: Any) -> pd.DataFrame:
        file.seek(start)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such columns are read again
            return pd.read_csv(
                file,
                sep=layout.delimiter,
                header=None,
                names=range(len(layout.header)),
                usecols=places,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                **options,
            )

    places = sorted(set(layout.places.values()))
    try:
        mark, marks, dtypes = _plan(parse(places, dtype=object, nrows=_SAMPLE_ROWS))
        frame = parse(places, dtype=dtypes, decimal=mark, na_values=dict.fromkeys(marks, _GAPS))
        columns = dict(frame.items())
        if unclean := [j for j in marks if not _is_clean(columns[j], whole=len(marks[j]) == 2)]:
            columns |= dict(parse(unclean, dtype=object).items())
    except pd.errors.ParserError:  # as for a long run of empty lines
        return None
    if len(frame) != len(filled):
        return None
    if not filled.all():
        columns = {j: column[filled] for j, column in columns.items()}
    if _has_blank_row(list(columns.values())):
        return None
    for j, column in columns.items():
        column.index = lines
        if column.dtype.kind == "f" and len(marks[j]) == 2 and not column.hasnans:
            columns[j] = column.astype("int64")  # only the blank lines made floats of them
    return {name: columns[j] for name, j in layout.places.items()}, mark


def _plan(sample: pd.DataFrame) -> tuple[str, dict[int, set[str]], dict[int, str]]:
    """Return the decimal mark, the marks that fit each column of numbers, and the others' types."""
    distinct = {j: set(cells.dropna()).difference(_GAPS) for j, cells in sample.items()}
    marks = {
        j: plain_marks([text.strip() for text in texts])
        for j, texts in distinct.items()
        if len(texts) >= _MANY
    }
    mark = "," if {","} in marks.values() and {"."} not in marks.values() else "."
    numeric = {j: fitting for j, fitting in marks.items() if mark in fitting}
    dtypes = {j: "object" if j in marks else "category" for j in distinct if j not in numeric}
    return mark, numeric, dtypes


def _is_clean(column: pd.Series, whole: bool) -> bool:
    """Whether a column went on as it began: 1.250 below whole numbers may be 1250."""
    if column.dtype.kind != "f":
        return column.dtype.kind == "i"
    values = column.to_numpy()
    return not ((np.abs(values) >= EXACT).any() or (whole and (values % 1 > 0).any()))


def _has_blank_row(columns: list[pd.Series]) -> bool:
    """Whether some row shows nothing in these columns, and so may hold only spaces or quotes."""
    rows: Array | slice = slice(None)
    for column in sorted(columns, key=lambda column: column.dtype == object):
        cells = column.iloc[rows]
        blank = cells.isna()
        if cells.dtype.kind == "O":
            blank |= cells.isin([text for text in cells.unique() if not tidy(text)])
        rows = np.flatnonzero(blank) if isinstance(rows, slice) else rows[blank.to_numpy()]
        if not len(rows):
            return False
    return True


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    """Yield runs of whole lines that do not end within quotes, unless one is left open."""
    while block := file.read(_BLOCK) + file.readline():
        parts, size = [block], 0
        is_open = _QUOTE in block and block.count(_QUOTE) % 2 == 1
        while is_open and size < _LONGEST_RECORD and (line := file.readline()):
            parts.append(line)
            size += len(line)
            is_open ^= line.count(_QUOTE) % 2 == 1
        block = b"".join(parts)
        yield block if block.endswith(b"\n") else block + b"\n"


def _scan(file: BinaryIO, layout: Layout) -> tuple[pd.Index, Array] | None:
    """Return the lines on which rows start, and which of all the records they are."""
    lines, filled, line = [], [], layout.first_line
    for block in _blocks(file):
        if (found := _scan_block(block, layout)) is None:
            return None
        starts, kept = found
        lines.append(line + starts[:-1][kept])
        filled.append(kept)
        line += int(starts[-1])
    if not sum(map(len, lines)):
        return None
    numbers = np.concatenate(lines)
    if numbers[-1] - numbers[0] == len(numbers) - 1:
        return pd.RangeIndex(numbers[0], numbers[-1] + 1), np.concatenate(filled)
    return pd.Index(numbers), np.concatenate(filled)


def _scan_block(block: bytes, layout: Layout) -> tuple[Array, Array] | None:
    """Return the number of lines above each record and above the end, and which are not blank."""
    data, delimiter = np.frombuffer(block, np.uint8), ord(layout.delimiter)
    breaks, is_delimiter = np.flatnonzero(data == _LF), data == delimiter
    has_return = data[breaks - 1] == _CR
    if _CR in block and np.count_nonzero(data == _CR) != has_return.sum():
        return None
    last_lines = np.arange(len(breaks))
    if _QUOTE in block:
        is_quote = data == _QUOTE
        quotes = np.flatnonzero(is_quote)
        # Counting quotes tells what is inside them only if each pair encloses a whole field.
        beside = np.concatenate([data[quotes[::2] - 1], data[quotes[1::2] + 1]])
        if len(quotes) % 2 or not np.isin(beside, [delimiter, _LF, _CR, _QUOTE]).all():
            return None
        outside = ~np.logical_xor.accumulate(is_quote)
        is_delimiter &= outside
        last_lines = last_lines[outside[breaks]]
    ends = breaks[last_lines]
    begins, starts = np.append(0, ends[:-1] + 1), np.append(0, last_lines + 1)
    counts = np.add.reduceat(is_delimiter, begins, dtype=np.int32)
    filled = ends - begins - has_return[last_lines] > counts
    if np.where(filled, counts != len(layout.header) - 1, counts >= len(layout.header)).any():
        return None
    for k in np.flatnonzero(np.diff(starts) > 1):
        record = block[begins[k] : ends[k] + 1].splitlines(keepends=True)
        if has_stray_quote([line.decode() for line in record], layout):
            return None
    return starts, filled
