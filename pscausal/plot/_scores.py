"""Plots of balance and of score overlap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._utils.typing import Array
from ._style import (
    ARM_STYLES,
    BLUE,
    GREY,
    ORANGE,
    ArmLabels,
    Labels,
    arm_name,
    panels,
    plain,
    stratum_titles,
)


def balance(
    source: Any,
    *,
    threshold: float = 0.2,
    strata: str | Sequence[str] | None = None,
    stratum_labels: Labels = None,
    ax: Any = None,
) -> Array:
    """Draw the love plot: each covariate's SMD before and after weighting, a panel per stratum.

    Parameters
    ----------
    source : PrincipalSurvival, PrincipalBalance or pandas.DataFrame
        A fitted model, or its table of SMDs.
    threshold : float, default=0.2
        Where to draw the line of adequate balance.
    strata, stratum_labels, ax
        As in `effects`.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        One per stratum. The covariates that were furthest from balance are at the top.
    """
    table = source if isinstance(source, pd.DataFrame) else getattr(source, "smd_", None)
    if table is None and not hasattr(source, "balance"):
        raise TypeError("Pass a fitted PrincipalSurvival or PrincipalBalance, or a table of SMDs.")
    table = source.balance() if table is None else table
    if table.empty:
        raise ValueError("There are no covariates, so there is no balance to plot.")
    titles = stratum_titles(table["stratum"], strata, stratum_labels)
    order = (
        table.groupby("covariate", sort=False)["unweighted"].max().sort_values(kind="stable").index
    )
    size = (1.8 + 2.7 * len(titles), max(2.6, 1.2 + 0.2 * len(order)))
    axes = panels(ax, (1, len(titles)), size, sharex=True)[0]
    for panel, (stratum, title) in zip(axes, titles.items(), strict=True):
        rows = table[table["stratum"] == stratum]
        height = order.get_indexer(rows["covariate"])
        panel.axvline(threshold, color=GREY, linestyle="--", linewidth=0.8)
        for column, marker, colour in (("unweighted", "o", ORANGE), ("weighted", "^", BLUE)):
            panel.plot(
                rows[column], height, marker, color=colour, markersize=5, label=column.capitalize()
            )
        panel.set_yticks(range(len(order)), map(plain, order))
        panel.tick_params(labelleft=panel is axes[0])
        panel.set(title=title, xlabel="Absolute SMD", ylim=(-0.7, len(order) - 0.3))
        panel.grid(axis="y", linewidth=0.3)
    axes[0].legend(loc="best", fontsize="small")
    return axes


def overlap(
    model: Any, *, stratum_labels: Labels = None, arm_labels: ArmLabels = None, ax: Any = None
) -> Array:
    """Plot the distribution of the propensity and of each principal score, cell by cell.

    Parameters
    ----------
    model : PrincipalSurvival
        A fitted model.
    stratum_labels, arm_labels, ax
        As in `effects`.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        One for the propensity, and then one per stratum.
    """
    if not hasattr(model, "fitted_scores"):
        raise TypeError(f"model must be a fitted PrincipalSurvival, not {type(model).__name__}.")
    scores = model.fitted_scores()
    titles = {"propensity": "Propensity"} | stratum_titles(model.strata_, None, stratum_labels)
    axes = panels(ax, (1, len(titles)), (1.8 + 2.4 * len(titles), 3.0))[0]
    # By one code, since pandas would make a tuple for each row to iterate over two.
    codes = 2 * scores["assigned"] + scores["received"]
    cells = [(divmod(code, 2), rows) for code, rows in scores.groupby(codes)]
    names = [
        f"Assigned {arm_name(arm_labels, z)}\ntook {arm_name(arm_labels, s)}" for (z, s), _ in cells
    ]
    for panel, (column, title) in zip(axes, titles.items(), strict=True):
        for height, ((arm, _), rows) in enumerate(cells):
            low, first, median, third, high = np.quantile(rows[column], [0, 0.25, 0.5, 0.75, 1])
            colour = ARM_STYLES[arm]["color"]
            if high - low > 1e-9:
                counts, edges = np.histogram(rows[column], bins=30)
                half = 0.4 * counts / counts.max()
                shade = {"fill": True, "color": colour, "alpha": 0.35, "linewidth": 0}
                panel.stairs(height + half, edges, baseline=height - half, **shade)
            panel.hlines(
                [height] * 2, [low, first], [high, third], color=colour, linewidth=[0.8, 3]
            )
            panel.plot(median, height, "|", color="black")
        panel.set_yticks(range(len(cells)), names)
        panel.tick_params(labelleft=panel is axes[0])
        label = (
            "Chance of " + arm_name(arm_labels, 1) if column == "propensity" else "Principal score"
        )
        panel.set(title=title, xlabel=label, ylim=(len(cells) - 0.5, -0.5))
    return axes
