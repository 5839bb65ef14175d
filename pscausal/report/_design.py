"""The sections on who was studied, and on what was asked."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

from ..plot._style import decimals, fixed
from ._html import bullets, definitions, folded, paragraph, table
from ._wording import ReportContext, capital

_ENDS = {"events": "with the event", "competing": "competing", "censored": "censored"}
_ENDS["no_event"] = "without an event"
_SWITCHES = {
    "switched_within": "switched within the window",
    "switched_after": "switched after it",
    "unsettled": "unsettled",
}


def _node(title: str, lines: list[str], branches: list[str]) -> str:
    text = "<br>".join(map(escape, lines))
    box = f'<div class="box"><strong>{escape(title)}</strong>{text}</div>'
    below = "".join(f'<div class="branch">{branch}</div>' for branch in branches)
    return f'{box}<div class="branches">{below}</div>' if branches else box


def _counts(row: Mapping[Any, Any], words: dict[str, str]) -> list[str]:
    return [f"{row[name]:,} {text}" for name, text in words.items() if name in row]


def _arm(voice: ReportContext, arm: int) -> str:
    diagnostics = voice.model.diagnostics_
    cells = voice.diagnostic("cells").query("assigned == @arm")
    treated = "Last seen treated as" if voice.windowed else "Treated as"
    leaves = [(f"{treated} {voice.arms[row['received']]}", row) for row in cells.to_dict("records")]
    if voice.conditional:
        left = diagnostics.landmark.iloc[arm]
        counts = {name: left[name] for name in _ENDS if name in cells}
        leaves.insert(0, ("Left out", counts | {"rows": left["rows"] - left["reached"]}))
    size = sum(row["rows"] for _, row in leaves)
    lines = [f"n = {size:,}"]
    if voice.windowed:
        seen = diagnostics.switching.query("assigned == @arm")[list(_SWITCHES)].sum()
        switched = seen["switched_within"] + seen["switched_after"]
        lines += _counts(seen, _SWITCHES) if switched else ["nobody switched"]
    boxes = [
        _node(title, [f"n = {row['rows']:,} ({row['rows'] / size:.1%})", *_counts(row, _ENDS)], [])
        for title, row in leaves
    ]
    return _node(f"Assigned to {voice.arms[arm]}", lines, boxes)


def _flow(voice: ReportContext) -> str:
    title, lines = "Analysed", [f"n = {voice.model.diagnostics_.cells['rows'].sum():,}"]
    taken, remark = "they took", ""
    if voice.windowed:
        taken = f"they were last seen on in the window, which ends at {voice.settled}"
        remark = " The unsettled left follow-up before then, without having switched."
    if voice.conditional:
        total, reached = voice.model.diagnostics_.landmark[["rows", "reached"]].sum()
        title, lines = "Participants", [f"n = {total:,}", f"{reached:,} analysed"]
        taken = f"they were on at the landmark, {voice.settled}"
        remark = " Those left out were not followed beyond the landmark."
    caption = (
        f"The flow of participants, by the arm assigned and the arm whose treatment {taken}."
        f"{remark} Counts are unweighted{voice.words.counts_cover}."
    )
    tree = _node(title, lines, [_arm(voice, arm) for arm in (0, 1)])
    return (
        f'<figure><div class="flow">{tree}</div><figcaption>{escape(caption)}</figcaption></figure>'
    )


def participants(voice: ReportContext) -> list[str]:
    """Show the way from the file to the four cells."""
    parts = [bullets(voice.wording.notes, "small")]
    if (flow := voice.wording.flow) is not None:
        headings = {f"arm {arm}": name for arm, name in enumerate(voice.arms)}
        headings["other or unknown"] = "Other or unknown"
        parts.append(table(flow, "Rows at each step from the file to the analysis.", headings))
    return [*parts, _flow(voice)]


def estimand(voice: ReportContext) -> list[str]:
    """State the estimand by the five attributes of ICH E9(R1)."""
    zero, one = voice.arms
    who = "take the treatment assigned"
    if voice.windowed:
        who = f"be on the treatment assigned{voice.then}, had they stayed in follow-up"
    if voice.conditional:
        who = f"reach the landmark{voice.then} and then be on the treatment assigned"
    population = (
        f"{capital(voice.who('complier'))}: the participants who would {who}, under either "
        "assignment."
    )
    if voice.mixed:
        population += " The other strata are reported beside them."
    if voice.fit.sample.weighted:
        population += " Participants are weighted to the population that the weights describe."
    lapse = f"Not {'being on' if voice.timing.name else 'taking'} the treatment assigned"
    intercurrent = f"{lapse}{voice.then}, handled by the principal stratum strategy."
    if not voice.mixed:
        intercurrent += " It did not occur."
    if voice.timing.name:
        intercurrent += (
            " A later switch of treatment is ignored, and its consequences are part of the effect "
            "(the treatment policy strategy)."
        )
    if voice.contents.competing is not None:
        intercurrent += (
            f" The competing event rules the event out{voice.words.competitor}: those "
            "who have it count as never having the event."
        )
    origin = "from assignment " if voice.timing.name else ""
    unit = f", in {voice.unit}" if voice.unit else ""
    summary = f"{voice.quantity} {voice.by}{voice.given}, {voice.contrast}"
    attributes = {
        "Treatment": f"Assignment to {one}, against assignment to {zero}.",
        "Population": population,
        "Variable": voice.words.variable.format(origin=origin, unit=unit, when=voice.when),
        "Intercurrent event": intercurrent,
        "Summary measure": f"The difference in the {summary}.",
    }
    return [paragraph("By the five attributes of ICH E9(R1):"), definitions(attributes)]


def strata(voice: ReportContext) -> list[str]:
    """Say how large each stratum is, and who is in it."""
    always = "under either arm" if voice.timing.name else "always"
    takes = {
        "complier": "whichever is assigned",
        "always_taker": f"that of {voice.arms[1]}, {always}",
        "never_taker": f"that of {voice.arms[0]}, {always}",
    }
    shares = voice.scaled(voice.result.strata(), 100)
    shares.insert(1, f"Treatment{voice.then or ' taken'}", shares["stratum"].map(takes))
    caption = "The strata. Nobody's stratum is observed, so shares and sizes are estimated."
    if voice.conditional:
        caption += " They are of those who reached the landmark."
    everybody = paragraph("Everybody who is analysed is a complier.")
    parts = [voice.table(shares, caption, "Share, %") if voice.mixed else everybody]
    if len(profiles := voice.contents.profiles):
        wide = {}
        for stratum, rows in profiles.groupby("stratum", sort=False):
            wide["covariate"] = rows["covariate"].to_numpy()
            spread = profiles.groupby("covariate")["sd"].max()[rows["covariate"]]
            wide[f"{voice.names[stratum]}, mean (SD)"] = [
                f"{fixed(mean, digits)} ({fixed(sd, digits)})"
                for mean, sd, digits in zip(
                    rows["mean"], rows["sd"], map(decimals, spread / 2), strict=True
                )
            ]
        frame = pd.DataFrame(wide)
        if voice.mixed:
            frame["max_asd"] = rows["max_asd"].to_numpy()
        caption = "Baseline covariates by stratum. The mean of a level is its proportion."
        if (profiles["sd"].eq(0) & profiles["mean"].lt(0)).any():
            caption += " These are estimates, so that of a rare level can fall below 0."
        parts.append(table(frame, caption))
    cells = voice.table(voice.diagnostic("cells"))
    return [*parts, folded(voice.words.cells, cells)]
