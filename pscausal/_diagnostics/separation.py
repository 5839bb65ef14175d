"""Which models needed the ridge, and whether that warrants a warning or only a note."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from .._nuisances.crossfit import CrossFit
from .._nuisances.models import ModelKey
from .._nuisances.stage import Stage
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from ..exceptions import PscausalWarning, SeparationWarning
from ..learners._linear.separation import Cause, advice, cox_cause, logistic_cause
from .defaults import DefaultModel, default_models

# Levels are rare if together they hold at most this share of a model's rows and of its events.
_RARE = 0.25
# Rare events may be fewer than the columns without harm, if the rows are this many times more.
_ROWS_PER_COLUMN = 3
_EVENTS = {"censoring": "censored row", "switch": "switcher"}
_EVENTS |= dict.fromkeys(("principal", "propensity"), "minority row")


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
    return [item for stage in fit.stages for item in _separated_in(fit, stage)]


def _separated_in(fit: CrossFit, stage: Stage) -> list[Separated]:
    found: dict[ModelKey, Separated] = {}
    for fold, fitted in zip(itertools.chain(*stage.folds), stage.fold_models, strict=True):
        if keys := [key for key in fitted.separated if key not in found]:
            models = {model.key: model for model in default_models(fit, stage, fitted)}
            for key in keys:
                cause = _cause(models[key], fold.training(default=True)) if key in models else None
                many = key in models and (
                    len(models[key].rows) >= _ROWS_PER_COLUMN * models[key].linear.basis.shape[1]
                )
                rows = fitted.grouping.rows_name(key[1])
                found[key] = Separated(key, rows, fitted.place(key), cause, many)
    return list(found.values())


def _cause(model: DefaultModel, train: Array) -> Cause:
    model = model._replace(rows=model.rows[train[model.rows]])
    linear, target, weight = model.linear, model.target, model.weight
    with one_blas_thread():
        if model.is_cox:
            return cox_cause(linear, model.X, target[0], target[1], weight, model.encoder)
        return logistic_cause(linear, model.X, target[0], weight, model.encoder)


def separation_table(found: list[Separated]) -> pd.DataFrame:
    """List the separated models."""
    rows = [(item.key[0], item.rows, item.fault, not item.harmless) for item in found]
    return pd.DataFrame(rows, columns=["nuisance", "rows", "cause", "warned"])


def separation_warnings(found: list[Separated]) -> Iterator[PscausalWarning]:
    """Report the separation that can do harm."""
    if harmful := [item for item in found if not item.harmless]:
        causes = [item.cause for item in harmful if item.cause is not None]
        yield SeparationWarning(
            f"Separation, or more columns than events, in {len(harmful)} of the models: "
            f"{_listed(harmful)}. They were fitted with a weak ridge, so estimates are finite, but "
            f"they may be overfitted. {advice(causes) if causes else 'Give them fewer covariates.'}"
        )


def separation_notes(found: list[Separated]) -> Iterator[str]:
    """Mention the rest."""
    if harmless := [item for item in found if item.harmless]:
        causes = [item.cause for item in harmless if item.cause is not None]
        yield (
            f"A weak ridge keeps a fit finite where something is rare: {_listed(harmless)}. That "
            f"does little harm. To do without it: {advice(causes).lower()}"
        )


def _listed(found: list[Separated]) -> str:
    return "; ".join(f"{item.place} {item.fault}" for item in found)
