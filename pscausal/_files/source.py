"""Columns as a file holds them, and how the names that users type are matched to them."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._utils.checks import suggestion

# How far down a file the header is looked for.
HEADER_DEPTH = 200
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


@dataclass
class Source:
    """The wanted columns, under the names typed, indexed by their row or line in the file.

    `codes` holds the numbers behind Stata's value labels. `decimal` is the mark to assume where
    the values leave it open, or None if even that is open.
    """

    columns: dict[str, pd.Series]
    unit: str = "row"
    decimal: str | None = "."
    codes: dict[str, pd.Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def tidy(value: Any) -> str:
    """Drop stray spaces and invisible characters, and unify Unicode forms."""
    text = str(value)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def folded(value: Any) -> str:
    """Return the form in which names and labels are compared."""
    return unicodedata.normalize("NFKC", tidy(value)).casefold()


def find_header(
    rows: Iterable[Sequence[Any]], wanted: Sequence[str]
) -> tuple[tuple[int, int], int]:
    """Return how well the best row matches, as (names found, cells filled), and its index."""
    names, best = set(map(folded, wanted)), ((0, 0), 0)
    for index, row in enumerate(rows):
        cells = [text for text in map(folded, row) if text]
        # Among rows that name nothing wanted, the first widest is the likeliest header.
        quality = len(names.intersection(cells)), len(cells)
        if quality > best[0]:
            best = quality, index
        if quality[0] == len(names):
            break
    return best


def positions(header: Sequence[Any], wanted: Sequence[str]) -> dict[str, int]:
    """Find each wanted name: exactly if possible, and else in any letter case."""
    found, lost = {}, []
    for name in wanted:
        matches = [j for j, cell in enumerate(header) if tidy(cell) == tidy(name)]
        matches = matches or [j for j, cell in enumerate(header) if folded(cell) == folded(name)]
        if len(matches) > 1:
            places = " and ".join(str(j + 1) for j in matches)
            raise ValueError(f"The columns {places} are all named {name!r}. Rename all but one.")
        if matches:
            found[name] = matches[0]
        else:
            known = [text[:60] for text in map(tidy, header) if text]
            hint = "Separate names by spaces." if "," in name else suggestion(name, known)
            lost.append(f"The file has no column {name!r}. {hint}")
    if lost:
        raise ValueError(" ".join(lost) if found else lost[0])
    return found
