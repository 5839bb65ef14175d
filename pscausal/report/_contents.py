"""Compute what a report shows."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._estimators.baseline import describe_arms
from .._estimators.finished import FinishedFit, Question, about, answers, finished
from .._estimators.intention import IntentionToTreat
from .._estimators.principal_scores import describe_strata
from .._estimators.principal_survival import PrincipalSurvival
from .._inference.result import Result
from .._summaries.arms import ArmComparison, compare_arms
from .._utils.typing import Covariates
from .._violations.parameters import SensitivityModel
from ..exceptions import PscausalWarning
from ..heterogeneity._subgroups import subgroups_question
from ..sensitivity import worst_case
from ..sensitivity._grid import grid_question
from ..sensitivity._tipping import SensitivityProfile, profile_question, round_settings
from ._refits import Benchmarks, Comparator, benchmarks, comparators, other_timings

# Up to this risk among compliers, ratios of survival are too near to 1 to be judged, so the report
# speaks of risk.
_RARE = 0.3
CONTRASTS = {
    "risk_difference": "risk under {1} minus that under {0}",
    "risk_ratio": "risk under {1} divided by that under {0}",
    "number_needed": "1 divided by (risk under {1} minus that under {0})",
    "rmst_difference": "restricted mean under {1} minus that under {0}",
    "median_difference": "median under {1} minus that under {0}",
    "hazard_ratio": "hazard under {1} divided by that under {0}",
    "event_rate_ratio": "event rate under {1} divided by that under {0}",
}


def table_files(*, competing: bool, subgroups: bool) -> list[str]:
    """Name the files of `Contents.tables`, before there is a fit."""
    names = ["effects", "survival", "strata", "balance", "sensitivity", "intention_to_treat"]
    names += (
        ["summaries", "worst_case", "baseline"] + ["risk"] * competing + ["subgroups"] * subgroups
    )
    return [f"{name}.csv" for name in names]


@dataclass(frozen=True)
class Contents:
    """The analyses behind a report. `raised` has the text and the class of their warnings."""

    fit: FinishedFit[PrincipalSurvival]
    baseline: pd.DataFrame
    by_arm: ArmComparison
    balance: pd.DataFrame
    profiles: pd.DataFrame
    intention_to_treat: Result
    summaries: pd.DataFrame
    worst_case: pd.DataFrame
    comparators: dict[str, Comparator]
    timings: dict[float, Comparator]
    xi_scale: str
    sensitivity: SensitivityProfile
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

    def tables(self, arms: Sequence[str]) -> dict[str, pd.DataFrame]:
        """Return the tables that leave as files, by name.

        Those by arm end with its name, and those of differences with what is subtracted from what.
        """
        result, names = self.fit.model.result_, [str(arms[arm]) for arm in (0, 1)]
        tables: dict[str, Any] = {
            "effects": _with_band(result.effects),
            "survival": _with_band(result.survival),
            "strata": result.strata(),
            "balance": self.balance,
            "sensitivity": self.grid,
            "intention_to_treat": _with_band(self.intention_to_treat.effects),
            "summaries": self.summaries.assign(arm0_name=names[0], arm1_name=names[1]),
            "worst_case": self.worst_case,
            "baseline": self.baseline.assign(arm0_name=names[0], arm1_name=names[1]),
            "risk": self.risks(),
            "subgroups": self.subgroups,
        }
        for name in ("effects", "sensitivity", "intention_to_treat", "worst_case", "subgroups"):
            if (table := tables[name]) is not None:
                contrast = f"{about(result).quantity} under {names[1]} minus that under {names[0]}"
                tables[name] = table.assign(contrast=contrast)
        contrasts = [CONTRASTS[measure].format(*names) for measure in self.summaries["measure"]]
        tables["summaries"] = tables["summaries"].assign(contrast=contrasts)
        return {k: with_arm_names(table, names) for k, table in tables.items() if table is not None}


def with_arm_names(table: pd.DataFrame, arms: Sequence[str]) -> pd.DataFrame:
    """End a table that is by arm with each arm's name."""
    return table.assign(arm_name=[arms[k] for k in table["arm"]]) if "arm" in table else table


def _with_band(table: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    band = table(band=True)
    return table().assign(band_lower=band["lower"], band_upper=band["upper"])


def gather(
    model: PrincipalSurvival, by: Covariates | None, *, tables: bool, step: Callable[[str], None]
) -> Contents:
    """Run the analyses, naming each to `step`. The grid is only for `tables`."""
    fit = finished(model, PrincipalSurvival)
    model, usual = fit.model, SensitivityModel(fit.analysis)
    space = SensitivityModel(fit.analysis, "risk") if _is_rare(model.result_) else usual
    raised: dict[str, type[Warning]] = {}

    def run(origin: str, work: Callable[..., Any], *arguments: object) -> Any:
        step(origin.lower())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PscausalWarning)
            done = work(*arguments)
        raised.update({f"{origin}: {item.message}": item.category for item in caught})
        return done

    origins = {"profile": "Sensitivity analysis", "grid": "Sensitivity analysis", "by": "Subgroups"}
    questions: dict[str, Question[Any]] = {
        "profile": run(origins["profile"], profile_question, space)
    }
    if tables:
        questions["grid"] = run(origins["grid"], grid_question, usual, round_settings(usual))
    if by is not None:
        questions["by"] = run(origins["by"], subgroups_question, fit, by)
    pending = answers(list(questions.values()))
    found = {name: run(origins[name], next, pending) for name in questions}
    by_assignment = run("Intention to treat", _by_assignment, model)
    summaries = [run("Summaries", own.summaries) for own in (model, by_assignment)]
    step("other analyses")
    others, timings = comparators(fit), other_timings(fit)
    step("covariate benchmarks")
    profiles = describe_strata(model)
    has_xi = any(name.startswith("xi") for name in space.parameters)
    return Contents(
        fit=fit,
        baseline=describe_arms(model),
        by_arm=compare_arms(*fit.randomised()[1:]),
        balance=model.balance(),
        profiles=profiles,
        intention_to_treat=by_assignment.result_,
        summaries=pd.concat(summaries, ignore_index=True),
        worst_case=run("Worst case", worst_case, model),
        comparators=others,
        timings=timings,
        xi_scale=space.xi_scale,
        sensitivity=found["profile"],
        benchmarks=benchmarks(fit, profiles, space.xi_scale) if has_xi else Benchmarks(None, ""),
        grid=found.get("grid"),
        subgroups=found.get("by"),
        raised=raised,
    )


def _by_assignment(model: PrincipalSurvival) -> IntentionToTreat:
    try:
        return model.intention_to_treat()
    except ValueError as error:
        if model.landmark is None:
            raise
        raise ValueError(
            "The report needs intention to treat, which also covers those who did not reach the "
            f"landmark. With them it failed: {error}"
        ) from error


def _is_rare(result: Result) -> bool:
    risk = result.risk().query("stratum == 'complier'")["estimate"].max()
    span = result.times[-1] - about(result).timing.start
    # Under a steady hazard, the share of time lost is about half the risk.
    return bool((2 * risk / span if result.estimand == "rmst" else risk) <= _RARE)
