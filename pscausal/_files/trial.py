"""From the command's options and its file to the estimator's inputs."""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.target import make_target
from .._utils.checks import listing, suggestion
from .._utils.typing import Array
from .columns import MISSING, Column, label_key
from .formats import read_columns
from .source import Source, folded

_FLAGS = ("assigned", "received", "event")


@dataclass(frozen=True)
class Trial:
    """The data to fit, with notes on how they were read and the labels for the report."""

    X: pd.DataFrame
    y: Array
    weights: Array | None
    clusters: Array | None
    notes: list[str]
    labels: dict[str, Any]


def load_trial(args: argparse.Namespace) -> Trial:
    """Read the file, and stop at, or drop, the rows that cannot be used."""
    roles = {role: getattr(args, role) for role in (*_FLAGS, "time", "weights", "clusters")}
    roles = {role: name for role, name in roles.items() if name is not None}
    covariates = list(dict.fromkeys(args.covariates))
    _check_names(roles, covariates, args.categorical)
    wanted = list(dict.fromkeys([*roles.values(), *covariates]))
    source = read_columns(args.file, wanted, args.encoding, args.sheet)
    if not (n_rows := len(source.columns[args.time])):
        raise ValueError(f"{args.file} has column names but no rows of data below them.")
    reader = _Reader(source, args)
    values = {role: reader.role(role, name) for role, name in roles.items()}
    X = pd.DataFrame({name: reader.covariate(name) for name in covariates}, index=range(n_rows))

    readings = [*((roles[role], read) for role, read in values.items()), *X.items()]
    incomplete = np.any([pd.isna(read) for _, read in readings], axis=0)
    notes = [f"Read {n_rows:,} rows from {args.file.name}.", *source.notes]
    if incomplete.any():
        faults = list(
            dict.fromkeys(f for name, read in readings if (f := reader.faults(name, read)))
        )
        if incomplete.all() or not args.drop_incomplete:
            raise ValueError(_incomplete_message(faults, int(incomplete.sum()), n_rows))
        notes.append(
            f"Dropped {incomplete.sum():,} of {n_rows:,} rows as incomplete: {'; '.join(faults)}."
        )
    values = {role: read[~incomplete] for role, read in values.items()}
    X = X[~incomplete]
    categories = [name for name in covariates if X[name].dtype.kind == "O"]
    notes += reader.notes
    notes.append(
        "Covariates: "
        f"{', '.join(name + ' (categories)' * (name in categories) for name in covariates)}."
        if covariates
        else "No covariates were named, so strata that share a cell are assumed to survive alike."
    )
    y = make_target(**{role: values[role] for role in (*_FLAGS, "time")})
    labels = {
        "title": f"Principal survival causal effects: {args.file.name}",
        "arm_labels": reader.arms,
    }
    return Trial(X, y, values.get("weights"), values.get("clusters"), notes, labels)


def _check_names(roles: dict[str, str], covariates: list[str], categorical: list[str]) -> None:
    known = set(map(folded, covariates))
    for role in (*_FLAGS, "time"):
        if folded(roles[role]) in known:
            raise ValueError(
                f"{roles[role]!r} is both --{role} and a covariate. Covariates are measured before "
                "assignment: remove it from --covariates."
            )
    outcomes = [folded(roles[role]) for role in ("time", "event")]
    if len({*outcomes}) < 2 or {*outcomes} & {folded(roles["assigned"]), folded(roles["received"])}:
        raise ValueError(
            "--time and --event each need a column of their own. Check the four names."
        )
    for name in categorical:
        if folded(name) not in known:
            hint = suggestion(name, covariates) if covariates else "Add it to --covariates."
            raise ValueError(f"--categorical {name} is not one of the covariates. {hint}")


def _incomplete_message(faults: list[str], count: int, n_rows: int) -> str:
    remedy, words = "Correct the file", ""
    if count < n_rows:
        remedy += ", or pass --drop-incomplete to leave those rows out"
    if any("unusable" in fault for fault in faults):
        words = " If a covariate's values are labels, pass --categorical."
    lines = "".join(f"\n  {fault}" for fault in faults)
    return f"{count:,} of {n_rows:,} rows have missing or unusable values:{lines}\n{remedy}.{words}"


