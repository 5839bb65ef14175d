"""The order of the report's sections: a short main part, and an appendix."""

from ._blocks import Block, Document, filled, under_headings
from ._context import ReportContext
from ._sections import (
    arms,
    checks,
    comparisons,
    effects,
    estimand,
    finding,
    methods,
    participants,
    sensitivity,
    summaries,
    switching,
)

# The names of all the figures that a report can have.
FIGURES = (
    *("flow", "by-arm", "strata", "analyses", "subgroups", "effects", "switching", "timings"),
    *("sensitivity", "balance", "overlap"),
)


def document(report: ReportContext) -> Document:
    """Write the whole report."""
    sample = report.fit.sample
    design = {"weighted": sample.weighted, "clustered": sample.cluster is not None}
    main = {
        "Participants": participants.participants(report),
        "By randomised arm": arms.by_arm(report, report.contents.by_arm, **design),
        "Adjusted effects": [*effects.by_stratum(report), *summaries.main_measures(report)],
        "Competing event": effects.competing_event(report),
        "Other analyses": comparisons.analyses(report),
        "Subgroups": comparisons.subgroups(report),
        "Methods": methods.methods(report),
    }
    appendix = {
        "Warnings": finding.warnings(report.warnings),
        "The data": participants.the_data(report),
        "Estimand": estimand.estimand(report),
        "Assumptions": estimand.assumptions(report),
        "Strata": participants.strata(report),
        "Effects in detail": [*effects.in_detail(report), *summaries.other_measures(report)],
        "Other analyses in detail": comparisons.in_detail(report),
        "Switching": switching.switching(report),
        "Sensitivity": sensitivity.sensitivity(report),
        "Model checks": checks.model_checks(report),
        "Settings": methods.settings(report),
    }
    opening = filled([*finding.finding(report), *finding.reading_notes(report)])
    return Document(finding.title(report), opening, under_headings(main), under_headings(appendix))


def digest(report: ReportContext) -> list[Block]:
    """Return what fits on a terminal: the finding with what qualifies it, and the main table."""
    return filled([*finding.finding(report), effects.main_table(report)])
