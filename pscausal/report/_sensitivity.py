"""The section on violations of the two assumptions that the data cannot confirm."""

from typing import Any

import numpy as np
import pandas as pd

from .._violations.parameters import MATES
from ..plot._style import BLUE, GREY, ORANGE, mark_direction, panels, plain
from ..sensitivity._tipping import RULED_OUT
from ._html import WIDTHS, figure, folded, paragraph, table
from ._summaries import worst_case
from ._wording import ReportContext, capital, joined

_STYLES = {
    "complier": {"color": BLUE, "linestyle": "-"},
    "always_taker": {"color": "#009E73", "linestyle": "-."},
    "never_taker": {"color": ORANGE, "linestyle": "--"},
}


def _ratio(xi: float) -> str:
    """Write exp(xi), with the digits that tell it from 1."""
    if abs(xi) > 1:
        return f"{np.exp(xi):.2g}" if xi < np.log(10) else f"{np.exp(xi):.0f}"
    return f"{np.exp(xi):.{2 if abs(xi) >= 0.02 else 3 if abs(xi) >= 0.002 else 4}f}"


def _noun(voice: ReportContext) -> str:
    if voice.contents.xi_scale == "risk":
        return "risk"
    return voice.words.ratio_of if voice.contents.competing is None else "chance of no event"


def _against(voice: ReportContext, parameter: str) -> str:
    arm = int(parameter[-1])
    return f"{voice.who(MATES[arm])} under {voice.arms[arm]}"


def _violation(voice: ReportContext, parameter: str) -> str:
    if parameter == "zeta":
        return "Defiers per complier"
    return f"{capital(_noun(voice))} ratio, {voice.who('complier')} to {_against(voice, parameter)}"


def overturning(voice: ReportContext) -> str:
    """Say in a sentence how large a violation would overturn the compliers' result."""
    tips = voice.contents.survey.tipping_points
    tips = tips[tips["stratum"] == "complier"]
    if tips.empty:
        return ""
    if (tips.loc[tips["target"] == "estimate", "value"] == 0).any():
        return f"The estimate for {voice.who('complier')} is zero without any violation."
    limits = tips[tips["target"] == "interval"]
    holds_zero = (limits["value"] == 0).any()
    target = "interval" if voice.has_errors and not holds_zero else "estimate"
    rows = tips[(tips["target"] == target) & tips["value"].notna()]
    rows = rows[rows["note"] != RULED_OUT]
    owner = f"for {voice.who('complier')}"
    subject = f"The {target} {owner}"
    if holds_zero:
        subject = f"The interval {owner} includes zero as it is, and the estimate"
    if rows.empty:
        return (
            f"{subject} does not reach zero under any one violation of principal ignorability "
            "that was searched and that the data allow."
        )
    ways = [
        f"{_ratio(row.value)} times that of {_against(voice, row.parameter)}"
        for row in rows.itertuples()
    ]
    return (
        f"{subject} would reach zero if, at equal covariates, their {_noun(voice)} were "
        f"{joined(ways, 'or')}; the analysis assumes that it is the same."
    )


def _panel(voice: ReportContext, ax: Any, parameter: str, profile: pd.DataFrame) -> None:
    place = np.positive if parameter == "zeta" else np.exp
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(place(0), color=GREY, linewidth=0.8, linestyle=":")
    lines = []
    for stratum, rows in profile.groupby("stratum", sort=False):
        style, x = _STYLES[stratum], place(rows["value"])
        lines += ax.plot(x, rows["estimate"], **style)
        ax.fill_between(x, rows["lower"], rows["upper"], color=style["color"], alpha=0.15, lw=0)
    names = [plain(voice.drawn_names[stratum]) for stratum in profile["stratum"].unique()]
    ax.legend(lines, names, fontsize="small", edgecolor="none", borderaxespad=1.6)
    # A small stratum's effect swings so far that it would flatten the other line.
    focus = profile[(profile["stratum"] == "complier") | (profile["value"] == 0)]
    heights = np.append(focus[["estimate", "lower", "upper"]], 0)
    if parameter == "zeta":
        heights = np.append(heights, profile["estimate"])
    if (margin := 0.25 * (np.nanmax(heights) - np.nanmin(heights))) > 0:
        ax.set_ylim(np.nanmin(heights) - margin, np.nanmax(heights) + margin)
    if parameter == "zeta":
        ax.set(title="With defiers", xlabel="Defiers per complier")
        ax.locator_params(axis="x", nbins=4)
        return
    arm, found = int(parameter[-1]), voice.contents.benchmarks.table
    ax.set_xscale("log")
    low, high = np.exp([profile["value"].min(), profile["value"].max()])
    if found is not None:
        marks = np.exp(found[parameter])
        ax.plot(marks, [0.03] * len(marks), "k|", markersize=9, transform=ax.get_xaxis_transform())
    ticks = [0.33, 0.5, 1, 2, 3] if high / low > 3 else [0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5]
    ticks = [tick for tick in ticks if 0.98 * low <= tick <= 1.02 * high]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    pair = f"{voice.drawn_names['complier']} / {voice.drawn_names[MATES[arm]]}"
    ax.set_title(plain(f"Under {voice.drawn_arms[arm]}"))
    ax.set_xlabel(plain(f"{capital(_noun(voice))} ratio\n{pair}"))


