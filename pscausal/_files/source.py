"""Columns as a file holds them, how typed names are matched to them, and what the user is told."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from .._utils.checks import listing, suggestion

# The header is looked for this far down: past a title and notes, yet not through all the data.
HEADER_DEPTH = 200
EMPTY = "The file is empty. It needs a row of column names, and then the data."
# More missing names than this, each with its hint, would bury the message.
_MOST_NAMED = 5
# A byte-order mark, a space of no width, marks of direction, and the end-of-file mark of DOS.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))

Kind = Literal["unknown", "number", "text", "category", "date", "duration"]
# Columns to read if the file has them: their names, or a test of a name.
Extras = Sequence[str] | Callable[[str], bool]


@dataclass(frozen=True)
class StoredColumn:
    """A column of any format: its codes, their labels, and what the file declares it to be.

    `values` are indexed by row or line, and are NaN where the file declares them missing. Dates
    are datetimes, in the column's own time zone if it has one, and durations are timedeltas. A
    text file gives its cells as they are typed. `labels` may be partial, and two codes may share
    one. `levels` are the categories that the file declares, used or not, in its order and spelt as
    `str` spells the values. `notes` say what reading it changed. `variable_label` is the file's
    description of the column as a whole.
    """

    values: pd.Series
    labels: dict[object, str] = field(default_factory=dict)
    kind: Kind = "unknown"
    levels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    variable_label: str = ""


@dataclass
class Source:
    """The columns that were asked for, under the names typed, and the names of all the file's.

    `decimal` is the mark to assume where the values leave it open, or None if even that is open.
    """

    columns: dict[str, StoredColumn]
    unit: str = "row"
    decimal: str | None = "."
    notes: list[str] = field(default_factory=list)
    header: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """What a reader is asked for. `hints` are names that help to find the header."""

    wanted: Sequence[str]
    optional: Extras
    hints: Sequence[str]
    encoding: str | None
    sheet: str | None

    def places(self, header: Sequence[Any]) -> dict[str, int]:
        """Return where the columns to read are."""
        return positions(header, self.wanted, self.optional)

    def columns(
        self, names: Iterable[str], read: Callable[[str], StoredColumn]
    ) -> dict[str, StoredColumn]:
        """Read each column; one that cannot be read stops only a run that wants it."""
        found = {}
        for name in names:
            try:
                found[name] = read(name)
            except Exception as error:  # a damaged column may fail in any way
                if name in self.wanted or isinstance(error, MemoryError):
                    raise
        return found

    def table(self, matches: Mapping[str, tuple[int, int]], noun: str) -> str:
        """Choose among sheets or data frames, given how well each one's header matches."""
        if self.sheet is not None:
            named = [name for name in matches if folded(name) == folded(self.sheet)]
            if not named:
                hint = suggestion(self.sheet, matches)
                raise ValueError(f"There is no {noun} {self.sheet!r}. {hint}")
            return self.sheet if self.sheet in named else named[0]
        best = max(matches, key=matches.__getitem__)
        rivals = [name for name in matches if matches[name][0] == matches[best][0]]
        if len(rivals) > 1 and matches[best][0] >= max(1, len(set(map(folded, self.wanted)))):
            raise ValueError(
                f"The {noun}s {listing(rivals)} all have these columns. Choose one with --sheet."
            )
        return best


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
        if names and quality[0] == len(names):
            break
    return best


def names_in(header: Iterable[Any]) -> list[str]:
    """Return the names in a header, without its blank cells."""
    return [name for name in map(tidy, header) if name]


def positions(
    header: Sequence[Any], wanted: Sequence[str], optional: Extras = ()
) -> dict[str, int]:
    """Find each name: exactly if possible, and else in any letter case."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for j, cell in enumerate(header):
        exact.setdefault(tidy(cell), []).append(j)
        loose.setdefault(folded(cell), []).append(j)
    if callable(optional):
        optional = [name for name, at in exact.items() if name and len(at) == 1 and optional(name)]
    found, lost, required = {}, [], set(wanted)
    for name in dict.fromkeys([*wanted, *optional]):
        matches = exact.get(tidy(name)) or loose.get(folded(name), [])
        if len(matches) > 1:
            places = " and ".join(str(j + 1) for j in matches)
            raise ValueError(f"The columns {places} are all named {name!r}. Rename all but one.")
        if matches:
            found[name] = matches[0]
        elif name in required:
            lost.append(name)
    if lost:
        known = [name[:60] for name in names_in(header)]
        shown = lost[: _MOST_NAMED if found else 1]
        parts = [
            f"The file has no column {name!r}. "
            + ("Separate names by spaces." if "," in name else suggestion(name, known))
            for name in shown
        ]
        if found and len(lost) > len(shown):
            parts.append(f"It lacks {len(lost) - len(shown):,} more of the names.")
        raise ValueError(" ".join(parts))
    return found


@dataclass
class Remarks:
    """`notes` say what was done, and `warnings` what may have been misread."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
