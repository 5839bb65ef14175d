"""The forest plot."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._utils.checks import check_choice, check_number, listing
from .._utils.typing import Array
from ._style import (
    BLUE,
    GREY,
    ArmLabels,
    Labels,
    arm_name,
    condition_label,
    label_log_axis,
    mark_direction,
    panels,
    plain,
    stratum_names,
    with_limits,
)


def forest(
    table: pd.DataFrame,
    time: float | None = None,
    *,
    stratum: str | None = None,
    scale: str | None = None,
    landmark: float | None = None,
    stratum_labels: Labels = None,
    arm_labels: ArmLabels = None,
    time_unit: str | None = None,
    ax: Any = None,
) -> Array:
    """Plot effects with their intervals, a line for each subgroup or analysis.

    Parameters
    ----------
    table : pandas.DataFrame
        From `pscausal.heterogeneity.subgroups`; or tables of `Result.effects` one below the
        other, with a column ``analysis`` that names each, and perhaps ``assumes``, a few words
        to set under the name.
    time : float, optional
        One of the table's times; by default the last.
    stratum : str, optional
        The stratum to draw. By default compliers for subgroups, and every row for analyses.
    scale : str, optional
        The scale of the effects, as in `subgroups`. By default the table's column
        ``scale``, or else the difference.
    landmark : float, optional
        That of the fit, which a table does not hold. The axis then says that the effects are
        conditional on reaching it.
    stratum_labels, arm_labels, time_unit
        As in `effects`.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        Of length one.
    """
    needed = ["stratum", "time", "estimate", "lower", "upper"]
    if not isinstance(table, pd.DataFrame) or not set(needed) <= set(table):
        raise TypeError(
            f"table must have the columns {listing(needed)}, as subgroups() gives them."
        )
    times = np.unique(table["time"]).tolist()
    time = times[-1] if time is None else time
    check_choice("time", time, times)
    if stratum is None and "variable" in table:
        stratum = table["stratum"].iloc[0]
    rows = table[table["time"] == time]
    if stratum is not None:
        check_choice("stratum", stratum, list(rows["stratum"].unique()))
        rows = rows[rows["stratum"] == stratum]
    scale = scale or (rows["scale"].iloc[0] if "scale" in rows else "difference")
    check_choice("scale", scale, list(_SCALES))
    if landmark is not None and check_number("landmark", landmark, 0, closed=True) >= time:
        raise ValueError(f"landmark={landmark:g} is not before time {time:g}. Give the fit's own.")

    names = stratum_names(stratum_labels)
    lines = list(_subgroup_lines(rows) if "variable" in rows else _analysis_lines(rows, names))
    axes = panels(ax, (1, 1), (8, 1.1 + (0.45 if "assumes" in rows else 0.3) * len(lines)))[0]
    panel, ratio = axes[0], scale.endswith("ratio")
    panel.axvline(int(ratio), color=GREY, linewidth=0.8)
    for height, (_, _, row) in enumerate(lines):
        if row is not None and np.isfinite(row["estimate"]):
            panel.plot([row["lower"], row["upper"]], [height] * 2, color=BLUE, linewidth=1.6)
            panel.plot(row["estimate"], height, "s", color=BLUE, markersize=5)
        if row is not None and isinstance(row.get("assumes"), str):
            panel.annotate(
                plain(row["assumes"]),
                (0, height),
                xycoords=("axes fraction", "data"),
                xytext=(-3.5, -14),
                textcoords="offset points",
                horizontalalignment="right",
                fontsize="small",
                color=GREY,
            )
    if ratio:
        panel.set_xscale("log")
        label_log_axis(panel.xaxis)
    _draw_unbounded(panel, lines, ratio=ratio)
    mark_direction(panel, scale, arm_labels or ("arm 0", "arm 1"), across=True)
    panel.set_yticks(range(len(lines)), [plain(label) for label, _, _ in lines])
    figures = panel.secondary_yaxis("right")
    figures.set_yticks(range(len(lines)), [plain(text) for _, text, _ in lines])
    for label, (_, _, row) in zip(panel.get_yticklabels(), lines, strict=True):
        label.set_fontweight("bold" if row is None else "normal")
    for side, name in ((panel, "left"), (figures, "right")):
        side.tick_params(axis="y", length=0)
        side.spines[name].set_visible(False)
    zero, one = (arm_name(arm_labels or ("arm 0", "arm 1"), arm) for arm in (0, 1))
    when = f"{time:g} {plain(time_unit)}" if time_unit else f"time {time:g}"
    until = "up to" if scale == "hazard_ratio" else "at"
    label = f"{_SCALES[scale]}, {one} {'/' if ratio else '−'} {zero}, {until} {when}"
    panel.set(ylim=(len(lines) - 0.3, -0.6), xlabel=label + condition_label(landmark))
    return axes


_SCALES = {
    "difference": "Difference",
    "risk_difference": "Risk difference",
    "risk_ratio": "Risk ratio",
    "survival_ratio": "Survival ratio",
    "hazard_ratio": "Hazard ratio",
}
# The text on the left and on the right, and the row to draw; None for a heading.
_Line = tuple[str, str, pd.Series | None]


def _draw_unbounded(ax: Any, lines: list[_Line], *, ratio: bool) -> None:
    """Run an interval without an end to the edge, where it would otherwise not show at all."""
    edges = ax.get_xlim()
    for height, (_, _, row) in enumerate(lines):
        if row is not None and np.isfinite(row["estimate"]):
            ends = np.array([row["lower"], row["upper"]], dtype=float)
            if np.isinf(ends).any() or (ratio and ends[0] == 0):
                ax.plot(np.clip(ends, *edges), [height] * 2, color=BLUE, linewidth=1.6)
    ax.set_xlim(edges)


def _figures(row: pd.Series) -> str:
    if np.isnan(row["estimate"]):
        return str(row.get("note", "")).partition(":")[0]
    return with_limits(row["estimate"], row["lower"], row["upper"])


def _subgroup_lines(rows: pd.DataFrame) -> Iterator[_Line]:
    for variable, levels in rows.groupby("variable", sort=False):
        p_value = levels["p_interaction"].iloc[0]
        shown = "< 0.001" if p_value < 0.001 else f"= {p_value:.2g}"
        yield str(variable), "" if np.isnan(p_value) else f"interaction p {shown}", None
        for _, row in levels.iterrows():
            yield f"{row['level']} (n = {row['n_rows']:,})", _figures(row), row


def _analysis_lines(rows: pd.DataFrame, names: dict[str, str]) -> Iterator[_Line]:
    for _, row in rows.iterrows():
        label = names.get(row["stratum"], row["stratum"])
        if "analysis" in rows:
            several = (rows["analysis"] == row["analysis"]).sum() > 1
            label = f"{row['analysis']}: {label}" if several else row["analysis"]
        yield label, _figures(row), row
