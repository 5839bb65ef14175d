"""The unadjusted curves of the two randomised arms, with the numbers at risk."""

from typing import Any

import numpy as np
import pandas as pd

from .._summaries.arms import ArmComparison
from .._utils.typing import Array
from ._at_risk import round_times
from ._style import ARM_STYLES, ArmLabels, add_legend, arm_name, time_label

# Steps smaller than this part of both axes are no larger than the line is thick.
_VISIBLE = 1 / 200
# In points: the type, a line of it, and the room for the axis's own labels.
_SIZE, _LINE, _AXIS = 8, 11.5, 36
# The characters of an arm's name that fit beside its numbers. The legend has it in full.
_LONGEST = 20


def draw_arms(
    ax: Any, comparison: ArmComparison, *, risk: bool, arm_labels: ArmLabels, time_unit: str | None
) -> None:
    """Draw both arms' survival, or with `risk` their cumulative incidence, in percent."""
    curves, end, lines = comparison.curves, comparison.last_time, []
    for arm, style in enumerate(ARM_STYLES):
        time, survival = _visible_steps(curves[curves["arm"] == arm], end)
        value, *limits = 100 * (1 - survival if risk else survival)
        lines += ax.plot(time, value, linewidth=1.3, drawstyle="steps-post", **style)
        # A step is shaded up to its end, even where the next one has no limits.
        edges, held = np.repeat(time, 2)[1:], np.repeat(limits, 2, axis=1)[:, :-1]
        ax.fill_between(edges, *held, color=style["color"], alpha=0.18, linewidth=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_ylim(0, min(ax.get_ylim()[1], 102) if risk else 102)
    ax.set_xlabel(time_label(time_unit))
    names = [arm_name(arm_labels, arm) for arm in (0, 1)]
    # Above the axes, no curve can run through it.
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    columns = 2 if len("".join(names)) <= 2 * _LONGEST else 1
    add_legend(ax, lines, names, ncols=columns, **place)
    ticks = round_times(np.array([0.0]), 0, end)
    ax.set_xticks(ticks, [f"{tick:.6g}" for tick in ticks])
    if end > 0:
        ax.set_xlim(-0.06 * end, 1.03 * end)
    _draw_numbers(ax, comparison.at_risk(ticks), names)


def _visible_steps(curve: pd.DataFrame, end: float) -> tuple[Array, Array]:
    """Return the times from 0, and the estimate and limits at them as (3, times).

    Of the steps that end in one small box of the figure, only the first is kept.
    """
    time = np.append(0.0, curve["time"])
    values = np.vstack([np.ones(3), curve[["estimate", "lower", "upper"]]]).T
    scaled = np.vstack([time / (end or 1), (1 - values[0]) / (1 - values[0, -1] or 1)])
    moves = np.diff(scaled // _VISIBLE).any(axis=0)
    kept = np.append(True, moves)
    kept[-2:] = True
    return time[kept], values[:, kept]


def _draw_numbers(ax: Any, counts: pd.DataFrame, names: list[str]) -> None:
    """Write a row of numbers at risk for each arm, under the axis."""

    def write(text: str, x: float, along: str, line: int, **style: Any) -> None:
        ax.annotate(
            text,
            (x, 0),
            xycoords=(along, "axes fraction"),
            xytext=(0, -_AXIS - line * _LINE),
            textcoords="offset points",
            verticalalignment="top",
            fontsize=_SIZE,
            annotation_clip=False,
            **style,
        )

    write("Number at risk", 0, "axes fraction", 0, horizontalalignment="right", fontweight="bold")
    short = [name if len(name) <= _LONGEST else f"{name[: _LONGEST - 1]}…" for name in names]
    for arm, name in enumerate(names if short[0] == short[1] else short):
        color = ARM_STYLES[arm]["color"]
        write(name, 0, "axes fraction", 1 + arm, horizontalalignment="right", color=color)
    for arm, time, number in counts.itertuples(index=False):
        write(f"{number:,}", time, "data", 1 + arm, horizontalalignment="center")
