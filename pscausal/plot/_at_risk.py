"""Numbers at risk under a panel of curves, in the layout of the KMunicate study."""

from typing import Any

import numpy as np
import pandas as pd

from .._formulas.strata import cell_of
from .._utils.typing import Array
from ._style import ARM_STYLES, ArmLabels, arm_name

_ROWS = {"n_risk": "At risk", "censored": "Censored", "events": "Events", "competing": "Competing"}
# In points: the type, a line of it, and the room for the axis's own labels.
_SIZE, _LINE, _AXIS = 8, 10.5, 38
# The characters of a heading that fit under a panel.
_LONGEST = 46
# The part of the axis that keeps two columns of counts apart.
_CLEAR = 0.18


def round_times(times: Array, start: float, end: float) -> Array:
    """Take a few equal steps from `start` towards `end`, at reporting `times` or round ones."""

    def merit(ticks: Array) -> tuple[int, int]:
        digits = len(f"{ticks[1]:.5e}".partition("e")[0].rstrip("0"))
        return int(np.isclose(ticks[:, None], times).sum()), -digits

    if not (span := end - start) > 0:
        return np.array([start])
    steps = 10.0 ** np.floor(np.log10(span / 6)) * np.array([1, 2, 2.5, 3, 4, 5, 10, 20])
    steps = np.append((times[-1] - start) / np.array([4, 3, 5, 2, 1]), steps)
    options = [
        np.array([float(f"{start + step * k:.12g}") for k in range(count + 1)])
        for step in steps[steps > 0]
        if 3 <= (count := int(span / step + 1e-9)) <= 5
    ]
    # Steps from a landmark are seldom round, so well spread reporting times may serve instead.
    room = _CLEAR * span
    later = times[times > start + room]
    unit = 10.0 ** np.floor(np.log10(room))
    if (last := np.floor(end / unit + 1e-9) * unit) > times[-1] + room:
        later = np.append(later, last)
    if start > 0 and len(later) > 1 and (np.diff(later) > room).all():
        options.append(np.append(start, later))
    return max(options, key=merit)


def height_of_counts(counts: pd.DataFrame) -> float:
    """Return the inches that the numbers need."""
    return 2 * _block(counts) / 72


def _block(counts: pd.DataFrame) -> float:
    return _LINE * (1.8 + len(_ROWS) - ("competing" not in counts))


def events_of(counts: pd.DataFrame, stratum: str, arm: int) -> str:
    """Return lines that count a yes-or-no outcome, in the cell that holds a stratum."""
    rows = counts[counts["assigned"] == arm]
    if "received" in counts:
        rows = rows[rows["received"] == cell_of(stratum, arm)[1]]
    lines = [
        f"{_ROWS[name]}: {rows[name].sum():,}" for name in ("events", "competing") if name in rows
    ]
    return "\n".join(["", f"n = {rows['n_risk'].sum():,}", *lines])


def draw_counts(
    ax: Any, counts: pd.DataFrame, stratum: str, arm_labels: ArmLabels, *, named: bool
) -> None:
    """Write the counts of the two cells that hold a stratum; if `named`, the rows' names too."""
    columns = [name for name in _ROWS if name in counts]
    ticks = counts["time"].unique()
    ax.set_xticks(ticks, [f"{tick:.6g}" for tick in ticks])
    if (margin := 0.1 * (ax.dataLim.x1 - ticks[0])) > 0:
        ax.set_xlim(ticks[0] - margin, ax.dataLim.x1 + margin)

    crowded = len(ticks) * (1 + len(f"{counts['n_risk'].max():,}")) > 36

    def write(text: str, x: float, along: str, down: float, **style: Any) -> Any:
        return ax.annotate(
            text,
            (x, 0),
            xycoords=(along, "axes fraction"),
            xytext=(0, -down),
            textcoords="offset points",
            verticalalignment="top",
            fontsize=_SIZE - 1.5 if crowded else _SIZE,
            linespacing=1.3,
            annotation_clip=False,
            **style,
        )

    for arm in (0, 1):
        rows, heading = counts[counts["assigned"] == arm], f"Assigned {arm_name(arm_labels, arm)}"
        if "received" in counts:
            received = cell_of(stratum, arm)[1]
            rows = rows[rows["received"] == received]
            full = f"{heading}, treated as {arm_name(arm_labels, received)}"
            short = f"{heading}, {'' if received == arm else 'not '}adherent"
            heading = full if len(full) <= _LONGEST else short
        top = _AXIS + arm * _block(counts)
        # A long label must not squeeze the panels.
        write(heading, 0, "axes fraction", top, color=ARM_STYLES[arm]["color"]).set_in_layout(False)
        if named:
            names = "\n".join(f"{_ROWS[name]} " for name in columns)
            write(names, 0, "axes fraction", top + _LINE + 1, horizontalalignment="right")
        for time, *numbers in rows[["time", *columns]].itertuples(index=False):
            text = "\n".join(f"{number:,}" for number in numbers)
            write(text, time, "data", top + _LINE + 1, horizontalalignment="center")
