"""The methods paragraph, the assumptions and the settings, true to the options used."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata

import numpy as np
import pandas as pd

from .._data.table import column_names
from .._data.trial import is_learner
from .._version import __version__
from .._violations.parameters import MATES
from ._html import bullets, folded, paragraph, subheading, table, verbatim
from ._refits import has_own_learners, known_propensity
from ._switching import assumed, done
from ._wording import ReportContext, joined

_REFERENCE = (
    "Cheng C, Liu B, Wruck L, Li F, Li F. Multiply robust estimation for causal survival analysis "
    "with treatment noncompliance. The Annals of Applied Statistics. doi:10.1214/25-AOAS2117."
)
_PACKAGES = ("pscausal", "numpy", "scipy", "pandas", "scikit-learn", "xgboost", "scikit-survival")
_ESTIMATORS = {
    "multiply_robust": "multiply robust estimator",
    "weighting": "singly robust weighting estimator",
    "principal_outcome": "singly robust estimator from the principal and outcome models",
    "propensity_outcome": "singly robust estimator from the propensity and outcome models",
}
_SUBJECTS = {
    "propensity": "assignment",
    "principal": "the treatment taken (in each arm)",
    "outcome": "the event",
    "censoring": "censoring",
}
# More covariates than this would swamp the paragraph, and are only counted.
_MOST_NAMED = 25


def _learner(name: str, learner: object) -> str:
    if learner is None:
        return "logistic regression" if name.startswith("p") else "Cox regression"
    if isinstance(learner, Mapping):
        return f"the best of the candidates {joined(list(learner))}"
    return type(getattr(learner, "steps", [(name, learner)])[-1][1]).__name__


def _models(voice: ReportContext) -> list[str]:
    model, fit, learners = voice.model, voice.fit.analysis.fit, voice.fit.learners
    needed = {name for group in voice.fit.analysis.method.sufficient for name in group}
    if not voice.mixed:
        needed.discard("principal")
    known, text = known_propensity(model), []
    if known is not None and "propensity" in needed:
        needed.remove("propensity")
        value = (
            f"for each participant (column {known})" if isinstance(known, str) else f"({known:g})"
        )
        text.append(f"The chance of assignment to {voice.arms[1]} was known {value}.")
    used = [name for name in fit.sample.needed(_SUBJECTS) if name in needed]
    by = [f"{_SUBJECTS[name]} by {_learner(name, learners[name])}" for name in used]
    text.append(
        f"We modelled {joined(by)}, with a separate {voice.words.outcome_model} for each "
        "combination of arm and treatment taken."
    )
    if voice.has_switch_model:
        used.append("switch")
        text.append(
            "The time to a switch within the window was modelled by "
            f"{_learner('switch', fit.spec.learners['switch'])}, for each arm and first treatment."
        )
    names, groups = column_names(fit.data.table), dict[tuple[int, ...], list[str]]()
    for name in used:
        groups.setdefault(fit.data.inputs.columns[name], []).append(name)
    for columns, owners in groups.items():
        listed = joined([str(names[j]) for j in columns]) or "no covariates"
        listed = f"{len(columns):,} covariates" if len(columns) > _MOST_NAMED else listed
        which = "" if len(groups) == 1 else f"{joined(owners)} "
        text.append(f"The {which}model{'s' if len(owners) > 1 else ''} adjusted for {listed}.")
    if model.missing == "indicator" and any(learners[name] is None for name in used):
        text.append(
            "In the regressions, any missing covariate values were filled in and marked by an "
            "indicator."
        )
    if any(isinstance(learners[name], Mapping) for name in used):
        text.append(
            "Each model took the first candidate whose log loss, held out within its own training "
            "rows, was within a standard error of the lowest."
        )
    if fit.cross_fitted:
        repeats = f", {len(fit.folds)} times, taking the median" if len(fit.folds) > 1 else ""
        plain = [name for name in used if fit.spec.learners[name] is None]
        whole = (
            plain
            if fit.folds[0][0].defaults_use_all
            else [name for name in plain if name == "switch"]
        )
        text.append(f"The models were cross-fitted in {len(fit.folds[0])} folds{repeats}.")
        if whole:
            models = "models alone were" if whole[1:] else "model alone was"
            text.append(f"The {joined(whole)} {models} fitted to everybody.")
    if model.clip:
        text.append(f"Probabilities that are divided by were floored at {model.clip:g}.")
    if model.monotone:
        text.append(voice.words.kept_in_range)
    if fit.sample.weighted:
        text.append("Sampling weights were used in every model and average.")
    return text


def _errors(voice: ReportContext) -> str:
    model, sample = voice.model, voice.fit.sample
    if not voice.has_errors:
        return "No standard errors were computed; with these options they need the bootstrap."
    plain = model.inference == "influence"
    if model.n_bootstrap:
        count = model.n_bootstrap - model.diagnostics_.bootstrap_failures["replicates"].sum()
        source = f"{count:,} bootstrap replicates, each refitting the models"
        limits = "are bootstrap percentiles"
    else:
        source, limits = "influence values that take the fitted models as given", "are normal"
        if not plain and not all(map(is_learner, voice.fit.learners.values())):
            fitted = "any default regressions" if has_own_learners(voice.fit) else "the models"
            source = f"a sandwich estimator that allows for the fitting of {fitted}"
    if not plain:
        limits = f"treat each {voice.words.each_estimate} as a proportion, and combine two by "
        limits += "variance recovery"
    clusters = ""
    if sample.cluster is not None:
        clusters = f", with the {sample.n_clusters:,} clusters as the independent units"
    text = f"Standard errors come from {source}{clusters}; 95% confidence limits {limits}."
    return text + _switch_errors(voice)


def _switch_errors(voice: ReportContext) -> str:
    if not voice.has_switch_model:
        return ""
    if voice.model.n_bootstrap:
        return " The switch model was refitted in each replicate too."
    if voice.model.inference == "influence":
        return " The chances of switching are taken as known, so limits may be too narrow."
    if voice.fit.analysis.fit.spec.learners["switch"] is None:
        return " The errors also allow for the fitting of the switch model."
    return " The errors allow for the switch model's fitting as if it had no covariates."


def _paragraph(voice: ReportContext) -> str:
    about, contents = voice.about, voice.contents
    strata = joined([voice.who(stratum) for stratum in voice.model.strata_])
    needs = ["ignorable assignment"] + ["monotonicity", "principal ignorability"] * voice.mixed
    needs += [] if voice.yes_or_no else ["independent censoring"]
    text = [
        f"We estimated the effect of assignment to {voice.arms[1]} rather than {voice.arms[0]} on "
        f"the {voice.quantity} {voice.by} among {strata}{voice.given}, in {about.n_rows:,} "
        f"participants with {about.design}. We used the {_ESTIMATORS[about.method]} of Cheng et "
        f"al. (doi:10.1214/25-AOAS2117), which here assumes {joined(needs)}, given the "
        "covariates.",
        *done(voice),
        *_models(voice),
    ]
    if contents.competing is not None:
        text.append(
            "The competing event had a cause-specific model of its own, and risks are cumulative "
            "incidences."
        )
    text.append(_errors(voice))
    if not voice.yes_or_no:
        text.append("Hazard ratios, medians and rates were computed from the estimated curves.")
    varied = {
        "monotonicity" if name == "zeta" else "principal ignorability"
        for name in contents.survey.tipping_points["parameter"]
    }
    if any(result is not None for result, _ in contents.timings.values()):
        text.append(f"We also tried other {voice.timing.name}s, chosen post hoc.")
    if varied:
        text.append(f"Sensitivity analyses relaxed {joined(sorted(varied))}.")
    if voice.mixed:
        text.append("Bounds without principal ignorability have Imbens and Manski's limits.")
    if contents.subgroups is not None:
        by = joined([str(name) for name in contents.subgroups["variable"].unique()])
        text.append(f"Subgroups by {by} were compared without correction for multiplicity.")
    return " ".join([*text, f"The analysis used pscausal {__version__}."])


def _assumptions(voice: ReportContext) -> list[str]:
    model = voice.model
    mates = [
        f"{voice.who(stratum)} under {voice.arms[arm]}"
        for arm, stratum in enumerate(MATES)
        if stratum in model.strata_
    ]
    groups = map(voice.fit.sample.needed, voice.fit.analysis.sufficient)
    sets = "; or ".join(map(joined, groups))
    right = f"Enough of the models are right: {sets}."
    if voice.has_errors and not model.n_bootstrap:
        if model.inference == "influence":
            every = "all of them" if voice.windowed else voice.words.all_models
            right += f" These standard errors need {every}; otherwise use the bootstrap."
        elif has_own_learners(voice.fit):
            right += " The standard errors also need the learners that were given to be accurate."
    lines = [
        "Assignment is as good as random, given the covariates, and everybody could have been "
        "assigned to either arm. Randomisation ensures this.",
        "Nobody would do the opposite of what they are assigned under both arms (monotonicity)"
        f"{voice.then and f', judged by their treatment{voice.then}'}.",
    ]
    if mates:
        lines.append(
            f"Given the covariates, {voice.who('complier')} would fare like "
            f"{' and like '.join(mates)} (principal ignorability). The data cannot confirm this."
        )
    settled = (
        "" if voice.timing.name else "the treatment taken was settled before events could occur, "
    )
    return [
        *lines,
        *assumed(voice),
        voice.words.leaving,
        f"The covariates were measured before assignment, {settled}and one person's assignment "
        "does not affect another's outcome.",
        right,
    ]


def _settings(voice: ReportContext) -> str:
    model = voice.model
    options = model.get_params(deep=False) | {"times": np.asarray(model.times_).tolist()}
    unused = {"window": ["landmark"], "landmark": ["window", "switch_model"]}
    for name in unused.get(voice.timing.name, ["window", "landmark", "switch_model"]):
        del options[name]
    for name in ("censoring_model", "estimand", "n_knots") if voice.yes_or_no else ():
        del options[name]
    for name, value in options.items():
        if name.endswith("_model") and value is None:
            options[name] = _learner(name, None)
    options["covariates"] = options["covariates"] or "all, in every model"
    options["cross-fitted"] = model.diagnostics_.cross_fitted
    return table(pd.DataFrame({"setting": list(options), "value": map(str, options.values())}))


def _run(voice: ReportContext) -> list[str]:
    if not voice.wording.options:
        return []
    inputs = (f"{name} has the SHA-256 {code}" for name, code in voice.wording.inputs.items())
    return [
        paragraph("These options, which options.txt holds too, repeat the run."),
        verbatim(voice.wording.options),
        bullets(inputs, "small"),
    ]


def methods(voice: ReportContext) -> list[str]:
    """Write what was done, for a paper, and what it takes to repeat it."""
    versions = [f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return [
        paragraph(_paragraph(voice)),
        paragraph(_REFERENCE, "small"),
        subheading("Assumptions"),
        bullets(_assumptions(voice)),
        subheading("Settings"),
        paragraph(f"random_state={voice.model.seed_} repeats this fit. {', '.join(versions)}."),
        *_run(voice),
        folded("Every option", _settings(voice)),
    ]
