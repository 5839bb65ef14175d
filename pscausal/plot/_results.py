"""Plots of effects and curves over time."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._utils.typing import Array
from ._style import (
    ARM_STYLES,
    BLUE,
    GREY,
    ArmLabels,
    Labels,
    arm_name,
    draw_curve,
    panels,
    stratum_titles,
)


def _result(source: Any) -> Any:
    result = getattr(source, "result_", source)
    if not hasattr(result, "effects"):
        raise TypeError(
            f"Pass a Result or a fitted estimator; this {type(source).__name__} is neither."
        )
    return result


def _caption(table: pd.DataFrame, alpha: float, *, band: bool) -> str:
    kind = "simultaneous band" if band else "pointwise interval"
    return "" if table["lower"].isna().all() else f"\nwith {100 * (1 - alpha):g}% {kind}"


def effects(
    result: Any,
    *,
    scale: str = "difference",
    alpha: float = 0.05,
    band: bool = False,
    strata: str | Sequence[str] | None = None,
    stratum_labels: Labels = None,
    arm_labels: ArmLabels = None,
    ax: Any = None,
) -> Array:
    """Plot the effect over time, a panel per stratum.

    Parameters
    ----------
    result : Result or fitted estimator
        What to plot.
    scale, alpha, band
        As in `Result.effects`.
    strata : str or list of str, optional
        The strata to draw; by default all.
    stratum_labels : dict, optional
        Titles, such as ``{"never_taker": "Always 81 mg"}``.
    arm_labels : pair of str or dict, optional
        The names of arms 0 and 1.
    ax : matplotlib Axes or array of them, optional
        One per panel.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        One per stratum.
    """
    result = _result(result)
    table = result.effects(scale, alpha, band)
    titles = stratum_titles(table["stratum"], strata, stratum_labels)
    axes = panels(ax, (1, len(titles)), (0.8 + 3.2 * len(titles), 3.4), sharey=True)[0]
    for panel, (stratum, title) in zip(axes, titles.items(), strict=True):
        panel.axhline(0 if scale.endswith("difference") else 1, color=GREY, linewidth=0.8)
        draw_curve(panel, table[table["stratum"] == stratum], color=BLUE)
        panel.set(title=title, xlabel="Time")
    means = result.estimand == "rmst"
    quantity = (
        ("Time lost" if means else "Risk")
        if scale.startswith("risk")
        else "RMST"
        if means
        else "Survival"
    )
    if counted := result._about.counted:
        risk = "Time lost to" if means else "Risk of"
        free = "Time without" if means else "Without"
        quantity = f"{risk if scale.startswith('risk') else free} {counted}"
    contrast = (
        f"{arm_name(arm_labels, 1)} {'−' if scale.endswith('difference') else '/'} "
        f"{arm_name(arm_labels, 0)}"
    )
    axes[0].set_ylabel(f"{quantity}: {contrast}{_caption(table, alpha, band=band)}")
    return axes


def survival(
    result: Any,
    *,
    alpha: float = 0.05,
    band: bool = False,
    strata: str | Sequence[str] | None = None,
    stratum_labels: Labels = None,
    arm_labels: ArmLabels = None,
    ax: Any = None,
) -> Array:
    """Plot both counterfactual curves, a panel per stratum.

    Parameters
    ----------
    result : Result or fitted estimator
        What to plot.
    alpha, band
        As in `Result.survival`.
    strata, stratum_labels, arm_labels, ax
        As in `effects`.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        One per stratum.
    """
    result = _result(result)
    table = result.survival(alpha, band)
    titles = stratum_titles(table["stratum"], strata, stratum_labels)
    axes = panels(ax, (1, len(titles)), (0.8 + 3.2 * len(titles), 3.4), sharey=True)[0]
    for panel, (stratum, title) in zip(axes, titles.items(), strict=True):
        for arm, rows in table[table["stratum"] == stratum].groupby("arm"):
            draw_curve(panel, rows, label=arm_name(arm_labels, arm), **ARM_STYLES[arm])
        panel.set(title=title, xlabel="Time")
    quantity = "Restricted mean survival time" if result.estimand == "rmst" else "Survival"
    if counted := result._about.counted:
        quantity = f"{'Mean time without' if result.estimand == 'rmst' else 'Without'} {counted}"
    axes[0].set_ylabel(quantity + _caption(table, alpha, band=band))
    axes[0].legend(frameon=False)
    return axes
