"""From the command's options and its files to the estimator's inputs."""

import argparse
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._data.target import check_order_of_times, make_target
from ..._data.timing import AT_START, Timing
from ..._data.words import words_for
from ..._utils.checks import named
from ..._utils.typing import Array
from ..source import Remarks
from ..values import followup
from ..values.flags import COMPETING, OUTCOME
from ..values.identifiers import names_of
from .incomplete import rows_to_drop, with_missing_codes
from .labels import column_labels
from .options import SWITCHING, TARGET, check_names, check_switching, check_yes_or_no
from .repeats import repeated_people, stacked_copies
from .roles import RoleReader
from .selection import Selection, select
from .settling import check_timing, left_at_landmark, read_timing
from .switches import Switches

_DESIGN = ("weights", "clusters", "propensity")


@dataclass(frozen=True)
class Trial:
    """The data to fit, with how they were read, and the `labels` for the report."""

    X: pd.DataFrame
    y: Array
    weights: Array | None
    clusters: Array | None
    notes: list[str]
    labels: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    subgroups: pd.DataFrame | None = None
    flow: pd.DataFrame | None = None
    timing: Timing = AT_START
    visits: pd.DataFrame | None = None


def load_trial(args: argparse.Namespace) -> Trial:
    """Read the files, and stop at, or drop, the rows that cannot be used."""
    given = {role: getattr(args, role) for role in (*TARGET, *SWITCHING, "origin", *_DESIGN)}
    roles = {role: name for role, name in given.items() if isinstance(name, str)}
    remarks = Remarks()
    check_yes_or_no(args)
    check_names(roles, args, remarks)
    check_timing(args)
    check_switching(roles, args)
    column_labels(args, [*args.covariates, *args.subgroups])  # fail before a large file is read
    names = list(dict.fromkeys([*roles.values(), *args.covariates, *args.subgroups]))
    selection = select(args, names, remarks)
    _refuse_repeats(selection.repeats, args)
    try:
        return _read_trial(selection, roles, args, remarks)
    except ValueError as error:
        if not selection.repeats:
            raise
        # Rows of visits fail other checks first, whose advice would hide the cause.
        raise ValueError(f"{error}\nThe cause may be this: {selection.repeats[0]}") from error


def _refuse_repeats(doubts: list[str], args: argparse.Namespace) -> None:
    """Stop the command whose files often have several rows a person."""
    if doubts and args.command == "crossover" and not args.id:
        raise ValueError(
            f"{doubts[0].partition(' Each row is')[0]} Name the person's identifier with --id, and "
            "if the rows are visits, their times with --visit-time."
        )


def _read_trial(
    selection: Selection, roles: dict[str, str], args: argparse.Namespace, remarks: Remarks
) -> Trial:
    covariates, by = (list(dict.fromkeys(names)) for names in (args.covariates, args.subgroups))
    names = list(dict.fromkeys([*roles.values(), *covariates, *by]))
    passed = selection.passed
    may_stay, gaps_alone = _unmatched_rows(selection.merged, roles, args)
    unmatched = np.zeros_like(passed) if may_stay else selection.unmatched
    lost = unmatched[passed]
    columns = {name: selection.columns[name].take(passed) for name in names}
    # What is measured at visits stays on all of a person's rows.
    at_visits = selection.visits.columns if selection.visits else {}
    columns = with_missing_codes(columns | at_visits, selection.header, args, remarks)
    at_visits = {name: columns[name] for name in at_visits}
    columns = {name: columns[name] for name in names if name not in at_visits}
    covariates = [name for name in covariates if name not in at_visits]
    reader = RoleReader(columns, args, remarks, dict.fromkeys(selection.merged, lost))

    flags = reader.flags()
    values = {role: flag.rows for role, flag in flags.items()}
    values["time"] = reader.time()
    if args.switch_time:
        values["switch_time"] = reader.switch_time(values["time"], values.get("switched"))
        blank = (selection.unmatched & ~unmatched).sum()
        if blank and not args.switched and args.switch_time in selection.merged:
            remarks.warnings.append(
                f"The {blank:,} rows without a match in {args.merge.name} count as no switch."
            )
    if args.progression_time:
        values["progression_time"] = reader.progression_time(values["time"])
    if args.cutoff_time:
        values["cutoff_time"] = reader.cutoff_time()
    values.setdefault("received", values["assigned"])
    values |= {role: reader.design(role, roles[role]) for role in _DESIGN if role in roles}
    baseline = {
        name: reader.baseline(name, name not in by or name in covariates)
        for name in dict.fromkeys([*covariates, *by])
    }
    outcomes = {role: values[role] for role in TARGET}
    kept = ~(rows_to_drop(reader.faults, lost, outcomes, args, remarks, keepable=gaps_alone) | lost)
    reader.check_placeholders(values, baseline, kept)
    if not kept.all():
        values, baseline = ({k: v[kept] for k, v in d.items()} for d in (values, baseline))

    inputs = {name: baseline[name] for name in covariates}
    seen = []
    if yes_or_no := not np.ptp(values["time"]):  # a column of equal times is such an outcome too
        flags["event"] = replace(flags["event"], role=OUTCOME)
        seen = [f"The outcome is yes or no, seen for everybody at time {values['time'][0]:.10g}."]
    notes = [flag.describe(kept) for flag in flags.values()]
    remarks.notes += [*notes, *seen, *_describe(inputs, args)]
    if "propensity" in roles:
        inputs[roles["propensity"]] = values["propensity"]
    if args.switch_time or args.switched:
        column = columns[args.switch_time or args.switched].take(kept)
        values |= Switches(values, column, args, remarks).histories()
    analysed = passed.copy()
    analysed[passed] = kept
    index = _people(selection, analysed, args) if args.command == "crossover" else None
    if index is not None:
        check_order_of_times(values, lambda rows: f"for {named(index[rows])}")
    y = make_target(
        assigned=values["assigned"] == 1,
        received=values["received"] == 1,
        time=values["time"],
        event=values["event"] == 1,
        competing=values["event"] == COMPETING if args.competing_label else None,
        **{name: values.get(name) for name in ("switch_time", "progression_time", "cutoff_time")},
    )
    timing = read_timing(args, y, reader, kept)
    visits = None
    if selection.visits:
        shared = {name: selection.columns[name] for name in (args.time, args.origin) if name}
        visits = selection.visits.read(at_visits, shared, analysed, flags["event"], args, remarks)
    suspects = [column.take(analysed) for column in selection.suspects]
    copies = stacked_copies(values, [baseline[name] for name in covariates], suspects)
    repeats = [*selection.repeats, *copies] or repeated_people(suspects, values, selection.header)
    _refuse_repeats(repeats, args)
    in_days = "origin" in roles or ("time" in roles and columns[args.time].kind == "duration")
    described = {name: selection.columns[name].variable_label for name in (*args.covariates, *by)}
    labels = {
        "title": f"{words_for(yes_or_no=yes_or_no).title}: {args.file.name}",
        "arm_labels": flags["assigned"].arm_labels(),
        "time_unit": followup.unit_of(args.time_unit, in_days=in_days),
        "labels": column_labels(args, described, described, selection.header),
    }
    subgroups = {name: reader.for_subgroups(name, baseline[name]) for name in by}
    arm = flags["assigned"].applied_to(selection.columns[args.assigned])
    later = {"weight 0": values["weights"] == 0} if "weights" in values else {}
    return Trial(
        X=pd.DataFrame(inputs, index=np.flatnonzero(kept) if index is None else index, copy=False),
        y=y,
        weights=values.get("weights"),
        clusters=values.get("clusters"),
        notes=list(dict.fromkeys(remarks.notes)),
        labels=labels,
        warnings=list(dict.fromkeys([*remarks.warnings, *repeats])),
        subgroups=pd.DataFrame(subgroups) if by else None,
        flow=_count_flow(
            arm, passed, selection.joined, unmatched, analysed, later | left_at_landmark(timing, y)
        ),
        timing=timing,
        visits=visits,
    )


