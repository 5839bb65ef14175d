"""The plot of when people switch."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._data.target import check_target, check_weights, switch_times
from .._data.timing import AT_START, Timing
from .._estimators.base import EffectEstimator
from .._estimators.finished import finished
from .._formulas.curves import kaplan_meier
from .._utils.typing import Array
from ._style import ARM_STYLES, GREY, ArmLabels, arm_name, panels, time_label


def switching(
    source: Any,
    *,
    sample_weight: ArrayLike | None = None,
    arm_labels: ArmLabels = None,
    time_unit: str | None = None,
    ax: Any = None,
) -> Array:
    """Plot the chance of having switched over time, by arm and first treatment.

    It is one minus the Kaplan-Meier curve of the switch, which the end of follow-up censors, so
    it describes people had they stayed in follow-up. It covers everybody randomised and all of
    follow-up. A good window ends where the curves level off.

    Parameters
    ----------
    source : structured array, data frame, PrincipalSurvival or InstrumentalVariable
        A target `y` with switch times; or a model fitted to one, whose window or landmark is
        then marked.
    sample_weight : array-like of shape (n_samples,), optional
        Weights for a target. A model brings its own. The legend's counts are unweighted.
    arm_labels, time_unit, ax
        As in `effects`.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        Of length one.
    """
    y, weight, timing = _read(source, sample_weight)
    label = time_label(time_unit)
    axes = panels(ax, (1, 1), (6.4, 4.2))[0]
    panel, lines, names = axes[0], [], []
    firsts, switch, end = timing.histories(y)
    for arm, first in np.ndindex(2, 2):
        own = (y["assigned"] == arm) & (firsts == first) & (weight > 0)
        if not own.any():
            continue
        time, switched = np.minimum(switch, end)[own], np.isfinite(switch[own])
        jumps, staying = kaplan_meier(time, switched, weight[own])
        chance = np.append(0, 1 - staying)
        steps = np.r_[0, jumps, time.max()], np.r_[chance, chance[-1]]
        style = ARM_STYLES[arm] | ({} if first == arm else {"linestyle": ("-.", ":")[arm]})
        # Unclipped, or the axis would hide a group in which nobody switches.
        lines += panel.step(*steps, where="post", clip_on=False, zorder=3, **style)
        names.append(
            f"Assigned {arm_name(arm_labels, arm)}, first treated as "
            f"{arm_name(arm_labels, first)}: {switched.sum():,} of {len(switched):,} switched"
        )
    if timing.name:
        lines.append(panel.axvline(timing.settled, color=GREY, linewidth=0.8))
        mark = "Landmark" if timing.window is None else "End of the window"
        names.append(f"{mark}, at {timing.settled:g}")
    panel.set(xlabel=label, ylabel="Chance of having switched", xlim=(0, None), ylim=(0, None))
    # Above the panel, since curves can fill any corner of it.
    panel.legend(
        lines, names, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small"
    )
    return axes


def _read(source: Any, sample_weight: ArrayLike | None) -> tuple[Array, Array, Timing]:
    remedy = "Pass switch_time= to make_target."
    if isinstance(source, EffectEstimator):
        if sample_weight is not None:
            raise ValueError("A fitted model brings its own weights. Leave sample_weight out.")
        fit = finished(source, EffectEstimator)
        (_, y, sample_weight, _), timing = fit.randomised(), fit.sample.timing
        remedy += " A model keeps them only with a window or a landmark; otherwise plot y itself."
    elif isinstance(source, BaseEstimator) or hasattr(source, "effects"):
        raise TypeError(
            f"A {type(source).__name__} does not show switch times. Pass the target y, or a "
            "fitted PrincipalSurvival or InstrumentalVariable."
        )
    else:
        y, timing = check_target(source), AT_START
    if switch_times(y) is None:
        raise ValueError(f"There are no switch times to plot. {remedy}")
    return y, check_weights(sample_weight, len(y)), timing
