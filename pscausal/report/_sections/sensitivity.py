"""The section on violations of the two assumptions that the data cannot confirm."""

from typing import Any

import numpy as np
import pandas as pd

from ..._violations.parameters import MATES
from ...plot._style import (
    BLUE,
    GREY,
    ORANGE,
    add_legend,
    decimals_for,
    fixed,
    mark_direction,
    panels,
    plain,
)
from ...sensitivity._tipping import RULED_OUT
from .._blocks import WIDTHS, Block, Figure, Folded, Heading, Paragraph
from .._context import ReportContext
from .._text import joined, sentences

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


def _noun(report: ReportContext) -> str:
    """Name what a sensitivity ratio is of."""
    if report.contents.xi_scale == "risk":
        return f"{report.chance} of {report.event}"
    return "chance of being event-free"


def _against(report: ReportContext, parameter: str) -> str:
    arm = int(parameter[-1])
    return f"{report.who(MATES[arm])} under {report.arms[arm]}"


def _violation(report: ReportContext, parameter: str) -> str:
    if parameter == "zeta":
        return "Defiers per complier"
    return f"Ratio of {report.who('complier')} to {_against(report, parameter)}"


def overturning(report: ReportContext) -> str:
    """Say in a sentence how large a violation would overturn the compliers' result."""
    tips = report.contents.sensitivity.tipping_points
    tips = tips[tips["stratum"] == "complier"]
    if tips.empty:
        return ""
    if (tips.loc[tips["target"] == "estimate", "value"] == 0).any():
        return f"The estimate for {report.who('complier')} is zero without any violation."
    limits = tips[tips["target"] == "interval"]
    if (limits["value"] == 0).any():
        return ""  # nothing has been shown, so there is nothing to overturn
    target = "interval" if report.has_errors else "estimate"
    rows = tips[(tips["target"] == target) & tips["value"].notna()]
    rows = rows[rows["note"] != RULED_OUT]
    subject = "The interval" if target == "interval" else "The estimate"
    if rows.empty:
        return f"{subject} reaches zero under no one departure that was tried and the data allow."
    ways = [
        f"{_ratio(row.value)} times that of {_against(report, row.parameter)}"
        for row in rows.itertuples()
    ]
    return f"{subject} would reach zero if their {_noun(report)} were {joined(ways, 'or')}."


def _bounds(report: ReportContext) -> pd.DataFrame:
    """Return the worst case at the last time on the report's scale, with the digits to show."""
    rows = report.at_last(report.contents.worst_case).copy()
    factor = -report.factor if report.risk else report.factor
    for pair in (["lowest", "highest"], ["lower", "upper"]):
        rows[pair] = np.sort(factor * rows[pair].to_numpy())
    digits = map(decimals_for, rows["lowest"], rows["lower"], rows["upper"])
    return rows.assign(digits=[max(count, 1) for count in digits])


def at_worst(report: ReportContext) -> str:
    """State the compliers' bounds in a sentence, with their limits if there are any."""
    row = _bounds(report).iloc[0]
    low, high = row[["lowest", "highest"] if np.isnan(row["lower"]) else ["lower", "upper"]]
    digits = row["digits"]
    span = f"{report.signed(low, digits, report.points)} to {report.signed(high, digits)}"
    if np.isnan(row["lower"]):
        return f"With no assumption in its place, the difference is only known to be from {span}."
    return f"With no assumption in its place, the 95% CI would run from {span}."


def _worst_case(report: ReportContext) -> list[Block]:
    rows = _bounds(report)
    frame = rows[["stratum"]].copy()
    for name, low, high in [("bounds", "lowest", "highest"), ("limits", "lower", "upper")]:
        ends = rows[[low, high, "digits"]].itertuples(index=False)
        if rows[low].notna().any():
            frame[name] = [f"{fixed(a, digits)} to {fixed(b, digits)}" for a, b, digits in ends]
    caption = f"Bounds on the difference in the {report.outcome}."
    note = sentences(f"They are {report.contrast}, in {report.points}.", report.if_landmark)
    return [
        Heading("The worst case", 2),
        Paragraph(
            "These bounds need no principal ignorability. They give each stratum as many of its "
            "observed group's events as it could hold, or as few. More participants would narrow "
            "the confidence interval, but not the bounds."
        ),
        report.table(frame, caption, headings={"limits": "95% CI of the effect"}, note=note),
    ]


def _panel(report: ReportContext, ax: Any, parameter: str, profile: pd.DataFrame) -> None:
    place = np.positive if parameter == "zeta" else np.exp
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(place(0), color=GREY, linewidth=0.8, linestyle=":")
    lines = []
    for stratum, rows in profile.groupby("stratum", sort=False):
        style, x = _STYLES[stratum], place(rows["value"])
        lines += ax.plot(x, rows["estimate"], **style)
        ax.fill_between(x, rows["lower"], rows["upper"], color=style["color"], alpha=0.15, lw=0)
    names = [plain(report.drawn_names[stratum]) for stratum in profile["stratum"].unique()]
    add_legend(
        ax, lines, names, frameon=True, fontsize="small", edgecolor="none", borderaxespad=1.6
    )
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
    arm, found = int(parameter[-1]), report.contents.benchmarks.table
    ax.set_xscale("log")
    low, high = np.exp([profile["value"].min(), profile["value"].max()])
    if found is not None:
        marks = np.exp(found[parameter])
        ax.plot(marks, [0.03] * len(marks), "k|", markersize=9, transform=ax.get_xaxis_transform())
    ticks = [0.33, 0.5, 1, 2, 3] if high / low > 3 else [0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5]
    ticks = [tick for tick in ticks if 0.98 * low <= tick <= 1.02 * high]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    pair = f"{report.drawn_names['complier']} / {report.drawn_names[MATES[arm]]}"
    ax.set_title(plain(f"Under {report.drawn_arms[arm]}"))
    ax.set_xlabel(plain(f"Ratio of\n{pair}"))


