"""The opening: for whom, what was found, and on what assumption."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._data.words import TIMED, words_for
from ...plot._style import decimals_for, fixed
from .._blocks import Block, Bullets, Paragraph
from .._context import ReportContext
from .._text import joined, percent, sentences
from .sensitivity import at_worst, overturning
from .summaries import headline

# An effect outside the compliers is explained at the first level, and heads the page at the second.
_LEVEL, _URGENT = 0.05, 0.01
_NOT_SHOWN = "The interval includes zero, so a difference has not been shown."


def title(report: ReportContext) -> str:
    """Return the user's title, or the usual one for this kind of outcome."""
    given = report.options.title
    return words_for(yes_or_no=report.yes_or_no).title if given == TIMED.title else given


def finding(report: ReportContext) -> list[Block]:
    """State who the compliers are, their effect and everybody's, and what that rests on."""
    effect = report.at_last(report.effects(report.result.effects())).iloc[0]
    span = report.last - report.timing.start if report.means else 100
    known = not np.isclose(effect["upper"] - effect["lower"], 2 * span)
    found = _among_compliers(report, effect) if known else _unknown(report)
    doubts = [overturning(report), at_worst(report)] if known and report.mixed else []
    return [
        Paragraph(_who(report), "finding"),
        Paragraph(sentences(found, headline(report)), "finding"),
        Paragraph(late_receipt(report) if is_urgent(report) else "", "warning"),
        Paragraph(sentences(_among_everybody(report, effect), report.adjustment), "finding"),
        Paragraph(sentences(_assumption(report), *doubts, _switching(report)), "finding"),
    ]


def reading_notes(report: ReportContext) -> list[Block]:
    """Point to the warnings, and explain any short names."""
    return [pointer_to(report.warnings), Paragraph(report.key, "note")]


def pointer_to(raised: Sequence[str]) -> Paragraph:
    """Point to the warnings, if there are any."""
    count = len(raised)
    warned = f"Read this with the {count} warnings at the start of the appendix."
    if count < 2:
        warned = "Read this with the warning at the start of the appendix." if count else ""
    return Paragraph(warned)


def warnings(raised: Sequence[str]) -> list[Block]:
    """List every warning."""
    if not raised:
        return [Paragraph("No warning was raised.")]
    return [Bullets(raised, "warning")]


def _who(report: ReportContext) -> str:
    count, settled, opening = report.about.n_rows, report.settled, ""
    if report.conditional:
        total = report.model.diagnostics_.landmark["rows"].sum()
        opening = (
            f"Of {total:,} participants, {count:,} reached the landmark at {settled}, and the "
            "results are conditional on reaching it."
        )
    if not report.mixed:
        text = f"All {count:,} participants took the treatment assigned, so all count as compliers."
        if report.timing.name:
            text = (
                f"All {count:,} were on the treatment assigned at {settled}, so all are compliers."
            )
        return sentences(opening, text)
    share, compliers = percent(report.shares["complier"]), report.who("complier")
    others = [
        f"{percent(own)} ({report.who(stratum)}) would be treated as in the "
        f"{report.arms[stratum == 'always_taker']} arm"
        for stratum, own in report.shares.drop("complier").items()
    ]
    if report.timing.name:
        text = (
            f"Of the {count:,} people analysed, an estimated {share} were {compliers}, who at "
            f"{settled} would be on whichever treatment they were assigned. At that time, "
            f"whatever their assignment, {joined(others)}."
        )
    else:
        text = (
            f"Of the {count:,} people analysed, an estimated {share} were {compliers}, who would "
            "take whichever treatment they were assigned. Whatever their assignment, "
            f"{joined(others)}."
        )
    return sentences(opening, text)


def _among_compliers(report: ReportContext, effect: pd.Series) -> str:
    digits = decimals_for(effect["estimate"], effect["lower"], effect["upper"])
    unit = (f" {report.unit}" if report.unit else "") if report.means else "%"
    levels = report.at_last(report.curves(report.result))["estimate"].iloc[:2]
    zero, one = (fixed(level, digits) + unit for level in levels)
    return sentences(
        f"Among {report.who('complier')}, the {report.outcome} was {one} if assigned to "
        f"{report.arms[1]} and {zero} if assigned to {report.arms[0]}.",
        f"It was {report.spoken(effect)}.",
        _verdict(report, effect),
    )


