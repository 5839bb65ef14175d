"""Plots of results, balance, overlap and sensitivity.

Each function draws on the axes that it is given, or on a new pyplot figure, and returns an
array of axes. None changes matplotlib's settings. Colours are from Okabe and Ito's
colour-blind safe set, and line styles and markers repeat what they say.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._checks import check_choice, listing, suggestion
from ._typing import Array

__all__ = ["balance", "effects", "overlap", "sensitivity", "survival"]

_BLUE, _ORANGE, _GREY = "#0072B2", "#D55E00", "#666666"
_ARM_STYLES = ({"color": _ORANGE, "linestyle": "--"}, {"color": _BLUE, "linestyle": "-"})
_STRATA = {
    "complier": "Compliers",
    "always_taker": "Always-takers",
    "never_taker": "Never-takers",
    "defier": "Defiers",
    "all": "Everybody",
}
_SYMBOLS = {"xi0": "ξ₀", "xi1": "ξ₁", "zeta": "ζ", "eta0": "η₀", "eta1": "η₁"}
_MOST_COLUMNS = 8

Labels = Mapping[str, str] | None
ArmLabels = Mapping[int, str] | Sequence[str] | None


def _axes(ax: Any, shape: tuple[int, int], size: tuple[float, float], **sharing: Any) -> Array:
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


def _plain(text: Any) -> str:
    """Keep a dollar sign in a user's label from starting mathematics."""
    return str(text).replace("$", r"\$")


def _strata(present: Any, chosen: str | Sequence[str] | None, labels: Labels) -> dict[str, str]:
    """Map the strata to draw to their titles."""
    present = list(dict.fromkeys(present))
    chosen = present if chosen is None else [chosen] if isinstance(chosen, str) else list(chosen)
    for stratum in chosen:
        check_choice("stratum", stratum, present)
    for stratum in labels or {}:
        if stratum not in _STRATA:
            raise ValueError(
                f"stratum_labels has no stratum {stratum!r}. {suggestion(stratum, _STRATA)}"
            )
    return {stratum: _plain({**_STRATA, **(labels or {})}[stratum]) for stratum in chosen}


def _arm(labels: ArmLabels, arm: int) -> str:
    return f"Arm {arm}" if labels is None else _plain(labels[arm])


def _result(source: Any) -> Any:
    result = getattr(source, "result_", source)
    if not hasattr(result, "effects"):
        raise TypeError(
            f"Pass a Result or a fitted estimator; this {type(source).__name__} is neither."
        )
    return result


