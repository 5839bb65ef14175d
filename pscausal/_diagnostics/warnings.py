"""When a fit warrants a warning or a note, and their wording."""

from collections.abc import Iterator

import numpy as np

from .._formulas.coarse import log_likelihood
from .._inference.analysis import Analysis, Estimation
from .._nuisances.crossfit import CrossFit
from .._nuisances.likelihoods import Likelihoods
from .._nuisances.stage import Stage
from .._utils.checks import gist
from .._utils.typing import Array, Covariates
from ..exceptions import (
    CovariateWarning,
    LearnerWarning,
    OverlapWarning,
    PscausalWarning,
)
from .evidence import MANY_NEGATIVE, Evidence
from .form import form_warnings
from .instrument import instrument_notes, instrument_warnings
from .screening import LARGE_SMD, find_imbalances, find_leaks
from .selection import selection_warnings
from .separation import find_separated, separation_notes, separation_warnings
from .switching import timing_notes
from .tables import Diagnostics
from .timing import timing_warnings
from .uncertainty import inference_warnings

# With fewer, a 95% limit rests on the two most extreme replicates.
_FEW_REPLICATES = 100
_FIELDS = {
    "competing": "the competing event",
    "time": "the follow-up time",
    "event": "the event flag",
    "received": "the receipt",
    "switch_time": "the time of switching",
}


def model_warnings(analysis: Analysis, tables: Diagnostics) -> list[PscausalWarning]:
    """List the warnings about the fitted models, which hold whatever is estimated."""
    return [
        *separation_warnings(tables._separated),
        *_prediction_warnings(analysis.fit),
        *form_warnings(analysis.fit, analysis.sufficient),
        *_balance_warnings(analysis.fit),
    ]


def estimate_warnings(
    analysis: Analysis, estimation: Estimation, tables: Diagnostics
) -> list[PscausalWarning]:
    """List the warnings about the estimates at the analysis's times."""
    evidence, estimates = Evidence(analysis.fit), estimation.estimates
    compliers = estimation.vector.positions[0].shares[0]
    share = estimates.value[compliers], estimates.std_error[compliers]
    return [
        *_clipping_warnings(analysis, tables),
        *evidence.overlap_warnings(),
        *evidence.follow_up_warnings(analysis.estimand),
        *evidence.size_warnings(analysis.compliance.strata(), share),
        *inference_warnings(analysis, estimation),
        *instrument_warnings(analysis, estimation),
        *timing_warnings(analysis.fit, analysis.timing_faults, analysis.times[-1]),
    ]


def leak_warnings(table: Covariates, y: Array) -> Iterator[PscausalWarning]:
    """Report covariates that are part of the target under another name."""
    if leaks := find_leaks(table, y):
        named = "; ".join(f"{name!r} gives away {_FIELDS[field]}" for name, field in leaks.items())
        yield CovariateWarning(
            f"In X, {named}: it is that, or a monotone function of it. Covariates must be measured "
            "before assignment; with such a column the effects are wrong, usually near 0. Remove "
            "it from X."
        )


def _balance_warnings(fit: CrossFit) -> Iterator[PscausalWarning]:
    if found := find_imbalances(fit):
        worst = {item.covariate: item for item in reversed(found)}
        named = [
            f"{name!r} ({smd:.2f}, stratum {stratum})"
            for smd, name, stratum in sorted(worst.values(), reverse=True)
        ]
        rest = f" and {len(named) - 5} more" if len(named) > 5 else ""
        yield CovariateWarning(
            f"After weighting, the standardised mean difference is above {LARGE_SMD:g}, and beyond "
            f"chance, for {', '.join(named[:5])}{rest}. The propensity or principal model misses "
            "how these act, so the estimates may be biased. Give both models these columns, in a "
            "form that fits, or use auto_learners()."
        )


