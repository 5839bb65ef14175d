"""The sections on who was studied, and on what was asked."""

from html import escape

import pandas as pd

from ..plot._style import decimals, fixed
from ._html import bullets, definitions, folded, paragraph, table
from ._wording import Voice, capital


def _node(title: str, lines: list[str], branches: list[str]) -> str:
    text = "<br>".join(map(escape, lines))
    box = f'<div class="box"><strong>{escape(title)}</strong>{text}</div>'
    below = "".join(f'<div class="branch">{branch}</div>' for branch in branches)
    return f'{box}<div class="branches">{below}</div>' if branches else box


def _flow(voice: Voice) -> str:
    cells, arms = voice.model.diagnostics_.cells, []
    ends = {"events": "with the event", "competing": "competing", "censored": "censored"}
    for arm, own in cells.groupby("assigned"):
        leaves = [
            _node(
                f"Treated as {voice.arms[row['received']]}",
                [f"n = {row['rows']:,} ({row['rows'] / own['rows'].sum():.1%})"]
                + [f"{row[name]:,} {words}" for name, words in ends.items() if name in row],
                [],
            )
            for row in own.to_dict("records")
        ]
        arms.append(_node(f"Assigned to {voice.arms[arm]}", [f"n = {own['rows'].sum():,}"], leaves))
    return (
        f'<figure><div class="flow">{_node("Analysed", [f"n = {cells.rows.sum():,}"], arms)}</div>'
        "<figcaption>The flow of participants, by the arm assigned and the arm whose treatment "
        "they took. Counts are unweighted, and cover all of follow-up.</figcaption></figure>"
    )


def participants(voice: Voice) -> list[str]:
    """Show the way from the file to the four cells."""
    parts = [bullets(voice.wording.notes, "small")]
    if (flow := voice.wording.flow) is not None:
        headings = {f"arm {arm}": name for arm, name in enumerate(voice.arms)}
        headings["other or unknown"] = "Other or unknown"
        parts.append(table(flow, "Rows at each step from the file to the analysis.", headings))
    return [*parts, _flow(voice)]


def estimand(voice: Voice) -> list[str]:
    """State the estimand by the five attributes of ICH E9(R1)."""
    zero, one = voice.arms
    population = (
        f"{capital(voice.who('complier'))}: the participants who would take the treatment "
        "assigned, under either assignment."
    )
    if len(voice.model.strata_) > 1:
        population += " The other strata are reported beside them."
    if voice.fit.sample.weighted:
        population += " Participants are weighted to the population that the weights describe."
    intercurrent = "Not taking the treatment assigned, handled by the principal stratum strategy."
    if len(voice.model.strata_) == 1:
        intercurrent += " It did not occur."
    if voice.contents.competing is not None:
        intercurrent += (
            " The competing event rules the event out, and is not treated as censoring: those "
            "who have it count as never having the event."
        )
    attributes = {
        "Treatment": f"Assignment to {one}, against assignment to {zero}.",
        "Population": population,
        "Variable": f"Time to the event{f', in {voice.unit}' if voice.unit else ''}.",
        "Intercurrent event": intercurrent,
        "Summary measure": f"The difference in the {voice.quantity} {voice.by}, {voice.contrast}.",
    }
    return [paragraph("By the five attributes of ICH E9(R1):"), definitions(attributes)]


def strata(voice: Voice) -> list[str]:
    """Say how large each stratum is, and who is in it."""
    takes = {
        "complier": "whichever is assigned",
        "always_taker": f"that of {voice.arms[1]}, always",
        "never_taker": f"that of {voice.arms[0]}, always",
    }
    shares = voice.scaled(voice.result.strata(), 100)
    shares.insert(1, "treatment_taken", shares["stratum"].map(takes))
    caption = "The strata. Nobody's stratum is observed, so shares and sizes are estimated."
    parts = [voice.table(shares, caption, "Share, %")]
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
        if len(voice.model.strata_) > 1:
            frame["max_asd"] = rows["max_asd"].to_numpy()
        caption = "Baseline covariates by stratum. The mean of a level is its proportion."
        parts.append(table(frame, caption))
    cells = voice.table(voice.model.diagnostics_.cells)
    return [*parts, folded("The observed cells, with the end of their follow-up", cells)]
