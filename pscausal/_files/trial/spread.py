"""People whose values are spread over several rows, as in REDCap's export of several events."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._utils.checks import listing
from ..._utils.typing import Array
from ..source import Remarks
from ..values.columns import Column
from ..values.identifiers import FEWEST_PEOPLE, may_show_repeats, occasion_column, people_of


def join_spread_rows(
    columns: dict[str, Column],
    names: Sequence[str],
    passed: Array,
    header: Sequence[str],
    args: argparse.Namespace,
    remarks: Remarks,
) -> tuple[dict[str, Column], Array, Array]:
    """With --id, join each person's values of the columns `names`; without it, stop and say so.

    Return the columns, the rows that pass, and the rows whose values were moved to another.
    """
    in_use = {name: columns[name] for name in names if name in columns and name != args.id}
    lacking = np.zeros_like(passed)
    for name in {args.assigned, args.time or args.event} & set(in_use):
        lacking |= in_use[name].gaps
    # REDCap's identifier may have any name, but it comes first.
    likely = [n for n in columns if n not in names and (may_show_repeats(n) or n == header[0])]
    conditions = [columns[name] for name, _ in args.where if name in columns]
    for name in ([args.id] if args.id else likely) if lacking.any() else ():
        spread = _Spread(columns[name], in_use, lacking, args)
        if spread.check(rows := spread.rows_needed(passed, conditions), header):
            filled, joined = spread.join(rows, remarks)
            return columns | filled, rows & ~joined, joined
    return columns, passed, np.zeros_like(passed)


@dataclass(frozen=True)
class _Spread:
    """A file's columns `in_use`, its rows `lacking` an arm or an outcome, and their `ids`."""

    ids: Column
    in_use: Mapping[str, Column]
    lacking: Array
    args: argparse.Namespace

    @cached_property
    def person(self) -> Array:
        return people_of(self.ids)

    def rows_needed(self, passed: Array, conditions: Sequence[Column]) -> Array:
        """Add a person's other rows, where the `conditions` of --where are on one of them only."""
        blank = [column for column in self.in_use.values() if column.gaps[passed].all()]
        if not blank:
            return passed
        theirs = passed | np.isin(self.person, self.person[passed & (self.person >= 0)])
        lost = [column.name for column in blank if not column.gaps[theirs].all()]
        if not lost or not self._shows_spread(theirs):
            return passed
        if varying := [column.name for column in conditions if self._clash(column, theirs)]:
            raise ValueError(
                f"{self._evidence(theirs)} --where {varying[0]} leaves out all the rows that hold "
                f"{listing(lost)}. Leave that condition out, or add their values to it, and "
                f"pass --id {self.ids.name} to join each person's rows."
            )
        return theirs

    def check(self, rows: Array, header: Sequence[str]) -> bool:
        """Say whether these rows are to be joined; stop at a clash, or for want of --id."""
        if not self._shows_spread(rows):
            return False
        name = self.ids.name
        for column in self.in_use.values():
            if clash := self._clash(column, rows):
                if self.lacking[rows].mean() < 0.5:
                    return False  # whole rows for each visit, with some gaps
                raise ValueError(
                    f"{self._evidence(rows)} --id {name} joins them if a person has one value of "
                    f"each column, but {clash}. Empty the cells that are not to be analysed, or, "
                    "if their rows hold nothing else that is needed, keep the other rows with "
                    f"--where {occasion_column(header)}=A,B."
                )
        if not self.args.id:
            raise ValueError(f"{self._evidence(rows)} Pass --id {name} to join each person's rows.")
        return True

    def join(self, rows: Array, remarks: Remarks) -> tuple[dict[str, Column], Array]:
        """Put each person's values on the first of their `rows`, and mark their other rows."""
        rows = rows & (self.person >= 0)
        firsts = self._first_rows(rows)
        columns = {}
        for name, column in self.in_use.items():
            source = np.arange(len(rows))
            # A word for a gap is kept, failing a value, since an option may give it a meaning.
            for held in (column.codes >= 0, ~column.gaps):
                found = self._first_rows(rows & held)
                source[firsts[found >= 0]] = found[found >= 0]
            columns[name] = column.at(source)
        remarks.notes.append(
            f"{self._evidence(rows)} Each person's rows were joined into one, whichever of them "
            "holds a value: check that the covariates are from before assignment."
        )
        return columns, rows & ~np.isin(np.arange(len(rows)), firsts)

    def _first_rows(self, rows: Array) -> Array:
        """Return the first of these rows for each person, or -1."""
        marked = np.flatnonzero(rows & (self.person >= 0))
        people, first = np.unique(self.person[marked], return_index=True)
        firsts = np.full(self.person.max() + 1, -1)
        firsts[people] = marked[first]
        return firsts

    def _shows_spread(self, rows: Array) -> bool:
        """Say whether many people have a row that lacks something, and none with all they have."""
        rows = rows & (self.person >= 0)
        if np.bincount(self.person[rows]).max(initial=0) < 2:
            return False
        filled = pd.DataFrame({name: ~column.gaps[rows] for name, column in self.in_use.items()})
        person = self.person[rows]
        on_best_row = filled.sum(axis=1).groupby(person).max()
        scattered = filled.groupby(person).any().sum(axis=1) > on_best_row
        scattered &= pd.Series(self.lacking[rows]).groupby(person).any()
        return bool(scattered.sum() > min(FEWEST_PEOPLE, len(scattered) / 2))

    def _clash(self, column: Column, rows: Array) -> str:
        """Show a person with two values of a column, if there is one."""
        held = np.flatnonzero(rows & ~column.gaps & (self.person >= 0))
        first = self._first_rows(rows & ~column.gaps)[self.person[held]]
        keys = column.keys[column.codes]
        if not (differs := keys[held] != keys[first]).any():
            return ""
        pair = first[differs.argmax()], held[differs.argmax()]
        shown = (f"{column.shown([column.codes[row]])} on {column.place(row)}" for row in pair)
        return f"one person's {column.name} is {' and '.join(shown)}"

    def _evidence(self, rows: Array) -> str:
        return (
            f"A person's values are spread over several rows: {rows.sum():,} rows have "
            f"{(self._first_rows(rows) >= 0).sum():,} values of {self.ids.name}."
        )
