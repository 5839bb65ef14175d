"""Colours, labels and axes that the plots share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._utils.checks import check_choice, suggestion
from .._utils.typing import Array

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
ARM_STYLES = ({"color": ORANGE, "linestyle": "--"}, {"color": BLUE, "linestyle": "-"})
STRATUM_NAMES = {
    "complier": "Compliers",
    "always_taker": "Always-takers",
    "never_taker": "Never-takers",
    "defier": "Defiers",
    "all": "Everybody",
}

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
    for stratum in labels or {}:
        if stratum not in STRATUM_NAMES:
            raise ValueError(
                f"stratum_labels has no stratum {stratum!r}. {suggestion(stratum, STRATUM_NAMES)}"
            )
    return {stratum: plain({**STRATUM_NAMES, **(labels or {})}[stratum]) for stratum in chosen}


def arm_name(labels: ArmLabels, arm: int) -> str:
    return f"Arm {arm}" if labels is None else plain(labels[arm])


def draw_curve(ax: Any, rows: pd.DataFrame, **style: Any) -> None:
    ax.plot(
        rows["time"], rows["estimate"], marker="o" if len(rows) <= 24 else "", markersize=3, **style
    )
    limits = rows["time"], rows["lower"], rows["upper"]
    if len(rows) == 1:
        ax.vlines(*limits, color=style["color"])
    else:
        ax.fill_between(*limits, color=style["color"], alpha=0.18, linewidth=0)
