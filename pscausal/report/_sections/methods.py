"""The methods, ready for a manuscript, and the settings that repeat the analysis."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata

import numpy as np
import pandas as pd

from ..._data.table import column_names
from ..._data.trial import is_learner
from ..._version import __version__
from .._blocks import Block, Bullets, Folded, Paragraph, Verbatim
from .._context import ReportContext
from .._refits import has_own_learners, known_propensity
from .._terms import ReportTerms
from .._text import joined, sentences, table_of
from .participants import exclusions
from .switching import done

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
    "principal": "the treatment taken",
    "outcome": "the event",
    "censoring": "censoring",
}
# More covariates than this would swamp the paragraph, and are only counted.
_MOST_NAMED = 25


def methods(report: ReportContext) -> list[Block]:
    """Write what was done, as a paper would."""
    texts = [
        sentences(_population(report), _by_arm(report)),
        sentences(_main_analysis(report), *done(report), *_models(report), _errors(report)),
        _further_analyses(report),
    ]
    return [*map(Paragraph, texts), Paragraph(_REFERENCE, "note")]


def _population(report: ReportContext) -> str:
    count, excluded = report.contents.by_arm.arms["n"].sum(), exclusions(report)
    if not excluded:
        return f"We analysed {count:,} participants."
    reasons = joined([f"{number:,} {reason}" for reason, number in excluded.items()])
    total = count + sum(excluded.values())
    return f"Of {total:,} records we excluded {reasons}, which left {count:,} participants."


def _by_arm(report: ReportContext) -> str:
    found = report.contents.by_arm
    tools = ["Kaplan-Meier curves", "the log-rank test", "Cox regression"]
    if found.has_competing:
        tools = ["cumulative incidences", "the cause-specific log-rank test", "Cox regression"]
    if found.yes_or_no:
        tools = ["the risk ratio", "the chi-square test"]
    return sentences(
        f"The randomised arms were compared without adjustment by {joined(tools)}.",
        "These used robust variances." if found.robust else "",
    )


def _main_analysis(report: ReportContext) -> str:
    strata = joined([report.who(stratum) for stratum in report.model.strata_])
    needs = ["assignment is random"]
    if report.mixed:
        needs += [
            "nobody does the opposite of either assignment (monotonicity)",
            "strata with the same arm and treatment fare alike (principal ignorability)",
        ]
    needs += [] if report.yes_or_no else ["censoring is independent of the event"]
    return (
        f"We estimated the effect of assignment to {report.arms[1]} rather than {report.arms[0]} "
        f"on the {report.outcome} among {strata}. We used the "
        f"{_ESTIMATORS[report.about.method]} of Cheng et al. It assumes that, given the "
        f"covariates, {joined(needs)}."
    )


def _learner(name: str, learner: object) -> str:
    if learner is None:
        return "logistic regression" if name.startswith("p") else "Cox regression"
    if isinstance(learner, Mapping):
        return f"the best of the candidates {joined(list(learner))}"
    return type(getattr(learner, "steps", [(name, learner)])[-1][1]).__name__


def _models(report: ReportContext) -> list[str]:
    model, fit, learners = report.model, report.fit.analysis.fit, report.fit.learners
    needed = {name for group in report.fit.analysis.method.sufficient for name in group}
    if not report.mixed:
        needed.discard("principal")
    known, text = known_propensity(model), []
    if known is not None and "propensity" in needed:
        needed.remove("propensity")
        value = (
            f"for each participant (column {known})" if isinstance(known, str) else f"({known:g})"
        )
        text.append(f"The chance of assignment to {report.arms[1]} was known {value}.")
    used = [name for name in fit.sample.needed(_SUBJECTS) if name in needed]
    subjects: dict[str, list[str]] = {}
    for name in used:
        subjects.setdefault(_learner(name, learners[name]), []).append(_SUBJECTS[name])
    by = [f"{joined(own)} by {learner}" for learner, own in subjects.items()]
    text.append(f"We modelled {', and '.join(by)}.")
    if "outcome" in used:
        text.append("Each combination of arm and treatment taken had its own model of the event.")
    if report.has_switch_model:
        used.append("switch")
        text.append(
            "The time to a switch within the window was modelled by "
            f"{_learner('switch', fit.spec.learners['switch'])}, for each arm and first treatment."
        )
    if report.contents.competing is not None:
        text.append(
            "The competing event had a cause-specific model, and risks are cumulative incidences."
        )
    text += [*_covariates(report, used), *_cross_fitting(report, used)]
    if model.clip:
        text.append(
            f"In inverse probability weights, probabilities below {model.clip:g} were set to "
            f"{model.clip:g}."
        )
    if model.monotone and (report.yes_or_no or report.means):
        text.append("Estimates were kept within their possible range.")
    elif model.monotone:
        text.append("Survival curves were constrained to lie between 0 and 1, and not to rise.")
    if fit.sample.weighted:
        text.append("Sampling weights were used in every model and average.")
    return text


def _covariates(report: ReportContext, used: list[str]) -> list[str]:
    data, text = report.fit.analysis.fit.data, []
    names, groups = column_names(data.table), dict[tuple[int, ...], list[str]]()
    for name in used:
        groups.setdefault(data.inputs.columns[name], []).append(name)
    for columns, owners in groups.items():
        labels = [report.label(names[j]) for j in columns]
        listed = "; ".join(labels) if "," in "".join(labels) else joined(labels) or "no covariates"
        listed = f"{len(columns):,} covariates" if len(columns) > _MOST_NAMED else listed
        which = "" if len(groups) == 1 else f"{joined(owners)} "
        text.append(f"The {which}model{'s' if len(owners) > 1 else ''} adjusted for {listed}.")
    if report.model.missing == "indicator" and any(report.fit.learners[k] is None for k in used):
        text.append("In the regressions, missing covariate values were handled by indicators.")
    return text


def _cross_fitting(report: ReportContext, used: list[str]) -> list[str]:
    fit, text = report.fit.analysis.fit, []
    if any(isinstance(report.fit.learners[name], Mapping) for name in used):
        text.append(
            "Each model took the first candidate whose log loss, held out within its own training "
            "rows, was within a standard error of the lowest."
        )
    if not fit.cross_fitted:
        return text
    text.append(f"The models were cross-fitted in {len(fit.folds[0])} folds.")
    if len(fit.folds) > 1:
        text.append(f"We took the median of {len(fit.folds)} such splits.")
    whole = [
        name
        for name in used
        if fit.spec.learners[name] is None
        and (fit.folds[0][0].defaults_use_all or name == "switch")
    ]
    if whole:
        models = "models alone were" if whole[1:] else "model alone was"
        text.append(f"The {joined(whole)} {models} fitted to everybody.")
    return text


def _errors(report: ReportContext) -> str:
    model, sample = report.model, report.fit.sample
    if not report.has_errors:
        return "No standard errors were computed; with these options they need the bootstrap."
    plain = model.inference == "influence"
    if model.n_bootstrap:
        count = model.n_bootstrap - model.diagnostics_.bootstrap_failures["replicates"].sum()
        errors = (
            f"Standard errors came from {count:,} bootstrap replicates, which refitted the models."
        )
    elif plain or all(map(is_learner, report.fit.learners.values())):
        errors = (
            "Standard errors came from influence values, with the fitted models taken as given."
        )
    elif has_own_learners(report.fit):
        errors = "Sandwich standard errors included the uncertainty of any fitted regressions."
    else:
        errors = "Sandwich standard errors included the uncertainty of the fitted models."
    limits = (
        "Binomial 95% confidence limits at each arm's effective sample size were combined by the "
        "method of variance estimates recovery."
    )
    if plain:
        limits = f"The 95% limits are {'bootstrap percentiles' if model.n_bootstrap else 'normal'}."
    clusters = f"We took the {sample.n_clusters:,} clusters as the independent units."
    return sentences(
        errors, _switch_errors(report), clusters if sample.cluster is not None else "", limits
    )


def _switch_errors(report: ReportContext) -> str:
    if not report.has_switch_model:
        return ""
    if report.model.n_bootstrap:
        return "The switch model was refitted in each replicate too."
    if report.model.inference == "influence":
        return "The chances of switching are taken as known, so limits may be too narrow."
    if report.fit.analysis.fit.spec.learners["switch"] is None:
        return "The errors also allow for the fitting of the switch model."
    return "The errors allow for the switch model's fitting as if it had no covariates."


def _further_analyses(report: ReportContext) -> str:
    contents, text = report.contents, []
    text.append(
        "The adjusted intention-to-treat effect was estimated in all participants, by a doubly "
        "robust method with the same covariates."
    )
    if not report.yes_or_no:
        text.append(
            "Adjusted hazard ratios, medians and rates were computed from the estimated curves, "
            f"up to {report.when}."
        )
    if contents.comparators:
        text.append("We also report per-protocol, as-treated and instrumental-variable analyses.")
    if any(result is not None for result, _ in contents.timings.values()):
        text.append(f"We tried other {report.timing.name}s, chosen post hoc.")
    varied = {
        "monotonicity" if name == "zeta" else "principal ignorability"
        for name in contents.sensitivity.tipping_points["parameter"]
    }
    if varied:
        text.append(f"Sensitivity analyses relaxed {joined(sorted(varied))}.")
    if report.mixed:
        text.append(
            "Bounds without principal ignorability have the confidence limits of Imbens and "
            "Manski (2004)."
        )
    if contents.subgroups is not None:
        by = joined([report.label(name) for name in contents.subgroups["variable"].unique()])
        text.append(f"Subgroups by {by} were compared without correction for multiplicity.")
    return sentences(*text, f"The analysis used pscausal {__version__}.")


def settings(report: ReportContext) -> list[Block]:
    """Say what it takes to repeat the analysis, and list the estimator's options."""
    options = Folded(table_of(_options(report), "Every option of the estimator."))
    return [*to_repeat(report, report.model.seed_), options]


