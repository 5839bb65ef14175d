"""Plots of effects and curves over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.finished import about, dense_curves_of
from .._utils.typing import Array
from ._at_risk import draw_counts, events_of, height_of_counts, round_times
from ._style import (
    ARM_STYLES,
    BLUE,
    GREY,
    ArmLabels,
    Labels,
    add_legend,
    arm_name,
    condition_label,
    draw_at_time,
    draw_curve,
    draw_point,
    mark_direction,
    panels,
    plain,
    stratum_titles,
    time_label,
)


def _result(source: Any) -> Any:
    result = getattr(source, "result_", source)
    if not hasattr(result, "effects"):
        raise TypeError(
            f"Pass a Result or a fitted estimator; this {type(source).__name__} is neither."
        )
    return result


def _draw_dense(
    ax: Any, rows: pd.DataFrame, start: tuple[float, float], estimand: str, **style: Any
) -> None:
    """Draw a whole curve from its known `start`. Only a restricted mean is drawn without steps."""
    step = None if estimand == "rmst" else "post"
    time = np.append(start[0], rows["time"])
    value, *limits = (np.append(start[1], rows[name]) for name in ("estimate", "lower", "upper"))
    ax.plot(time, value, linewidth=1.3, drawstyle="steps-post" if step else "default", **style)
    ax.fill_between(time, *limits, step=step, color=style["color"], alpha=0.18, linewidth=0)


def _join_start(
    ax: Any, rows: pd.DataFrame, time: float, value: float | None, **style: Any
) -> None:
    """Join a curve to its known start. Its line keeps the table's values and no others."""
    from matplotlib.collections import LineCollection

    first = rows.iloc[0]
    if value is not None and first["time"] > time:
        # Thin and without limits, since nothing was estimated on the way.
        segment = [(time, value), (first["time"], first["estimate"])]
        ax.add_collection(LineCollection([segment], linewidth=0.8, **style))
    ax.update_datalim([(time, 0)], updatey=False)
    ax.autoscale_view()


def _caption(result: Any, table: pd.DataFrame, alpha: float, *, band: bool) -> str:
    kind = "simultaneous band" if band else "pointwise interval"
    kind = "interval" if about(result).yes_or_no else kind
    limits = "" if table["lower"].isna().all() else f"\nwith {100 * (1 - alpha):g}% {kind}"
    return condition_label(about(result).timing.landmark) + limits


def effects(
    result: Any,
    *,
    scale: str = "difference",
    alpha: float = 0.05,
    band: bool = False,
    strata: str | Sequence[str] | None = None,
    stratum_labels: Labels = None,
    arm_labels: ArmLabels = None,
    time_unit: str | None = None,
    ax: Any = None,
) -> Array:
    """Plot the effect over time, a panel per stratum, from time 0 or from the landmark.

    For a yes-or-no outcome it is a point with its interval.

    Parameters
    ----------
    result : Result or fitted estimator
        What to plot. An estimator's differences are drawn over all of follow-up, as in `survival`;
        a `Result`, or a ratio, at the reporting times.
    scale, alpha, band
        As in `Result.effects`.
    strata : str or list of str, optional
        The strata to draw; by default all.
    stratum_labels : dict, optional
        Titles, such as ``{"never_taker": "Always 81 mg"}``.
    arm_labels : pair of str or dict, optional
        The names of arms 0 and 1.
    time_unit : str, optional
        The unit of time, such as "months", for the axis.
    ax : matplotlib Axes or array of them, optional
        One per panel.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        One per stratum.
    """
    model, result, ratio = result, _result(result), str(scale).endswith("ratio")
    # A ratio of the first few events would swamp the rest.
    dense = None if ratio else dense_curves_of(model)
    table, start = (dense or result).effects(scale, alpha, band), about(result).timing.start
    titles = stratum_titles(table["stratum"], strata, stratum_labels)
    axes = panels(ax, (1, len(titles)), (0.8 + 3.2 * len(titles), 3.4), sharey=True)[0]
    for panel, (stratum, title) in zip(axes, titles.items(), strict=True):
        panel.axhline(int(ratio), color=GREY, linewidth=0.8)
        rows = table[table["stratum"] == stratum]
        if about(result).yes_or_no:
            draw_at_time(panel, rows.iloc[0], BLUE)
        elif dense:
            _draw_dense(panel, rows, (start, 0), result.estimand, color=BLUE)
        else:
            draw_curve(panel, rows, color=BLUE)
            _join_start(panel, rows, start, None if ratio else 0, color=BLUE)
        panel.set(title=title, xlabel=time_label(time_unit))
    mark_direction(axes[0], scale, arm_labels)
    means, of_risk = result.estimand == "rmst", scale.startswith("risk")
    free, risk = ("RMST", "Time lost") if means else (about(result).words.axis, "Risk")
    if counted := about(result).counted:
        free, risk = ("Time without", "Time lost to") if means else ("Without", "Risk of")
    quantity = f"{risk if of_risk else free} {counted}".strip()
    contrast = f"{arm_name(arm_labels, 1)} {'/' if ratio else '−'} {arm_name(arm_labels, 0)}"
    axes[0].set_ylabel(f"{quantity}: {contrast}{_caption(result, table, alpha, band=band)}")
    return axes


