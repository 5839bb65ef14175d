"""The people from whom a conditional effect is learnt, and their folds in sequence."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.table import take_rows
from .._diagnostics.evidence import Evidence
from .._inference.sizes import HANDFUL
from .._utils.parallel import Progress, run_tasks
from .._utils.seeds import child_seed
from .._utils.typing import Array, Covariates
from ._effect import Effect, EffectTerms
from ._final_model import FinalModel, predict_with
from ._validation import HeldOut

# A fold's statistic compares its clusters with each other.
_FEWEST_CLUSTERS = 3


@dataclass(frozen=True)
class Training:
    """The people of a fit, in the user's order, and how their pseudo-outcomes are regressed.

    `rows` are their places in the sorted sample, and `index` their labels in X. Each has a `fold`,
    and a `lot` that breaks ties.
    """

    effect: Effect
    final_model: FinalModel
    features: Covariates
    terms: EffectTerms
    rows: Array
    index: pd.Index
    fold: Array
    lot: Array
    seed: int

    @property
    def n_folds(self) -> int:
        return int(self.fold.max()) + 1

    @property
    def n_events(self) -> int:
        effect = self.effect
        return Evidence(effect.fit.analysis.fit).n_events(effect.stratum, effect.time)

    def too_few_events(self) -> str:
        """Say so if there are."""
        if self.n_events >= (needed := HANDFUL * self.n_folds):
            return ""
        return (
            f"The stratum's two cells have {self.n_events} events by time {self.effect.time:g}, "
            f"too few to show who benefits: {self.n_folds} folds need {needed}. Lower cv, or "
            "report the average effect alone."
        )

    def in_sequence(self, sign: int, n_jobs: int | None) -> HeldOut:
        """Predict each fold from those before it. A `sign` of -1 turns the effects round."""
        if fault := self.too_few_events():
            raise ValueError(fault)
        folds = [self.terms.take(self.fold == k) for k in range(self.n_folds)]
        if (fewest := min(len(np.unique(own.unit)) for own in folds)) < _FEWEST_CLUSTERS:
            raise ValueError(
                f"One of the {self.n_folds} folds has only {fewest} of the "
                f"{len(np.unique(self.terms.unit))} clusters, and each needs {_FEWEST_CLUSTERS}. "
                "Lower cv. If rows were randomised singly, groups can be omitted."
            )
        if not (least := min(own.share for own in folds)) > 0:
            raise ValueError(
                f"The stratum's share of one of the {self.n_folds} folds is estimated at "
                f"{least:.3f}: it is too small to be split so. Lower cv."
            )
        later, predicted = range(1, self.n_folds), np.empty(len(self.fold))
        by_fold = run_tasks(_predict_fold, self, later, n_jobs=n_jobs, progress=Progress("Folds"))
        for k, values in zip(later, by_fold, strict=True):
            predicted[self.fold == k] = sign * values
        kept = self.fold > 0
        terms = self.terms._replace(numerator=sign * self.terms.numerator).take(kept)
        arrays = (values[kept] for values in (self.rows, predicted, self.fold, self.lot))
        return HeldOut(self.effect, terms, self.index[kept], *arrays)


def _predict_fold(training: Training, k: int) -> Array:
    before, own = np.flatnonzero(training.fold < k), np.flatnonzero(training.fold == k)
    features, terms = take_rows(training.features, before), training.terms.take(before)
    model = training.final_model.fit(features, terms, child_seed(training.seed, k))
    return predict_with(model, take_rows(training.features, own))
