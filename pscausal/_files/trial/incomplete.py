"""Missing and unusable values: the user's codes for them, and the rows that they cost."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import fisher_exact

from ..._utils.checks import suggestion
from ..._utils.typing import Array
from ..source import Remarks, folded
from ..values.columns import Column
from ..values.spellings import label_key

# Rows that differ from the rest in arm or outcome, at this level, are no chance selection.
_LEVEL = 0.01
# A line for each column, and no more than fit on a screen.
_MOST_FAULTS = 20
_WORDS = {"assigned": "arm", "received": "treatment taken", "event": "outcome", "time": "outcome"}
_WORDS |= dict.fromkeys(("switched", "switch_time"), "treatment taken")
_WORDS["progression_time"] = "outcome"


@dataclass(frozen=True)
class Fault:
    """The `rows` of a column that cannot be used in its `role`, and a remedy of its own."""

    role: str
    column: Column
    rows: Array
    remedy: str = ""

    def __str__(self) -> str:
        column, parts = self.column, []
        if (missing := self.rows & column.gaps).any():
            parts.append(f"{missing.sum():,} missing (first on {column.place(missing.argmax())})")
        if len(rows := np.flatnonzero(self.rows & ~missing)):
            first = rows[np.sort(np.unique(column.codes[rows], return_index=True)[1])][:3]
            shown = (f"{str(column.cells.iloc[k])[:40]!r} on {column.place(k)}" for k in first)
            parts.append(f"{len(rows):,} unusable ({', '.join(shown)})")
        return f"{column.name}: {', '.join(parts)}"


def rows_to_drop(
    faults: Sequence[Fault],
    unmatched: Array,
    flags: Mapping[str, Array],
    args: argparse.Namespace,
    remarks: Remarks,
    *,
    keepable: bool,
) -> Array:
    """Return the incomplete rows, beside the `unmatched`, if the user asked to drop them.

    `keepable` says that the unmatched rows lack only covariates.
    """
    faults = [fault for fault in faults if fault.rows.any()]
    incomplete = _union(faults, len(unmatched))
    lost = incomplete | unmatched
    if not lost.any():
        return incomplete
    lines = list(dict.fromkeys(map(str, faults[:_MOST_FAULTS])))
    if len(faults) > _MOST_FAULTS:
        lines.append(f"and {len(faults) - _MOST_FAULTS:,} more columns")
    danger = _selects(faults, lost, unmatched, flags)
    if args.drop_incomplete and not lost.all():
        if lines:
            remarks.notes.append(
                f"Dropped {incomplete.sum():,} of {len(lost):,} rows as incomplete: "
                f"{'; '.join(lines)}."
            )
        if unmatched.any():
            remarks.notes.append(f"Dropped the {unmatched.sum():,} rows without a match.")
        if danger:
            remarks.warnings.append(f"Dropping {lost.sum():,} rows can bias the effects: {danger}.")
        return incomplete
    remedies = [fault.remedy for fault in faults if fault.remedy]
    if unmatched.any():
        lines.append(f"{args.id}: {unmatched.sum():,} unmatched in {args.merge.name}")
    baseline = [fault for fault in faults if fault.role == "covariate"]
    if any((f.rows & f.column.gaps).any() for f in baseline) or (unmatched.any() and keepable):
        remedies.append(
            "To keep the rows with gaps in covariates, pass --missing-covariates indicator."
        )
    if any((fault.rows & ~fault.column.gaps).any() for fault in baseline):
        remedies.append(
            "If a covariate's values are labels, pass --categorical; if one marks a gap, --missing "
            "COLUMN=CODE."
        )
    last = "Otherwise correct the file" if remedies else "Correct the file"
    if danger and not lost.all():
        last += f". Leaving those rows out could bias the effects: {danger}"
    elif not lost.all():
        last += ", or pass --drop-incomplete to leave those rows out"
    raise ValueError(
        f"{lost.sum():,} of {len(lost):,} rows have missing or unusable values:"
        + "".join(f"\n  {line}" for line in lines)
        + f"\n{' '.join([*remedies, last])}."
    )


def _union(faults: Sequence[Fault], n_rows: int) -> Array:
    rows = np.zeros(n_rows, dtype=bool)
    for fault in faults:
        rows |= fault.rows
    return rows


def _selects(
    faults: Sequence[Fault], lost: Array, unmatched: Array, flags: Mapping[str, Array]
) -> str:
    """Say how dropping rows would select on the arm, the receipt or the outcome, if it would."""
    baseline = _union([fault for fault in faults if fault.role not in _WORDS], len(lost))
    for fault in faults:
        if fault.role in _WORDS and (fault.rows & ~baseline).any():
            return f"they are chosen by {fault.column.name}, which records the {_WORDS[fault.role]}"
    if any(np.isnan(values[unmatched]).any() for values in flags.values()):
        return "the second file records their arm, treatment or outcome"
    for role, what in (
        ("event", "had the event"),
        ("assigned", "are in arm 1"),
        ("received", "took arm 1's treatment"),
    ):
        known, ones = ~np.isnan(flags[role]), flags[role] == 1
        table = np.array([[(r & ones).sum(), (r & known & ~ones).sum()] for r in (lost, ~lost)])
        if table[0].sum() < lost.sum() / 2:
            return f"most of them have no {_WORDS[role]} recorded"
        if table[1].any() and fisher_exact(table).pvalue < _LEVEL:
            theirs, rest = table[:, 0] / table.sum(axis=1)
            return f"{theirs:.0%} of them {what}, against {rest:.0%} of the rest"
    return ""


def with_missing_codes(
    columns: Mapping[str, Column], header: Sequence[str], args: argparse.Namespace, remarks: Remarks
) -> dict[str, Column]:
    """Give each column its missing codes and real values, and say where codes were found."""
    real: dict[str, list[str]] = {name: [] for name in columns}
    for typed in args.not_missing:
        for name, own_words in _values_named(typed, columns, header)[0].items():
            real[name] += own_words
    declared: dict[str, list[str]] = {name: [] for name in columns}
    for typed in dict.fromkeys(args.missing):
        owner, equals, _ = typed.partition("=")
        words, bare = _values_named(typed, columns, header)
        if bare:
            words = {
                n: w for n, w in words.items() if label_key(typed) not in map(label_key, real[n])
            }
        hits = {}
        for name, own_words in words.items():
            found = np.any([columns[name].matching(word) for word in own_words], axis=0)
            if count := columns[name].counts[found].sum():
                hits[name] = f"{count:,} in {name}"
                declared[name] += own_words
        if bare and equals and owner[:1].isalpha() and not hits:
            raise ValueError(
                f"--missing {typed}: there is no column {owner!r}. {suggestion(owner, header)}"
            )
        text = f"--missing {typed} matched {', '.join(hits.values()) or 'no value in use'}."
        if bare and len(hits) > 1:
            remarks.warnings.append(f"{text} For one column alone, write --missing COLUMN={typed}.")
        else:
            remarks.notes.append(text)
    return {
        name: replace(column, declared=tuple(declared[name]), real=tuple(real[name]))
        if real[name] or declared[name]
        else column
        for name, column in columns.items()
    }


def _values_named(
    typed: str, columns: Mapping[str, Column], header: Sequence[str]
) -> tuple[dict[str, list[str]], bool]:
    """Return the values that COLUMN=A,B or a bare value names in each column, and if it is bare."""
    owner, equals, codes = typed.partition("=")
    if not (equals and folded(owner) in map(folded, header)):
        return {name: [typed] for name in columns}, True
    own = [owner] if owner in columns else [n for n in columns if folded(n) == folded(owner)]
    return {name: columns[name].split(codes) for name in own}, False
