"""The rows to analyse: those that --where keeps, with the columns that --merge adds."""

import argparse
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..._utils.checks import suggestion
from ..._utils.typing import Array
from ..formats.dispatch import header_of, read_columns
from ..source import Remarks, Source, folded, positions
from ..values.columns import Column
from ..values.flags import warn_of_two_readings
from ..values.identifiers import (
    check_unique,
    comparable,
    doubt_unique,
    example_of,
    match,
    may_show_repeats,
)
from .spread import join_spread_rows
from .visits import VisitRows

# Up to this many bytes, reading every column takes a few seconds at most.
_SMALL_FILE = 2**23
# In a larger file only the first few are read, among which an identifier usually is.
_FIRST_COLUMNS = 5
_TOTAL = re.compile(r"\b((sub)?tota(l|ls|le|al)|sum(me|a)?|gesamt\w*|mean|average|median)\b")
# Totals stand at the end, or under each arm; more rows without an arm are gaps.
_MOST_TOTALS = 10
# A number may equal the sum of fewer others by chance.
_FEWEST_TERMS = 5


@dataclass(frozen=True)
class Selection:
    """The columns on every row of the first file; which rows pass, and which lack a match.

    `joined` marks the rows whose values were moved to another row of the same person.
    `merged` names the columns from the second file, and `header` the columns of both files.
    `suspects` may show that people repeat, and `repeats` warns that a column's name shows it.
    `visits` is for a file that has several rows a person, of which only the first then pass.
    """

    columns: dict[str, Column]
    passed: Array
    unmatched: Array
    joined: Array
    header: list[str]
    merged: frozenset[str] = frozenset()
    suspects: list[Column] = field(default_factory=list)
    repeats: list[str] = field(default_factory=list)
    visits: VisitRows | None = None


def select(args: argparse.Namespace, names: Sequence[str], remarks: Remarks) -> Selection:
    """Read the named columns, from whichever file has them, and apply the conditions."""
    wanted = [*names, *(name for name, _ in args.where), *([args.id] if args.id else [])]
    wanted = list(dict.fromkeys(wanted))
    if args.merge is not None:
        return _select_from_two(args, names, wanted, remarks)
    source = _read_with_unnamed(args, wanted)
    columns = _columns(args.file, source, wanted, remarks)
    passed = _passing(columns, args.where, remarks)
    _check_totals(columns, passed, args, remarks)
    columns, passed, joined, visits = _joined(columns, names, passed, source.header, args, remarks)
    named = {name: columns[name] for name in wanted}
    selection = Selection(
        named, passed, np.zeros_like(passed), joined, source.header, visits=visits
    )
    if args.id:
        check_unique(columns[args.id].take(passed), source.header)
        return selection
    # A column's role outranks its name: rand may be the origin, and PT a prothrombin time.
    in_roles = set(map(folded, names)) - {"paramcd"}
    ids = [c for n, c in columns.items() if may_show_repeats(n) and folded(n) not in in_roles]
    repeats = doubt_unique([column.take(passed) for column in ids], source.header)
    if "usubjid" in map(folded, columns):  # CDISC's identifier settles who is one person
        return replace(selection, repeats=repeats)
    outcomes = {args.assigned, args.received, args.time, args.event, args.switch_time}
    suspects = [column for name, column in columns.items() if name not in outcomes]
    return replace(selection, suspects=suspects, repeats=repeats)


def _joined(
    columns: dict[str, Column],
    names: Sequence[str],
    passed: Array,
    header: Sequence[str],
    args: argparse.Namespace,
    remarks: Remarks,
) -> tuple[dict[str, Column], Array, Array, VisitRows | None]:
    """Return the columns with one row a person, the rows that pass, and those joined to them."""
    if not args.visit_time:
        return *join_spread_rows(columns, names, passed, header, args, remarks), None
    visits = VisitRows.from_columns(columns, names, passed, header, args, remarks)
    first = visits.first == np.arange(len(passed))
    return columns | visits.of_people, passed & first, passed & ~first, visits


def _columns(
    path: Path, source: Source, wanted: Sequence[str], remarks: Remarks
) -> dict[str, Column]:
    columns = {name: Column.from_source(name, source) for name in source.columns}
    if not (n_rows := len(next(iter(columns.values())).cells)):
        raise ValueError(f"{path} has column names but no rows of data below them.")
    remarks.notes += [f"Read {n_rows:,} rows from {path.name}.", *source.notes]
    in_use = tuple(column for name, column in columns.items() if name in wanted)
    return {name: replace(column, beside=in_use) for name, column in columns.items()}


def _passing(
    columns: dict[str, Column], conditions: Sequence[tuple[str, str]], remarks: Remarks
) -> Array:
    passed = np.ones(len(next(iter(columns.values())).cells), dtype=bool)
    for name, typed in conditions:
        if (column := columns.get(name)) is None:
            continue
        chosen = np.zeros(len(column.counts), dtype=bool)
        for word in column.split(typed):
            if not (found := column.matching(word)).any():
                raise ValueError(
                    f"--where {name}={typed}: no row has {word!r}. Choose from "
                    f"{column.shown(column.commonest(column.counts > 0), 20)}."
                )
            warn_of_two_readings(column, word, remarks)
            chosen |= found
        if (alike := column.other_cases(chosen)).any():
            remarks.warnings.append(
                f"--where {name}={typed} leaves out {column.shown(column.commonest(alike))}, which "
                "differs only in letter case. If it means the same, name it too."
            )
        before, passed = passed.sum(), passed & chosen[column.codes]
        if not passed.any():
            raise ValueError(
                "No row meets every --where. For either of two values, write COLUMN=A,B."
            )
        remarks.notes.append(
            f"Kept the {passed.sum():,} of {before:,} rows in which {name} is "
            f"{column.shown(column.commonest(chosen))}."
        )
    return passed