def _people(selection: Selection, analysed: Array, args: argparse.Namespace) -> pd.Index:
    """Name each person for a message: by their identifier, or else by their place in the file."""
    column = selection.columns[args.id or args.time].take(analysed)
    return names_of(column) if args.id else pd.Index(map(column.place, range(analysed.sum())))


def _unmatched_rows(
    merged: frozenset[str], roles: dict[str, str], args: argparse.Namespace
) -> tuple[bool, bool]:
    """Say whether rows without a match stay, and whether they would if covariates may have gaps."""
    blank_named = {"event": "" in (*args.censored_label, *args.no_event_label)}
    blank_named["received"] = "" in args.not_received_label
    blank_named |= {"switched": "" in args.not_switched_label, "switch_time": True}
    needed = {name for role, name in roles.items() if not blank_named.get(role)}
    could = not merged & {*needed, *(name for name, _ in args.where)}
    gaps_allowed = args.missing_covariates == "indicator" or not merged & {*args.covariates}
    return could and gaps_allowed, could


def _describe(covariates: dict[str, Array], args: argparse.Namespace) -> list[str]:
    if not covariates and args.command == "crossover":
        return ["There are no baseline covariates."]
    if not covariates:
        return ["No covariates were named, so strata that share a cell are assumed to fare alike."]
    names = (f"{k} (categories)" if v.dtype.kind == "O" else k for k, v in covariates.items())
    notes = [f"Covariates: {', '.join(names)}."]
    if gaps := [f"{n:,} in {k}" for k, v in covariates.items() if (n := pd.isna(v).sum())]:
        notes.append(f"Rows with gaps in covariates were kept: {', '.join(gaps)}.")
    return notes


def _count_flow(
    arm: Array,
    passed: Array,
    joined: Array,
    unmatched: Array,
    complete: Array,
    later: Mapping[str, Array],
) -> pd.DataFrame:
    """Count rows by `arm`: 0, 1 or NaN. Those read are the sum of the other steps.

    Each `later` step marks those of the `complete` rows that it leaves out. A row that several
    steps mark counts in the first.
    """
    steps = {
        "read": np.ones_like(passed),
        "filtered out": ~passed & ~joined,
        **({"joined to the person's first row": joined} if joined.any() else {}),
        "unmatched": unmatched,
        "dropped as incomplete": passed & ~unmatched & ~complete,
    }
    analysed = complete.copy()
    for step, left in later.items():
        steps[step] = complete.copy()
        steps[step][complete] = left
        steps[step] &= analysed
        analysed &= ~steps[step]
    steps["analysed"] = analysed
    arms = {"arm 0": arm == 0, "arm 1": arm == 1, "other or unknown": np.isnan(arm), "total": True}
    counts = {
        name: [np.count_nonzero(rows & own) for rows in steps.values()]
        for name, own in arms.items()
    }
    return pd.DataFrame({"step": list(steps), **counts})
