"""The sections on what was asked, and on what the answer assumes."""

from ..._violations.parameters import MATES
from .._blocks import Block, Bullets, Definitions, Paragraph
from .._context import ReportContext
from .._refits import has_own_learners
from .._text import capital, joined, sentences
from .switching import assumed


def estimand(report: ReportContext) -> list[Block]:
    """State the estimand by the five attributes of ICH E9(R1)."""
    variable = sentences(
        f"The time from assignment to {report.event}.",
        f"It is in {report.unit}." if report.unit else "",
    )
    if report.yes_or_no:
        variable = f"Whether {report.event} had happened by {report.when}: yes or no."
    attributes = {
        "Treatment": f"Assignment to {report.arms[1]}, against assignment to {report.arms[0]}.",
        "Population": _population(report),
        "Variable": variable,
        "Intercurrent event": _intercurrent(report),
        "Summary measure": sentences(
            f"The difference in the {report.outcome}, {report.contrast}.", report.if_landmark
        ),
    }
    return [Paragraph("By the five attributes of ICH E9(R1):"), Definitions(attributes)]


def _population(report: ReportContext) -> str:
    compliers, settled = capital(report.who("complier")), report.settled
    text = f"{compliers}: the participants who would take the treatment assigned, in either arm."
    if report.windowed:
        text = (
            f"{compliers}: the participants who in either arm would be on the treatment assigned "
            f"at {settled}, had they stayed in follow-up."
        )
    if report.conditional:
        text = (
            f"{compliers}: the participants who in either arm would reach the landmark at "
            f"{settled}, and then be on the treatment assigned."
        )
    return sentences(
        text,
        "The other strata are reported beside them." if report.mixed else "",
        (
            "Participants are weighted to the population that the weights describe."
            if report.fit.sample.weighted
            else ""
        ),
    )


def _intercurrent(report: ReportContext) -> str:
    text = "Not taking the treatment assigned, handled by the principal stratum strategy."
    if report.timing.name:
        text = (
            f"Not being on the treatment assigned at {report.settled}, handled by the principal "
            "stratum strategy. A later switch of treatment is ignored, and its consequences are "
            "part of the effect (the treatment policy strategy)."
        )
    return sentences(
        text,
        "Nobody departed from the treatment assigned in that way." if not report.mixed else "",
        (
            "The competing event rules the event out: those who have it count as never having the "
            "event."
            if report.contents.competing is not None
            else ""
        ),
    )


def assumptions(report: ReportContext) -> list[Block]:
    """List all that the main analysis assumes."""
    mates = [
        f"{report.who(stratum)} under {report.arms[arm]}"
        for arm, stratum in enumerate(MATES)
        if stratum in report.model.strata_
    ]
    leaving = (
        "Given the covariates, the arm and the treatment taken, leaving follow-up says nothing "
        "about the risk of the event."
    )
    if report.yes_or_no:
        leaving = "The outcome is known for everybody, and nobody was left out because of it."
    lines = [
        "Assignment is as good as random, given the covariates, and everybody could have been "
        "assigned to either arm. Randomisation ensures this.",
        "Nobody would do the opposite of what they are assigned under both arms (monotonicity).",
        (
            f"Given the covariates, {report.who('complier')} would fare like "
            f"{' and like '.join(mates)} (principal ignorability). The data cannot confirm this."
            if mates
            else ""
        ),
        *assumed(report),
        (
            "The treatment taken was settled before events could occur."
            if not report.timing.name
            else ""
        ),
        leaving,
        "The covariates were measured before assignment, and one person's assignment does not "
        "affect another's outcome.",
        _models(report),
    ]
    return [Bullets(list(filter(None, lines)))]


def _models(report: ReportContext) -> str:
    groups = map(report.fit.sample.needed, report.fit.analysis.sufficient)
    text = f"Enough of the models are right: {'; or '.join(map(joined, groups))}."
    if not report.has_errors or report.model.n_bootstrap:
        return text
    if report.model.inference == "influence":
        return f"{text} These standard errors need all of them; otherwise use the bootstrap."
    if has_own_learners(report.fit):
        return f"{text} The standard errors also need the learners that were given to be accurate."
    return text
