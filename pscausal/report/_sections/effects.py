"""The sections on each stratum's curves and effects, for the event and for its competitor."""

from typing import Any

import numpy as np
import pandas as pd

from ... import plot
from ..._estimators.finished import about, dense_curves_of
from ..._formulas.theorems import EVERYBODY
from ..._inference.result import Result
from ...plot._at_risk import height_of_counts, round_times
from ...plot._style import condition_label, decimals_for, fixed
from .._blocks import WIDTHS, Block, Figure, Folded, Paragraph, Table
from .._context import ReportContext
from .._text import capital, cells, percent, sentences
from .finding import is_urgent, late_receipt
from .summaries import compared, ratio_of, row_of

_OPPOSITE = "The CSV tables give differences in being without the event, of the opposite sign."


def by_stratum(report: ReportContext) -> list[Block]:
    """Report each stratum's effect at the last time, and the curves of the larger strata."""
    caution = "" if is_urgent(report) else late_receipt(report)
    figure = _points(report) if report.yes_or_no else _curves(report)
    return [main_table(report), Paragraph(caution), figure]


def main_table(report: ReportContext) -> Table:
    """Give each stratum a line at the last time, and intention to treat another."""
    results = report.result, report.contents.intention_to_treat
    effects = pd.concat(report.at_last(report.effects(own.effects())) for own in results)
    levels = pd.concat(report.at_last(report.curves(own)) for own in results)
    digits = list(map(decimals_for, effects["estimate"], effects["lower"], effects["upper"]))
    names = report.names | {EVERYBODY: "Intention to treat"}
    columns = {
        "group": effects["stratum"].map(names).tolist(),
        "share": [*map(percent, report.shares), ""],
        "one": list(map(fixed, levels["estimate"].iloc[1::2], digits)),
        "zero": list(map(fixed, levels["estimate"].iloc[::2], digits)),
    }
    frame = effects[["estimate", "lower", "upper", "p_value"]].reset_index(drop=True)
    frame, (measure, name) = pd.DataFrame(columns).join(frame), ratio_of(report)
    ratios = [row_of(report, stratum, measure) for stratum in effects["stratum"]]
    if all(ratios):
        frame[report.heading(capital(name))] = list(map(compared, ratios))
    note = sentences(
        _differences_are(report),
        f"Each {name} is up to {report.when}." if all(ratios) and not report.yes_or_no else "",
        report.adjustment,
        report.if_landmark,
    )
    unit = (f", in {report.unit}" if report.unit else "") if report.means else ", in percent"
    headings = {"group": "", "one": report.arms[1], "zero": report.arms[0]}
    caption = f"The {report.outcome}{unit}, by stratum and assignment."
    return report.table(frame, caption, "Difference", headings=headings, note=note)


def _differences_are(report: ReportContext) -> str:
    return f"Differences are {report.contrast}, in {report.points}, taken before rounding."


def _with_arms(
    report: ReportContext, curves: pd.DataFrame, effects: pd.DataFrame, caption: str
) -> Table:
    """Set each arm's level, with its limits, beside the difference."""
    frame, unit = effects.copy(), "" if report.means else ", %"
    for arm, column in enumerate(("zero", "one")):
        frame.insert(2, column, cells(curves[curves["arm"] == arm], effects))
    frame = frame.drop(columns="time") if frame["time"].nunique() == 1 else frame
    zero, one = (report.heading(name + unit) for name in report.arms)
    note = sentences(_differences_are(report), report.adjustment, report.if_landmark)
    return report.table(
        frame, caption, "Difference", headings={"zero": zero, "one": one}, note=note
    )


def _relabel(report: ReportContext, axes: Any, label: str) -> None:
    from matplotlib.ticker import MaxNLocator

    for panel in axes:
        panel.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_formatter(
            lambda value, _: f"{round(report.factor * value, 9) + 0.0:g}".replace("-", "−")
        )
    axes[0].set_ylabel(label + condition_label(report.timing.landmark), parse_math=False)


def _shading(report: ReportContext) -> str:
    dense = dense_curves_of(report.model)
    if not about(drawn := dense or report.result).errors:
        return f"Estimates are drawn at {len(drawn.times)} times."
    return sentences(
        f"Shading is a simultaneous 95% band over the {len(drawn.times)} times drawn.",
        "It comes from analytic errors." if dense and report.model.n_bootstrap else "",
    )


def _levels(report: ReportContext) -> str:
    return "; ".join(
        f"{report.names[row.stratum]} under {report.arms[row.arm]}, {row.estimate:.3g}"
        for row in report.at_last(report.curves(report.result)).itertuples()
        if row.stratum in report.large_strata
    )


def _panels(report: ReportContext, name: str, height: float, **parts: Any) -> Figure:
    """Return a figure with a panel for each of the larger strata."""
    count = len(report.large_strata)
    if count < len(report.shares):
        parts["caption"] += " A stratum of under 5% is not drawn."
    size = WIDTHS[count], height
    return Figure(name, size=size, shape=(1, count), sharing={"sharey": True}, **parts)


def _whose_counts(report: ReportContext) -> str:
    return sentences(
        (
            "Nobody's stratum is known, so the counts are by arm and treatment taken."
            if report.mixed
            else ""
        ),
        (
            "People count under the treatment on which they were last seen in the window."
            if report.windowed
            else ""
        ),
    )


