"""The opening of the report, and the analyses side by side."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ... import plot
from ...plot._style import add_legend, decimals_for, fixed
from .._blocks import WIDTHS, Block, Bullets, Figure, Paragraph, Table
from .._terms import ReportOptions, ReportTerms
from .._text import capital, cells, joined, ratio, sentences
from .contents import ASSIGNMENT, METHODS, RANK, TWO_STAGE, WEIGHTS, Contents

IN_SENTENCE = {
    RANK: "the rank-preserving model",
    TWO_STAGE: "the two-stage method",
    WEIGHTS: "censoring weights",
}


class CrossoverContext(ReportTerms):
    """The report's terms, with the `contents` that it describes."""

    def __init__(self, contents: Contents, options: ReportOptions) -> None:
        self.contents, self.plain = contents, contents.fits[ASSIGNMENT]
        super().__init__(
            options,
            float(self.plain.times_[-1]),
            [*contents.covariates, *contents.measured],
            means=self.plain.estimand == "rmst",
            rare=False,
            has_errors=bool(self.plain.n_bootstrap),
        )
        # The fit that stands for each method that could be run.
        self.mains = {method: name for method in METHODS if (name := contents.main(method))}
        # The names for plots that have no strata.
        self.drawn_by_arm: dict[str, Any] = {"arm_labels": self.drawn_arms, "time_unit": self.unit}

    @cached_property
    def last_effects(self) -> pd.DataFrame:
        """Each analysis's effect at the last time, on the report's scale, by name."""
        return self.at_last(self.effects(self.contents.effects)).set_index("analysis")

    @cached_property
    def warnings(self) -> list[str]:
        """Every warning, from reading the file to the last analysis."""
        return [*self.options.warnings, *map(self.renamed, self.contents.warned)]


def finding(report: CrossoverContext) -> list[Block]:
    """Say who switched, what was seen, what each method makes of it, and whether they agree."""
    counts, effects = report.plain.diagnostics_.switching, report.last_effects
    switched = [
        f"{row.switched:,} of the {row.people:,} assigned to {report.arms[row.arm]}"
        for row in counts.itertuples()
    ]
    seen = f"As randomised, the {report.outcome} {_was(report, effects.loc[ASSIGNMENT])}."
    adjusted = [
        f"By {IN_SENTENCE[method]} it {_was(report, effects.loc[name])}"
        + (", with a warning." if report.contents.fits[name].diagnostics_.warnings else ".")
        for method, name in report.mains.items()
    ]
    asked = "The adjustments estimate what it would have been had nobody switched."
    omitted = [f"{name} was left out. {why}" for name, why in report.contents.omitted.items()]
    return [
        Paragraph(f"In this trial, {joined(switched)} switched treatment. {seen}", "finding"),
        Paragraph(sentences(asked, *adjusted), "finding"),
        _agreement(report),
        *(Paragraph(report.renamed(text), "warning") for text in omitted),
    ]


def _was(report: CrossoverContext, effect: pd.Series) -> str:
    if np.isnan(effect["estimate"]):
        return "cannot be estimated, because follow-up ends sooner"
    lacking = ", with no interval" if report.has_errors and np.isnan(effect["lower"]) else ""
    return f"was {report.spoken(effect)}{lacking}"


def _agreement(report: CrossoverContext) -> Paragraph:
    """Call it a disagreement where one method's estimate lies outside another's interval."""
    rows = {IN_SENTENCE[k]: report.last_effects.loc[name] for k, name in report.mains.items()}
    rows = {name: row for name, row in rows.items() if not np.isnan(row["estimate"])}
    untested = (
        "Each rests on an assumption that the data cannot confirm, so this report prefers none."
    )
    if len(rows) < 2:
        text = "There is no second adjustment to compare, and the data cannot confirm the first."
        if not rows:
            text = f"No adjustment reaches {report.when}. The appendix has any earlier times."
        return Paragraph(text, "warning")
    outside: dict[str, list[str]] = {}
    for (name, row), (other, limits) in itertools.permutations(rows.items(), 2):
        if row["estimate"] < limits["lower"] or row["estimate"] > limits["upper"]:
            outside.setdefault(name, []).append(f"by {other}")
    if outside:
        clauses = [
            f"the estimate by {name} lies outside the interval{'s' * (len(others) > 1)} "
            f"{joined(others)}"
            for name, others in outside.items()
        ]
        return Paragraph(f"The methods disagree: {'; '.join(clauses)}. {untested}", "warning")
    spread = np.ptp([row["estimate"] for row in rows.values()])
    apart = f"{fixed(spread, decimals_for(spread, 0, spread))} {report.points}"
    verdict = "Each lies within the others' intervals, which does not show that they are right."
    if any(np.isnan(row["lower"]) for row in rows.values()):
        verdict = "Without an interval for each, it cannot be said whether they agree."
    return Paragraph(f"The estimates are up to {apart} apart. {verdict} {untested}", "finding")


