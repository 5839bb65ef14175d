"""The order of the report's sections."""

from .._data.words import TIMED
from . import (
    _checks,
    _comparisons,
    _design,
    _effects,
    _methods,
    _sensitivity,
    _summaries,
    _switching,
)
from ._contents import Contents
from ._finding import finding, is_urgent, late_receipt
from ._html import bullets, link, page, paragraph
from ._wording import ReportContext, ReportOptions


def render(contents: Contents, wording: ReportOptions) -> str:
    """Return the page."""
    voice = ReportContext(contents, wording)
    tests = voice.result.tests() if voice.has_errors else None
    raised = map(voice.renamed, [*contents.fit.warnings, *contents.raised])
    warnings = list(dict.fromkeys([*wording.warnings, *raised]))
    about = f"{voice.about.heading[1]}."
    if voice.unit:
        about += f" Times are in {voice.unit}."
    caution, urgent = late_receipt(voice, tests), is_urgent(tests)
    lead = [
        paragraph(f"{about} {voice.key}".strip(), "small"),
        *(paragraph(text, "finding") for text in finding(voice)),
        paragraph(caution if urgent else "", "warnings"),
    ]
    if warnings:
        count = f"{len(warnings)} warnings" if len(warnings) > 1 else "warning"
        lead.append(f"<p>Read this with the {link('Warnings', count)} below.</p>")
    sections = {
        "Participants": _design.participants(voice),
        "Estimand": _design.estimand(voice),
        "Summary measures": _summaries.summaries(voice),
        "Effects": _effects.effects(voice, tests, "" if urgent else caution),
        "Competing event": _effects.competing_event(voice),
        "Other analyses": _comparisons.analyses(voice),
        "Subgroups": _comparisons.subgroups(voice),
        "Switching": _switching.switching(voice),
        "Sensitivity": _sensitivity.sensitivity(voice),
        "Strata": _design.strata(voice),
        "Warnings": [bullets(warnings, "warnings") or paragraph("No warning was raised.")],
        "Model checks": _checks.model_checks(voice),
        "Methods": _methods.methods(voice),
    }
    title = voice.words.title if wording.title == TIMED.title else wording.title
    shown = {name: parts for name, parts in sections.items() if parts}
    return page(title, "\n".join(lead), shown)
