"""Files with a row for each visit: what holds for the whole person, and what was measured when."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._utils.checks import named
from ..._utils.typing import Array
from ..source import Remarks
from ..values import followup
from ..values.columns import Column
from ..values.flags import Flag
from ..values.identifiers import check_not_blank, names_of, people_of
from .incomplete import Fault, with_missing_codes
from .roles import RoleReader


@dataclass(frozen=True)
class VisitRows:
    """A file's rows that `passed`, and for each the `first` row of its person.

    `of_people` holds the columns that have one value a person, on every row of theirs. `columns`
    are the measurements, and `time`, `event` and `ids` are as the file has them.
    """

    passed: Array
    first: Array
    of_people: dict[str, Column]
    columns: dict[str, Column]
    time: Column
    event: Column | None
    ids: Column

    @classmethod
    def from_columns(
        cls,
        columns: Mapping[str, Column],
        names: Sequence[str],
        passed: Array,
        header: Sequence[str],
        args: argparse.Namespace,
        remarks: Remarks,
    ) -> Self:
        """Take for measurements the covariates that change, or that are not there at first."""
        if args.visit_time not in columns:
            raise ValueError(
                f"--visit-time {args.visit_time} is not in {args.file.name}. Name the file of "
                "visits first, and the file with one row a person in --merge."
            )
        check_not_blank((ids := columns[args.id]).take(passed))
        in_use = {name: columns[name] for name in names if name in columns and name != args.id}
        coded = with_missing_codes(in_use, header, args, Remarks())
        person = np.where(passed, people_of(ids), -1)

        def clock(name: str) -> Array:
            return followup.in_order(coded[name], lambda column: column.numbers(args.decimal))

        def earliest(marked: Array, *keys: Array) -> Array:
            """Return, for each row, its person's first marked row in the order of the keys."""
            order = np.lexsort((*keys[::-1], ~marked, person))
            found = order[np.searchsorted(person[order], person)]
            return np.where(passed, found, np.arange(len(order)))

        visit = np.nan_to_num(clock(args.visit_time), nan=-np.inf)  # untimed rows hold the baseline
        ends = [-clock(args.time)] if args.time in coded else []
        of_people, measured = {}, {}
        for name, column in coded.items():
            # A word for a gap comes before an empty cell, since an option may give it a meaning.
            blank = column.codes < 0
            if name in (args.time, args.event):
                source = earliest(~blank, *ends, -visit)
                if name == args.time and (passed & (ends[0] > ends[0][source])).any():
                    # It grows from visit to visit, so no earlier row can stand in for the last.
                    latest = earliest(passed, -visit, *ends)
                    source = np.where(column.gaps[latest], latest, source)
                of_people[name] = in_use[name].at(source)
                continue
            source, keys = earliest(~column.gaps, blank), column.keys[column.codes]
            differs = passed & ~column.gaps & (keys != keys[source])
            later = column.gaps[earliest(passed, visit)] & ~column.gaps[source]
            if name in args.covariates and (differs | later).any():
                measured[name] = in_use[name].take(passed)
            elif differs.any() and (name != args.visit_time or name == args.progression_time):
                raise _two_values(column, ids, differs, source)
            else:
                of_people[name] = in_use[name].at(source)
        first = earliest(passed)
        if ends:
            _doubt_conditions(ids, passed, -ends[0], remarks)
        return cls(
            passed, first, of_people, measured, coded[args.visit_time], coded.get(args.event), ids
        )

    def read(
        self,
        measured: Mapping[str, Column],
        clocks: Mapping[str, Column],
        analysed: Array,
        event: Flag,
        args: argparse.Namespace,
        remarks: Remarks,
    ) -> pd.DataFrame | None:
        """Return the visits of the people `analysed`, given the `clocks` of follow-up by name."""
        rows = self.passed & analysed[self.first]
        self._check_events(event, rows, args)
        remarks.notes.append(
            f"The {rows.sum():,} rows are of {analysed.sum():,} people. Follow-up and the event "
            "are those of each person's last row."
        )
        if not measured:
            remarks.warnings.append(
                "No covariate changes between a person's rows, so the visits add nothing. Name "
                "what they measure in --covariates."
            )
            return None
        columns = {name: column.take(rows[self.passed]) for name, column in measured.items()}
        timing = {**clocks, args.visit_time: self.time}
        columns |= {name: column.take(rows) for name, column in timing.items()}
        reader = RoleReader(columns, args, remarks)
        values = {name: reader.baseline(name, False) for name in measured}
        filled = np.any([~columns[name].gaps for name in measured], axis=0)
        time, people = reader.time_until("visit_time", filled), names_of(self.ids.take(rows))
        for fault in (
            *reader.faults,
            Fault("visit", self.time.take(rows), filled & np.isnan(time)),
        ):
            if fault.rows.any():
                raise ValueError(
                    f"Some visits of {named(people[fault.rows].unique())} cannot be used. {fault}. "
                    "Correct the file; if a value marks a gap, pass --missing COLUMN=CODE."
                )
        reader.doubt_numbers(values)
        remarks.notes.append(
            f"Measured at visits, and carried forward from {args.visit_time}: {', '.join(values)}."
        )
        # Measurements may not take the names of the two columns that say whose and when they are.
        values = {f"{k} " if k in ("person", "time") else k: v for k, v in values.items()}
        return pd.DataFrame({"person": people, "time": time, **values})[filled]

    def _check_events(self, event: Flag, rows: Array, args: argparse.Namespace) -> None:
        """Refuse an event on an early row that the person's last row denies."""
        if self.event is None:
            return
        last = event.applied_to(self.of_people[args.event])
        if (denied := rows & (event.applied_to(self.event) == 1) & (last != 1)).any():
            raise ValueError(
                f"{args.event} marks the event on {self.event.place(denied.argmax())}, but not on "
                f"the last row of {named(names_of(self.ids)[denied].unique())}. The event ends "
                "follow-up: mark it on the last row, or remove the rows that come after it."
            )


def _doubt_conditions(ids: Column, passed: Array, end: Array, remarks: Remarks) -> None:
    """Warn where --where keeps a person, but not their latest rows."""
    kept_until = pd.Series(np.where(passed, end, np.nan)).groupby(people_of(ids)).transform("max")
    if (cut := ~passed & (end > kept_until.to_numpy())).any():
        remarks.warnings.append(
            f"--where leaves out the last rows of {named(names_of(ids)[cut].unique())}. That cuts "
            "their follow-up short and loses their events, which biases every analysis. Unless "
            "those rows are of another endpoint, choose whole people only."
        )


def _two_values(column: Column, ids: Column, differs: Array, source: Array) -> ValueError:
    pair = source[differs.argmax()], differs.argmax()
    shown = " and ".join(f"{column.shown([column.codes[k]])} on {column.place(k)}" for k in pair)
    return ValueError(
        f"{column.name} has two values for {named(names_of(ids)[differs].unique())}: {shown}. It "
        "needs one a person, on any of their rows. Only the covariates, --time and --event may "
        "change between visits. If it marks the rows after a switch, leave it out: --switch-time "
        "alone says who switched."
    )