def main_table(report: CrossoverContext, *, narrow: bool = False) -> Table:
    """Give each analysis's difference and hazard ratio, and unless `narrow` its arms and means."""
    summaries = report.contents.summaries.set_index("measure")
    levels = [
        report.at_last(report.curves(fit.result_))["estimate"].tolist()
        for fit in report.contents.fits.values()
    ]
    digits, unit = (
        (decimals_for(report.last, 0, report.last / 10), "") if report.means else (1, ", %")
    )
    columns = {"Analysis": list(report.contents.fits)}
    for arm in () if narrow else (1, 0):
        own = (level[arm] for level in levels)
        columns[f"{report.arms[arm]}{unit}{' ' * arm}"] = [
            "–" if np.isnan(value) else fixed(value, digits) for value in own
        ]
    columns[report.heading("Difference")] = cells(report.last_effects)
    if report.last > 0:
        if not (report.means or narrow):
            gain = report.heading(f"Mean time gained{f', {report.unit}' if report.unit else ''}")
            columns[gain] = cells(summaries.loc[["rmst_difference"]])
        ratios = summaries.loc[["hazard_ratio"], ["estimate", "lower", "upper"]].to_numpy()
        columns[report.heading("Hazard ratio")] = [ratio(*row) for row in ratios]
    caption = (
        f"The {report.outcome}, by analysis. Differences are {report.contrast}, in {report.points}."
    )
    note = f"Hazard ratios are of {report.arms[1]} to {report.arms[0]}, up to {report.when}."
    if not (report.means or narrow):
        note += f" The mean time gained with {report.arms[1]} is event-free time up to then."
    rows = list(zip(*columns.values(), strict=True))
    header = [name.rstrip() for name in columns]
    return Table(caption, header, rows, [False] + [True] * (len(columns) - 1), note=note)


def side_by_side(report: CrossoverContext) -> list[Block]:
    """Set every analysis in one table and one figure, and draw the adjusted curves."""
    plain = [
        "The analysis by assignment needs no assumption about switching, but compares policies "
        "that include it.",
        "Censoring at the switch assumes that those who switch would have fared like those who do "
        "not, which is seldom so. It is shown for comparison only.",
        "Recensoring cuts adjusted times short, so that censoring does not depend on who switched. "
        "It removes one bias, but loses the late follow-up, and so both versions are shown.",
    ]
    return [main_table(report), Bullets(plain), _forest(report), _curves(report)]


def _forest(report: CrossoverContext) -> Figure:
    rows = report.last_effects.reset_index().assign(stratum="all")

    def draw(ax: Any) -> None:
        plot.forest(rows, scale=report.scale, ax=ax, **report.drawn)
        report.mark_direction(ax)

    caption = f"The difference in the {report.outcome}, by analysis, in {report.points}."
    caption += " Lines are 95% intervals." * report.has_errors
    words = "; ".join(map("{}: {}".format, rows["analysis"], cells(rows)))
    return Figure("analyses", caption, words, draw, (WIDTHS[2], 1.2 + 0.3 * len(rows)))


def _curves(report: CrossoverContext) -> Figure:
    names, size = list(report.mains.values()), len(report.mains)

    def draw(axes: Any) -> None:
        label = capital(report.chance) if report.risk else "Event-free"
        for place, (ax, name) in enumerate(zip(np.ravel(axes), names, strict=True)):
            plot.adjusted(
                report.contents.fits[name], risk=report.risk, ax=ax, **report.drawn_by_arm
            )
            ax.set(title=name, ylabel="" if place else label)
            (legend := ax.get_legend()).remove()
        # One legend for all panels, where no curve can run through it.
        texts = [text.get_text() for text in legend.get_texts()]
        add_legend(ax.figure, ax.lines, texts, loc="outside lower center", ncols=2)

    quantity = report.quantity if report.risk else "chance of being event-free"
    caption = (
        f"The {quantity} in each arm, as it was seen and as each method has it had nobody "
        "switched. Few people are at risk at the far end of a curve."
    )
    shape = (WIDTHS[size], 3.8), (1, size), {"sharey": True}
    return Figure("adjusted", caption, f"Curves by arm: {joined(names)}.", draw, *shape)
