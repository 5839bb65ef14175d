"""The plain comparison of the randomised arms, which a reviewer looks for first."""

from typing import Any

import numpy as np

from ..._summaries.arms import ArmComparison
from ...plot._arms import draw_arms
from ...plot._style import with_limits
from .._blocks import Block, Figure, Paragraph, Table
from .._terms import ReportTerms
from .._text import capital, in_sentence, is_unknown, number, p_value, ratio, sentences


def by_arm(
    report: ReportTerms, found: ArmComparison, *, weighted: bool, clustered: bool
) -> list[Block]:
    """Compare the arms as they were randomised, without adjustment."""
    opening = "Everybody is compared as randomised, without adjustment."
    if not found.yes_or_no:
        opening = (
            "Everybody is compared as randomised, over all follow-up and without adjustment, so "
            "these figures can differ from the adjusted ones."
        )
    design = sentences(
        "The estimates use the sampling weights." if weighted else "",
        "The limits and the test allow for the clusters." if clustered else "",
    )
    text = sentences(
        opening, _ratio(report, found), _test(found), _follow_up(report, found), design
    )
    figure = [] if found.yes_or_no else [_figure(report, found)]
    return [Paragraph(text), *figure, _table(report, found)]


def _ratio(report: ReportTerms, found: ArmComparison) -> str:
    zero, one = report.arms
    name = "cause-specific hazard ratio" if found.has_competing else "hazard ratio"
    name = "risk ratio" if found.yes_or_no else name
    if is_unknown(*found.hazard_ratio):
        return f"There are too few events to estimate the {name}."
    return f"The {name} of {one} to {zero} was {in_sentence(ratio(*found.hazard_ratio))}."


def _test(found: ArmComparison) -> str:
    if np.isnan(found.p_value):
        return ""
    name = "chi-square test" if found.yes_or_no else "log-rank test"
    value = p_value(found.p_value)
    relation = f"{value[0]} {value[1:]}" if value[0] in "<>" else f"= {value}"
    return f"The {'robust ' * found.robust}{name} gave p {relation}."


def _follow_up(report: ReportTerms, found: ArmComparison) -> str:
    median = found.median_follow_up
    if found.yes_or_no:
        return ""
    if np.isnan(median):
        return "Too few people were censored to estimate the median follow-up."
    length = sentences(f"{median:,.4g}" if median < 1e4 else number(median), report.unit or "")
    return f"The median follow-up was {length}, by the reverse Kaplan-Meier method."


def _figure(report: ReportTerms, found: ArmComparison) -> Figure:
    risk = report.risk or found.has_competing

    def draw(ax: Any) -> None:
        draw_arms(ax, found, risk=risk, arm_labels=report.drawn_arms, time_unit=report.unit)
        ax.set_ylabel("Cumulative incidence (%)" if risk else "Event-free (%)")

    method = "Aalen-Johansen" if found.has_competing else "Kaplan-Meier"
    quantity = f"cumulative incidence of {report.event}"
    if not risk:
        quantity = "chance of being event-free"
    caption = (
        f"{method} estimates of the {quantity} by randomised arm, unadjusted, with pointwise 95% "
        "intervals and the numbers at risk."
    )
    events = "; ".join(
        f"{report.arms[row.arm]}, {row.events:,} of {row.n:,}" for row in found.arms.itertuples()
    )
    return Figure("by-arm", caption, f"{method} curves. Events: {events}.", draw, (6.4, 3.9))


def _table(report: ReportTerms, found: ArmComparison) -> Table:
    arms = [found.arms.iloc[arm] for arm in (1, 0)]

    def counts(column: str) -> list[str]:
        return [f"{row[column]:,.0f} ({100 * row[column] / row['n']:.1f})" for row in arms]

    rows = [
        ["Participants, n", *(f"{row['n']:,.0f}" for row in arms)],
        [f"{capital(report.event)}, n (%)", *counts("events")],
    ]
    if found.has_competing:
        rows.append(["The competing event, n (%)", *counts("competing")])
    if found.yes_or_no:
        risks = (100 * row[["risk", "risk_lower", "risk_upper"]] for row in arms)
        shown = (with_limits(risk, lower, upper, 1) for risk, lower, upper in risks)
        rows.append([f"{capital(report.chance)}, % (95% CI)", *shown])
    else:
        name = f"Median time to {report.event}{f', {report.unit}' if report.unit else ''} (95% CI)"
        rows.append([name, *(_median(row) for row in arms)])
    header = ["", report.arms[1], report.arms[0]]
    return Table("Outcomes by randomised arm, unadjusted.", header, rows, [False, True, True])


def _median(row: Any) -> str:
    median, lower, upper = (
        "not reached" if np.isnan(value) else number(value)
        for value in row[["median", "median_lower", "median_upper"]]
    )
    return median if np.isnan(row["median_lower"]) else f"{median} ({lower} to {upper})"
