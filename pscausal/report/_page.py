"""The report's sections and their wording."""

import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from .. import plot
from .._inference.result import Result
from ..plot._style import STRATUM_NAMES
from ._contents import Contents
from ._extensions import competing_event, subgroups
from ._html import bullets, figure, folded, page, paragraph, table

_ASSUMPTIONS = [
    "Assignment is as good as random, given the covariates, and everybody could have been "
    "assigned to either arm. Randomisation ensures this.",
    "Nobody does the opposite of what they are assigned under both arms (monotonicity). The data "
    "cannot confirm this; zeta in the sensitivity analysis relaxes it.",
    "Given the covariates, compliers would survive like always-takers under arm 1, and like "
    "never-takers under arm 0 (principal ignorability). The data cannot confirm this; xi relaxes "
    "it.",
    "Given the covariates, the arm and the treatment taken, leaving follow-up says nothing about "
    "the risk of the event.",
    "The covariates were measured before assignment, the treatment taken was settled before events "
    "could occur, and one person's assignment does not affect another's outcome.",
    "Enough of the models are right. For the multiply robust method: propensity, principal and "
    "censoring; or propensity and outcome; or principal and outcome. Analytic standard errors "
    "need all four; otherwise use the bootstrap.",
]
_PACKAGES = ("pscausal", "numpy", "scipy", "pandas", "scikit-learn", "xgboost", "scikit-survival")
_MOST_PLOTTED = 60


@dataclass(frozen=True)
class Wording:
    """What the page says that the model does not know; see `write_report`."""

    title: str
    arm_labels: Sequence[str]
    stratum_labels: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    time_unit: str | None = None
    flow: pd.DataFrame | None = None


def render(contents: Contents, wording: Wording) -> str:
    """Return the page."""
    names, unit = {**STRATUM_NAMES, **wording.stratum_labels}, wording.time_unit
    report = _Report(contents, wording.arm_labels, names, unit)
    result = contents.model.result_
    lead = paragraph(". ".join(result.summary().splitlines()[:2]) + ".")
    if unit:
        lead += paragraph(f"Times are in {unit}.")
    lead += bullets(wording.notes)
    sections = {
        "Warnings": [
            bullets(contents.warnings, "warnings") or paragraph("No warning was raised."),
            bullets(note for note in result.notes if note not in contents.warnings),
        ],
        "Rows": [] if wording.flow is None else [table(wording.flow)],
        "Design": report.design(),
        "Effects": report.effects(),
        "Competing event": competing_event(contents, report.named_table),
        "Subgroups": subgroups(contents, report.named_table),
        "Strata": report.strata(),
        "Balance": report.balance(),
        "Intention to treat": report.intention_to_treat(),
        "Sensitivity": report.sensitivity(),
        "Assumptions": [bullets(_ASSUMPTIONS)],
        "Settings": report.settings(),
    }
    return page(wording.title, lead, {name: parts for name, parts in sections.items() if parts})


