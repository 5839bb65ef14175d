"""The numbers that journals ask for: ratios, restricted means, medians and numbers needed."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._diagnostics.evidence import is_weak
from ..._formulas.theorems import EVERYBODY
from ...plot._style import decimals_for, fixed, with_limits
from .._blocks import Block, Table
from .._context import ReportContext
from .._text import capital, in_sentence, is_unknown, number, ratio, sentences


class _Measure(NamedTuple):
    """How a row is shown. A `factor` scales the arms' values, which are left out if it is 0."""

    name: str
    factor: int
    is_ratio: bool = False


_MEASURES = {
    "risk_difference": _Measure("{chance} (%), difference", 100),
    "survival_difference": _Measure("Event-free (%), difference", 100),
    "risk_ratio": _Measure("Risk ratio", 0, is_ratio=True),
    "rmst_difference": _Measure("Restricted mean{unit}, difference", 1),
    "median_difference": _Measure("Median{unit}, difference", 1),
    "hazard_ratio": _Measure("{hazard_ratio}", 0, is_ratio=True),
    "event_rate_ratio": _Measure("Events per 100 {lived}, ratio", 100, is_ratio=True),
}


def ratio_of(report: ReportContext) -> tuple[str, str]:
    """Return the ratio that heads the report, and its name."""
    if report.yes_or_no:
        return "risk_ratio", "risk ratio"
    competing = report.contents.competing is not None
    return "hazard_ratio", "subdistribution hazard ratio" if competing else "hazard ratio"


def row_of(report: ReportContext, stratum: str, measure: str) -> Any:
    """Return a row of the summaries, or None if this outcome has no such measure."""
    rows = report.contents.summaries
    return next(
        rows[(rows["stratum"] == stratum) & (rows["measure"] == measure)].itertuples(), None
    )


def compared(row: Any) -> str:
    """Write a row's estimate with its limits, or what limit there is."""
    measure = _MEASURES[row.measure]
    if measure.is_ratio:
        return ratio(row.estimate, row.lower, row.upper)
    estimate, lower, upper = (measure.factor * v for v in (row.estimate, row.lower, row.upper))
    if not np.isnan(estimate):
        return with_limits(estimate, lower, upper)
    return (
        f"({number(lower)} to {number(upper)})" if np.isfinite([lower, upper]).sum() == 1 else "–"
    )


def headline(report: ReportContext) -> str:
    """State the compliers' hazard or risk ratio, and their medians if either is reached."""
    (measure, name), (zero, one) = ratio_of(report), report.arms
    found, medians = (row_of(report, "complier", k) for k in (measure, "median_difference"))
    if found is None:
        return ""
    span = "" if report.yes_or_no else f" up to {report.when}"
    subject = f"Among {report.who('complier')}, the {name} of {one} to {zero}{span}"
    if is_unknown(found.estimate, found.lower, found.upper):
        share = report.result.strata().iloc[0]
        if is_weak(share["estimate"], share["std_error"]):
            return (
                f"{subject} cannot be estimated: assignment barely changes the treatment taken, "
                "which leaves too few of them."
            )
        return f"{subject} cannot be estimated: the data hold too few of their events."
    text = f"{subject} was {in_sentence(compared(found))}."
    if medians is None or np.isnan([medians.arm0, medians.arm1]).all():
        return text
    times = [
        f"not reached by {report.when}"
        if np.isnan(value)
        else sentences(number(value), report.unit or "")
        for value in (medians.arm0, medians.arm1)
    ]
    return (
        f"{text} Their adjusted median time to {report.event} was {times[1]} under {one} and "
        f"{times[0]} under {zero}."
    )


def main_measures(report: ReportContext) -> list[Block]:
    """Tabulate the compliers' measures, and those of intention to treat."""
    # The table of effects has all that a yes-or-no outcome has to show.
    return [] if report.yes_or_no else [_measures(report, ["complier", EVERYBODY])]


def other_measures(report: ReportContext) -> list[Block]:
    """Tabulate the measures of the other large strata, and the numbers needed."""
    others = [] if report.yes_or_no else report.large_strata[1:]
    return [*([_measures(report, others)] if others else []), _numbers_needed(report)]