class _Reader:
    """Reads each column for its role, and keeps what users should be told about that."""

    def __init__(self, source: Source, args: argparse.Namespace) -> None:
        self.source, self.args = source, args
        self.missing = MISSING.union(map(label_key, args.missing)).difference(
            map(label_key, args.not_missing)
        )
        self.columns = {
            name: Column.of(name, cells, self.missing) for name, cells in source.columns.items()
        }
        self.notes: list[str] = []
        self.arms = ["Arm 0", "Arm 1"]

    def _numbers(self, column: Column) -> Array:
        marks = {other.mark for other in self.columns.values() if other.is_numeric} - {None}
        return column.numbers(
            self.args.decimal, marks.pop() if len(marks) == 1 else None, self.source.decimal
        )

    def role(self, role: str, name: str) -> Array:
        column = self.columns[name]
        if role in _FLAGS:
            return self._flag(role, column)
        if role == "clusters":
            return column.labels()
        if column.days is not None:
            raise ValueError(
                f"--{role} {name} holds dates. It needs numbers, such as days of follow-up."
            )
        numbers = self._numbers(column)
        return np.where(numbers >= 0, numbers, np.nan)

    def covariate(self, name: str) -> Array:
        column = self.columns[name]
        if folded(name) not in map(folded, self.args.categorical):
            if column.is_numeric:
                return self._numbers(column)
            if column.days is not None:
                return column.days
            column.check_levels()
        if merged := len(set(map(str, column.values))) - len(column.spellings):
            self.notes.append(
                f"In {name}, {merged} other spellings of labels (letter case) were merged."
            )
        if lone := column.lone_labels:
            self.notes.append(
                f"In {name}, only one row has {listing(lone, 3)}: check the spelling."
            )
        return column.labels()

    def _flag(self, role: str, column: Column) -> Array:
        label, name = getattr(self.args, f"{role}_label"), column.name
        candidates = [column]
        if name in self.source.codes:
            candidates.append(Column.of(name, self.source.codes[name], self.missing))
        if (
            role == "received"
            and label is None
            and column.meanings(None) is None
            and column.spellings.keys() >= self.columns[self.args.assigned].spellings.keys()
        ):
            label = self.args.assigned_label
        for candidate in candidates:
            if (meanings := candidate.meanings(label)) is not None:
                flag = candidate.flag(meanings)
                self._describe(role, column, flag)
                return flag
        found = list(column.spellings.values())
        if label is not None and label_key(label) not in column.spellings:
            remedy = f"It has no {label!r}: correct --{role}-label."
        elif len(found) > 2:
            remedy = "It must have two. Keep the rows to compare, or recode it."
        else:
            remedy = f"Say which one means 1 with --{role}-label."
        raise ValueError(f"Column {name!r} (--{role}) has the values {listing(found)}. {remedy}")

    def _describe(self, role: str, column: Column, flag: Array) -> None:
        """Note which label was taken for 1, and name the arms after theirs."""
        texts = column.labels()
        names = [pd.Series(texts[flag == value]).mode().tolist()[:1] for value in (0, 1)]
        if not all(names) or [label_key(name[0]) for name in names] == ["0", "1"]:
            return
        meaning = {"assigned": "arm 1", "received": "arm 1's treatment", "event": "the event"}[role]
        self.notes.append(
            f"In {column.name}, {names[1][0]!r} means {meaning} and {names[0][0]!r} does not."
        )
        if role == "assigned":
            self.arms = [text if len(text) > 3 else f"{column.name} {text}" for (text,) in names]

    def faults(self, name: str, read: Any) -> str:
        """Count a column's missing and unusable values, and point to the first of each."""
        column, cells = self.columns[name], self.source.columns[name]
        missing = column.codes < 0
        unusable, parts = np.asarray(pd.isna(read)) & ~missing, []
        if missing.any():
            parts.append(
                f"{missing.sum():,} missing (first on {self.source.unit} "
                f"{cells.index[missing.argmax()]})"
            )
        if unusable.any():
            rows = np.flatnonzero(unusable)
            first = rows[np.sort(np.unique(column.codes[rows], return_index=True)[1])][:3]
            shown = (
                f"{str(cells.iloc[k])[:40]!r} on {self.source.unit} {cells.index[k]}" for k in first
            )
            parts.append(f"{len(rows):,} unusable ({', '.join(shown)})")
        return f"{name}: {', '.join(parts)}" if parts else ""
