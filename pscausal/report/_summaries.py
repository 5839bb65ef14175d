"""The numbers that journals ask for, and the worst case: as tables, and as sentences."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._diagnostics.evidence import is_weak
from .._formulas.theorems import EVERYBODY
from ..plot._style import decimals_for, fixed, with_limits
from ._html import bullets, paragraph, subheading, table
from ._wording import ReportContext, capital


class _Measure(NamedTuple):
    """How a row is shown. A `factor` scales the arms' values, which are left out if it is 0.

    `rising` is the sign of a difference, or of a ratio less 1, with more events in arm 1.
    """

    name: str
    factor: int
    rising: int = 1
    is_ratio: bool = False


_MEASURES = {
    "risk_difference": _Measure("Risk (%), difference", 100),
    "survival_difference": _Measure("Event-free (%), difference", 100, -1),
    "risk_ratio": _Measure("Risk ratio", 0, is_ratio=True),
    "number_needed": _Measure("Number needed to assign", 0),
    "rmst_difference": _Measure("Restricted mean{unit}, difference", 1, -1),
    "median_difference": _Measure("Median{unit}, difference", 1, -1),
    "hazard_ratio": _Measure("{hazard_ratio}", 0, is_ratio=True),
    "event_rate_ratio": _Measure("Events per 100 {lived}, ratio", 100, is_ratio=True),
}


def ratio_of(voice: ReportContext) -> tuple[str, str]:
    """Return the ratio that heads the page, and its name."""
    if voice.yes_or_no:
        return "risk_ratio", "risk ratio"
    competing = voice.contents.competing is not None
    return "hazard_ratio", "subdistribution hazard ratio" if competing else "hazard ratio"


def row_of(voice: ReportContext, stratum: str, measure: str) -> Any:
    """Return a row of the summaries, or None if this outcome has no such measure."""
    rows = voice.contents.summaries
    return next(
        rows[(rows["stratum"] == stratum) & (rows["measure"] == measure)].itertuples(), None
    )


def compared(row: Any, factor: float = 1) -> str:
    """Write a row's estimate with its limits, or what limit there is."""
    estimate, lower, upper = (factor * value for value in (row.estimate, row.lower, row.upper))
    is_ratio = _MEASURES[row.measure].is_ratio
    # A ratio's digits must tell its lower limit from 0, however far the upper one is.
    digits = decimals_for(estimate, lower, min(upper, 3 * estimate)) if is_ratio else None
    if is_ratio and _is_unknown(row):
        return "cannot be estimated"
    if not np.isnan(estimate):
        return with_limits(estimate, lower, upper, digits)
    if np.isfinite([lower, upper]).sum() == 1:
        return f"({_number(lower)} to {_number(upper)})"
    return "–"


def _is_unknown(ratio: Any) -> bool:
    """Say whether a ratio has no estimate, or limits that leave out no value."""
    return bool(np.isnan(ratio.estimate) or (ratio.lower == 0 and ratio.upper == np.inf))


def _why_unknown(voice: ReportContext) -> str:
    """Give the reason why an effect among compliers cannot be estimated."""
    share = voice.result.strata().set_index("stratum").loc["complier"]
    if is_weak(share["estimate"], share["std_error"]):
        return "assignment barely changes the treatment taken, which leaves too few of them"
    return "the data hold too few of their events to compare the arms"


def _number(value: float) -> str:
    """Write three digits, or all those before the point."""
    size = np.log10(abs(value)) if 0 < abs(value) < np.inf else 2
    return fixed(value, max(2 - int(np.floor(size)), 0))


def _needed(row: Any) -> str:
    def whole(number: float) -> str:
        return fixed(np.ceil(abs(number) - 1e-9), 0)

    near, far = sorted((row.lower, row.upper), key=abs)
    if np.isnan(near):
        return whole(row.estimate)
    if row.lower > 0 > row.upper:
        return f"{whole(row.estimate)} ({whole(near)} to ∞ to {whole(far)} the other way)"
    return f"{whole(row.estimate)} ({whole(near)} to {whole(far)})"


def _cells(voice: ReportContext, row: Any) -> list[Any]:
    _, factor, rising, is_ratio = _MEASURES[row.measure]
    if row.measure == "number_needed":
        return ["", "", _needed(row), voice.fewer(1 / row.estimate, of_risk=True), row.p_value]
    own = [factor * value for value in (row.estimate, row.lower, row.upper)]

    def level(value: float) -> str:
        if np.isnan(value):
            return "–" if is_ratio else f"not reached by {voice.when}"
        # With a difference's digits, as in the finding.
        return _number(value) if is_ratio or np.isnan(own[0]) else fixed(value, decimals_for(*own))

    arms = [level(factor * value) if factor else "" for value in (row.arm1, row.arm0)]
    fewer = voice.fewer(rising * (row.estimate - is_ratio), of_risk=True)
    if is_ratio and _is_unknown(row):
        fewer = "–"
    return [*arms, compared(row, 1 if is_ratio else factor), fewer, row.p_value]


def _shown(voice: ReportContext) -> Iterator[Any]:
    """Yield the rows on the page's scale, without medians if none is reached."""
    rows = voice.contents.summaries
    if rows.loc[rows["measure"] == "median_difference", ["arm0", "arm1"]].isna().all(axis=None):
        rows = rows[rows["measure"] != "median_difference"]
    for row in rows.itertuples():
        if row.measure == "risk_difference" and not (voice.risk or voice.means):
            arms = {"arm0": 1 - row.arm0, "arm1": 1 - row.arm1}
            limits = {"estimate": -row.estimate, "lower": -row.upper, "upper": -row.lower}
            yield row._replace(measure="survival_difference", **arms, **limits)
        else:
            yield row


