"""Compute what a report shows."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import heterogeneity, sensitivity
from .._estimators.finished import FinishedFit, finished
from .._estimators.principal_survival import PrincipalSurvival
from .._estimators.profiles import describe_strata
from .._estimators.sharing import in_one_pass
from .._inference.result import Result
from .._utils.typing import Covariates
from ..exceptions import PscausalWarning
from ..sensitivity._model import space_of
from ..sensitivity._survey import Survey, survey
from ._refits import Benchmarks, Comparator, benchmarks, comparators

# The sensitivity grid stops at a survival ratio of 1.5, or sooner if the data rule that out.
_WIDEST_XI = np.log(1.5)
# Up to this risk among compliers, the page speaks of risk and not of survival.
_RARE = 0.3
_Question = Callable[[PrincipalSurvival], Any]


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
    """The analyses behind a report. `raised` has the text and the class of their warnings."""

    fit: FinishedFit[PrincipalSurvival]
    balance: pd.DataFrame
    profiles: pd.DataFrame
    intention_to_treat: Result
    comparators: dict[str, Comparator]
    xi_scale: str
    survey: Survey
    benchmarks: Benchmarks
    grid: pd.DataFrame | None
    subgroups: pd.DataFrame | None
    raised: dict[str, type[Warning]]

    def warn(self) -> None:
        """Raise the analyses' warnings, which were held back."""
        for text, category in self.raised.items():
            warnings.warn(text, category, stacklevel=3)

    @property
    def competing(self) -> Result | None:
        """The result for the competing event, if there is one."""
        return getattr(self.fit.model, "competing_result_", None)

    def risks(self) -> pd.DataFrame | None:
        """Return the incidence of both causes, if there are two."""
        if self.competing is None:
            return None
        causes = {"event": self.fit.model.result_, "competing": self.competing}
        tables = [_with_band(result.risk).assign(cause=name) for name, result in causes.items()]
        return pd.concat(tables, ignore_index=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that leave as files, by name."""
        result = self.fit.model.result_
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


def gather(
    model: PrincipalSurvival, by: Covariates | None, *, tables: bool, step: Callable[[str], None]
) -> Contents:
    """Run the analyses, naming each to `step`. The grid is only for `tables`."""
    parameters = space_of(model, "survival").parameters
    fit = finished(model, PrincipalSurvival)
    model = fit.model
    xi_scale = "risk" if _is_rare(model.result_) else "survival"
    raised: dict[str, type[Warning]] = {}

    def ask(origin: str, question: _Question, asked: PrincipalSurvival) -> Any:
        step(origin.lower())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PscausalWarning)
            answer = question(asked)
        raised.update({f"{origin}: {item.message}": item.category for item in caught})
        return answer

    questions = {"survey": partial(ask, "Sensitivity analysis", lambda m: survey(m, xi_scale))}
    if tables:
        settings = _settings(sensitivity.bounds(model), set(parameters))
        questions["grid"] = partial(
            ask, "Sensitivity analysis", lambda m: sensitivity.grid(m, settings)
        )
    if by is not None:
        questions["subgroups"] = partial(ask, "Subgroups", lambda m: heterogeneity.subgroups(m, by))
    answers = dict(zip(questions, in_one_pass(model, list(questions.values())), strict=True))
    by_assignment = ask("Intention to treat", lambda m: m.intention_to_treat().result_, model)
    step("other analyses")
    others = comparators(fit)
    step("covariate benchmarks")
    profiles = describe_strata(model)
    has_xi = any(name.startswith("xi") for name in parameters)
    return Contents(
        fit=fit,
        balance=model.balance(),
        profiles=profiles,
        intention_to_treat=by_assignment,
        comparators=others,
        xi_scale=xi_scale,
        survey=answers["survey"],
        benchmarks=benchmarks(fit, profiles, xi_scale) if has_xi else Benchmarks(None, ""),
        grid=answers.get("grid"),
        subgroups=answers.get("subgroups"),
        raised=raised,
    )


def _is_rare(result: Result) -> bool:
    risk = result.risk().query("stratum == 'complier'")["estimate"].max()
    # Under a steady hazard, the share of time lost is about half the risk.
    return bool((2 * risk / result.times[-1] if result.estimand == "rmst" else risk) <= _RARE)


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
