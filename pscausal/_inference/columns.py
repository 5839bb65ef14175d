"""From estimates to the columns of tidy tables."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._limits.estimates import Estimates
from .._limits.percentiles import replicates_of
from .._utils.checks import check_choice, check_number
from .._utils.typing import Array
from ..exceptions import InferenceWarning

SCALES = ("difference", "risk_ratio", "survival_ratio", "risk_difference")


def effect_estimates(estimates: Estimates, curves: Array, ceiling: Array, scale: str) -> Estimates:
    """Compare the arms of (families, 2, times) entries; a ratio comes as its log."""
    one, zero = curves[:, 1], curves[:, 0]
    if scale.endswith("ratio"):
        return estimates.log_ratio(one, zero, ceiling if scale == "risk_ratio" else None)
    return estimates.derive(
        np.subtract, *((one, zero) if scale == "difference" else (zero, one)), unit=ceiling
    )


def effect_columns(
    estimates: Estimates, curves: Array, ceiling: Array, scale: str, alpha: float, *, band: bool
) -> dict[str, Array]:
    """Compute the effect columns for (families, 2, times) entries of `estimates`."""
    check_choice("scale", scale, SCALES)
    contrast = effect_estimates(estimates, curves, ceiling, scale)
    if scale.endswith("difference"):
        columns = estimate_columns(contrast, alpha, band=band, stacklevel=4)
        if not contrast.rule.in_range:
            return columns
        # No difference is larger than the ceiling; a raw estimate that is stays inside its limits.
        reach = np.maximum(np.resize(ceiling, len(columns["lower"])), np.abs(columns["estimate"]))
        return columns | {
            side: np.clip(columns[side], -reach, reach) for side in ("lower", "upper")
        }

    logs = contrast
    columns = estimate_columns(logs, alpha, band=band, stacklevel=4)
    with np.errstate(over="ignore"):
        for name in ("estimate", "lower", "upper"):
            columns[name] = np.exp(columns[name])
    columns["std_error"] = columns["std_error"] * columns["estimate"]
    if undefined := int((~np.isfinite(logs.value)).sum()):
        warnings.warn(
            f"{undefined} of {logs.value.size} values of the {scale} are 0, infinite or missing, "
            "without a std_error, because a risk or a survival probability is not above 0 there. "
            "Use scale='difference', or other times.",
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