def summaries(voice: ReportContext) -> list[str]:
    """Tabulate each stratum's measures, and those of intention to treat."""
    words = {
        "unit": f" ({voice.unit})" if voice.unit else "",
        "lived": f"person-{voice.unit}" if voice.unit else "units of time",
        "hazard_ratio": f"{capital(ratio_of(voice)[1])} up to {voice.when}",
    }
    shown, names = list(_shown(voice)), voice.names | {EVERYBODY: "Intention to treat"}
    rows = [[_MEASURES[row.measure].name.format(**words), *_cells(voice, row)] for row in shown]
    groups = {k: names[r.stratum] for k, r in enumerate(shown) if r.measure == shown[0].measure}
    columns = ["measure", "one", "zero", "estimate", "fewer_events_with", "p_value"]
    headings = {"one": voice.arms[1], "zero": voice.arms[0], "estimate": voice.heading("Estimate")}
    until = "by" if voice.yes_or_no else "up to"
    caption = f"{voice.arms[1]} against {voice.arms[0]}, {until} {voice.when}."
    if voice.conditional:
        caption += " All but intention to treat are conditional on reaching the landmark."
    notes = ["The number needed is of people assigned to the arm named, for one event fewer."]
    if not voice.yes_or_no:
        medians = "No median is reached by then."
        if any(row.measure == "median_difference" for row in shown):
            medians = "Where a median is not reached, its difference has at most one limit."
        notes += [
            "A hazard ratio is an average that depends on the length of follow-up, unless hazards "
            "are proportional. The ratio of event rates does not depend on censoring.",
            f"A restricted mean is the mean time without the event. {medians}",
        ]
    frame = pd.DataFrame(rows, columns=columns)
    return [table(frame, caption, headings, groups), bullets(notes, "small")]


def headline(voice: ReportContext) -> str:
    """State the compliers' hazard or risk ratio, and their medians if either is reached."""
    measure, name = ratio_of(voice)
    ratio, medians = (row_of(voice, "complier", k) for k in (measure, "median_difference"))
    if ratio is None:
        return ""
    until = "" if voice.yes_or_no else f" up to {voice.when}"
    text = f"Among {voice.who('complier')}, the {name} of {voice.arms[1]} to {voice.arms[0]}{until}"
    if _is_unknown(ratio):
        return f"{text} cannot be estimated: {_why_unknown(voice)}."
    text += f" was {compared(ratio).replace('(', '(95% CI ')}."
    if medians is None or np.isnan([medians.arm0, medians.arm1]).all():
        return text
    unreached = f"not reached by {voice.when}"
    one, zero = (
        f"{unreached if np.isnan(value) else _number(value)} under {voice.arms[arm]}"
        for arm, value in ((1, medians.arm1), (0, medians.arm0))
    )
    unit = f", in {voice.unit}," if voice.unit else ""
    return f"{text} In that follow-up, their median time to the event{unit} was {one} and {zero}."


def _bounds(voice: ReportContext) -> pd.DataFrame:
    """Return the worst case at the last time as text, on the page's scale."""
    rows = voice.at_last(voice.contents.worst_case)
    factor = -voice.factor if voice.risk else voice.factor
    ends = np.sort(factor * rows[["lowest", "highest"]].to_numpy())
    limits = np.sort(factor * rows[["lower", "upper"]].to_numpy())
    digits = [max(decimals_for(end[0], *limit), 1) for end, limit in zip(ends, limits, strict=True)]

    def ranges(pairs: Any) -> list[str]:
        return [
            "" if np.isnan(low) else f"{fixed(low, count)} to {fixed(high, count)}"
            for (low, high), count in zip(pairs, digits, strict=True)
        ]

    widest = np.where(np.isnan(limits), ends, limits)
    arm = [voice.fewer(low) if low * high > 0 else "either" for low, high in widest]
    columns = {"bounds": ranges(ends), "limits": ranges(limits), "fewer_events_with": arm}
    return pd.DataFrame({"stratum": rows["stratum"], **columns, "open": widest.prod(axis=1) <= 0})


def at_worst(voice: ReportContext) -> str:
    """State the compliers' bounds, unless nothing rests on principal ignorability."""
    if not voice.mixed:
        return ""
    row = _bounds(voice).iloc[0]
    limits = f" (95% CI {row['limits']})" if row["limits"] else ""
    verdict = "either arm could have" if row["open"] else f"{row['fewer_events_with']} still has"
    return (
        f"In the worst case, with no assumption on how strata differ, their difference is from "
        f"{row['bounds']} {voice.points}{limits}, so {verdict} fewer events."
    )


def worst_case(voice: ReportContext) -> list[str]:
    """Tabulate every stratum's bounds."""
    rows = _bounds(voice).drop(columns="open" if voice.has_errors else ["open", "limits"])
    rows = rows.assign(stratum=rows["stratum"].map(voice.names))
    caption = f"Bounds on the difference in the {voice.quantity} {voice.by}{voice.given}, "
    caption += f"{voice.contrast}, in {voice.points}."
    return [
        subheading("The worst case"),
        paragraph(
            "These bounds need no principal ignorability. They give each stratum as many of its "
            "observed group's events as it could hold, or as few. More participants would narrow "
            "the confidence interval, but not the bounds."
        ),
        table(rows, caption, {"limits": "95% CI of the effect"}),
    ]