def survival(
    result: Any,
    *,
    alpha: float = 0.05,
    band: bool = False,
    strata: str | Sequence[str] | None = None,
    stratum_labels: Labels = None,
    arm_labels: ArmLabels = None,
    risk: bool = False,
    at_risk: bool = False,
    time_unit: str | None = None,
    ax: Any = None,
) -> Array:
    """Plot both counterfactual curves, a panel per stratum, from time 0 or from the landmark.

    For a yes-or-no outcome each arm has a point with its interval.

    Parameters
    ----------
    result : Result or fitted estimator
        What to plot. A `Result` is drawn at its times. An estimator is drawn as steps, at 24 to 100
        event times: to its last reporting time, or for as long as a tenth of each cell is followed.
        Those are the estimates of `result_at`, with analytic errors even after a bootstrap.
    alpha, band
        As in `Result.survival`.
    risk : bool, default=False
        Whether to draw `Result.risk`, which rises from 0 and shows rare events better.
    at_risk : bool, default=False
        Whether to write the numbers at risk, censored and with events under each panel. Strata
        are not observed, so these count the two cells that hold the stratum, with their other
        members. They are those of the model's `at_risk`, so it needs a fitted estimator. For a
        yes-or-no outcome they are the events and the rows.
    strata, stratum_labels, arm_labels, time_unit, ax
        As in `effects`.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        One per stratum.
    """
    model, result = result, _result(result)
    if at_risk and not hasattr(model, "at_risk"):
        raise TypeError(
            "at_risk=True counts rows, which a Result lacks. Pass the fitted model; one of "
            "pscausal.crossover has its counts in diagnostics_.at_risk instead."
        )
    reported, result = result.times, (dense := dense_curves_of(model)) or result
    table = result.risk(alpha, band) if risk else result.survival(alpha, band)
    titles = stratum_titles(table["stratum"], strata, stratum_labels)
    start, points = about(result).timing.start, about(result).yes_or_no
    ticks = None if points else round_times(reported, start, result.times[-1])
    counts = model.at_risk(ticks) if at_risk else None
    below = 0 if counts is None or points else height_of_counts(counts)
    axes = panels(ax, (1, len(titles)), (0.8 + 3.2 * len(titles), 3.4 + below), sharey=True)[0]
    means = result.estimand == "rmst"
    for panel, (stratum, title) in zip(axes, titles.items(), strict=True):
        own = table[table["stratum"] == stratum]
        panel.set(title=title, xlabel=time_label(time_unit))
        if points:
            _draw_arms(panel, own, counts, arm_labels, time_unit)
            continue
        curves, first = list(own.groupby("arm")), 0 if risk else start if means else 1
        for arm, rows in curves:
            style: dict[str, Any] = {"label": arm_name(arm_labels, arm), **ARM_STYLES[arm]}
            if dense:
                _draw_dense(panel, rows, (start, first), result.estimand, **style)
            else:
                draw_curve(panel, rows, **style)
        for arm, rows in () if dense else curves:
            _join_start(panel, rows, start, first, **ARM_STYLES[arm])
        if counts is not None:
            draw_counts(panel, counts, stratum, arm_labels, named=panel is axes[0])
    counted = about(result).counted
    if risk:
        quantity = f"{'Mean time lost to' if means else 'Risk of'} {counted or 'the event'}"
    elif counted:
        quantity = f"{'Mean time without' if means else 'Without'} {counted}"
    else:
        quantity = "Restricted mean survival time" if means else about(result).words.axis
    axes[0].set_ylabel(quantity + _caption(result, table, alpha, band=band))
    if not points:
        names = [arm_name(arm_labels, arm) for arm in (0, 1)]
        add_legend(axes[0], axes[0].lines[-2:], names)
    return axes


def _draw_arms(
    ax: Any, rows: pd.DataFrame, counts: pd.DataFrame | None, labels: ArmLabels, unit: str | None
) -> None:
    """Set a stratum's two arms side by side, each above the counts of its cell."""
    names = []
    for arm, (_, row) in enumerate(rows.iterrows()):
        draw_point(ax, arm, row, ARM_STYLES[arm]["color"], "os"[arm])
        below = "" if counts is None else events_of(counts, row["stratum"], arm)
        names.append(arm_name(labels, arm) + below)
    ax.set_xticks([0, 1], names)
    time = rows["time"].iloc[0]
    ax.set(xlim=(-0.6, 1.6), xlabel=f"At {time:g} {plain(unit)}" if unit else f"At time {time:g}")
