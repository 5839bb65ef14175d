"""Plots of the adjustments for crossover, and of their diagnostics."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._utils.typing import Array
from ..crossover import CensoringWeights, RankPreserving
from ..crossover._base import CrossoverEstimator
from ._style import (
    ARM_STYLES,
    BLUE,
    GREY,
    ArmLabels,
    add_legend,
    arm_name,
    label_log_axis,
    panels,
    time_label,
)


def _check(model: Any, kind: type) -> None:
    if not isinstance(model, kind):
        wanted = "model of pscausal.crossover" if kind is CrossoverEstimator else kind.__name__
        raise TypeError(f"model must be a fitted {wanted}, not {type(model).__name__}.")
    check_is_fitted(model)


def _steps(ax: Any, curves: pd.DataFrame, *, risk: bool = False, **style: Any) -> list[Any]:
    lines = []
    for arm, rows in curves.groupby("arm"):
        value = 1 - rows["survival"] if risk else rows["survival"]
        lines += ax.step(rows["time"], value, where="post", **ARM_STYLES[arm] | style)
    return lines


def _names(labels: ArmLabels, suffix: str = "") -> list[str]:
    return [arm_name(labels, arm) + suffix for arm in (0, 1)]


def adjusted(
    model: CrossoverEstimator,
    *,
    risk: bool = False,
    arm_labels: ArmLabels = None,
    time_unit: str | None = None,
    ax: Any = None,
) -> Array:
    """Plot each arm's curve as it was seen, and as it would have been had nobody switched.

    Each runs to the end of its follow-up. `survival` and `effects` draw the limits.

    Parameters
    ----------
    model : RankPreserving, TwoStage or CensoringWeights
        A fitted model.
    risk : bool, default=False
        Whether to draw one minus survival.
    arm_labels, time_unit, ax
        As in `effects`.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        Of length one.
    """
    _check(model, CrossoverEstimator)
    label, curves = time_label(time_unit), dict(list(model.diagnostics_.curves.groupby("curve")))
    (panel,) = axes = panels(ax, (1, 1), (6.4, 4.2))[0]
    lines = _steps(panel, curves["adjusted"], risk=risk, linewidth=1.6)
    lines += _steps(panel, curves["seen"], risk=risk, linewidth=0.9, alpha=0.45)
    panel.set(xlabel=label, ylabel="Risk" if risk else "Survival", xlim=(0, None), ylim=(0, 1.02))
    names = [*_names(arm_labels, ", adjusted"), *_names(arm_labels, ", as seen")]
    place = "lower right" if risk else "upper right"
    add_legend(panel, lines, names, fontsize="small", loc=place)
    return axes


def z_curve(
    model: RankPreserving,
    *,
    arm_labels: ArmLabels = None,
    time_unit: str | None = None,
    ax: Any = None,
) -> Array:
    """Plot the log-rank Z against psi, and the two arms' untreated curves at the estimate.

    Z should cross 0 once and steeply, and the two curves should coincide.

    Parameters
    ----------
    model : RankPreserving
        A fitted model.
    arm_labels, time_unit, ax
        As in `effects`.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        Of length two.
    """
    _check(model, RankPreserving)
    label, psi = time_label(time_unit), model.psi_.iloc[0]
    left, right = axes = panels(ax, (1, 2), (8.4, 3.6))[0]
    for level in (-1.96, 0, 1.96):
        left.axhline(level, color=GREY, linewidth=0.8, linestyle=":" if level else "-")
    left.plot(model.z_curve_["psi"], model.z_curve_["z"], color=BLUE, linewidth=1.3)
    for name in ("estimate", "lower", "upper"):
        if np.isfinite(psi[name]):
            style = "-" if name == "estimate" else ":"
            left.axvline(psi[name], color=GREY, linewidth=0.8, linestyle=style)
    left.set(xlabel="ψ", ylabel="Log-rank Z of the untreated times")
    lines = _steps(right, model.diagnostics_.untreated, linewidth=1.3)
    right.set(xlabel=label, ylabel="Survival if never treated", xlim=(0, None), ylim=(0, 1.02))
    add_legend(right, lines, _names(arm_labels))
    return axes


def weights(
    model: CensoringWeights,
    *,
    arm_labels: ArmLabels = None,
    time_unit: str | None = None,
    ax: Any = None,
) -> Array:
    """Plot the range of the censoring weights over time, and the people whom they are worth.

    Where the effective size falls far below the number at risk, a few people decide the curve.

    Parameters
    ----------
    model : CensoringWeights
        A fitted model.
    arm_labels, time_unit, ax
        As in `effects`.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        Of length two.
    """
    _check(model, CensoringWeights)
    label, means, sizes, counts = time_label(time_unit), [], [], []
    left, right = axes = panels(ax, (1, 2), (8.4, 3.6))[0]
    for arm, rows in model.diagnostics_.weights.groupby("arm"):
        time, style = rows["time"], ARM_STYLES[arm]
        band = {"color": style["color"], "alpha": 0.18, "linewidth": 0}
        left.fill_between(time, rows["min_weight"], rows["max_weight"], **band)
        means += left.plot(time, rows["mean_weight"], linewidth=1.3, **style)
        sizes += right.plot(time, rows["effective_size"], linewidth=1.6, **style)
        counts += right.plot(time, rows["n_risk"], linewidth=0.9, alpha=0.45, **style)
    left.set(xlabel=label, ylabel="Mean and range of the weights", yscale="log", xlim=(0, None))
    label_log_axis(left.yaxis)
    add_legend(left, means, _names(arm_labels), fontsize="small")
    right.set(xlabel=label, ylabel="People", xlim=(0, None), ylim=(0, None))
    names = [*_names(arm_labels, ", effective size"), *_names(arm_labels, ", at risk")]
    add_legend(right, sizes + counts, names, fontsize="small")
    return axes
