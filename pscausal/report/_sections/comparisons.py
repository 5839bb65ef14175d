"""The sections with forest plots: other analyses, and subgroups."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from ... import plot
from ..._inference.result import Result
from ...plot._style import condition_label
from .._blocks import Block, Bullets, Figure, Folded, Paragraph
from .._context import ReportContext
from .._refits import Comparator, has_own_learners
from .._text import cells, sentences


class _Analysis(NamedTuple):
    """What an analysis assumes, briefly and in full, and whom it is about if not the compliers."""

    briefly: str
    assumes: str
    about: str = ""
    in_window: str = ""
    at_landmark: str = ""


_ANALYSES = {
    "Intention to treat": _Analysis(
        "assumes random assignment",
        "Nothing about who takes the treatment. It is the effect of assignment, not of treatment.",
        "Everybody, by the arm assigned",
        "Everybody, by the arm assigned",
        "Everybody, by the arm assigned, whether or not they reached the landmark",
    ),
    "Per protocol": _Analysis(
        "assumes no confounding of adherence",
        "Given the covariates, those who adhere in one arm are like those who adhere in the other.",
        "Those who took what they were assigned",
        "Those last seen in the window on the treatment assigned",
        "Those who reached the landmark on the treatment assigned",
    ),
    "As treated": _Analysis(
        "assumes no confounding of treatment",
        "Given the covariates, the treatment taken is as good as random.",
        "Everybody, by the treatment taken",
        "Everybody, by the treatment last seen in the window",
        "Those who reached the landmark, by their treatment then",
    ),
    "Instrumental variable": _Analysis(
        "assumes no effect in the others",
        "No defiers, and assignment does nothing for those whose treatment it does not change.",
    ),
    "Principal stratification": _Analysis(
        "assumes principal ignorability",
        "No defiers, and given the covariates, strata with one arm and treatment fare alike.",
    ),
}

_SHORT = {"Instrumental variable": "instrumental variable"}
_SHORT["Principal stratification"] = "main analysis"


def _described(report: ReportContext, name: str) -> tuple[str, str]:
    """Say whom an analysis is about, and what it assumes."""
    analysis, compliers = _ANALYSES[name], report.names["complier"]
    whom, assumes, also = analysis.about or compliers, analysis.assumes, ""
    if name == "Principal stratification" and not report.mixed:
        assumes = "Nothing about other strata, since there are none."
    if report.windowed:
        whom = analysis.in_window or compliers
        also = "Also, all that the window assumes."
        if analysis.about:
            also = "Also, that switching is too early to depend on survival."
    if report.conditional:
        whom = analysis.at_landmark or f"{compliers} who reached the landmark"
        also = (
            "Also, assignment does not affect who reaches the landmark."
            if name != "As treated"
            else ""
        )
    return whom, sentences(assumes, also if name != "Intention to treat" else "")


def forest(
    report: ReportContext,
    name: str,
    rows: pd.DataFrame,
    height: float,
    caption: str,
    labels: Iterable[str],
    condition: str = "",
) -> Figure:
    """Draw effects that are on the report's scale. A `condition` ends the label of the axis."""

    def draw(ax: Any) -> None:
        plot.forest(rows, scale=report.scale, ax=ax, **report.drawn)
        report.mark_direction(ax)
        contrast = " minus ".join(report.drawn_arms[::-1])
        label = f"Difference ({report.points})\n{contrast}, at {report.when}{condition}"
        ax.set_xlabel(label, parse_math=False)

    values = "; ".join(f"{label}, {text}" for label, text in zip(labels, cells(rows), strict=True))
    alternative = f"Forest plot of differences in the {report.outcome}: {values}."
    return Figure(name, caption, alternative, draw, (8.4, height))


def _fitted(report: ReportContext) -> dict[str, Result]:
    others = {name: item.result for name, item in report.contents.comparators.items()}
    results = {"Intention to treat": report.contents.intention_to_treat, **others}
    results["Principal stratification"] = report.result
    return {name: result for name, result in results.items() if result is not None}


def analyses(report: ReportContext) -> list[Block]:
    """Set the compliers' effect beside the analyses that a reader may know better."""
    fits, compliers = report.contents.comparators, report.drawn_names["complier"]
    if not fits and not report.conditional:
        return []
    rows = pd.concat(
        report.at_last(report.effects(result.effects()))
        .head(1)
        .assign(
            analysis=name if _ANALYSES[name].about else f"{compliers}: {_SHORT[name]}",
            assumes=_ANALYSES[name if report.mixed else "Intention to treat"].briefly,
        )
        for name, result in _fitted(report).items()
    )
    if report.conditional:
        rows.loc[rows["analysis"] == "Intention to treat", "analysis"] += " (no landmark)"
    troubled = any(remarks for _, remarks in fits.values())
    opening = sentences(
        "These analyses differ in whom they are about and in what they assume.",
        (
            f"A large gap between the two for {report.who('complier')} casts doubt on their "
            "assumptions."
            if "Instrumental variable" in _fitted(report) and report.mixed
            else ""
        ),
        (
            "All but intention to treat are conditional on reaching the landmark."
            if report.conditional
            else ""
        ),
        (
            "Per protocol and as treated make no allowance for the time of a switch. People had to "
            "survive to switch, so both select on survival."
            if report.windowed
            else ""
        ),
        "Some of them failed or gave warnings, which are in the appendix." if troubled else "",
    )
    caption = sentences(
        f"The difference in the {report.outcome} by each analysis, with 95% intervals.",
        report.adjustment,
    )
    height = 0.9 + 0.46 * len(rows)
    return [Paragraph(opening), forest(report, "analyses", rows, height, caption, rows["analysis"])]


