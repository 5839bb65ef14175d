"""Check that every row of a large text file is regular, and see how its numbers are spelt."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pandas as pd

from ..._utils.typing import Array
from .records import Layout, has_stray_quote

# Blocks of this size stay in the processor's cache.
_BLOCK = 2**18
# A quote that is open for this many bytes is left to `records`.
_LONGEST_RECORD = 2**23
# Up to 15 digits and a mark, no two plain decimals are one float.
WIDEST = 16
_LF, _CR, _QUOTE, _SPACE, _PLUS, _MINUS, _ZERO, _NINE, _POINT, _COMMA = b'\n\r" +-09.,'


@dataclass(frozen=True)
class Scan:
    """The `lines` on which rows start, and which of all the records are `filled`, and so rows.

    The rest is by place, for the columns asked about. `shapes` tell apart the spellings of one
    number: 0 where it is surely the shortest plain one, and else its width, whether it has an
    exponent, and its last byte. Some cell of a `coded` column starts as 007 or +7 do, and some cell
    of a `grouped` column ends as 1.000 does. `widest` is the most characters in any of these cells.
    """

    lines: pd.Index
    filled: Array
    shapes: dict[int, Array]
    coded: set[int]
    grouped: set[int]
    widest: int


def scan(file: BinaryIO, layout: Layout, places: list[int]) -> Scan | None:
    """Return what the rest of the file holds, or None if a row is irregular."""
    lines, filled, shapes, line, widest = [], [], [], layout.first_line, 0
    asked, odd = np.array(places, dtype=int), np.zeros((2, len(places)), dtype=bool)
    for block in _blocks(file):
        if (found := _scan_block(block, layout, asked)) is None:
            return None
        starts, kept, begins, ends = found
        shape, width, *signs = _spelling(block, begins, ends)
        widest = max(widest, width)
        odd |= signs
        shapes.append(shape)
        lines.append(line + starts[:-1][kept])
        filled.append(kept)
        line += int(starts[-1])
    if not sum(map(len, lines)):
        return None
    numbers, shape = np.concatenate(lines), np.concatenate(shapes, axis=1)
    unbroken = numbers[-1] - numbers[0] == len(numbers) - 1
    return Scan(
        pd.RangeIndex(numbers[0], numbers[-1] + 1) if unbroken else pd.Index(numbers),
        np.concatenate(filled),
        dict(zip(places, shape, strict=True)),
        coded=set(asked[odd[0]].tolist()),
        grouped=set(asked[odd[1]].tolist()),
        widest=widest,
    )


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


def _scan_block(
    block: bytes, layout: Layout, places: Array
) -> tuple[Array, Array, Array, Array] | None:
    """Return the number of lines above each record and above the end, and which are not blank.

    Then where the cells in these `places` begin and end, as arrays of places by rows.
    """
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
    is_delimiter[ends] = True
    stops = np.flatnonzero(is_delimiter)  # where each cell ends
    after = np.searchsorted(stops, ends) + 1
    counts = np.diff(after, prepend=0) - 1
    filled = ends - begins - has_return[last_lines] > counts
    if np.where(filled, counts != len(layout.header) - 1, counts >= len(layout.header)).any():
        return None
    for k in np.flatnonzero(np.diff(starts) > 1):
        record = block[begins[k] : ends[k] + 1].splitlines(keepends=True)
        if has_stray_quote([line.decode() for line in record], layout):
            return None
    stops = np.append(-1, stops)  # so that the first cell, too, begins after a stop
    cells = after[filled] + (places[:, None] - len(layout.header))
    begins = stops.take(cells)
    begins += 1
    return starts, filled, begins, stops[1:].take(cells)


def _edge(block: bytes, bounds: Array, others: Array, step: int) -> Array:
    """Return the cells' outermost four bytes, from the outside in, past spaces and quotes.

    `bounds` are where the cells begin if `step` is 1, and end if it is -1; they are moved too.
    """
    padded = block + bytes(4) if step == 1 else bytes(4) + block
    words = np.ndarray(len(block) + 1, np.uint32, padded, strides=1)  # one gather, and not four
    while True:
        found = np.moveaxis(words[bounds][..., None].view(np.uint8), -1, 0)[::step].copy()
        outer = (found[0] <= _SPACE) | (found[0] == _QUOTE)
        if not outer.any() or not (outer := outer & (bounds != others)).any():
            return found
        bounds += step * outer


def _spelling(block: bytes, begins: Array, ends: Array) -> tuple[Array, int, Array, Array]:
    """Return the cells' shapes, their greatest width, and which columns are coded and grouped."""
    head, tail = _edge(block, begins, ends, 1), _edge(block, ends, begins, -1)
    widths = (ends - begins).astype(np.uint16)
    first, second = head[:2] + (head[0] == _MINUS) * (head[1:3] - head[:2])
    coded = (first == _PLUS) | ((first == _ZERO) & (second >= _ZERO) & (second <= _NINE))
    tail *= widths > np.arange(4, dtype=np.uint16)[:, None, None]  # the rest is another cell's
    grouped = (tail[3] == _POINT) | (tail[3] == _COMMA)
    # The marks come before the digits in ASCII, and the exponent's letter after them.
    exponent = tail.max(axis=0) > _NINE
    longer = (first < _ZERO) | (tail[0] <= _ZERO) | exponent | (widths > WIDEST)
    shapes = (widths << 9 | exponent * np.uint16(256) | tail[0]) * longer
    return shapes, int(widths.max(initial=0)), coded.any(axis=1), grouped.any(axis=1)
