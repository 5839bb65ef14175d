"""A slow, row-by-row second implementation of the formulas in docs/method.md."""

import numpy as np


def residual(survival, censoring, jumps, time, event, u):
    """Return H(u) for one row, from its curves as functions of time."""

    def before(curve, t):
        return curve(t - 1e-9) if t > 0 else 1.0

    points = sorted(
        {t for t in jumps if t <= min(time, u)} | ({time} if event and time <= u else set())
    )
    total = 0.0
    for t in points:
        hazard = 1 - survival(t) / before(survival, t)
        total += (
            (hazard - (event and t == time)) * survival(u) / (survival(t) * before(censoring, t))
        )
    return total


def kaplan_meier(time, event, u):
    return np.prod(
        [
            1 - (event & (time == t)).sum() / (time >= t).sum()
            for t in np.unique(time[event])
            if t <= u
        ]
    )
