"""The plot of a planned trial's power against its size."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._utils.typing import Array
from ..exceptions import InferenceWarning
from ..planning import TrialDesign
from ._style import BLUE, GREY, ORANGE, panels

_LINES = {
    "principal_scores": ("Principal scores", BLUE, "-"),
    "intention_to_treat": ("Intention to treat", ORANGE, "--"),
    "full_compliance": ("Full compliance", GREY, ":"),
}


def power(design: TrialDesign, *, power: float = 0.8, alpha: float = 0.05, ax: Any = None) -> Array:
    """Plot power against the number of people, by the formulas, for each analysis.

    The legend gives each one's size, and what it assumes. The instrument's curve is that of
    intention to treat.

    Parameters
    ----------
    design : pscausal.planning.TrialDesign
        The planned trial.
    power : float, default=0.8
        The power at which to mark the sizes.
    alpha : float, default=0.05
        The level of the two-sided test.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of matplotlib Axes
        Of length one.
    """
    if not isinstance(design, TrialDesign):
        raise TypeError(f"design must be a planning.TrialDesign, not {type(design).__name__}.")
    needed = design.sample_size(power, alpha).set_index("analysis")
    sizes = np.unique(np.linspace(2, 1.6 * needed["n"].max() + 2, 80).astype(int))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)  # every curve starts with few events
        curves = pd.concat([design.power(int(n), alpha) for n in sizes]).set_index("analysis")
    (panel,) = axes = panels(ax, (1, 1), (6.8, 4.6))[0]
    for name, (title, color, style) in _LINES.items():
        row, curve = needed.loc[name], curves.loc[name]
        label = f"{title}: {row['n']:,} people; assumes {row['assumes']}"
        panel.plot(curve["n"], curve["power"], color=color, linestyle=style, label=label)
        panel.plot(row["n"], row["power"], "o", color=color, markersize=5)
    panel.axhline(power, color=GREY, linewidth=0.6)
    panel.set(xlabel="People in both arms", ylabel="Power", xlim=(0, None), ylim=(0, 1))
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    return axes
