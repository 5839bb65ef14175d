"""The sections on curves and effects, for the event and for its competitor."""

from typing import Any

import numpy as np
import pandas as pd

from .. import plot
from .._estimators.finished import about, dense_curves_of
from .._inference.result import Result
from ..plot._at_risk import height_of_counts, round_times
from ..plot._style import condition_label
from ._comparisons import forest
from ._html import WIDTHS, figure, folded, paragraph
from ._wording import ReportContext, capital, cells


def _by_arm(
    voice: ReportContext,
    curves: pd.DataFrame,
    effects: pd.DataFrame,
    of_risk: bool,
    caption: str = "",
) -> str:
    """Set each arm's level beside the difference."""
    frame, unit = effects.copy(), "" if voice.means else ", %"
    for arm in (0, 1):
        # Two arms may have one label.
        name = " " * arm + voice.heading(f"{voice.arms[arm]}{unit}")
        frame.insert(2, name, cells(curves[curves["arm"] == arm], effects))
    frame = frame.drop(columns="time") if caption else frame
    return voice.table(frame, caption, "Difference", of_risk=of_risk)


def _tables(
    voice: ReportContext, curves: pd.DataFrame, effects: pd.DataFrame, what: str, *, of_risk: bool
) -> list[str]:
    caption = f"{capital(what)} {voice.by}{voice.given}. Differences are {voice.contrast}, in "
    caption += f"{voice.points}, taken before rounding."
    return [
        _by_arm(voice, voice.at_last(curves), voice.at_last(effects), of_risk, caption),
        voice.over_time("The same at all times", _by_arm(voice, curves, effects, of_risk)),
    ]


def _relabel(voice: ReportContext, axes: Any, label: str) -> None:
    from matplotlib.ticker import MaxNLocator

    for panel in axes:
        panel.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_formatter(
            lambda value, _: f"{round(voice.factor * value, 9) + 0.0:g}".replace("-", "−")
        )
    axes[0].set_ylabel(label + condition_label(voice.timing.landmark), parse_math=False)


def _shading(voice: ReportContext) -> str:
    course = dense_curves_of(voice.model)
    drawn = course or voice.result
    text = f"Estimates are drawn at {len(drawn.times)} times."
    if about(drawn).errors:
        source = ", from analytic errors" if course and voice.model.n_bootstrap else ""
        text += f" Shading is a 95% band for all those times at once{source}."
    return text


def _levels(voice: ReportContext) -> str:
    return "; ".join(
        f"{voice.names[row.stratum]} under {voice.arms[row.arm]}, {row.estimate:.3g}"
        for row in voice.at_last(voice.curves(voice.result)).itertuples()
    )


def _whose_counts(voice: ReportContext) -> str:
    return voice.mixed * (
        " Strata are not observed, so the counts are of the two observed groups that hold each "
        "stratum, with their other members."
    )


def _curves(voice: ReportContext) -> str:
    unit = voice.points if voice.means else "%"
    name = "Event-free" if voice.measure == "Survival" else voice.measure

    def draw(ax: Any) -> None:
        options = {"band": True, "risk": voice.risk, "at_risk": True, **voice.labels}
        _relabel(voice, plot.survival(voice.model, ax=ax, **options), f"{name} ({unit})")

    counted = " They leave out those who did not reach the landmark." if voice.conditional else ""
    if voice.windowed:
        counted = " People count under the treatment on which they were last seen in the window."
    return figure(
        draw,
        (1, len(voice.model.strata_)),
        (WIDTHS[len(voice.model.strata_)], 3.2 + height_of_counts(voice.model.diagnostics_.cells)),
        f"The {voice.quantity} under each arm{voice.given}. {_shading(voice)}"
        f"{_whose_counts(voice)} Those at risk are followed at least to the time, and the other "
        f"counts are cumulative.{counted}",
        f"Curves of the {voice.quantity} over time. {capital(voice.by)} ({unit}): "
        f"{_levels(voice)}.",
        sharey=True,
    )


