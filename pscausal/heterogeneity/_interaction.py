"""The test that several subgroups have one effect."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, expit, ndtri

from .._inference.columns import ArmContrast, effect_estimates
from .._intervals.binomial import BinomialInterval
from .._intervals.estimates import Covariance, Estimates, compacted, unit_rows
from .._utils.typing import Array

# No count of events can tell a larger log ratio from an infinite one.
_LARGEST_LOG = 16.0
# Each round narrows the search for the common effect eightfold.
_POINTS, _ROUNDS = 17, 4


def p_interaction(pairs: ArmContrast, scale: str) -> float:
    """Test the effects of (levels, 2) entries, all at one time."""
    estimates, curves, unit, sizes, offset = pairs
    ceiling = 1.0 if scale == "hazard_ratio" else float(unit.max(initial=0))
    curves = curves[~np.isnan(estimates.std_error[curves]).any(axis=1)]
    origin, sign = (ceiling, -1) if scale == "risk_ratio" else (-offset, 1)
    if ratio := scale.endswith("ratio"):
        curves = curves[(estimates.value[curves] != origin).any(axis=1)]  # 0/0 fits any ratio
    if len(curves) < 2:
        return np.nan
    compared = pairs._replace(entries=curves, unit=np.full(curves.shape, ceiling))
    effects = effect_estimates(compared, scale)
    lower, upper = effects.interval(0.05)
    # The log of a curve within an error of 0 has no normal error, even where it has a value.
    faint = ratio & (np.abs(estimates.value - origin) < estimates.std_error)[curves].any()
    if np.isfinite([effects.value, lower, upper]).all() and (lower < upper).all() and not faint:
        return _wald(effects, lower, upper)

    # A level without events has no error to weigh it by, but its counts still bound its effect.
    assert sizes is not None
    entries = curves.ravel()
    counted = Estimates(
        estimates.value[entries],
        estimates.unit[entries],
        Covariance([compacted(estimates.root()[entries])]),
        estimates.seed,
        BinomialInterval(sizes().take(entries)),
    )
    zero, one = np.tile(np.arange(len(entries)).reshape(-1, 2).T[:, None], (_POINTS, 1))

    def gaps(common: Array) -> Estimates:
        def gap(a: Array, b: Array) -> Array:
            if ratio:
                return sign * (expit(-common) * (a - origin) - expit(common) * (b - origin))
            return a - b - common

        return counted.derive(gap, one, zero, unit=ceiling)

    least = _least_chi_square(gaps, _LARGEST_LOG if ratio else ceiling)
    return float(chdtrc(len(curves) - 1, least))


def _correlation(root: Array) -> Array:
    directions = unit_rows(root)
    return np.where(np.eye(root.shape[-2]), 1, directions @ directions.swapaxes(-1, -2))


def _wald(effects: Estimates, lower: Array, upper: Array) -> float:
    """Read each variance from the limit on the side of the common effect, as the null has it."""
    value = effects.value
    common = np.average(value, weights=1 / (upper - lower) ** 2)
    error = np.where(value > common, value - lower, upper - value) / -ndtri(0.025)
    contrast = np.diff(np.eye(len(value)), axis=0)
    covariance = contrast @ (_correlation(effects.root()) * np.outer(error, error)) @ contrast.T
    gaps = contrast @ value
    return float(chdtrc(len(gaps), gaps @ np.linalg.pinv(covariance, hermitian=True) @ gaps))


def _least_chi_square(gaps: Callable[[Array], Estimates], reach: float) -> float:
    """Find the common effect within `reach` at which the levels' own tests reject least."""
    centre = 0.0
    for _ in range(_ROUNDS):
        common = centre + reach * np.linspace(-1, 1, _POINTS)
        found = gaps(common[:, None])
        z = np.sign(found.value) * found.statistic
        weights = np.linalg.pinv(_correlation(found.root()), hermitian=True)
        squares = np.einsum("pj,pjk,pk->p", z, weights, z)
        centre, reach = common[squares.argmin()], common[1] - common[0]
    return float(squares.min())
