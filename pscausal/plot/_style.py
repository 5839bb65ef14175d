"""Colours, labels and axes that the plots share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._formulas.theorems import EVERYBODY
from .._utils.checks import check_choice, suggestion
from .._utils.typing import Array

# Okabe and Ito's blue and orange, which the colour-blind can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
ARM_STYLES = ({"color": ORANGE, "linestyle": "--"}, {"color": BLUE, "linestyle": "-"})
STRATUM_NAMES = {
    "complier": "Compliers",
    "always_taker": "Always-takers",
    "never_taker": "Never-takers",
    "defier": "Defiers",
    EVERYBODY: "Everybody",
}
# What `mark_direction` writes, by the id of each text.
ARROWS = {"left": "← {}", "right": "{} →", "up": "↑ {}"}

Labels = Mapping[str, str] | None
ArmLabels = Mapping[int, str] | Sequence[str] | None


def panels(ax: Any, shape: tuple[int, int], size: tuple[float, float], **sharing: Any) -> Array:
    """Return (rows, columns) axes: the caller's, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(*shape, figsize=size, layout="constrained", **sharing)[1]
    axes = np.asarray(ax, dtype=object)
    if axes.size != shape[0] * shape[1]:
        raise ValueError(
            f"This plot has {shape[0]} × {shape[1]} panels, but ax holds {axes.size}. Pass that "
            "many axes, choose fewer strata, or leave ax out."
        )
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return axes.reshape(shape)


def plain(text: Any) -> str:
    """Keep a dollar sign in a user's label from starting mathematics."""
    return str(text).replace("$", r"\$")


def stratum_titles(
    present: Any, chosen: str | Sequence[str] | None, labels: Labels
) -> dict[str, str]:
    """Map the strata to draw to their titles."""
    present = list(dict.fromkeys(present))
    chosen = present if chosen is None else [chosen] if isinstance(chosen, str) else list(chosen)
    for stratum in chosen:
        check_choice("stratum", stratum, present)
    names = stratum_names(labels)
    return {stratum: plain(names[stratum]) for stratum in chosen}


def stratum_names(labels: Labels) -> dict[str, str]:
    """Name every stratum, by the user's label if there is one."""
    for stratum in labels or {}:
        if stratum not in STRATUM_NAMES:
            raise ValueError(
                f"stratum_labels has no stratum {stratum!r}. {suggestion(stratum, STRATUM_NAMES)}"
            )
    return {**STRATUM_NAMES, **(labels or {})}


def arm_name(labels: ArmLabels, arm: int) -> str:
    return f"Arm {arm}" if labels is None else plain(labels[arm])


def add_legend(owner: Any, lines: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """Name the lines of a panel or a figure, by names that may hold the user's."""
    legend = owner.legend(lines, ["name"] * len(names), **{"frameon": False} | options)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)  # older versions of matplotlib drop a label that starts with "_"


def label_log_axis(axis: Any) -> None:
    """Write a logarithmic axis in plain numbers, at 1, 2 and 5 times each power of ten."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")


def time_label(unit: str | None) -> str:
    """Name the axis of time."""
    if not isinstance(unit, str | None):
        raise TypeError(f"time_unit must be a word, such as 'months'; got {unit!r}.")
    return f"Time ({plain(unit)})" if unit else "Time"


def decimals(error: float) -> int:
    """Count the decimals that show two digits of an error."""
    return int(np.clip(1 - np.floor(np.log10(error)), 0, 6)) if 1e-9 < error < np.inf else 2


def decimals_for(estimate: float, lower: float, upper: float) -> int:
    """Count the decimals that suit an interval, or without one about three digits."""
    return decimals(abs(estimate) / 10 if np.isnan(upper - lower) else (upper - lower) / 2)


def fixed(value: float, digits: int) -> str:
    """Write a number with a true minus sign, which a tiny negative one keeps."""
    return f"{value + 0.0:,.{digits}f}".replace("-", "−").replace("inf", "∞")


def with_limits(estimate: float, lower: float, upper: float, digits: int | None = None) -> str:
    """Write an estimate and its limits, by default to the digits that their distance supports."""
    digits = decimals_for(estimate, lower, upper) if digits is None else digits
    middle, low, high = (fixed(value, digits) for value in (estimate, lower, upper))
    return middle if np.isnan(upper - lower) else f"{middle} ({low} to {high})"


def condition_label(landmark: float | None) -> str:
    """Return a further line for an axis whose values are conditional on a landmark."""
    return "" if landmark is None else f"\nconditional on reaching time {landmark:g}"


def draw_point(ax: Any, place: float, row: pd.Series, color: str, marker: str = "o") -> None:
    """Draw one estimate with its interval."""
    ax.plot(place, row["estimate"], marker=marker, color=color, linestyle="none", markersize=6)
    ax.vlines(place, row["lower"], row["upper"], color=color, linewidth=1.6)


def draw_at_time(ax: Any, row: pd.Series, color: str) -> None:
    """Do that on an axis of time that shows no other."""
    draw_point(ax, row["time"], row, color)
    ax.set_xticks([row["time"]], [f"{row['time']:g}"])


def draw_curve(ax: Any, rows: pd.DataFrame, **style: Any) -> None:
    """Draw estimates at the reporting times, with their limits."""
    ax.plot(
        rows["time"], rows["estimate"], marker="o" if len(rows) <= 24 else "", markersize=3, **style
    )
    limits = rows["time"], rows["lower"], rows["upper"]
    if len(rows) == 1:
        ax.vlines(*limits, color=style["color"])
    else:
        ax.fill_between(*limits, color=style["color"], alpha=0.18, linewidth=0)


def fewer_events(scale: str, labels: ArmLabels) -> list[str]:
    """Say what a low effect means, and what a high one does."""
    high = int(scale in ("difference", "survival_ratio"))
    return [f"fewer events with {arm_name(labels, arm)}" for arm in (1 - high, high)]


def mark_direction(ax: Any, scale: str, labels: ArmLabels, *, across: bool = False) -> None:
    """Say which arm has fewer events: at the top of an axis of effects, or at both its sides."""
    low_text, high_text = fewer_events(scale, labels)
    style = {"xycoords": "axes fraction", "textcoords": "offset points"}
    style |= {"fontsize": "small", "color": GREY}
    if across:
        ax.annotate(ARROWS["left"].format(low_text), (0, 1), (0, 4), gid="left", **style)
        style |= {"gid": "right", "horizontalalignment": "right"}
        ax.annotate(ARROWS["right"].format(high_text), (1, 1), (0, 4), **style)
    else:
        style |= {"gid": "up", "verticalalignment": "top"}
        ax.annotate(ARROWS["up"].format(high_text), (0, 1), (4, -1), **style)