def to_repeat(report: ReportTerms, seed: int) -> list[Block]:
    """Give the seed and the versions, and a command's options and inputs."""
    versions = [f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    used = f"random_state={seed} repeats this fit. It used {joined(versions)}."
    blocks: list[Block] = [Paragraph(used)]
    if report.options.options:
        inputs = [f"{name} has the SHA-256 {code}" for name, code in report.options.inputs.items()]
        blocks += [
            Paragraph("These options, which options.txt holds too, repeat the run."),
            Verbatim(report.options.options),
            Bullets(inputs, "note"),
        ]
    return blocks


def _options(report: ReportContext) -> pd.DataFrame:
    model = report.model
    options = model.get_params(deep=False) | {"times": np.asarray(model.times_).tolist()}
    unused = {"window": ["landmark"], "landmark": ["window", "switch_model"]}
    for name in unused.get(report.timing.name, ["window", "landmark", "switch_model"]):
        del options[name]
    for name in ("censoring_model", "estimand", "n_knots") if report.yes_or_no else ():
        del options[name]
    for name, value in options.items():
        if name.endswith("_model") and value is None:
            options[name] = _learner(name, None)
    options["covariates"] = options["covariates"] or "all, in every model"
    options["cross-fitted"] = model.diagnostics_.cross_fitted
    return pd.DataFrame({"setting": list(options), "value": map(str, options.values())})