def _clearly_beaten(likelihoods: Likelihoods, rival: Array) -> bool:
    """Say whether other chances fit better by three standard errors, and by 2% of the loss."""
    gain = log_likelihood(rival) - log_likelihood(likelihoods.model)
    share = likelihoods.weight / likelihoods.weight.sum()
    mean = share @ gain
    error = np.sqrt(share**2 @ (gain - mean) ** 2)
    return bool(
        len(gain) >= 30 and mean > max(3 * error, -0.02 * likelihoods.mean_log(rival), 1e-6)
    )


def learner_warnings(fit: CrossFit) -> Iterator[PscausalWarning]:
    """Report separation, the learners' own warnings, and poor held-out predictions."""
    yield from separation_warnings(find_separated(fit))
    yield from _prediction_warnings(fit)


def _prediction_warnings(fit: CrossFit) -> Iterator[PscausalWarning]:
    yield from selection_warnings(fit)
    for stage in fit.stages:
        yield from _stage_warnings(stage)


def _stage_warnings(fit: Stage) -> Iterator[PscausalWarning]:
    models = fit.fold_models
    said: dict[str, tuple[str, str]] = {}
    for place, message in ((m.place(key), text) for m in models for key, text in m.messages):
        said.setdefault(gist(message[:80]), (place, message))
    for place, message in said.values():
        yield LearnerWarning(f"The learner for {place}, and perhaps others, warned: {message}")
    poor = []
    for key, likelihoods in fit.held_out.items():
        loss, constant = (
            -likelihoods.mean_log(likelihoods.model),
            -likelihoods.mean_log(likelihoods.constant),
        )
        figures = f"(loss {loss:.3f} against {constant:.3f})"
        if _clearly_beaten(likelihoods, likelihoods.constant):
            poor.append(f"{models[0].place(key)} is worse than a constant {figures}")
        elif _clearly_beaten(likelihoods, (likelihoods.model + likelihoods.constant) / 2):
            poor.append(
                f"{models[0].place(key)} is worse than its average with a constant {figures}"
            )
    if poor:
        yield LearnerWarning(
            f"On {'held-out' if fit.cross_fitted else 'its training'} rows, {'; '.join(poor)}. "
            "Overconfident probabilities make the weights erratic and the intervals unreliable. "
            "Regularise the learner, as boosted_learners() does, or check a known propensity."
        )


def _clipping_warnings(analysis: Analysis, tables: Diagnostics) -> Iterator[PscausalWarning]:
    if counts := [f"{name} {rows:,}" for name, rows in tables.clipped.to_numpy() if rows]:
        yield OverlapWarning(
            f"Probabilities were clipped at clip={analysis.fit.spec.clip:g} in some rows "
            f"({', '.join(counts)}). Overlap (positivity) is weak there, and clipping trades "
            "variance for bias. Compare with another clip, or use smoother models"
            f"{analysis.sample.words.or_earlier}."
        )


def notes(analysis: Analysis, estimation: Estimation, tables: Diagnostics) -> list[str]:
    """List what belongs under the results: the warnings, and facts that need none."""
    found = [*timing_notes(analysis.fit), *tables.warnings, *separation_notes(tables._separated)]
    found += instrument_notes(analysis, estimation)
    sample = analysis.fit.parts
    if 0 < (negative := tables.negative_complier_scores) <= MANY_NEGATIVE * sample.n_people():
        found.append(
            f"The fitted complier score is negative in {negative:,} rows; it is used as it is."
        )
    for cell, rows in sample.cells.items():
        if not (sample.event[rows] & (sample.time[rows] <= analysis.times[0])).any():
            found.append(
                f"Nobody in {sample.grouping.name(cell)} had the event by time "
                f"{analysis.times[0]:g}; {sample.words.until_first_event} no standard error "
                "to speak of"
                + (
                    ", and their limits rest on the number of rows."
                    if analysis.inference == "auto"
                    else "."
                )
            )
    if 0 < analysis.n_bootstrap < _FEW_REPLICATES:
        found.append(
            f"{analysis.n_bootstrap} replicates are too few for 95% limits; use 500 or more."
        )
    return found
