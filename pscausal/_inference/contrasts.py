"""Quantities that are made of several strata's curves."""

import numpy as np

from .._formulas.methods import EVERYBODY
from .._limits.estimates import Estimates
from .._utils.typing import Array
from .vector import Positions


def contributions(estimates: Estimates, at: Positions, ceiling: Array) -> dict[str, Estimates]:
    """Return each stratum's share × effect, and under ``all`` their sum."""
    shares = np.broadcast_to(at.shares[:, None], at.curves[:, 0].shape)
    factors = np.stack([shares, at.curves[:, 1], at.curves[:, 0]], axis=1)

    def total(*terms: Array) -> Array:
        parts = [terms[k] * (terms[k + 1] - terms[k + 2]) for k in range(0, len(terms), 3)]
        return np.sum(parts, axis=0)

    sums = dict(zip(at.strata, factors, strict=True)) | {EVERYBODY: np.concatenate(factors)}
    return {name: estimates.derive(total, *entries, unit=ceiling) for name, entries in sums.items()}


def hypotheses(estimates: Estimates, at: Positions, ceiling: Array) -> dict[str, Estimates]:
    """Return the quantities that each null hypothesis says are 0."""
    strata, _, curves = at

    def effects(chosen: list[int]) -> Estimates:
        return estimates.derive(np.subtract, curves[chosen, 1], curves[chosen, 0], unit=ceiling)

    families = {f"no effect: {stratum}": effects([k]) for k, stratum in enumerate(strata)}
    if len(strata) > 1:
        one, other = (curves[side] for side in np.triu_indices(len(strata), 1))
        families["equal effects across strata"] = estimates.derive(
            lambda a1, a0, b1, b0: (a1 - a0) - (b1 - b0),
            *(side[:, arm] for side in (one, other) for arm in (1, 0)),
            unit=ceiling,
        )
        unmoved = [k for k, stratum in enumerate(strata) if stratum.endswith("_taker")]
        families["exclusion restriction"] = effects(unmoved)
    return families
