"""What went wrong in fitting: separation, failed candidates, and poor held-out predictions."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._formulas.coarse import log_likelihood
from .._nuisances.crossfit import CrossFit
from .._nuisances.fitting import ModelKey
from .._nuisances.likelihoods import Likelihoods
from .._utils.checks import gist
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from ..exceptions import LearnerWarning, PscausalWarning, SeparationWarning
from ..learners._linear.separation import Cause, advice, cox_cause, logistic_cause
from .form import DefaultModel, default_models

_COLUMNS = ["nuisance", "rows", "fold", "candidate", "loss", "chosen", "repeat", "note"]
# Levels are rare if together they hold at most this share of a model's rows and of its events.
_RARE = 0.25
# Rare events may be fewer than the columns without harm, if the rows are this many times more.
_ROWS_PER_COLUMN = 3
# What counts as an event, in the models in which it is not the outcome's.
_EVENTS = {"censoring": "censored row", "switch": "switcher"}
_EVENTS |= dict.fromkeys(("principal", "propensity"), "minority row")


def selection_table(fit: CrossFit) -> pd.DataFrame:
    """List each candidate of each model in each fold."""
    rows = []
    for stage in fit.stages:
        for repeat, models in enumerate(stage.models, 1):
            for fold, fitted in enumerate(models, 1):
                for (nuisance, where), (losses, chosen, faults) in fitted.selections.items():
                    place = nuisance, fitted.grouping.rows_name(where), fold
                    for name, loss in losses.items():
                        few = np.isnan(loss) and len(losses) > 1
                        note = "too few events to choose" if few else ""
                        note = f"failed: {faults[name]}" if name in faults else note
                        rows.append((*place, name, loss, name == chosen, repeat, note))
    types = {"fold": int, "loss": float, "chosen": bool, "repeat": int}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(types)


def _selection_warnings(fit: CrossFit) -> Iterator[PscausalWarning]:
    """Report each candidate that failed, once for each nuisance."""
    failed: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for fitted in (fitted for stage in fit.stages for fitted in stage.fold_models):
        for key, selection in fitted.selections.items():
            for name, fault in selection.faults.items():
                failed.setdefault((key[0], name), []).append((fitted.place(key), fault))
    for (_, name), ((place, fault), *others) in failed.items():
        more = f", and in {len(others)} more fits" if others else ""
        yield LearnerWarning(
            f"The candidate {name!r} was passed over for {place}{more}, because it failed: "
            f"{fault.splitlines()[0].rstrip('.')}. Mend it, or leave it out; "
            "diagnostics_.selection says what was used."
        )


class Separated(NamedTuple):
    """A model that needed the ridge. A user's learner says so without a `cause`."""

    key: ModelKey
    rows: str
    place: str
    cause: Cause | None
    many_rows: bool

    @property
    def harmless(self) -> bool:
        """Whether only rare levels are set apart, or a Cox model has little to explain."""
        cause = self.cause
        if cause is None or cause.share > _RARE:
            return False
        if not cause.culprits:
            return self.key[0] == "censoring" or (len(self.key[1]) == 2 and self.many_rows)
        return all(culprit.kind != "number" for culprit in cause.culprits)

    @property
    def fault(self) -> str:
        """What happened, to follow the model's name."""
        if self.cause is None:
            return "reported separation or too few events (fit that learner alone to see which)"
        return self.cause.describe(_EVENTS.get(self.key[0], "event"))


def find_separated(fit: CrossFit) -> list[Separated]:
    """Explain each separated model, from the first fold in which it is."""
    found: dict[ModelKey, Separated] = {}
    for stage in fit.stages:
        for fold, fitted in zip(itertools.chain(*stage.folds), stage.fold_models, strict=True):
            for key in (key for key in fitted.separated if key not in found):
                cause, many = None, False
                if model := default_models(stage, fitted).get(key):
                    cause = _cause(model, fold.training(default=True))
                    many = len(model.rows) >= _ROWS_PER_COLUMN * model.linear.basis.shape[1]
                rows = fitted.grouping.rows_name(key[1])
                found[key] = Separated(key, rows, fitted.place(key), cause, many)
    return list(found.values())


def _cause(model: DefaultModel, train: Array) -> Cause:
    X, target, weight = model.sample.data_of(model.key[0], model.rows[train[model.rows]])
    with one_blas_thread():
        if len(target) == 2:
            return cox_cause(model.linear, X, target[0], target[1], weight, model.encoder)
        return logistic_cause(model.linear, X, target[0], weight, model.encoder)


def separation_table(found: list[Separated]) -> pd.DataFrame:
    """List the separated models."""
    rows = [(item.key[0], item.rows, item.fault, not item.harmless) for item in found]
    return pd.DataFrame(rows, columns=["nuisance", "rows", "cause", "warned"])


def learner_warnings(fit: CrossFit, separated: list[Separated]) -> Iterator[PscausalWarning]:
    """Report harmful separation, failed candidates, and what the learners said and predicted."""
    if harmful := [item for item in separated if not item.harmless]:
        causes = [item.cause for item in harmful if item.cause is not None]
        yield SeparationWarning(
            f"Separation, or more columns than events, in {len(harmful)} of the models: "
            f"{_listed(harmful)}. They were fitted with a weak ridge, so estimates are finite, but "
            f"they may be overfitted. {advice(causes) if causes else 'Give them fewer covariates.'}"
        )
    yield from _selection_warnings(fit)
    for stage in fit.stages:
        yield from _prediction_warnings(stage)


def separation_notes(found: list[Separated]) -> Iterator[str]:
    """Mention the separation that does no harm."""
    if harmless := [item for item in found if item.harmless]:
        causes = [item.cause for item in harmless if item.cause is not None]
        yield (
            f"A weak ridge keeps a fit finite where something is rare: {_listed(harmless)}. That "
            f"does little harm. To do without it: {advice(causes).lower()}"
        )


def _listed(found: list[Separated]) -> str:
    return "; ".join(f"{item.place} {item.fault}" for item in found)


def _clearly_beaten(likelihoods: Likelihoods, rival: Array) -> bool:
    """Say whether other chances fit better by three standard errors, and by 2% of the loss."""
    gain = log_likelihood(rival) - log_likelihood(likelihoods.model)
    share = likelihoods.weight / likelihoods.weight.sum()
    mean = share @ gain
    error = np.sqrt(share**2 @ (gain - mean) ** 2)
    return bool(
        len(gain) >= 30 and mean > max(3 * error, -0.02 * likelihoods.mean_log(rival), 1e-6)
    )


def _prediction_warnings(fit: CrossFit) -> Iterator[PscausalWarning]:
    """Pass on the learners' own warnings, and report predictions that a constant beats."""
    models = fit.fold_models
    said: dict[str, tuple[str, str]] = {}
    for place, message in ((m.place(key), text) for m in models for key, text in m.messages):
        said.setdefault(gist(message[:80]), (place, message))
    for place, message in said.values():
        yield LearnerWarning(f"The learner for {place}, and perhaps others, warned: {message}")
    poor = []
    for key, likelihoods in fit.held_out_likelihoods.items():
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