def _select_from_two(
    args: argparse.Namespace, names: Sequence[str], wanted: list[str], remarks: Remarks
) -> Selection:
    if not args.id:
        raise ValueError("--merge needs --id, the column by which the two files' rows are matched.")
    # --sheet is the first file's, since the second may be another kind of file.
    files = [(args.file, args.sheet), (args.merge, None)]
    headers = [header_of(path, wanted, args.encoding, sheet) for path, sheet in files]
    here, there = (positions(header, (), wanted) for header in headers)
    for (path, _), found in zip(files, (here, there), strict=True):
        if args.id not in found:
            raise ValueError(f"{path} has no column {args.id!r}. Both files need --id's column.")
    merged = [name for name in wanted if name not in here]
    if lost := [name for name in merged if name not in there]:
        hint = suggestion(lost[0], headers[0] + headers[1])
        raise ValueError(f"Neither file has a column {lost[0]!r}. {hint}")
    own = _columns(args.file, _read_with_unnamed(args, list(here)), wanted, remarks)
    passed = _passing(own, args.where, remarks)
    _check_totals(own, passed, args, remarks)
    own, passed, joined, visits = _joined(own, names, passed, headers[0], args, remarks)
    check_unique(own[args.id].take(passed), headers[0])

    needed = [args.id, *merged, *(name for name, _ in args.where if name in there)]
    needed = list(dict.fromkeys(needed))
    source = read_columns(args.merge, needed, args.encoding)
    other = _columns(
        args.merge, replace(source, unit=f"{source.unit} of {args.merge.name}"), wanted, remarks
    )
    ids = other[args.id]
    left, right = comparable(own[args.id], ids, remarks)
    owners = match(right, left[passed])
    # A condition on a column of both files is the first file's, unless the second needs it too.
    long = np.bincount(owners[owners >= 0]).max(initial=0) > 1
    chosen = _passing(other, [c for c in args.where if long or c[0] in merged], remarks)
    check_unique(ids.take(chosen & (owners >= 0)), headers[1], blanks=True)
    anywhere = match(left, right)
    rows = np.append(np.flatnonzero(chosen), -1)[match(left, right[chosen])]
    if not (rows[passed] >= 0).any():
        raise ValueError(
            f"No row that is kept has the same {args.id} in both files: compare "
            f"{example_of(own[args.id], passed.argmax())} with {example_of(ids, chosen.argmax())}."
        )
    passed &= (rows >= 0) | (anywhere < 0)
    unmatched = passed & (rows < 0)
    rows = np.where(rows < 0, anywhere, rows)  # so that the rows left out still have an arm
    columns = own | {name: other[name].at(rows) for name in merged}

    spare = (chosen & (match(right, left) < 0)).sum()
    remarks.notes.append(
        f"Took {', '.join(merged) or 'no column'} from {args.merge.name}, by {args.id}; "
        f"{unmatched.sum():,} rows have no match there."
    )
    if shared := [name for name in here if name in there and name != args.id]:
        remarks.notes.append(f"Both files have {', '.join(shared)}; {args.file.name} was used.")
    if spare:
        remarks.warnings.append(
            f"{spare:,} rows of {args.merge.name} have no match in {args.file.name}, and are not "
            "analysed."
        )
    header = headers[0] + headers[1]
    return Selection(columns, passed, unmatched, joined, header, frozenset(merged), visits=visits)


def _read_with_unnamed(args: argparse.Namespace, wanted: Sequence[str]) -> Source:
    """Return the `wanted` columns and, unless --id settles who is one person, others."""
    named, offered = set(map(folded, wanted)), dict[str, int]()
    small = args.file.is_file() and args.file.stat().st_size <= _SMALL_FILE

    def is_read(name: str) -> bool:
        if args.id or folded(name) in named:
            return False
        early = offered.setdefault(name, len(offered)) < _FIRST_COLUMNS
        return small or early or may_show_repeats(name)

    return read_columns(args.file, wanted, args.encoding, args.sheet, is_read)


def _check_totals(
    columns: Mapping[str, Column], passed: Array, args: argparse.Namespace, remarks: Remarks
) -> None:
    """Refuse a row that is in no arm, and is named as a total or holds a column's sum."""
    if (arm := columns.get(args.assigned)) is None:
        return
    rows = np.flatnonzero(((arm.counts == 1) | arm.absent)[arm.codes] & passed)
    for row in rows[-_MOST_TOTALS:]:
        for name in (args.assigned, args.time, args.event, args.received, args.id):
            if name in columns and (sign := _sign_of_total(columns[name], row)):
                text = f"{arm.place(row)} looks like a row of totals: {sign}."
                if not args.drop_incomplete:
                    raise ValueError(f"In {args.file.name}, {text} Remove that row.")
                remarks.notes.append(f"In {args.file.name}, {text}")
                break


def _sign_of_total(column: Column, row: int) -> str:
    cell = column.cells.iloc[row]
    if isinstance(cell, str) and _TOTAL.search(folded(cell)):
        return f"{column.name} is {cell[:40]!r}"
    if column.is_numeric:
        numbers = column.numbers(column.mark or ".")
        others = np.nan_to_num(np.delete(numbers, row))
        # The sum may be shown with fewer digits than its terms.
        close = abs(others.sum() - numbers[row]) <= min(0.5, others.sum() / 100)
        if close and np.count_nonzero(others) >= _FEWEST_TERMS:
            return f"its {column.name} is the sum of the other rows"
    return ""
