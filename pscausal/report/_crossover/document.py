"""The order of the report's sections, and its paragraph of methods."""

from ..._data.target import optional_field
from ..._version import __version__
from .._blocks import Block, Document, Paragraph, filled, under_headings
from .._sections import arms, finding, methods, participants
from .._text import joined, sentences
from . import adjustments, comparison
from .comparison import CrossoverContext
from .contents import RANK, TWO_STAGE, WEIGHTS

_CITED = {
    RANK: "a rank-preserving structural failure time model (Robins and Tsiatis 1991)",
    TWO_STAGE: "the two-stage method with a Weibull model (Latimer and others 2014)",
    WEIGHTS: "inverse probability of censoring weights (Robins and Finkelstein 2000)",
}


def document(report: CrossoverContext) -> Document:
    """Write the whole report."""
    found, clustered = report.contents.by_arm, report.contents.clustered
    main: dict[str, list[Block]] = {
        "Who switched": adjustments.who_switched(report),
        "By randomised arm": arms.by_arm(report, found, weighted=False, clustered=clustered),
        "The analyses side by side": comparison.side_by_side(report),
        "The rank-preserving model": adjustments.rank_preserving(report),
        "The two-stage method": adjustments.two_stage(report),
        "Censoring weights": adjustments.censoring_weights(report),
        "Methods": [Paragraph(_methods(report))],
    }
    appendix = {
        "Warnings": finding.warnings(report.warnings),
        "The data": [*participants.how_read(report), adjustments.notes(report)],
        "Effects in detail": adjustments.at_all_times(report),
        "Models": adjustments.models(report),
        "Settings": methods.to_repeat(report, report.plain.seed_),
    }
    notes = [finding.pointer_to(report.warnings), Paragraph(report.key, "note")]
    opening = filled([*comparison.finding(report), *notes])
    return Document(report.options.title, opening, under_headings(main), under_headings(appendix))


def digest(report: CrossoverContext) -> list[Block]:
    """Return what fits on a terminal: the finding, and the main table."""
    return [*comparison.finding(report), comparison.main_table(report, narrow=True)]


def _methods(report: CrossoverContext) -> str:
    count, fits = report.plain.n_bootstrap, report.contents.fits
    details = []
    if optional_field(report.contents.y, "progression_time") is not None and WEIGHTS in fits:
        details.append("Only those who had progressed were at risk of switching, from that day on.")
    if WEIGHTS in fits:
        details.append("Weights were not stabilised.")
        largest = fits[WEIGHTS].max_weight
        details.append(
            f"Weights were cut at {largest:g}." if largest else "Weights were not truncated."
        )
    if TWO_STAGE in report.mains and (offset := fits[report.mains[TWO_STAGE]].offset):
        details.append(f"We added {offset:g} to the times after progression in the Weibull model.")
    limits = "No confidence intervals were computed for the curves."
    if count:
        units = "whole clusters" if report.contents.clustered else "participants"
        limits = (
            f"Confidence intervals are percentiles of {count:,} bootstrap replicates of each whole "
            f"procedure, which resampled {units} within arms."
        )
    if RANK in report.mains:
        limits += " The rank-preserving model's ψ and its interval come from the log-rank test."
    return sentences(
        f"We analysed {len(report.contents.y):,} participants.",
        "We estimated each arm's curve had nobody switched by "
        f"{joined([_CITED[method] for method in report.mains])}.",
        *details,
        "Curves are Kaplan-Meier estimates from the adjusted follow-up, and hazard ratios are not "
        "adjusted for covariates.",
        limits,
        f"The analysis used pscausal {__version__}.",
    )
