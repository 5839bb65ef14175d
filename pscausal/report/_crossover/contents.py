"""Run every adjustment that the data allow, beside the two plain analyses."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..._data.target import optional_field
from ..._summaries.arms import ArmComparison, compare_arms
from ..._utils.typing import Array
from ...crossover import CensoringWeights, RankPreserving, TwoStage
from ...crossover._base import CrossoverEstimator
from ...crossover._histories import UnsuitableError
from ...crossover._unadjusted import Unadjusted
from ...exceptions import PscausalWarning
from .._contents import CONTRASTS, with_arm_names

ASSIGNMENT, CENSORED = "By assignment", "Censored at the switch"
RANK, TWO_STAGE, WEIGHTS = METHODS = "Rank-preserving", "Two-stage", "Censoring weights"
NOT_RECENSORED = ", not recensored"
_LATE_EFFECTS = (1.0, 0.75, 0.5, 0.25, 0.0)
_PSI = ["analysis", "late_effect", "arm", "estimate", "lower", "upper", "time_ratio"]


@dataclass(frozen=True)
class Contents:
    """The `fits` by name, with why any analysis was `omitted`, and what they `warned` of.

    `late_effects` has the rank-preserving model's psi and last effect under other assumptions.
    """

    y: Array
    clustered: bool
    covariates: Sequence[str]
    measured: Sequence[str]
    by_arm: ArmComparison
    fits: dict[str, Any] = field(default_factory=dict)
    omitted: dict[str, str] = field(default_factory=dict)
    warned: list[str] = field(default_factory=list)
    late_effects: list[dict[str, float]] = field(default_factory=list)

    def main(self, method: str) -> str | None:
        """Name the fit that stands for a method: the recensored one, if there is one."""
        return next((name for name in self.fits if name.startswith(method)), None)

    @cached_property
    def summaries(self) -> pd.DataFrame:
        """Every analysis's measures up to the last time."""
        return self._stacked(lambda fit: fit.summaries())

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Every analysis's differences at all times."""
        return self._stacked(lambda fit: fit.result_.effects())

    def _stacked(self, table: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PscausalWarning)  # `gather` has heard them
            tables = {name: table(fit).drop(columns="stratum") for name, fit in self.fits.items()}
        return pd.concat(tables, names=["analysis"]).reset_index(level=0).reset_index(drop=True)

    def tables(self, arms: Sequence[str]) -> dict[str, pd.DataFrame]:
        """Return the tables that leave as files, by name."""
        quantity = "survival" if self.fits[ASSIGNMENT].estimand == "survival" else "restricted mean"
        contrast = f"{quantity} under {arms[1]} minus that under {arms[0]}"
        contrasts = [CONTRASTS[measure].format(*arms) for measure in self.summaries["measure"]]
        psi = [
            {"analysis": name, "late_effect": getattr(fit, "late_effect", np.nan), **row}
            for name, fit in self.fits.items()
            for row in getattr(fit, "psi_", pd.DataFrame()).to_dict("records")
        ]
        psi += [{"analysis": self.main(RANK), **row} for row in self.late_effects[1:]]
        tables = {
            "effects": self.effects.assign(contrast=contrast),
            "survival": self._stacked(lambda fit: fit.result_.survival()),
            "summaries": self.summaries.assign(
                arm0_name=arms[0], arm1_name=arms[1], contrast=contrasts
            ),
            "psi": pd.DataFrame(psi, columns=_PSI),
        }
        return {f"crossover_{name}": with_arm_names(table, arms) for name, table in tables.items()}


def gather(
    X: pd.DataFrame,
    y: Array,
    visits: pd.DataFrame | None,
    groups: Array | None,
    options: Mapping[str, Any],
    step: Callable[[str], None],
) -> Contents:
    """Fit each analysis with those of the `options` that it has, naming each to `step`.

    One that these data do not allow is left out with its reason, unless none is left.
    """

    def fitted(model: CrossoverEstimator, **changes: Any) -> Any:
        own = {name: value for name, value in options.items() if name in model.get_params()}
        model = clone(model).set_params(**own | changes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PscausalWarning)  # they stay in diagnostics_
            return model.fit(X, y, groups=groups, visits=visits)

    # Faults of the data as a whole stop the run here.
    fitted(Unadjusted(), n_bootstrap=0)
    measured = [] if visits is None else list(visits.columns[2:])
    cluster = None if groups is None else pd.factorize(groups)[0]
    by_arm = compare_arms(y, None, cluster)
    contents = Contents(y, groups is not None, list(X.columns), measured, by_arm)
    models, last_times = {ASSIGNMENT: Unadjusted(), CENSORED: Unadjusted(censor=True)}, []
    for name, model in _adjustments(contents):
        try:
            last_times.append(fitted(model, n_bootstrap=0).times_)
            models[name] = model
        except UnsuitableError as error:
            if contents.omitted.get(name.removesuffix(NOT_RECENSORED)) != str(error):
                contents.omitted[name] = str(error)
    if not last_times:
        reasons = "".join(f"\n  {name}: {why}" for name, why in contents.omitted.items())
        raise ValueError(f"No method can adjust these data:{reasons}")
    times = min(last_times, key=max)  # by default, those that every method can reach
    for name, model in models.items():
        step(name.lower())
        contents.fits[name] = fit = fitted(model, times=times)
        contents.warned.extend(f"{name}: {text}" for text in fit.diagnostics_.warnings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PscausalWarning)
        contents.fits[ASSIGNMENT].result_.effects()  # which says if the replicates are too few
    contents.warned.extend(str(item.message) for item in caught)
    if main := contents.main(RANK):
        step("other effects after a switch")
        for part in _LATE_EFFECTS if (y["received"] > y["assigned"]).any() else ():
            row = {"late_effect": part, "arm": 1}
            with suppress(UnsuitableError):  # there is no root, which the table shows by a dash
                fit = contents.fits[main]
                if part != fit.late_effect:
                    fit = fitted(fit, late_effect=part, times=times, n_bootstrap=0)
                row |= fit.psi_.to_dict("records")[0]
                row["effect"] = fit.result_.effects()["estimate"].iloc[-1]
            contents.late_effects.append(row)
    return contents


def _adjustments(contents: Contents) -> Iterator[tuple[str, Any]]:
    """List the methods that the columns allow, and note in `omitted` those that they do not."""
    y, omitted = contents.y, contents.omitted
    kinds: dict[str, Any] = {RANK: RankPreserving, TWO_STAGE: TwoStage}
    if optional_field(y, "progression_time") is None:
        del kinds[TWO_STAGE]
        omitted[TWO_STAGE] = "It needs the times of progression, in --progression-time."
    if not (has_cutoffs := optional_field(y, "cutoff_time") is not None):
        omitted["Recensoring"] = (
            "It needs each person's time to the trial's cut-off, in --cutoff-time. Without it, "
            "adjusted times are censored in a way that depends on who switched, which can bias "
            "them."
        )
    for name, kind in kinds.items():
        if has_cutoffs:
            yield name, kind()
        yield name + NOT_RECENSORED, kind(recensor=False)
    if contents.covariates or contents.measured or TWO_STAGE in kinds:
        yield WEIGHTS, CensoringWeights()
    else:
        omitted[WEIGHTS] = (
            "Without --covariates or --progression-time, it is the same as censoring at the switch."
        )