def _curve(ax: Any, rows: pd.DataFrame, **style: Any) -> None:
    ax.plot(
        rows["time"], rows["estimate"], marker="o" if len(rows) <= 24 else "", markersize=3, **style
    )
    limits = rows["time"], rows["lower"], rows["upper"]
    if len(rows) == 1:
        ax.vlines(*limits, color=style["color"])
    else:
        ax.fill_between(*limits, color=style["color"], alpha=0.18, linewidth=0)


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
    titles = _strata(table["stratum"], strata, stratum_labels)
    axes = _axes(ax, (1, len(titles)), (0.8 + 3.2 * len(titles), 3.4), sharey=True)[0]
    for panel, (stratum, title) in zip(axes, titles.items(), strict=True):
        panel.axhline(0 if scale == "difference" else 1, color=_GREY, linewidth=0.8)
        _curve(panel, table[table["stratum"] == stratum], color=_BLUE)
        panel.set(title=title, xlabel="Time")
    means = result.estimand == "rmst"
    quantity = (
        ("Time lost" if means else "Risk")
        if scale == "risk_ratio"
        else "RMST"
        if means
        else "Survival"
    )
    contrast = (
        f"{_arm(arm_labels, 1)} {'−' if scale == 'difference' else '/'} {_arm(arm_labels, 0)}"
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
    titles = _strata(table["stratum"], strata, stratum_labels)
    axes = _axes(ax, (1, len(titles)), (0.8 + 3.2 * len(titles), 3.4), sharey=True)[0]
    for panel, (stratum, title) in zip(axes, titles.items(), strict=True):
        for arm, rows in table[table["stratum"] == stratum].groupby("arm"):
            _curve(panel, rows, label=_arm(arm_labels, arm), **_ARM_STYLES[arm])
        panel.set(title=title, xlabel="Time")
    quantity = "Restricted mean survival time" if result.estimand == "rmst" else "Survival"
    axes[0].set_ylabel(quantity + _caption(table, alpha, band=band))
    axes[0].legend(frameon=False)
    return axes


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
    titles = _strata(table["stratum"], strata, stratum_labels)
    order = (
        table.groupby("covariate", sort=False)["unweighted"].max().sort_values(kind="stable").index
    )
    size = (1.8 + 2.7 * len(titles), max(2.6, 1.2 + 0.2 * len(order)))
    axes = _axes(ax, (1, len(titles)), size, sharex=True)[0]
    for panel, (stratum, title) in zip(axes, titles.items(), strict=True):
        rows = table[table["stratum"] == stratum]
        height = order.get_indexer(rows["covariate"])
        panel.axvline(threshold, color=_GREY, linestyle="--", linewidth=0.8)
        for column, marker, colour in (("unweighted", "o", _ORANGE), ("weighted", "^", _BLUE)):
            panel.plot(
                rows[column], height, marker, color=colour, markersize=5, label=column.capitalize()
            )
        panel.set_yticks(range(len(order)), map(_plain, order))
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
    titles = {"propensity": "Propensity"} | _strata(model.strata_, None, stratum_labels)
    axes = _axes(ax, (1, len(titles)), (1.8 + 2.4 * len(titles), 3.0))[0]
    cells = list(scores.groupby(["assigned", "received"]))
    names = [f"Assigned {_arm(arm_labels, z)}\ntook {_arm(arm_labels, s)}" for (z, s), _ in cells]
    for panel, (column, title) in zip(axes, titles.items(), strict=True):
        for height, ((arm, _), rows) in enumerate(cells):
            low, first, median, third, high = np.quantile(rows[column], [0, 0.25, 0.5, 0.75, 1])
            colour = _ARM_STYLES[arm]["color"]
            if high - low > 1e-9:
                counts, edges = np.histogram(rows[column], bins=30)
                half = 0.4 * counts / counts.max()
                panel.stairs(
                    height + half,
                    edges,
                    baseline=height - half,
                    fill=True,
                    color=colour,
                    alpha=0.35,
                    linewidth=0,
                )
            panel.hlines(
                [height] * 2, [low, first], [high, third], color=colour, linewidth=[0.8, 3]
            )
            panel.plot(median, height, "|", color="black")
        panel.set_yticks(range(len(cells)), names)
        panel.tick_params(labelleft=panel is axes[0])
        label = "Chance of " + _arm(arm_labels, 1) if column == "propensity" else "Principal score"
        panel.set(title=title, xlabel=label, ylim=(len(cells) - 0.5, -0.5))
    return axes


def sensitivity(
    table: pd.DataFrame,
    *,
    kind: str = "curves",
    time: float | None = None,
    benchmarks: pd.DataFrame | None = None,
    strata: str | Sequence[str] | None = None,
    stratum_labels: Labels = None,
    ax: Any = None,
) -> Array:
    """Plot a table from `pscausal.sensitivity.grid`.

    Parameters
    ----------
    table : pandas.DataFrame
        The grid, or some of its settings.
    kind : {"curves", "contour"}, default="curves"
        "curves" draws small multiples: a row per stratum and a column per setting, up to eight.
        "contour" draws the effect at one time over the two parameters that vary: solid where it
        is null, dashed where its interval reaches the null, hatched where the data rule it out.
    time : float, optional
        For a contour; by default the last.
    benchmarks : pandas.DataFrame, optional
        For a contour over xi0 and xi1: the table of `pscausal.sensitivity.benchmark`. The three
        strongest covariates are named.
    strata, stratum_labels, ax
        As in `effects`.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        Of shape (strata, settings) for curves, and (strata,) for contours.
    """
    check_choice("kind", kind, ("curves", "contour"))
    if not isinstance(table, pd.DataFrame) or not {*_SYMBOLS, "scale"} <= set(table.columns):
        raise TypeError("table must come from pscausal.sensitivity.grid.")
    titles = _strata(table["stratum"], strata, stratum_labels)
    varying = [name for name in _SYMBOLS if table[name].nunique() > 1]
    null = 0 if table["scale"].iloc[0] == "difference" else 1
    if kind == "contour":
        return _contours(table, titles, varying, null, time, benchmarks, ax)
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
    axes = _axes(ax, (len(titles), len(settings)), size, sharex=True, sharey="row")
    for column, (values, part) in zip(axes.T, settings, strict=True):
        allowed = part["admissible"].all()
        for panel, stratum in zip(column, titles, strict=True):
            panel.axhline(null, color=_GREY, linewidth=0.8)
            _curve(panel, part[part["stratum"] == stratum], color=_BLUE if allowed else _GREY)
        title = ", ".join(
            f"{_SYMBOLS[name]} = {value:.2g}" for name, value in zip(shown, values, strict=True)
        )
        column[0].set_title(title if allowed else f"{title}\n(a curve passes 1)", fontsize="medium")
        column[-1].set_xlabel("Time")
    for panel, title in zip(axes[:, 0], titles.values(), strict=True):
        panel.set_ylabel(f"Effect\n{title}")
    return axes


def _contours(
    table: pd.DataFrame,
    titles: dict[str, str],
    varying: list[str],
    null: float,
    time: float | None,
    benchmarks: pd.DataFrame | None,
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
    axes = _axes(ax, (1, len(titles)), (0.4 + 4.0 * len(titles), 3.8))[0]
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
        panel.figure.colorbar(filled, ax=panel, label=f"Effect at time {time:g}")
        for name, style in (("estimate", "solid"), ("lower", "dashed"), ("upper", "dashed")):
            if wide[name].min(axis=None) < null < wide[name].max(axis=None):
                panel.contour(
                    *mesh,
                    wide[name],
                    levels=[null],
                    colors="black",
                    linestyles=style,
                    linewidths=1.2,
                )
        if not wide["admissible"].all(axis=None):
            panel.contourf(
                *mesh, wide["admissible"], levels=[-1, 0.5], colors="none", hatches=["///"]
            )
        if benchmarks is not None:
            _mark_benchmarks(panel, benchmarks)
        panel.set(title=title, xlabel=_SYMBOLS[varying[0]], ylabel=_SYMBOLS[varying[1]])
    return axes


def _mark_benchmarks(ax: Any, benchmarks: pd.DataFrame) -> None:
    ax.plot(
        benchmarks["xi0"],
        benchmarks["xi1"],
        "D",
        color=_BLUE,
        markersize=4,
        markeredgecolor="white",
        markeredgewidth=0.5,
    )
    strength = np.hypot(benchmarks["xi0"], benchmarks["xi1"]).to_numpy()
    strongest = benchmarks.iloc[np.argsort(-strength)[:3]].sort_values("xi1")
    # Benchmarks crowd around the origin, so their names stand apart, on leader lines.
    for rank, row in enumerate(strongest.itertuples()):
        ax.annotate(
            _plain(row.covariate),
            (row.xi0, row.xi1),
            xytext=(0.97, 0.76 + 0.09 * rank),
            textcoords="axes fraction",
            horizontalalignment="right",
            fontsize="x-small",
            bbox={"facecolor": "white", "linewidth": 0, "alpha": 0.85, "pad": 1},
            arrowprops={"arrowstyle": "-", "linewidth": 0.5, "color": _BLUE, "relpos": (0, 0.5)},
        )