def _figure(voice: ReportContext) -> str:
    profile = voice.effects(voice.contents.survey.profile)
    groups = list(profile.groupby("parameter", sort=False))

    def draw(ax: Any) -> None:
        axes = panels(ax, (1, len(groups)), (0, 0))[0]
        for panel, (parameter, rows) in zip(axes, groups, strict=True):
            _panel(voice, panel, parameter, rows)
        axes[0].set_ylabel(plain(f"{voice.difference}\n({voice.points})"))
        mark_direction(axes[0], voice.scale, voice.drawn_arms)

    ranges = " ".join(
        f"{_violation(voice, name)}: from {_value(name, rows['value'].iloc[0])} to "
        f"{_value(name, rows['value'].iloc[-1])}, the effect among {voice.who(stratum)} goes from "
        f"{rows['estimate'].iloc[0]:.2g} to {rows['estimate'].iloc[-1]:.2g} {voice.points}."
        for (name, stratum), rows in profile.groupby(["parameter", "stratum"], sort=False)
    )
    caption = f"The effect at {voice.when} as one assumption fails, in the strata that it moves."
    caption += " The dotted line is the main analysis."
    if voice.has_errors:
        caption += " Shading gives 95% intervals."
    if voice.contents.benchmarks.table is not None:
        caption += " Black ticks mark the covariate benchmarks."
    return figure(draw, (1, len(groups)), (WIDTHS[len(groups)], 3.2), caption, ranges)


def _value(parameter: str, value: float) -> str:
    return f"{value:.2g}" if parameter == "zeta" else _ratio(value)


def _tip(row: pd.Series) -> str:
    if np.isnan(row["value"]):
        return "not reached"
    if row["value"] == 0:
        return "already"
    note = "ruled out by the data" if row["note"] == RULED_OUT else row["note"]
    return _value(row["parameter"], row["value"]) + (f" ({note})" if note else "")


def _tipping_points(voice: ReportContext) -> str:
    rows, tips = [], voice.contents.survey.tipping_points
    for (stratum, parameter), pair in tips.groupby(["stratum", "parameter"], sort=False):
        if stratum == "complier" or (pair["value"].abs() > 0).any():
            found = [_tip(row) for _, row in pair.iterrows()]
            rows.append((stratum, _violation(voice, parameter), *found))
    if not rows:
        return paragraph("Tipping points: no violation searched takes an effect to zero.")
    columns = ["stratum", "violation", "Estimate reaches zero", "Interval reaches zero"]
    frame = pd.DataFrame(rows, columns=columns)
    caption = "Tipping points: the smallest violation that takes the effect at "
    caption += f"{voice.when} to zero, one assumption at a time."
    if 2 * len(rows) < len(tips):
        caption += " Other strata are listed only where they have one."
    return voice.table(frame if voice.has_errors else frame[columns[:-1]], caption)


def _benchmarks(voice: ReportContext, parameters: list[str]) -> list[str]:
    found, note = voice.contents.benchmarks
    if found is None:
        return [paragraph(note)]
    strongest = [
        f"{_ratio(row[name])} ({row['covariate']}) against {_against(voice, name)}"
        for name in parameters
        for row in [found.loc[found[name].abs().idxmax()]]
    ]
    ratios = {_violation(voice, name): found[name].map(_ratio) for name in parameters}
    return [
        paragraph(
            "For scale, leaving a measured covariate out of the models is a violation of known "
            f"size. The largest of these benchmarks: a ratio of {joined(strongest)}. A tipping "
            f"point further from 1 needs something unmeasured that matters more. {note}"
        ),
        folded("All benchmarks", table(pd.DataFrame({"covariate": found["covariate"], **ratios}))),
    ]


def sensitivity(voice: ReportContext) -> list[str]:
    """Show how the effects at the last time move as each assumption fails."""
    survey = voice.contents.survey
    parameters = list(survey.tipping_points["parameter"].unique())
    if not parameters:
        return [paragraph("With this design and method there is no sensitivity parameter to vary.")]
    ratios, text = [name for name in parameters if name != "zeta"], []
    if ratios:
        start = f"the landmark ({voice.settled})" if voice.conditional else "time 0"
        mates = joined([f"as {_against(voice, name)}" for name in ratios])
        text.append(
            f"The analysis assumes that, at equal covariates, {voice.who('complier')} would have "
            f"the same {_noun(voice)} {mates} (principal ignorability). A ratio of 0.8 says "
            f"that they have 0.8 times that {_noun(voice)} at {voice.when}{voice.given}"
            f"{voice.words.ratio_over_time.format(start=start)}."
        )
    if "zeta" in parameters:
        text.append(
            f"The analysis {'also ' if ratios else ''}assumes that there are no defiers, who do "
            "the opposite of what they are assigned. The data allow at most "
            f"{survey.zeta_bound:.2g} per complier. A fixed number per complier does not move the "
            f"effect among {voice.who('complier')}."
        )
    if voice.timing.name:
        text.append(f"What the {voice.timing.name} itself assumes is not varied here.")
    parts = [paragraph(" ".join(text)), _figure(voice), _tipping_points(voice)]
    return parts + ([*_benchmarks(voice, ratios), *worst_case(voice)] if ratios else [])