def _figure(report: ReportContext) -> Figure:
    profile = report.effects(report.contents.sensitivity.profile)
    groups = list(profile.groupby("parameter", sort=False))

    def draw(ax: Any) -> None:
        axes = panels(ax, (1, len(groups)), (0, 0))[0]
        for panel, (parameter, rows) in zip(axes, groups, strict=True):
            _panel(report, panel, parameter, rows)
        axes[0].set_ylabel(plain(f"Difference\n({report.points})"))
        mark_direction(axes[0], report.scale, report.drawn_arms)
        report.mark_direction(axes[0])

    ranges = " ".join(
        f"{_violation(report, name)}: from {_value(name, rows['value'].iloc[0])} to "
        f"{_value(name, rows['value'].iloc[-1])}, the effect among {report.who(stratum)} goes from "
        f"{rows['estimate'].iloc[0]:.2g} to {rows['estimate'].iloc[-1]:.2g} {report.points}."
        for (name, stratum), rows in profile.groupby(["parameter", "stratum"], sort=False)
    )
    caption = sentences(
        f"The difference in the {report.outcome} as one assumption fails, in the strata that it "
        f"moves. Ratios are of the {_noun(report)}. The dotted line is the main analysis.",
        "Shading gives 95% intervals." if report.has_errors else "",
        (
            "Black ticks mark the covariate benchmarks."
            if report.contents.benchmarks.table is not None
            else ""
        ),
    )
    size = WIDTHS[len(groups)], 3.2
    return Figure("sensitivity", caption, ranges, draw, size, (1, len(groups)))


def _value(parameter: str, value: float) -> str:
    return f"{value:.2g}" if parameter == "zeta" else _ratio(value)


def _tip(row: pd.Series) -> str:
    if np.isnan(row["value"]):
        return "not reached"
    if row["value"] == 0:
        return "already"
    note = "ruled out by the data" if row["note"] == RULED_OUT else row["note"]
    return _value(row["parameter"], row["value"]) + (f" ({note})" if note else "")


def _tipping_points(report: ReportContext) -> Block:
    rows, tips = [], report.contents.sensitivity.tipping_points
    for (stratum, parameter), pair in tips.groupby(["stratum", "parameter"], sort=False):
        if stratum == "complier" or (pair["value"].abs() > 0).any():
            found = [_tip(row) for _, row in pair.iterrows()]
            rows.append((stratum, _violation(report, parameter), *found))
    if not rows:
        return Paragraph("Tipping points: no violation searched takes an effect to zero.")
    columns = ["stratum", "violation", "Estimate reaches zero", "Interval reaches zero"]
    frame = pd.DataFrame(rows, columns=columns)
    caption = sentences(
        f"Tipping points: the smallest violation that takes the effect at {report.when} to zero, "
        "one assumption at a time.",
        ("Other strata are listed only where they have one." if 2 * len(rows) < len(tips) else ""),
    )
    return report.table(frame if report.has_errors else frame[columns[:-1]], caption)


def _benchmarks(report: ReportContext, parameters: list[str]) -> list[Block]:
    found, note = report.contents.benchmarks
    if found is None:
        return [Paragraph(note)]
    strongest = [
        f"{_ratio(row[name])} ({report.covariate(row['covariate'])}) against "
        f"{_against(report, name)}"
        for name in parameters
        for row in [found.loc[found[name].abs().idxmax()]]
    ]
    ratios = {_violation(report, name): found[name].map(_ratio) for name in parameters}
    return [
        Paragraph(
            "For scale, leaving a measured covariate out of the models is a violation of known "
            f"size. The largest of these benchmarks: a ratio of {joined(strongest)}. A tipping "
            f"point further from 1 needs something unmeasured that matters more. {note}"
        ),
        Folded(report.table(found[["covariate"]].assign(**ratios), "Every benchmark.")),
    ]


def sensitivity(report: ReportContext) -> list[Block]:
    """Show how the effects at the last time move as each assumption fails."""
    profile = report.contents.sensitivity
    parameters = list(profile.tipping_points["parameter"].unique())
    if not parameters:
        return [Paragraph("With this design and method there is no sensitivity parameter to vary.")]
    ratios, text = [name for name in parameters if name != "zeta"], []
    if ratios:
        start = f"the landmark ({report.settled})" if report.conditional else "time 0"
        mates = joined([f"as {_against(report, name)}" for name in ratios])
        text.append(
            f"The analysis assumes that, at equal covariates, {report.who('complier')} would have "
            f"the same {_noun(report)} {mates} (principal ignorability). A ratio of 0.8 says "
            f"that theirs is 0.8 times that of the others at {report.when}."
        )
    if ratios and not report.yes_or_no:
        text.append(f"The ratio moves there steadily, on a log scale, from 1 at {start}.")
    if "zeta" in parameters:
        text.append(
            f"The analysis {'also ' if ratios else ''}assumes that there are no defiers, who do "
            "the opposite of what they are assigned. The data allow at most "
            f"{profile.zeta_bound:.2g} per complier. A fixed number per complier does not move the "
            f"effect among {report.who('complier')}."
        )
    if report.timing.name:
        text.append(f"What the {report.timing.name} itself assumes is not varied here.")
    parts: list[Block] = [Paragraph(" ".join(text)), _figure(report), _tipping_points(report)]
    return parts + ([*_benchmarks(report, ratios), *_worst_case(report)] if ratios else [])
