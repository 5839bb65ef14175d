"""Fit tables and figures to an A4 page, for Word and LaTeX alike. Lengths are in points."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache

from .._blocks import Figure, Table

PAGE = (595, 842)
MARGIN = 57
WIDTH, HEIGHT = (side - 2 * MARGIN for side in PAGE)
PADDING = 3  # on each side of a cell
LONGEST = 13  # in ems: anything wider may be broken
NO_BREAK = "\N{NO-BREAK SPACE}"


@dataclass(frozen=True)
class Layout:
    """A table's size of type and the widths of its columns, padding included.

    A `sideways` table needs a landscape page. A `short` one is kept on one page.
    """

    size: float
    widths: list[float]
    sideways: bool
    short: bool


def header(table: Table) -> list[str]:
    """Return the titles of the columns, in which "95% CI" stays on one line."""
    return [title.replace("% CI", f"%{NO_BREAK}CI") for title in table.header]


def cells(table: Table) -> list[list[str]]:
    """Return the rows, in which a number and its interval can part only before the bracket."""
    return [
        [_tied(cell) if numeric else cell for cell, numeric in zip(row, table.numeric, strict=True)]
        for row in table.rows
    ]


def layout(table: Table) -> Layout:
    """Choose the largest type at which no word or interval is broken, and share out the width."""
    rows = cells(table)
    least, most = [], []
    for place, (title, *column) in enumerate(zip(header(table), *rows, strict=True)):
        indent = 1 if place == 0 and table.indented else 0
        whole = max(map(ems, column), default=0) + indent
        # The header is bold, and so wider. Sentences are not set one word to a line.
        narrowest = max(1.15 * _widest_word(title), _widest_word(" ".join(column)) + indent, 1)
        least.append(narrowest if table.numeric[place] else max(narrowest, min(whole, 8)))
        most.append(max(least[-1], whole))

    padding = 2 * PADDING * len(least)
    sideways = 7 * sum(least) + padding > WIDTH
    room = (HEIGHT if sideways else WIDTH) - padding
    size = min(9, max(1, int(2 * room / sum(least)) / 2))
    # Spare width goes first to the cells that would wrap, and then to all the columns.
    spare, wanted = room / size - sum(least), sum(most) - sum(least)
    share = min(1, max(0, spare) / wanted) if wanted else 0
    widths = [low + share * (high - low) for low, high in zip(least, most, strict=True)]
    extra = (room / size - sum(widths)) / len(widths)
    widths = [width + extra for width in widths]

    lines = len(table.groups) + ems(table.caption + table.note) * size / room
    for row in (table.header, *rows):
        lines += max(1 + ems(cell) // width for cell, width in zip(row, widths, strict=True))
    return Layout(size, [size * width + 2 * PADDING for width in widths], sideways, lines <= 22)


def figure_width(figure: Figure) -> float:
    """Return a figure's own width, or less if it would not fit on a page with its caption."""
    width, height = (72 * side for side in figure.size)
    caption = 12 * (3 + 10 * ems(figure.caption) / WIDTH)
    return width * min(1, WIDTH / width, max(HEIGHT - caption - 60, HEIGHT / 2) / height)


def ems(text: str) -> float:
    """Estimate the width of text in Latin Modern, which is a little wider than Times."""
    return sum(map(_letter_ems, text))


@cache
def _letter_ems(letter: str) -> float:
    if letter in "MW∞" or unicodedata.east_asian_width(letter) in "WF":
        return 1.1
    if letter.isupper() or letter in "mw%&@#+=<>_−±×≤≥":
        return 0.85
    if letter in f" {NO_BREAK}.,:;'’-fijl":
        return 0.34
    return 0.42 if letter in "()[]rst" else 0.54 if letter in "0123456789acegoz" else 0.6


def _widest_word(text: str) -> float:
    # TeX may print a stand-in, of about five ems, for a letter that is not Latin.
    floor = 5 if any(letter > "\xff" and letter.isalpha() for letter in text) else 0
    return min(LONGEST, max(floor, *map(ems, re.split("[ \t\r\n]", text))))


def _tied(cell: str) -> str:
    parts = re.split(r" (?=[(\[])", cell)
    return " ".join(p.replace(" ", NO_BREAK) if ems(p) <= LONGEST else p for p in parts)
