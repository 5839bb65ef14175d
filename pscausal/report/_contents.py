"""Compute what a report shows, through the public API."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import sensitivity
from .._estimators.principal_survival import PrincipalSurvival
from .._estimators.profiles import describe_strata
from .._inference.result import Result
from ..exceptions import PscausalWarning

# The sensitivity grid stops at a survival ratio of 1.5, or sooner if the data rule that out.
_WIDEST_XI = np.log(1.5)


@dataclass(frozen=True)
class Contents:
    """The analyses behind a report. `warnings` are those of the fit and of these analyses."""

    model: PrincipalSurvival
    balance: pd.DataFrame
    profiles: pd.DataFrame
    intention_to_treat: Result
    bounds: pd.DataFrame
    grid: pd.DataFrame
    tipping_points: pd.DataFrame
    warnings: list[str]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that leave as files, by name."""
        result = self.model.result_

        def with_band(pointwise: pd.DataFrame, band: pd.DataFrame) -> pd.DataFrame:
            return pointwise.assign(band_lower=band["lower"], band_upper=band["upper"])

        return {
            "effects": with_band(result.effects(), result.effects(band=True)),
            "survival": with_band(result.survival(), result.survival(band=True)),
            "strata": result.strata(),
            "balance": self.balance,
            "sensitivity": self.grid,
        }


def gather(model: PrincipalSurvival) -> Contents:
    """Run the analyses, and keep their warnings as well as raising them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PscausalWarning)
        tipping_points = sensitivity.tipping_point(model)  # also checks the model
        bounds = sensitivity.bounds(model)
        grid = sensitivity.grid(model, settings=_settings(bounds, set(tipping_points["parameter"])))
        n_sensitivity = len(caught)
        comparator = model.intention_to_treat().result_
    found = [
        f"{'Sensitivity analysis' if k < n_sensitivity else 'Intention to treat'}: {item.message}"
        for k, item in enumerate(caught)
    ]
    for text, item in zip(found, caught, strict=True):
        warnings.warn(text, item.category, stacklevel=3)
    every = list(dict.fromkeys([*model.diagnostics_.warnings, *found]))
    return Contents(
        model,
        model.balance(),
        describe_strata(model),
        comparator,
        bounds,
        grid,
        tipping_points,
        every,
    )


def _settings(bounds: pd.DataFrame, parameters: set[str]) -> list[dict[str, float]]:
    """Move one parameter at a time across what the data allow."""
    settings: list[dict[str, float]] = [{}]
    for name, lower, upper in bounds.itertuples(index=False):
        if name in parameters:
            reach = np.array([0.4, 0.8]) if name == "zeta" else np.array([0.475, 0.95])
            ends = np.outer(
                [max(lower, -_WIDEST_XI), upper if name == "zeta" else min(upper, _WIDEST_XI)],
                reach,
            )
            settings += [
                {name: float(f"{value:.2g}")} for value in np.unique(ends) if abs(value) > 1e-6
            ]
    return settings
