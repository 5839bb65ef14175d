"""Compute what a report shows, through the public API."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import heterogeneity, sensitivity
from .._estimators.principal_survival import PrincipalSurvival
from .._estimators.profiles import describe_strata
from .._inference.result import Result
from .._utils.typing import Covariates
from ..exceptions import PscausalWarning

# The sensitivity grid stops at a survival ratio of 1.5, or sooner if the data rule that out.
_WIDEST_XI = np.log(1.5)


def table_files(*, competing: bool, subgroups: bool) -> list[str]:
    """Name the files of `Contents.tables`, before there is a fit."""
    names = ["effects", "survival", "strata", "balance", "sensitivity", "intention_to_treat"]
    if competing:
        names.append("risk")
    if subgroups:
        names.append("subgroups")
    return [f"{name}.csv" for name in names]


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
    subgroups: pd.DataFrame | None

    @property
    def competing(self) -> Result | None:
        """The result for the competing event, if there is one."""
        return getattr(self.model, "competing_result_", None)

    def risks(self) -> pd.DataFrame | None:
        """Return the incidence of both causes, if there are two."""
        if self.competing is None:
            return None
        causes = {"event": self.model.result_, "competing": self.competing}
        tables = [_with_band(result.risk).assign(cause=name) for name, result in causes.items()]
        return pd.concat(tables, ignore_index=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that leave as files, by name."""
        result = self.model.result_
        tables = {
            "effects": _with_band(result.effects),
            "survival": _with_band(result.survival),
            "strata": result.strata(),
            "balance": self.balance,
            "sensitivity": self.grid,
            "intention_to_treat": _with_band(self.intention_to_treat.effects),
            "risk": self.risks(),
            "subgroups": self.subgroups,
        }
        return {name: table for name, table in tables.items() if table is not None}


def _with_band(table: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    band = table(band=True)
    return table().assign(band_lower=band["lower"], band_upper=band["upper"])


def gather(model: PrincipalSurvival, by: Covariates | None = None) -> Contents:
    """Run the analyses, and keep their warnings as well as raising them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PscausalWarning)
        tipping_points = sensitivity.tipping_point(model)  # also checks the model
        bounds = sensitivity.bounds(model)
        grid = sensitivity.grid(model, settings=_settings(bounds, set(tipping_points["parameter"])))
        origins = ["Sensitivity analysis"] * len(caught)
        comparator = model.intention_to_treat().result_
        origins += ["Intention to treat"] * (len(caught) - len(origins))
        subgroups = None if by is None else heterogeneity.subgroups(model, by)
        origins += ["Subgroups"] * (len(caught) - len(origins))
    found = [f"{origin}: {item.message}" for origin, item in zip(origins, caught, strict=True)]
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
        subgroups,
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
