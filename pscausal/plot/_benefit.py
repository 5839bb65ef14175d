"""Plots of who benefits, and of a comparison of analyses."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from .._utils.typing import Array
from ..heterogeneity._validation import Validation
from ._style import BLUE, GREY, ORANGE, STRATUM_NAMES, panels, plain


def benefit(checked: Validation, *, ax: Any = None) -> Array:
    """Plot each group's effect beside its prediction, and the targeting curve.

    Parameters
    ----------
    checked : Validation
        From `ConditionalEffect.validate`.
    ax : two matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        That of the groups, and that of the curve.
    """
    if not isinstance(checked, Validation):
        raise TypeError(
            f"Pass what ConditionalEffect.validate() returns, not a {type(checked).__name__}."
        )
    left, right = axes = panels(ax, (1, 2), (9, 3.8))[0]
    groups, curve = checked.groups, checked.targeting
    left.vlines(groups["group"], groups["lower"], groups["upper"], color=BLUE, linewidth=1.6)
    left.plot(groups["group"], groups["estimate"], "o", color=BLUE, label="Estimated")
    left.plot(groups["group"] + 0.12, groups["predicted"], "x", color=ORANGE, label="Predicted")
    for _, row in groups[groups["note"] != ""].iterrows():
        _say(left, row["note"].partition(":")[0], row["group"], left.get_xaxis_transform(), 90)
    left.set(xticks=groups["group"], xlim=(0.5, len(groups) + 0.5))
    left.set_xlabel("Groups, from the lowest prediction to the highest")
    left.set_ylabel(textwrap.fill(checked.description, 45), fontsize="small")
    left.legend(loc="best", fontsize="small")
    p_value = "< 0.001" if checked.p_value < 0.001 else f"= {checked.p_value:.2g}"
    left.set_title(f"Do the effects differ? p {p_value}")

    # Among everybody the curve is 0 by definition.
    share = np.append(curve["share"], 1)
    value, lower, upper = (np.append(curve[name], 0) for name in ("estimate", "lower", "upper"))
    right.plot(share, value, marker="o", markersize=3, color=BLUE)
    right.fill_between(share, lower, upper, color=BLUE, alpha=0.18, linewidth=0)
    right.set(xlim=(0, 1), title="The targeting curve", ylabel="Their effect, less the average")
    right.set_xlabel("The share with the highest predictions")
    right.xaxis.set_major_formatter("{x:.0%}")
    for panel in axes:
        panel.axhline(0, color=GREY, linewidth=0.8)
    return axes


def comparison(table: pd.DataFrame, *, ax: Any = None) -> Array:
    """Plot each analysis's score against the best, with two standard errors, beside its effect.

    Parameters
    ----------
    table : pandas.DataFrame
        From `pscausal.compare`.
    ax : two matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        That of the scores, and that of the effects.
    """
    if not isinstance(table, pd.DataFrame) or "score_difference" not in table:
        raise TypeError("table must be what pscausal.compare() returns.")
    left, right = axes = panels(ax, (1, 2), (9, 1.3 + 0.4 * len(table)))[0]
    height, margin = np.arange(len(table)), 2 * table["score_difference_error"]
    score = table["score_difference"]
    left.hlines(height, score - margin, score + margin, color=BLUE, linewidth=1.6)
    left.plot(score, height, "o", color=BLUE)
    right.hlines(height, table["lower"], table["upper"], color=BLUE, linewidth=1.6)
    right.plot(table["estimate"], height, "s", color=BLUE, markersize=5)
    for place in height[score.isna()]:
        _say(left, "failed", place, left.get_yaxis_transform(), 0)

    effects = [_effect_name(row) for _, row in table.iterrows()]
    names, kinds = list(map(plain, table["analysis"])), set(filter(None, effects))
    if len(kinds) > 1:
        names = [f"{name}\n{effect}" for name, effect in zip(names, effects, strict=True)]
    apart = (table["note"] != "") & score.notna()
    left.set_xlabel(f"Held-out score less the best{' of its kind' if apart.any() else ''}")
    right.set_xlabel(f"Effect{f': {kinds.pop()}' if len(kinds) == 1 else ''} (95% CI)")
    for panel in axes:
        panel.axvline(0, color=GREY, linewidth=0.8)
        panel.locator_params(axis="x", nbins=5)
        panel.set_yticks(height, names)
        panel.set_ylim(len(table) - 0.5, -0.5)
    right.tick_params(labelleft=False)
    return axes


def _effect_name(row: pd.Series) -> str:
    if pd.isna(row["stratum"]):
        return ""
    quantity = "restricted mean to" if row["estimand"] == "rmst" else "survival at"
    return f"{STRATUM_NAMES[row['stratum']].lower()}, {quantity} time {row['time']:g}"


def _say(ax: Any, text: str, place: float, transform: Any, rotation: int) -> None:
    """Write in the middle of a panel why there is no estimate at a place on one of its axes."""
    at = (place, 0.5) if rotation else (0.5, place)
    style = {"color": GREY, "fontsize": "small", "ha": "center", "va": "center"}
    ax.text(*at, text, transform=transform, rotation=rotation, **style)
