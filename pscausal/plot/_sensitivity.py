"""Plots of a sensitivity grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._utils.checks import check_choice, listing
from .._utils.typing import Array
from ._style import (
    BLUE,
    GREY,
    ArmLabels,
    Labels,
    condition_label,
    draw_at_time,
    draw_curve,
    fewer_events,
    mark_direction,
    panels,
    plain,
    stratum_titles,
    time_label,
)

_SYMBOLS = {"xi0": "ξ₀", "xi1": "ξ₁", "zeta": "ζ", "eta0": "η₀", "eta1": "η₁"}
# More panels side by side are too narrow to read.
_MOST_COLUMNS = 8


def sensitivity(
    table: pd.DataFrame,
    *,
    kind: str = "curves",
    time: float | None = None,
    benchmarks: pd.DataFrame | None = None,
    strata: str | Sequence[str] | None = None,
    stratum_labels: Labels = None,
    arm_labels: ArmLabels = None,
    time_unit: str | None = None,
    landmark: float | None = None,
    ax: Any = None,
) -> Array:
    """Plot a table from `pscausal.sensitivity.grid`.

    Parameters
    ----------
    table : pandas.DataFrame
        The grid, or some of its settings.
    kind : {"curves", "contour"}, default="curves"
        "curves" draws small multiples: a row per stratum and a column per setting, up to eight.
        With one time, as for a yes-or-no outcome, each is a point with its interval.
        "contour" draws the effect at one time over the two parameters that vary: solid where it
        is null, dashed where its interval reaches the null, hatched where the data rule it out.
    time : float, optional
        For a contour; by default the last.
    benchmarks : pandas.DataFrame, optional
        For a contour over xi0 and xi1: the table of `pscausal.sensitivity.benchmark`. The three
        strongest covariates are named.
    landmark : float, optional
        The model's landmark, which a table does not hold, so that the axis can name it.
    strata, stratum_labels, arm_labels, time_unit, ax
        As in `effects`.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        Of shape (strata, settings) for curves, and (strata,) for contours.
    """
    check_choice("kind", kind, ("curves", "contour"))
    if not isinstance(table, pd.DataFrame) or not {*_SYMBOLS, "scale"} <= set(table.columns):
        raise TypeError("table must come from pscausal.sensitivity.grid.")
    titles = stratum_titles(table["stratum"], strata, stratum_labels)
    varying = [name for name in _SYMBOLS if table[name].nunique() > 1]
    scale, given = table["scale"].iloc[0], condition_label(landmark)
    null = 0 if scale.endswith("difference") else 1
    if kind == "contour":
        meaning = f"{given}\n{fewer_events(scale, arm_labels)[1]} →"
        return _contours(table, titles, varying, null, time, benchmarks, meaning, ax)
    if time is not None or benchmarks is not None:
        raise ValueError(
            "time and benchmarks belong to kind='contour'. Set that, or leave them out."
        )
    shown = varying or ["xi0", "xi1", "zeta"]
    settings = list(table.groupby(shown, sort=False))
    if len(settings) > _MOST_COLUMNS:
        raise ValueError(
            f"The table has {len(settings)} settings, and small multiples hold {_MOST_COLUMNS}. "
            "Select some of its rows, or use kind='contour'."
        )
    size = (0.9 + 2.1 * len(settings), 0.7 + 1.9 * len(titles))
    axes = panels(ax, (len(titles), len(settings)), size, sharex=True, sharey="row")
    for column, (values, part) in zip(axes.T, settings, strict=True):
        allowed = part["admissible"].all()
        for panel, stratum in zip(column, titles, strict=True):
            panel.axhline(null, color=GREY, linewidth=0.8)
            rows, colour = part[part["stratum"] == stratum], BLUE if allowed else GREY
            if len(rows) == 1:
                draw_at_time(panel, rows.iloc[0], colour)
            else:
                panel.update_datalim([(0, null)])
                draw_curve(panel, rows, color=colour)
        title = ", ".join(
            f"{_SYMBOLS[name]} = {value:.2g}" for name, value in zip(shown, values, strict=True)
        )
        column[0].set_title(
            title if allowed else f"{title}\n(ruled out by the data)", fontsize="medium"
        )
        column[-1].set_xlabel(time_label(time_unit))
    effect = "Hazard ratio\nup to each time" if scale == "hazard_ratio" else "Effect"
    for panel, title in zip(axes[:, 0], titles.values(), strict=True):
        panel.set_ylabel(f"{effect}{given}\n{title}")
    mark_direction(axes[0, 0], scale, arm_labels)
    return axes


def _contours(
    table: pd.DataFrame,
    titles: dict[str, str],
    varying: list[str],
    null: float,
    time: float | None,
    benchmarks: pd.DataFrame | None,
    meaning: str,
    ax: Any,
) -> Array:
    from matplotlib.colors import CenteredNorm

    if len(varying) != 2:
        raise ValueError(
            f"A contour needs exactly two parameters that vary; here: {listing(varying) or 'none'}."
        )
    if benchmarks is not None and varying != ["xi0", "xi1"]:
        raise ValueError("benchmarks are values of xi0 and xi1. Vary those two, or leave them out.")
    time = table["time"].max() if time is None else time
    check_choice("time", time, table["time"].unique().tolist())
    effect = "Hazard ratio up to" if table["scale"].iloc[0] == "hazard_ratio" else "Effect at"
    axes = panels(ax, (1, len(titles)), (0.4 + 4.0 * len(titles), 3.8))[0]
    for panel, (stratum, title) in zip(axes, titles.items(), strict=True):
        rows = table[(table["stratum"] == stratum) & (table["time"] == time)]
        wide = rows.astype({"admissible": float}).pivot(
            index=varying[1],
            columns=varying[0],
            values=["estimate", "lower", "upper", "admissible"],
        )
        mesh = wide["estimate"].columns.to_numpy(float), wide.index.to_numpy(float)
        filled = panel.contourf(
            *mesh, wide["estimate"], levels=12, cmap="PuOr", norm=CenteredNorm(null), alpha=0.75
        )
        panel.figure.colorbar(filled, ax=panel, label=f"{effect} time {time:g}{meaning}")
        for name, style in (("estimate", "solid"), ("lower", "dashed"), ("upper", "dashed")):
            if wide[name].min(axis=None) < null < wide[name].max(axis=None):
                line = {"colors": "black", "linestyles": style, "linewidths": 1.2}
                panel.contour(*mesh, wide[name], levels=[null], **line)
        if not wide["admissible"].all(axis=None):
            panel.contourf(
                *mesh, wide["admissible"], levels=[-1, 0.5], colors="none", hatches=["///"]
            )
        panel.locator_params(nbins=4)
        if benchmarks is not None:
            _mark_benchmarks(panel, benchmarks)
        panel.set(title=title, xlabel=_SYMBOLS[varying[0]], ylabel=_SYMBOLS[varying[1]])
    return axes


def _mark_benchmarks(ax: Any, benchmarks: pd.DataFrame) -> None:
    edge = {"markeredgecolor": "white", "markeredgewidth": 0.5}
    ax.plot(benchmarks["xi0"], benchmarks["xi1"], "D", color=BLUE, markersize=4, **edge)
    strength = np.hypot(benchmarks["xi0"], benchmarks["xi1"]).to_numpy()
    strongest = benchmarks.iloc[np.argsort(-strength)[:3]].sort_values("xi1")
    # Benchmarks crowd around the origin, so their names stand apart, on leader lines.
    for rank, row in enumerate(strongest.itertuples()):
        ax.annotate(
            plain(row.covariate),
            (row.xi0, row.xi1),
            xytext=(0.97, 0.76 + 0.09 * rank),
            textcoords="axes fraction",
            horizontalalignment="right",
            fontsize="x-small",
            bbox={"facecolor": "white", "linewidth": 0, "alpha": 0.85, "pad": 1},
            arrowprops={"arrowstyle": "-", "linewidth": 0.5, "color": BLUE, "relpos": (0, 0.5)},
        )
