"""Read each column for the role that the options give it."""

import argparse
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..._data.target import CUTOFF
from ..._utils.typing import Array
from ..formats.dispatch import read_columns
from ..formats.storage import DAY, dates
from ..source import Remarks, folded
from ..values import followup, placeholders
from ..values.columns import Column
from ..values.covariates import note_levels_like_gaps, note_spellings, read_covariate
from ..values.flags import COMPETING, OUTCOME, Flag, read_flag, words_for_receipt
from .incomplete import Fault
from .options import option


@dataclass
class RoleReader:
    """Reads each column for its role. `absent` are a merged column's rows without a match.

    `start` holds the origins, once follow-up has been read from them.
    """

    columns: dict[str, Column]
    args: argparse.Namespace
    remarks: Remarks
    absent: dict[str, Array] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    start: Array | None = None

    @cached_property
    def _shown_mark(self) -> str | None:
        marks = {column.mark for column in self.columns.values() if column.is_numeric} - {None}
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _categorical(self) -> set[str]:
        return set(map(folded, self.args.categorical))

    def _numbers(self, column: Column) -> Array:
        return column.numbers(self.args.decimal, self._shown_mark)

    def _fault(self, role: str, column: Column, rows: Array, remedy: str = "") -> None:
        if column.name in self.absent:
            rows = rows & ~self.absent[column.name]
        self.faults.append(Fault(role, column, rows, remedy))

    def flags(self) -> dict[str, Flag]:
        """Read the arm and the event, and the receipt and the switch if they are named."""
        args = self.args
        assigned = self._flag("assigned", {1: args.assigned_label or [], 0: []})
        flags = {"assigned": assigned}
        if args.received:
            taken = args.received_label or words_for_receipt(assigned, self.columns[args.received])
            flags["received"] = self._flag("received", {1: taken, 0: args.not_received_label})
        if args.switched:
            typed = {1: args.switched_label, 0: args.not_switched_label}
            flags["switched"] = self._flag("switched", typed)
        events = {
            1: args.event_label or [],
            COMPETING: args.competing_label,
            0: args.censored_label or args.no_event_label,
        }
        return flags | {"event": self._flag("event", events)}

    def _flag(self, role: str, typed: dict[int, list[str]]) -> Flag:
        kind = OUTCOME if role == "event" and self.args.followed_to else role
        flag = read_flag(kind, self.columns[getattr(self.args, role)], typed, self.remarks)
        if (lost := np.isnan(flag.rows)).any():
            self._fault(role, flag.column, lost, flag.remedy())
        return flag

    def time(self) -> Array:
        """Read follow-up, as a length or as the days between two dates."""
        if self.args.followed_to:
            return np.full(len(self.columns[self.args.event].cells), self.args.followed_to)
        end = self.columns[self.args.time]
        if self.args.origin is None:
            time = followup.length(end, self._numbers, self._other_dates, self.remarks)
            self._fault("time", end, np.isnan(time))
            return time
        origin = self.columns[self.args.origin]
        start, time = followup.between(origin, end, self._numbers, self.remarks)
        lost = np.isnan(time) & ~np.isnan(start)
        remedy = f"{end.name} needs a full date, not before {origin.name}, for the censored too."
        if (early := lost & ~end.gaps).any():  # the fault may as well be the origin's
            shown = origin.shown([origin.codes[early.argmax()]])
            remedy += f" On {origin.place(early.argmax())}, {origin.name} is {shown}."
        self.start = start
        self._fault("origin", origin, np.isnan(start))
        self._fault("time", end, lost, remedy)
        return time

    def time_until(self, role: str, counted: Array) -> Array:
        """Read the `counted` rows of a role's column on the clock of follow-up, or else NaN."""
        args, column = self.args, self.columns[getattr(self.args, role)]
        end, origin = self.columns[args.time], self.columns.get(args.origin)
        found = np.full(len(counted), np.nan)
        if (rows := counted & ~column.gaps).any():
            found[rows] = followup.time_until(
                option(role), column, rows, end, origin, self._numbers, args.time_unit, self.remarks
            )
        return found

    def cutoff_time(self) -> Array:
        """Read the time to each person's cut-off, which everybody must have."""
        column = self.columns[self.args.cutoff_time]
        cutoff = self.time_until("cutoff_time", ~column.gaps)
        self._fault("cutoff_time", column, ~(cutoff >= 0), CUTOFF)
        return cutoff

    def progression_time(self, time: Array) -> Array:
        """Read the time to each progression, or NaN."""
        column, dated = self.columns[self.args.progression_time], self.args.origin is not None
        found = self.time_until("progression_time", counted := ~column.gaps & ~np.isnan(time))
        placeholders.check_switches(column, found, time, dated=dated)
        remedy = f"If a value means no progression, pass --missing {column.name}=VALUE."
        self._fault("progression_time", column, counted & ~(found >= 0), remedy)
        if not dated and (zero := (found == 0) & ~column.vouched[column.codes]).any():
            raise ValueError(
                f"{column.name} is 0 for {zero.sum():,} people, first on "
                f"{column.place(zero.argmax())}. If that means no progression, pass --missing "
                f"{column.name}=0; if it means progression at once, --not-missing {column.name}=0."
            )
        if not column.gaps.any():
            self.remarks.warnings.append(
                f"Everybody has a value of {column.name}, and so counts as having progressed. If "
                "it is a progression-free time, empty it for those who were censored or died first."
            )
        return found

    def switch_time(self, time: Array, switched: Array | None) -> Array:
        """Read the time to each switch, or NaN. With a flag, only its rows are looked at."""
        args, column = self.args, self.columns[self.args.switch_time]
        origin = self.columns.get(args.origin)
        counted = ~column.gaps if switched is None else switched == 1
        switch = self.time_until("switch_time", counted)
        counted = counted & ~np.isnan(time)  # such a row has its fault, which may be the origin's
        switch[~counted] = np.nan
        placeholders.check_switches(column, switch, time, dated=origin is not None)
        lost = counted & ~(switch >= 0)
        needed = f"a full date, not before {origin.name}" if origin else "a time of at least 0"
        remedy = f"A switch needs {needed}, in {column.name}"
        if switched is not None:
            remedy += f", wherever {args.switched} says that there was one."
        else:
            values = column.commonest(np.isin(np.arange(len(column.counts)), column.codes[lost]))
            remedy += (
                f". If a value means no switch, pass {column.option('--missing', values[:1])}."
            )
        self._fault("switch_time", column, lost, remedy)
        return switch

    def check_placeholders(
        self, values: dict[str, Array], baseline: dict[str, Array], kept: Array
    ) -> None:
        """Look for placeholders in the rows that are kept."""

        def own(numbers: Array) -> Array:
            return numbers if kept.all() else np.where(kept, numbers, np.nan)

        args, remarks = self.args, self.remarks
        if not args.followed_to:
            end, origin = self.columns[args.time], self.columns.get(args.origin)
            time, event = own(values["time"]), values["event"] == 1
            placeholders.check_follow_up(time, event, end, origin, self.start, remarks)
        for role in sorted({"weights", "propensity"} & set(values)):
            placeholders.doubt_labels(self.columns[getattr(args, role)], own(values[role]), remarks)
        weights = {args.weights: values["weights"]} if args.weights else {}
        self.doubt_numbers(
            {k: own(v) for k, v in (baseline | weights).items() if v.dtype.kind == "f"}
        )

    def doubt_numbers(self, values: dict[str, Array]) -> None:
        """Look for placeholders among those of these columns' values that are numbers."""
        for name, numbers in values.items():
            if numbers.dtype.kind == "f":
                placeholders.doubt_measurements(self.columns[name], numbers, self.remarks)

    def _other_dates(self) -> list[str]:
        """Name the file's other columns of dates, the likeliest origins first."""
        args = self.args
        if not args.file.is_file():  # a pipe can be read only once
            return []
        wanted = [args.id if args.merge else args.time]
        try:
            source = read_columns(args.file, wanted, args.encoding, args.sheet, lambda name: True)
        except (ValueError, MemoryError):  # advice must not replace the error that it is for
            return []
        others = (name for name in source.columns if folded(name) != folded(args.time))
        names = [name for name in others if Column.from_source(name, source).holds_dates]
        return sorted(
            names, key=lambda n: not any(w in folded(n) for w in ("rand", "start", "entry"))
        )

    def design(self, role: str, name: str) -> Array:
        """Read the clusters, the weights or the known chances."""
        column = self.columns[name]
        if role == "clusters":
            self._fault(role, column, column.gaps)
            note_levels_like_gaps(column, self.remarks)
            if column.holds_numbers:
                return column.codes
            note_spellings(column, self.remarks)
            return pd.factorize(column.keys)[0][column.codes]
        if column.dates:
            raise ValueError(f"--{role} {name} holds dates. It needs numbers.")
        numbers = self._numbers(column)
        if role == "weights":
            self._fault(role, column, ~(numbers >= 0))
        else:
            remedy = f"{name} needs each row's chance of arm 1, strictly between 0 and 1."
            self._fault(role, column, ~((numbers > 0) & (numbers < 1)), remedy)
        return numbers

    def baseline(self, name: str, is_covariate: bool) -> Array | pd.Categorical:
        """Read a covariate, or a column for subgroups alone, which may have gaps."""
        column = self.columns[name]
        categorical = folded(name) in self._categorical
        values = read_covariate(column, self._numbers, self.remarks, categorical=categorical)
        lost = column.gaps if values.dtype.kind == "O" else np.isnan(values)
        if self.args.missing_covariates == "indicator" or not is_covariate:
            if column.gaps.all():
                raise ValueError(f"Column {name!r} is missing in every row. Leave it out.")
            lost = lost & ~column.gaps
        self._fault("covariate", column, lost)
        return values

    def for_subgroups(self, name: str, values: Array) -> Array:
        """Turn days back into dates, so that the levels are named by them."""
        if values.dtype.kind == "f" and not self.columns[name].is_numeric:
            return dates(values * DAY, "1970-01-01", name)
        return values