def _shown(report: ReportContext, strata: Sequence[str]) -> Iterator[Any]:
    """Yield the strata's rows on the report's scale, without medians if none is reached."""
    rows = report.contents.summaries
    rows = rows[rows["stratum"].isin(strata) & (rows["measure"] != "number_needed")]
    if rows.loc[rows["measure"] == "median_difference", ["arm0", "arm1"]].isna().all(axis=None):
        rows = rows[rows["measure"] != "median_difference"]
    for row in rows.itertuples():
        if row.measure == "risk_difference" and not (report.risk or report.means):
            arms = {"arm0": 1 - row.arm0, "arm1": 1 - row.arm1}
            limits = {"estimate": -row.estimate, "lower": -row.upper, "upper": -row.lower}
            yield row._replace(measure="survival_difference", **arms, **limits)
        else:
            yield row


def _levels(report: ReportContext, row: Any) -> list[str]:
    """Write a measure under arm 1 and under arm 0."""
    _, factor, is_ratio = _MEASURES[row.measure]
    own = [factor * value for value in (row.estimate, row.lower, row.upper)]

    def level(value: float) -> str:
        if np.isnan(value):
            return "–" if is_ratio else f"not reached by {report.when}"
        # With a difference's digits, as in the finding.
        return number(value) if is_ratio or np.isnan(own[0]) else fixed(value, decimals_for(*own))

    return [level(factor * value) if factor else "" for value in (row.arm1, row.arm0)]


def _measures(report: ReportContext, strata: Sequence[str]) -> Table:
    words = {
        "chance": capital(report.chance),
        "unit": f" ({report.unit})" if report.unit else "",
        "lived": f"person-{report.unit}" if report.unit else "units of time",
        "hazard_ratio": f"{capital(ratio_of(report)[1])} up to {report.when}",
    }
    shown, names = list(_shown(report, strata)), report.names | {EVERYBODY: "Intention to treat"}
    rows = [
        [_MEASURES[r.measure].name.format(**words), *_levels(report, r), compared(r), r.p_value]
        for r in shown
    ]
    gaps = [np.isnan(row.estimate) for row in shown if row.measure == "median_difference"]
    medians = "" if gaps else "No median is reached by then."
    if any(gaps):
        medians = "Where a median is not reached, its difference has at most one limit."
    note = sentences(
        report.adjustment,
        "Unless hazards are proportional, a hazard ratio depends on the length of follow-up.",
        "A restricted mean is the mean time spent event-free.",
        *(medians, report.if_landmark),
    )
    estimate = report.heading("Estimate")
    return report.table(
        pd.DataFrame(rows, columns=["measure", "one", "zero", estimate, "p_value"]),
        f"Adjusted measures of {report.arms[1]} against {report.arms[0]}, up to {report.when}.",
        headings={"one": report.arms[1], "zero": report.arms[0]},
        groups={k: names[r.stratum] for k, r in enumerate(shown) if r.measure == shown[0].measure},
        note=note,
    )


def _numbers_needed(report: ReportContext) -> Table:
    """Word the numbers needed as Altman (1998) does. Their sign is that of the risk difference."""
    fewer, more = {"bad": ("to benefit", "to harm"), "good": ("to harm", "to benefit")}.get(
        report.options.event_is or "", ("for one event fewer", "for one event more")
    )

    def whole(needed: float) -> str:
        size = fixed(np.ceil(abs(needed) - 1e-9), 0)
        return size if np.isinf(needed) else f"{size} {more if needed > 0 else fewer}"

    rows, names = [], report.names | {EVERYBODY: "Intention to treat"}
    for stratum in (*report.large_strata, EVERYBODY):
        row = row_of(report, stratum, "number_needed")
        near, far = sorted((row.lower, row.upper), key=abs)
        limits = "" if np.isnan(near) else f" ({whole(near)} to {whole(far)})"
        rows.append([names[stratum], whole(row.estimate) + limits])
    caption = (
        f"The number of people to assign to {report.arms[1]} in place of {report.arms[0]}, to "
        f"change the outcome of one by {report.when}."
    )
    note = sentences(
        report.adjustment,
        "Limits that go opposite ways include no effect, where the number is infinite.",
        report.if_landmark,
    )
    return Table(caption, ["", report.heading("Number needed")], rows, [False, False], note=note)
