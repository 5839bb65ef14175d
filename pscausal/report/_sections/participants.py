"""The sections on who was studied: their flow, their baseline, and the strata."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...plot._flow import Box, draw_flow
from ...plot._style import decimals, fixed
from .._blocks import Block, Bullets, Figure, Folded, Table
from .._context import ReportContext
from .._terms import ReportTerms
from .._text import sentences, table_of

_ENDS = {"events": "with the event", "competing": "competing", "censored": "censored"}
_ENDS["no_event"] = "without an event"
_SWITCHES = {
    "switched_within": "switched within the window",
    "switched_after": "switched after it",
    "unsettled": "unsettled",
}
# The steps of the command line's flow that leave people out.
_EXCLUDED = {
    "filtered out": "outside the population chosen",
    "unmatched": "without a match in the second file",
    "dropped as incomplete": "with missing or unusable values",
}
# The baseline table goes on in the appendix after the covariate that starts in this row.
_MOST_ROWS = 36


def exclusions(report: ReportContext) -> dict[str, int]:
    """Count, by the reason, the records that reached no analysis."""
    flow, counts = report.options.flow, {}
    if flow is not None and {"step", "total"} <= set(flow):
        steps = dict(zip(flow["step"], flow["total"], strict=True))
        counts = {reason: steps.get(step, 0) for step, reason in _EXCLUDED.items()}
    n_weighted = report.contents.by_arm.arms["n"].sum()
    counts["with a weight of 0"] = report.fit.analysis.fit.data.n_given - n_weighted
    return {reason: count for reason, count in counts.items() if count}


def participants(report: ReportContext) -> list[Block]:
    """Show the flow of participants, and their baseline by arm."""
    return [_flow(report), *_baseline(report, first=True)]


def _counts(row: Mapping[Any, Any], words: dict[str, str]) -> list[str]:
    return [f"{row[name]:,} {text}" for name, text in words.items() if name in row]


def _arm(report: ReportContext, arm: int) -> Box:
    diagnostics, names = report.model.diagnostics_, report.drawn_arms
    cells = report.diagnostic("cells").query("assigned == @arm")
    treated = "Last seen treated as" if report.windowed else "Treated as"
    leaves = [(f"{treated} {names[row['received']]}", row) for row in cells.to_dict("records")]
    if report.conditional:
        left = diagnostics.landmark.iloc[arm]
        counts = {name: left[name] for name in _ENDS if name in cells}
        leaves.insert(0, ("Left out", counts | {"rows": left["rows"] - left["reached"]}))
    size = sum(row["rows"] for _, row in leaves)
    lines = [f"n = {size:,}"]
    if report.windowed:
        seen = diagnostics.switching.query("assigned == @arm")[list(_SWITCHES)].sum()
        switched = seen["switched_within"] + seen["switched_after"]
        lines += _counts(seen, _SWITCHES) if switched else ["nobody switched"]
    boxes = [
        Box(title, [f"n = {row['rows']:,} ({row['rows'] / size:.1%})", *_counts(row, _ENDS)])
        for title, row in leaves
    ]
    return Box(f"Assigned to {names[arm]}", lines, boxes)


def _flow(report: ReportContext) -> Figure:
    count, excluded = report.contents.by_arm.arms["n"].sum(), exclusions(report)
    top = Box("Participants", [f"n = {count:,}"], [_arm(report, arm) for arm in (0, 1)])
    if excluded:
        lines = [f"n = {count + sum(excluded.values()):,}"]
        lines += [f"{number:,} excluded, {reason}" for reason, number in excluded.items()]
        top = Box("Records", lines, [top])
    caption = "The flow of participants, by the arm assigned and the treatment taken."
    if report.windowed:
        caption = (
            "The flow of participants, by the arm assigned and the treatment on which they were "
            f"last seen in the window, which ends at {report.settled}. The unsettled left "
            "follow-up before then, without having switched."
        )
    if report.conditional:
        caption = (
            "The flow of participants, by the arm assigned and their treatment at the landmark, "
            f"{report.settled}. Those left out were not followed beyond it."
        )
    counted = "" if report.yes_or_no else "Events are counted over all of follow-up."
    unweighted = "Counts are unweighted." if report.fit.sample.weighted else ""
    caption = sentences(caption, counted, unweighted)
    return Figure("flow", caption, top.in_words(), lambda ax: draw_flow(ax, top), top.size)


def _baseline(report: ReportContext, *, first: bool) -> list[Block]:
    """Write Table 1: its `first` covariates, or the rest."""
    table, sizes = report.contents.baseline, report.contents.by_arm.arms["n"]
    start = table.reset_index().groupby("covariate", sort=False)["index"].transform("min")
    shown, rows, indented = table[(start.to_numpy() < _MOST_ROWS) == first], [], set()
    if shown.empty:
        return []
    for name, own in itertools.groupby(shown.to_dict("records"), lambda row: row["covariate"]):
        top, *levels = own
        label = report.label(name)
        if top["statistic"] == "mean":
            unit = f" in {top['level']}" if top["level"] else ""  # of dates and durations
            rows.append([f"{label}{unit}, mean (SD)", *_baseline_cells(top)])
        elif top["level"] in ("1", "True") and all(r["statistic"] == "missing" for r in levels):
            rows.append([f"{label}, n (%)", *_baseline_cells(top)])
        else:
            rows.append([f"{label}, n (%)", "", "", ""])
            levels.insert(0, top)
        for row in levels:
            indented.add(len(rows))
            level = "Missing, n (%)" if row["statistic"] == "missing" else row["level"]
            rows.append([level, *_baseline_cells(row)])
    header = ["Characteristic", *(f"{report.arms[z]} (n = {sizes[z]:,})" for z in (1, 0)), "SMD"]
    note = sentences(
        "SMD is the absolute standardised mean difference.",
        (
            "A level's percentage is of those with a value."
            if (shown["statistic"] == "missing").any()
            else ""
        ),
        "Everything but the counts is weighted." if report.fit.sample.weighted else "",
        ("The other covariates are in the appendix." if first and len(shown) < len(table) else ""),
    )
    caption = f"{'Baseline' if first else 'Further baseline'} characteristics by randomised arm."
    numeric = [False, True, True, True]
    return [Table(caption, header, rows, numeric, indented=frozenset(indented), note=note)]


def _baseline_cells(row: Mapping[Any, Any]) -> list[str]:
    if row["statistic"] == "mean":
        spread = np.fmax(row["arm0_sd"], row["arm1_sd"])
        cells = [_mean_and_sd(row[f"arm{z}_mean"], row[f"arm{z}_sd"], spread) for z in (1, 0)]
    else:
        cells = [f"{row[f'arm{z}_n']:,} ({_known(row[f'arm{z}_percent'], 1)})" for z in (1, 0)]
    return [*cells, _known(row["smd"], 2)]


def _known(value: float, digits: int) -> str:
    return "–" if np.isnan(value) else fixed(value, digits)


def _mean_and_sd(mean: float, sd: float, spread: float) -> str:
    return f"{_known(mean, decimals(spread / 2))} ({_known(sd, decimals(spread / 2))})"


def the_data(report: ReportContext) -> list[Block]:
    """Say how the file was read, and give the rest of the baseline table."""
    return [*how_read(report), *_baseline(report, first=False)]


def how_read(report: ReportTerms) -> list[Block]:
    """Say how the file was read."""
    blocks: list[Block] = [Bullets(report.options.notes, "note")]
    if (flow := report.options.flow) is not None:
        headings = {f"arm {arm}": name for arm, name in enumerate(report.arms)}
        headings["other or unknown"] = "Other or unknown"
        blocks.append(table_of(flow, "Rows at each step from the file to the analysis.", headings))
    return blocks


def strata(report: ReportContext) -> list[Block]:
    """Say how large each stratum is, and who is in it."""
    if not report.mixed:
        return []
    takes = {
        "complier": "whichever is assigned",
        "always_taker": f"that of {report.arms[1]}, in either arm",
        "never_taker": f"that of {report.arms[0]}, in either arm",
    }
    shares = report.scaled(report.result.strata(), 100)
    taken = f"Treatment at {report.settled}" if report.timing.name else "Treatment taken"
    shares.insert(1, taken, shares["stratum"].map(takes))
    caption = sentences(
        "The strata. Nobody's stratum is observed, so their shares and sizes are estimated.",
        "They are of those who reached the landmark." if report.conditional else "",
    )
    cells = report.table(report.diagnostic("cells"), "The observed groups.")
    return [report.table(shares, caption, "Share, %"), *_profiles(report), Folded(cells)]


def _profiles(report: ReportContext) -> list[Block]:
    profiles, baseline = report.contents.profiles, report.contents.baseline
    if profiles.empty:
        return []
    counted = set(baseline["covariate"][baseline["statistic"] == "count"].astype(str))
    columns, rows = set(baseline["covariate"].astype(str)), []
    for name, own in profiles.groupby("covariate", sort=False):
        if name in columns - counted:
            pairs = own[["mean", "sd"]].itertuples(index=False)
            cells = [_mean_and_sd(mean, sd, own["sd"].max()) for mean, sd in pairs]
            rows.append([f"{report.covariate(name)}, mean (SD)", *cells])
        else:
            rows.append(
                [f"{report.covariate(name)}, %", *(_known(100 * m, 1) for m in own["mean"])]
            )
        rows[-1].append(_known(own["max_asd"].iloc[0], 2))
    names = [report.names[stratum] for stratum in pd.unique(profiles["stratum"])]
    note = sentences(
        "SMD is the absolute standardised mean difference between two strata.",
        (
            "These are estimates, so the share of a rare level can fall below 0."
            if ((profiles["sd"].eq(0) & profiles["mean"].lt(0)).any())
            else ""
        ),
    )
    header, numeric = ["Characteristic", *names, "Largest SMD"], [False, *[True] * (len(names) + 1)]
    return [Table("Baseline characteristics by stratum.", header, rows, numeric, note=note)]