def _verdict(report: ReportContext, effect: pd.Series) -> str:
    """Name the better arm only if the interval does, and the user has said what better is."""
    if effect["lower"] <= 0 <= effect["upper"]:
        return _NOT_SHOWN
    # An estimate that the next paragraph calls biased wins nothing.
    if report.options.event_is and not np.isnan(effect["lower"]) and not is_urgent(report):
        return f"This favours {report.arms[report.favoured(effect['estimate'])]}."
    return ""


def _unknown(report: ReportContext) -> str:
    return (
        f"Among {report.who('complier')}, the {report.outcome} cannot be compared between the "
        "arms, as the interval holds every difference."
    )


def _among_everybody(report: ReportContext, of_compliers: pd.Series) -> str:
    row = report.effects(report.contents.intention_to_treat.effects()).iloc[-1]
    effect, whom = report.spoken(row), "everybody, by"
    if report.conditional:
        whom = (
            f"all {report.model.diagnostics_.landmark['rows'].sum():,}, from assignment on and by"
        )
    elif not report.mixed and effect == report.spoken(of_compliers):
        return "Intention to treat gives the same difference."
    return sentences(
        f"Among {whom} intention to treat, the {report.outcome} was {effect}.",
        _NOT_SHOWN if row["lower"] <= 0 <= row["upper"] else "",
    )


def _assumption(report: ReportContext) -> str:
    if not report.mixed:
        return ""
    return (
        f"The estimate for {report.who('complier')} assumes that, in the same arm and on the same "
        "treatment, they fare like other people with similar baseline covariates. The data cannot "
        "confirm this."
    )


def _switching(report: ReportContext) -> str:
    """State the assumption of a window or a landmark, whose failure the checks can miss."""
    if not report.timing.name:
        return ""
    return (
        f"The {report.timing.name} assumes that, given the covariates, switching says nothing of "
        "the prognosis; if people switch as they get worse, the effect in every stratum can be "
        "biased, but not intention to treat."
    )


def is_urgent(report: ReportContext) -> bool:
    """Say whether chance is a poor explanation for the effects outside the compliers."""
    if report.tests is None:
        return False
    p_values = report.tests.set_index("hypothesis")["p_value"]
    return bool(p_values.get("exclusion restriction", 1) < _URGENT)


def late_receipt(report: ReportContext) -> str:
    """Explain an effect among those whose treatment assignment does not change, if one shows."""
    if report.tests is None:
        return ""
    p_values = report.tests.set_index("hypothesis")["p_value"]
    evidence = {}
    for _, row in report.at_last(report.effects(report.result.effects())).iloc[1:].iterrows():
        who = report.who(row["stratum"])
        if row["p_value"] < _LEVEL:
            # Only the opening has no table beside it.
            size = f"Among {who}, the {report.outcome} was {report.spoken(row)}."
            evidence[who] = size if is_urgent(report) else ""
        elif p_values[f"no effect: {row['stratum']}"] < _LEVEL:
            evidence[who] = f"Among {who}, it shows before {report.when}."
    if not evidence:
        return ""
    affected, shown = joined(list(evidence)), "".join(f"{s} " for s in evidence.values() if s)
    if not report.timing.name:
        return (
            f"The data suggest an effect among {affected}, who take the same treatment under "
            f"either arm. {shown}The commonest cause is that the treatment taken was settled "
            "after randomisation: an early event leaves no time to start, finish or switch "
            "treatment, so the outcome decides who counts as treated. That biases the estimate for "
            f"{report.who('complier')} too, but not intention to treat. Other causes are a direct "
            "effect of assignment, differences that the covariates miss, and chance."
        )
    causes = ["an effect of assignment on who reaches the landmark"]
    if report.windowed:
        causes = ["switching that depends on the prognosis", "a wrong model of switching"]
    causes = ["chance", *causes, "differences that the covariates miss"]
    return (
        f"The data suggest an effect among {affected}, who would be on the same treatment at "
        f"{report.settled} under either arm. {shown}The effect may be real, since assignment can "
        f"change their treatment before or after that time. Other causes are {joined(causes)}. "
        f"All but chance can bias the estimate for {report.who('complier')} too, but not "
        "intention to treat."
    )