def in_detail(report: ReportContext) -> list[Block]:
    """Say what each analysis assumes and how it was fitted, and give their further tables."""
    contents, unit = report.contents, f"Differences are {report.contrast}, in {report.points}."
    described = [(name, *_described(report, name)) for name in _fitted(report)]
    caption = sentences(
        "Whom each analysis is about, and what it assumes beyond random assignment.",
        (
            "All assume that censoring is independent, given the covariates."
            if not report.yes_or_no
            else ""
        ),
    )
    blocks = [
        report.table(pd.DataFrame(described, columns=["analysis", "about", "assumes"]), caption),
        Paragraph(_how_fitted(report), "note"),
        *troubles(report, contents.comparators),
    ]
    if len(report.result.times) > 1:
        rows = report.effects(contents.intention_to_treat.effects()).drop(columns="stratum")
        caption = "Intention to treat at each reporting time."
        blocks.append(Folded(report.table(rows, caption, "Difference", note=unit)))
    caption = "Intention to treat, split into each stratum's share times its effect."
    note = (
        "The sum rests on the strata's models, so it can differ a little from intention to treat."
    )
    if report.conditional:
        caption = "Each stratum's share times its effect, among those who reached the landmark."
        note = "The sum is conditional on that, so it is not the intention-to-treat estimate."
    split = report.at_last(report.effects(report.result.decomposition()))
    blocks.append(Folded(report.table(split, caption, "Difference", note=sentences(unit, note))))
    if contents.subgroups is not None:
        every = report.at_last(report.effects(contents.subgroups))
        every = every.drop(columns=["time", "scale", "expected_size"])
        caption = f"Every stratum's effect on the {report.outcome} in each subgroup."
        blocks.append(Folded(report.table(every, caption, "Difference", note=unit)))
    return blocks


def troubles(report: ReportContext, fits: dict[str, Comparator]) -> list[Block]:
    """Say which further fits failed and why, and give the others' warnings."""
    failed = [
        Paragraph(f"{name} could not be estimated: {report.renamed(remarks[0])}")
        for name, (result, remarks) in fits.items()
        if result is None
    ]
    warned = [
        f"{name}: {report.renamed(text)}"
        for name, (result, remarks) in fits.items()
        for text in remarks
        if result is not None
    ]
    return [*failed, Bullets(warned, "note")]


def _how_fitted(report: ReportContext) -> str:
    name = report.timing.name
    if not report.contents.comparators and name:
        return (
            f"Everybody analysed was on the treatment assigned at {report.settled}, so the "
            "per-protocol, as-treated and instrumental-variable analyses are the main analysis."
        )
    if not report.contents.comparators:
        return (
            "Everybody took the treatment assigned, so the per-protocol, as-treated and "
            "instrumental-variable analyses are the intention-to-treat analysis."
        )
    return sentences(
        "Intention to treat has the models and options of the main analysis.",
        f"It has no {name}, and the instrumental variable has the main one." if name else "",
        "The per-protocol, as-treated and instrumental-variable analyses adjust for the same "
        "covariates, by logistic and Cox models with analytic errors.",
        (
            "In that they are unlike the main analysis."
            if has_own_learners(report.fit) or report.model.n_bootstrap
            else ""
        ),
    )


def subgroups(report: ReportContext) -> list[Block]:
    """Report the compliers' effects within subgroups."""
    if report.contents.subgroups is None:
        return []
    rows = report.at_last(report.effects(report.contents.subgroups).query("stratum == 'complier'"))
    rows = rows.assign(variable=[report.covariate(name, drawn=True) for name in rows["variable"]])
    height = 0.9 + 0.26 * (len(rows) + rows["variable"].nunique())
    caption = sentences(
        f"The difference in the {report.outcome} among {report.who('complier')}, by baseline "
        "subgroup. Each n counts the people analysed, of all strata.",
        *(report.adjustment, report.if_landmark),
    )
    labels = [f"{row.variable} {row.level}" for row in rows.itertuples()]
    text = (
        "The test of interaction asks whether the effect differs between subgroups. Nothing "
        "corrects for trying many of them."
    )
    condition = condition_label(report.timing.landmark)
    return [Paragraph(text), forest(report, "subgroups", rows, height, caption, labels, condition)]