def _curves(report: ReportContext) -> Figure:
    label = f"{capital(report.chance)} (%)" if report.risk else "Event-free (%)"
    label = f"Restricted mean ({report.points})" if report.means else label

    def draw(ax: Any) -> None:
        options = {"band": True, "risk": report.risk, "at_risk": True, **report.drawn}
        axes = plot.survival(report.model, ax=ax, strata=report.large_strata, **options)
        _relabel(report, axes, label)

    caption = sentences(
        f"The {report.quantity} under each arm, by stratum.",
        *(report.adjustment, report.if_landmark, _shading(report), _whose_counts(report)),
    )
    alternative = f"Curves over time. The {report.outcome}: {_levels(report)}."
    height = 3.2 + height_of_counts(report.model.diagnostics_.cells)
    return _panels(report, "strata", height, caption=caption, alternative=alternative, draw=draw)


def _points(report: ReportContext) -> Figure:
    """Draw a yes-or-no outcome."""

    def draw(ax: Any) -> None:
        options = {"risk": True, "at_risk": True, "strata": report.large_strata, **report.drawn}
        axes = plot.survival(report.model, ax=ax, **options)
        _relabel(report, axes, f"{capital(report.chance)} (%)")

    caption = sentences(
        f"The {report.quantity} under each arm, by stratum.",
        *(
            report.adjustment,
            "Lines are 95% intervals." if report.has_errors else "",
            _whose_counts(report),
        ),
    )
    alternative = f"The {report.outcome} (%): {_levels(report)}."
    return _panels(report, "strata", 3.2, caption=caption, alternative=alternative, draw=draw)


def _differences(report: ReportContext) -> Figure:
    def draw(ax: Any) -> None:
        options = {"scale": report.scale, "band": True, **report.drawn}
        axes = plot.effects(report.model, ax=ax, strata=report.large_strata, **options)
        _relabel(report, axes, f"Difference\n({report.points})")
        report.mark_direction(axes[0])
        end = (dense_curves_of(report.model) or report.result).times[-1]
        for panel in axes:
            panel.set_xticks(round_times(report.result.times, report.timing.start, end))
            panel.xaxis.set_major_formatter("{x:g}")

    last = report.at_last(report.effects(report.result.effects()))
    last = last[last["stratum"].isin(report.large_strata)]
    values = "; ".join(
        f"{report.names[r['stratum']]}, {report.spoken(r)}" for _, r in last.iterrows()
    )
    caption = sentences(
        f"The difference in the {report.quantity} over time, {report.contrast}.",
        *(report.adjustment, report.if_landmark, _shading(report)),
    )
    alternative = f"Differences over time. At {report.when}: {values}."
    return _panels(report, "effects", 2.7, caption=caption, alternative=alternative, draw=draw)


def _hypothesis(report: ReportContext, name: str) -> str:
    if name.startswith("no effect: "):
        return f"No effect: {report.names[name.removeprefix('no effect: ')]}"
    if name == "exclusion restriction":
        others = " or ".join(report.names[k] for k in report.model.strata_[1:])
        return f"No effect in {others} (the exclusion restriction)"
    return capital(name)


def in_detail(report: ReportContext) -> list[Block]:
    """Give the effects at every time, and the tests over all of them."""
    result, competing = report.result, report.contents.competing
    reading = sentences(
        _OPPOSITE if report.risk else "",
        (
            f"Times run from assignment, and curves start at the landmark, {report.settled}."
            if report.conditional
            else ""
        ),
        (
            "Restricted means include the time up to the landmark."
            if report.conditional and report.means
            else ""
        ),
    )
    effects = report.effects(result.effects())
    caption = f"The {report.outcome}." if len(result.times) == 1 else None
    caption = caption or f"The {report.quantity} at each reporting time."
    every = _with_arms(report, report.curves(result), effects, caption)
    blocks: list[Block] = [Paragraph(reading), every]
    if not report.yes_or_no:
        counts = report.model.at_risk(np.union1d(report.timing.start, result.times))
        at_risk = report.table(counts, "Numbers at risk at each reporting time.")
        blocks[1:] = [_differences(report), Folded(every), Folded(at_risk)]
    if competing is not None and len(result.times) > 1:
        blocks.append(Folded(_competing_table(report, competing, at_last=False)))
    if (tests := report.tests) is not None:
        named = tests.assign(hypothesis=[_hypothesis(report, name) for name in tests["hypothesis"]])
        caption = "Tests over all reporting times at once, by the largest absolute z-value."
        if report.yes_or_no:
            caption = "Tests, by the largest absolute z-value where they cover several strata."
        blocks.append(report.table(named, caption))
    return blocks


def _competing_table(report: ReportContext, result: Result, *, at_last: bool) -> Table:
    curves, effects = map(report.scaled, (result.risk(), result.effects("risk_difference")))
    quantity = f"{'mean time lost to' if report.means else 'risk of'} the competing event"
    if not at_last:
        return _with_arms(report, curves, effects, f"The {quantity} at each reporting time.")
    caption = f"The {quantity} by {report.when}."
    return _with_arms(report, report.at_last(curves), report.at_last(effects), caption)


def competing_event(report: ReportContext) -> list[Block]:
    """Report the competing event beside the event."""
    if (result := report.contents.competing) is None:
        return []
    text = (
        "Whoever has the competing event cannot have the event, so an arm can lower one by raising "
        "the other. Read the two together."
    )
    return [Paragraph(text), _competing_table(report, result, at_last=True)]