@dataclass(frozen=True)
class _Report:
    contents: Contents
    arms: Sequence[str]
    names: dict[str, str]
    unit: str | None

    def _label_time(self, panels: Any) -> None:
        for panel in np.ravel(panels):
            if self.unit and panel.get_xlabel() == "Time":
                panel.set_xlabel(f"Time ({self.unit})", parse_math=False)

    def named_table(self, frame: pd.DataFrame) -> str:
        """Show a table with the user's names for strata and arms."""
        arms = dict(enumerate(self.arms))
        labels: dict[str, Any] = {
            "stratum": self.names,
            "arm": arms,
            "assigned": arms,
            "received": arms,
        }
        return table(frame.assign(**{k: frame[k].map(v) for k, v in labels.items() if k in frame}))

    def _over_time(self, draw: Any, result: Result, caption: str) -> str:
        count = len(result.strata())
        options = {"band": True, "stratum_labels": self.names, "arm_labels": self.arms}

        def panels(ax: Any) -> None:
            draw(result, ax=ax, **options)
            self._label_time(ax)

        return figure(
            panels,
            (1, count),
            (1.4 + 3 * count, 3.4),
            caption,
            sharey=True,
        )

    def design(self) -> list[str]:
        diagnostics = self.contents.model.diagnostics_
        models = (diagnostics[name] for name in ("overlap", "clipped", "effective_sizes", "losses"))
        return [
            paragraph("The rows analysed, by the arm assigned and the treatment received."),
            self.named_table(diagnostics.cells),
            folded(
                "Overlap, clipped rows, effective sizes and model losses",
                "".join(map(self.named_table, models)),
            ),
        ]

    def effects(self) -> list[str]:
        result = self.contents.model.result_
        effects = result.effects()
        quantity = (
            "the mean time without the event up to"
            if result.estimand == "rmst"
            else "the chance of being without the event at"
        )
        return [
            paragraph(
                f"An effect is {quantity} each time if assigned to {self.arms[1]}, minus the same "
                f"if assigned to {self.arms[0]}. A positive effect means later events, which is a "
                "benefit only if the event is a bad one. Shaded 95% bands hold at all times at "
                "once; the tables give 95% intervals for each time alone."
            ),
            self._over_time(plot.effects, result, "Effects over time, by stratum"),
            self.named_table(effects[effects["time"] == result.times[-1]]),
            folded("Effects at all times", self.named_table(effects)),
            self._over_time(plot.survival, result, "Curves under each arm, by stratum"),
            folded("Curves at all times", self.named_table(result.survival())),
            paragraph("Tests over all reporting times at once, by the largest absolute z-value."),
            table(result.tests()),
        ]

    def strata(self) -> list[str]:
        parts = [
            paragraph(
                "Compliers take what they are assigned. Always-takers take the treatment of "
                f"{self.arms[1]}, and never-takers that of {self.arms[0]}, whatever they are "
                "assigned. Nobody's stratum is observed; shares and profiles are estimated."
            ),
            self.named_table(self.contents.model.result_.strata()),
        ]
        profiles = self.contents.profiles
        if len(profiles):
            wide = {}
            for stratum, rows in profiles.groupby("stratum", sort=False):
                wide["covariate"] = rows["covariate"].to_numpy()
                pairs = zip(rows["mean"], rows["sd"], strict=True)
                wide[f"{self.names[stratum]}: mean (SD)"] = [
                    f"{m:,.2f} ({s:,.2f})" for m, s in pairs
                ]
            parts.append(table(pd.DataFrame(wide).assign(max_asd=rows["max_asd"].to_numpy())))
        return parts

    def balance(self) -> list[str]:
        smd, model = self.contents.balance, self.contents.model
        if smd.empty:
            return [paragraph("There are no covariates, so there is no balance to check.")]
        worst = smd.groupby("covariate")["weighted"].max().sort_values(ascending=False)
        shown = smd[smd["covariate"].isin(worst.index[:_MOST_PLOTTED])]
        count, height = len(model.strata_), max(2.6, 1.2 + 0.2 * min(len(worst), _MOST_PLOTTED))
        cut = (
            f" The plot shows the {_MOST_PLOTTED} least balanced."
            if len(worst) > _MOST_PLOTTED
            else ""
        )
        labels: dict[str, Any] = {"stratum_labels": self.names}
        return [
            paragraph(
                "Each stratum is seen in one cell of each arm. If the principal model is right, "
                "weighting makes the two alike. The standardised mean difference (SMD) is above "
                f"0.2 after weighting for {(worst > 0.2).sum()} of {len(worst)} covariates and "
                f"levels.{cut}"
            ),
            figure(
                lambda ax: plot.balance(shown, ax=ax, **labels),
                (1, count),
                (2.3 + 2.7 * count, height),
                "Love plot",
                sharex=True,
            ),
            folded("All SMDs", self.named_table(smd)),
            paragraph(
                "The fitted scores in each cell. Cells that barely overlap force the models to "
                "extrapolate."
            ),
            figure(
                lambda ax: plot.overlap(model, ax=ax, arm_labels=self.arms, **labels),
                (1, count + 1),
                (4.1 + 2.1 * count, 3),
                "Score overlap",
            ),
        ]

    def intention_to_treat(self) -> list[str]:
        result, parts = (
            self.contents.intention_to_treat,
            self.contents.model.result_.decomposition(),
        )
        return [
            paragraph(
                "The effect of assignment on everybody, from models fitted by arm that ignore the "
                "treatment taken."
            ),
            self._over_time(plot.effects, result, "The intention-to-treat effect over time"),
            self.named_table(result.effects().tail(1)),
            folded("At all times", self.named_table(result.effects())),
            paragraph(
                "That effect is also the sum of each stratum's share times its effect. The sum "
                "below rests on the models by cell, so it can differ a little from the estimate "
                "above."
            ),
            self.named_table(parts[parts["time"] == result.times[-1]]),
            folded("The decomposition at all times", self.named_table(parts)),
        ]

    def sensitivity(self) -> list[str]:
        tipping, grid = self.contents.tipping_points, self.contents.grid
        if tipping.empty:
            return [
                paragraph("With this design and method there is no sensitivity parameter to vary.")
            ]
        bounds = self.contents.bounds
        parts = [
            paragraph(
                "xi0 is the log ratio, at the last time, of the compliers' survival to the "
                "never-takers' under arm 0, given the covariates; xi1 is the same against "
                "always-takers under arm 1. zeta is the number of defiers per complier. The main "
                "analysis sets all to 0. The data allow these ranges:"
            ),
            table(bounds[bounds["parameter"].isin(tipping["parameter"])]),
            paragraph(
                "Tipping points: the smallest violation, one parameter at a time, at which the "
                "effect at the last time, or its 95% interval, reaches zero."
            ),
            self.named_table(tipping.drop(columns="time")),
        ]
        for name in dict.fromkeys(tipping["parameter"]):
            others = [other for other in ("xi0", "xi1", "zeta") if other != name]
            rows = grid[(grid[others] == 0).all(axis=1)].sort_values(name, kind="stable")
            shape = rows["stratum"].nunique(), rows[name].nunique()
            if shape[1] > 1:
                parts.append(paragraph(f"Effects as {name} varies, with 95% pointwise intervals:"))
                parts.append(self._multiples(rows, shape, f"Effects as {name} varies"))
        return parts

    def _multiples(self, rows: pd.DataFrame, shape: tuple[int, int], caption: str) -> str:
        def panels(ax: Any) -> None:
            plot.sensitivity(rows, ax=ax, stratum_labels=self.names)
            self._label_time(ax)

        return figure(
            panels,
            shape,
            (0.9 + 1.9 * shape[1], 0.7 + 1.5 * shape[0]),
            caption,
            sharex=True,
            sharey="row",
        )

    def settings(self) -> list[str]:
        model = self.contents.model
        options = model.get_params(deep=False) | {"times": np.asarray(model.times_).tolist()}
        for name, value in options.items():
            if name.endswith("_model") and value is None:
                options[name] = "logistic regression" if name.startswith("p") else "Cox model"
        options["covariates"] = options["covariates"] or "all, in every model"
        options["cross-fitted"] = model.diagnostics_.cross_fitted
        options["seed (random_state to repeat this fit)"] = model.seed_
        options["Python"] = platform.python_version()
        for package in _PACKAGES:
            with suppress(metadata.PackageNotFoundError):
                options[package] = metadata.version(package)
        return [
            table(pd.DataFrame({"setting": list(options), "value": map(str, options.values())}))
        ]
