"""From estimates to contrasts between arms and strata, and to the columns of tidy tables."""

import itertools
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._formulas.theorems import EVERYBODY
from .._intervals.binomial import EffectiveSizes
from .._intervals.estimates import Estimates, replicates_of
from .._utils.checks import check_number
from .._utils.typing import Array
from ..exceptions import InferenceWarning
from .vector import Positions

SCALES = ("difference", "risk_ratio", "survival_ratio", "risk_difference")


class ArmContrast(NamedTuple):
    """What is compared between the arms: (families, 2, ...) `entries`, whose range is `unit`.

    `sizes` gives the effective sizes of the `estimates`, for those who need it. `offset` is that of
    the `Estimand`.
    """

    estimates: Estimates
    entries: Array
    unit: Array
    sizes: Callable[[], EffectiveSizes] | None = None
    offset: float = 0.0

    def take(self, families: Array | slice, times: Array | slice | int) -> "ArmContrast":
        """Select families and times."""
        entries, unit = self.entries[families, :, times], self.unit[families, :, times]
        return self._replace(entries=entries, unit=unit)


def effect_estimates(arms: ArmContrast, scale: str) -> Estimates:
    """Compare the arms; a ratio comes as its log."""
    estimates, ceiling = arms.estimates, arms.unit[:, 0]
    one, zero = arms.entries[:, 1], arms.entries[:, 0]
    if scale.endswith("ratio"):
        origin, sign = (ceiling, -1.0) if scale == "risk_ratio" else (arms.offset, 1.0)
        return estimates.log_ratio(one, zero, origin, sign)
    return estimates.derive(
        np.subtract, *((one, zero) if scale == "difference" else (zero, one)), unit=ceiling
    )


def effect_columns(
    arms: ArmContrast, scale: str, alpha: float, *, band: bool, quiet: bool = False
) -> dict[str, Array]:
    """Compute the effect columns. Unless `quiet`, warn of ratios that have no value."""
    contrast = effect_estimates(arms, scale)
    if scale.endswith("difference"):
        columns = estimate_columns(contrast, alpha, band=band, stacklevel=4)
        if not contrast.interval_method.in_range:
            return columns
        # No difference is larger than the ceiling; a raw estimate that is stays inside its limits.
        reach = np.maximum(contrast.unit.ravel(), np.abs(columns["estimate"]))
        return columns | {
            side: np.clip(columns[side], -reach, reach) for side in ("lower", "upper")
        }

    logs = contrast
    columns = estimate_columns(logs, alpha, band=band, stacklevel=4)
    with np.errstate(over="ignore"):
        for name in ("estimate", "lower", "upper"):
            columns[name] = np.exp(columns[name])
    columns["std_error"] = columns["std_error"] * columns["estimate"]
    if quiet:
        return columns
    if undefined := int((~np.isfinite(logs.value)).sum()):
        warnings.warn(
            f"{undefined} of {logs.value.size} values of the {scale} are 0, infinite or missing, "
            "without a std_error, because a risk or its complement is not above 0 there. "
            "Use scale='difference'.",
            InferenceWarning,
            stacklevel=3,
        )
    elif (drawn := replicates_of(logs)) is not None and (lost := np.isinf(drawn).sum(axis=0).max()):
        warnings.warn(
            f"The {scale} is 0 or infinite in up to {lost} of {len(drawn)} replicates. "
            "They count in the percentile intervals, but not in std_error or bands. Use "
            "scale='difference', or times with more events.",
            InferenceWarning,
            stacklevel=3,
        )
    return columns


def estimate_columns(
    estimates: Estimates,
    alpha: float,
    *,
    band: bool = False,
    bounded: bool = False,
    stacklevel: int = 3,
) -> dict[str, Array]:
    """Return the estimates, errors and limits; `bounded` quantities have no p-value."""
    alpha = check_number("alpha", alpha, 0, 1)
    if (drawn := replicates_of(estimates)) is not None:
        count, needed = len(drawn), np.ceil(2 / alpha - 1 - 1e-9)
        if count < needed:
            warnings.warn(
                f"alpha={alpha:g} needs at least {needed:,.0f} bootstrap replicates, and there are "
                f"{count:,}. The limits are only their range, which is too narrow. Raise "
                "n_bootstrap, or alpha.",
                InferenceWarning,
                stacklevel=stacklevel,
            )
    lower, upper = estimates.interval(alpha, band=band, bounded=bounded)
    columns = {
        "estimate": estimates.value,
        "std_error": estimates.std_error,
        "lower": lower,
        "upper": upper,
    }
    if not bounded:
        columns["p_value"] = estimates.p_value()
    return {name: values.ravel() for name, values in columns.items()}


def tidy_table(keys: Mapping[str, Any], columns: dict[str, Array]) -> pd.DataFrame:
    """Label rows by every combination of the keys."""
    labels = zip(*itertools.product(*keys.values()), strict=True)
    return pd.DataFrame(dict(zip(keys, labels, strict=True)) | columns)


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
