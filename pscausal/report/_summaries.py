"""The numbers that journals ask for, and the worst case: as tables, and as sentences."""

from typing import Any

import numpy as np
import pandas as pd

from ..plot._style import decimals_for, fixed, with_limits
from ._html import bullets, paragraph, subheading, table
from ._wording import Voice

_NAMES = {
    "risk_difference": "Risk (%), difference",
    "risk_ratio": "Risk ratio",
    "number_needed": "Number needed to assign",
    "rmst_difference": "Restricted mean{unit}, difference",
    "median_difference": "Median{unit}, difference",
    "hazard_ratio": "Hazard ratio",
    "event_rate_ratio": "Events per 100 {lived}, ratio",
}


def row_of(voice: Voice, stratum: str, measure: str) -> Any:
    """Return a row of the summaries, or None if this outcome has no such measure."""
    rows = voice.contents.summaries
    return next(
        rows[(rows["stratum"] == stratum) & (rows["measure"] == measure)].itertuples(), None
    )


def compared(row: Any, factor: float = 1) -> str:
    """Write a row's estimate with its limits, or what limit there is."""
    estimate, lower, upper = (factor * value for value in (row.estimate, row.lower, row.upper))
    # A ratio's digits must tell its lower limit from 0, however far the upper one is.
    digits = (
        decimals_for(estimate, lower, min(upper, 3 * estimate)) if "ratio" in row.measure else None
    )
    if not np.isnan(estimate):
        return with_limits(estimate, lower, upper, digits)
    if np.isfinite([lower, upper]).sum() == 1 and "ratio" not in row.measure:
        return f"({_number(lower)} to {_number(upper)})"
    return "–"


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


def _cells(voice: Voice, row: Any) -> list[Any]:
    factor = 1 if row.measure.startswith(("rmst", "median")) else 100
    shown = row.measure not in ("risk_ratio", "number_needed", "hazard_ratio")
    arms = [
        "" if not shown else "not reached" if np.isnan(value) else _number(factor * value)
        for value in (row.arm0, row.arm1)
    ]
    if row.measure == "number_needed":
        estimate, sign = _needed(row), 1 / row.estimate
    elif row.measure.endswith("ratio"):
        estimate, sign = compared(row), row.estimate - 1
    else:
        estimate, sign = compared(row, factor), row.estimate * (1 if factor > 1 else -1)
    return [*arms[::-1], estimate, voice.fewer(sign, of_risk=True), row.p_value]


def summaries(voice: Voice) -> list[str]:
    """Tabulate each stratum's measures, and those of intention to treat."""
    unit = f" ({voice.unit})" if voice.unit else ""
    lived = f"person-{voice.unit}" if voice.unit else "units of time"
    names = {k: name.format(unit=unit, lived=lived) for k, name in _NAMES.items()}
    if voice.contents.competing is not None:
        names["hazard_ratio"] = "Subdistribution hazard ratio"
    rows, groups = list[list[Any]](), {}
    for row in voice.contents.summaries.itertuples():
        if row.measure == "risk_difference":
            everybody = row.stratum == "all"
            groups[len(rows)] = "Intention to treat" if everybody else voice.names[row.stratum]
        rows.append([names[row.measure], *_cells(voice, row)])
    columns = ["measure", "one", "zero", "estimate", "fewer_events_with", "p_value"]
    headings = {"one": voice.arms[1], "zero": voice.arms[0], "estimate": voice.heading("Estimate")}
    until = "by" if voice.yes_or_no else "up to"
    caption = f"{voice.arms[1]} against {voice.arms[0]}, {until} {voice.when}."
    if voice.conditional:
        caption += " All but intention to treat are conditional on reaching the landmark."
    notes = ["The number needed is of people assigned to the arm named, for one event fewer."]
    if not voice.yes_or_no:
        notes += [
            "A hazard ratio is an average that depends on the length of follow-up, unless hazards "
            "are proportional. The ratio of event rates does not depend on censoring.",
            "A restricted mean is the mean time without the event. Where a median is not reached, "
            "its difference has at most one limit.",
        ]
    frame = pd.DataFrame(rows, columns=columns)
    return [table(frame, caption, headings, groups), bullets(notes, "small")]


def headline(voice: Voice) -> str:
    """State the compliers' hazard ratio, and their medians if either is reached."""
    ratio, medians = (row_of(voice, "complier", k) for k in ("hazard_ratio", "median_difference"))
    if ratio is None:
        return ""
    kind = "subdistribution hazard" if voice.contents.competing is not None else "hazard"
    text = ""
    if not np.isnan(ratio.estimate):
        text = (
            f"Among {voice.who('complier')}, the {kind} ratio of {voice.arms[1]} to "
            f"{voice.arms[0]} was {compared(ratio).replace('(', '(95% CI ')}."
        )
    if np.isnan([medians.arm0, medians.arm1]).all():
        return text
    one, zero = (
        f"{'not reached' if np.isnan(value) else _number(value)} under {voice.arms[arm]}"
        for arm, value in ((1, medians.arm1), (0, medians.arm0))
    )
    unit = f", in {voice.unit}," if voice.unit else ""
    return f"{text} Their median time to the event{unit} was {one} and {zero}.".strip()


def _bounds(voice: Voice) -> pd.DataFrame:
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


def at_worst(voice: Voice) -> str:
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


def worst_case(voice: Voice) -> list[str]:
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