def _differences(voice: ReportContext) -> str:
    def draw(ax: Any) -> None:
        axes = plot.effects(voice.model, scale=voice.scale, band=True, ax=ax, **voice.labels)
        _relabel(voice, axes, f"{voice.difference}\n({voice.points})")
        end = (dense_curves_of(voice.model) or voice.result).times[-1]
        for panel in axes:
            panel.set_xticks(round_times(voice.result.times, voice.timing.start, end))
            panel.xaxis.set_major_formatter("{x:g}")

    last = voice.at_last(voice.effects(voice.result.effects()))
    values = "; ".join(
        f"{voice.names[r['stratum']]}, {voice.spoken(r)}" for _, r in last.iterrows()
    )
    return figure(
        draw,
        (1, len(last)),
        (WIDTHS[len(voice.model.strata_)], 2.7),
        f"The effect of assignment over time, {voice.contrast}{voice.given}. {_shading(voice)}",
        f"{voice.difference} over time. At {voice.when}: {values}.",
        sharey=True,
    )


def _over_time(voice: ReportContext) -> list[str]:
    counts = voice.model.at_risk(np.union1d(voice.timing.start, voice.result.times))
    table = folded("Numbers at risk at all times", voice.table(counts))
    return [_curves(voice), table, _differences(voice)]


def _points(voice: ReportContext) -> list[str]:
    """Draw a yes-or-no outcome."""

    def draw(ax: Any) -> None:
        axes = plot.survival(voice.model, ax=ax, risk=True, at_risk=True, **voice.labels)
        _relabel(voice, axes, "Risk (%)")

    rows, count = voice.effects(voice.result.effects()), len(voice.model.strata_)
    limits = ", with 95% intervals" if voice.has_errors else ""
    risks = figure(
        draw,
        (1, count),
        (WIDTHS[count], 3.2),
        f"The {voice.quantity} under each arm{limits}.{_whose_counts(voice)}",
        f"The {voice.quantity} {voice.by} (%): {_levels(voice)}.",
        sharey=True,
    )
    caption = f"The effect of assignment in each stratum{limits}."
    return [
        risks,
        forest(voice, rows, 0.9 + 0.3 * count, caption, rows["stratum"].map(voice.names)),
    ]


def _hypothesis(voice: ReportContext, name: str) -> str:
    if name.startswith("no effect: "):
        return f"No effect: {voice.names[name.removeprefix('no effect: ')]}"
    if name == "exclusion restriction":
        others = " or ".join(voice.names[k] for k in voice.model.strata_ if k != "complier")
        return f"No effect in {others} (the exclusion restriction)"
    return capital(name)


def effects(voice: ReportContext, tests: pd.DataFrame | None, caution: str) -> list[str]:
    """Report each stratum's curves and effects."""
    result = voice.result
    reading = (
        f"A {'negative' if voice.risk else 'positive'} difference means {voice.words.fewer} "
        f"under {voice.arms[1]}, which is a benefit only if the event is a bad one."
    )
    if voice.risk:
        reading += (
            f" The CSV tables give differences in {voice.words.quantity}, which have the opposite "
            "sign."
        )
    if voice.conditional:
        reading += f" Times run from assignment, and curves start at the landmark, {voice.settled}."
        if voice.means:
            reading += " Mean times without the event include the time up to the landmark."
    parts = [
        paragraph(reading),
        *_tables(
            voice,
            voice.curves(result),
            voice.effects(result.effects()),
            voice.quantity,
            of_risk=voice.risk,
        ),
        paragraph(caution),
        *(_points if voice.yes_or_no else _over_time)(voice),
    ]
    if tests is not None:
        named = tests.assign(hypothesis=[_hypothesis(voice, name) for name in tests["hypothesis"]])
        parts.append(voice.table(named, voice.words.tests))
    return parts


def competing_event(voice: ReportContext) -> list[str]:
    """Report the competing event beside the event."""
    result: Result | None = voice.contents.competing
    if result is None:
        return []
    what = f"{'mean time lost to' if voice.means else 'risk of'} the competing event"
    differences = voice.scaled(result.effects("risk_difference"))
    return [
        paragraph(
            "Whoever has the competing event cannot have the event, so an arm can lower one by "
            "raising the other. Read the two together."
        ),
        *_tables(voice, voice.scaled(result.risk()), differences, what, of_risk=True),
    ]
