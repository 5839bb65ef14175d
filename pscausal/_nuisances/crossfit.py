"""Cross-fitting: fit the nuisance models on each fold's training rows, and predict its other rows.

The paper fits each model once, on all rows, and so do we by default: that is the case of one fold,
in which nothing is held out. Section 3.3 points to cross-fitting for flexible learners. `folds`
says which rows each fold holds out, and from which models.

A window is not in the paper. It is for people who switch treatment during follow-up, and adds a
model of switching, which is fitted first and in the same way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np

from .._data.sample import SortedSample
from .._data.split_rows import PersonRows, split_rows
from .._data.trial import NUISANCES, TrialData, is_learner
from .._formulas.coarse import log_likelihood
from .._formulas.estimands import Estimand
from .._formulas.weights import NuisancePredictions
from .._utils.parallel import Progress, one_blas_thread, run_tasks
from .._utils.typing import Array, Covariates, Rows
from .fitting import (
    Defaults,
    FoldModels,
    ModelKey,
    NuisanceSpec,
    fit_defaults,
    fit_fold,
    for_workers,
    model_rows,
)
from .folds import Fold
from .likelihoods import Likelihoods, join_likelihoods, observed_likelihoods
from .prediction import held_out_predictions, join_folds, predict_fold
from .switching import marginal_switching, switch_chances, switch_folds, until_switch

# What a fold's models say of its held-out rows.
_Predict = Callable[[NuisanceSpec, SortedSample, Fold, FoldModels], Any]


@dataclass(frozen=True)
class CrossFit:
    """The nuisance models of every repeat and fold, with their predictions for held-out rows.

    Attributes
    ----------
    data : TrialData
        The people.
    rows : SortedSample
        What the models are fitted to: the people, unless a window splits some into two rows.
    folds, models : list of lists
        By repeat and fold, the masks of `rows` and the models fitted under them.
    predictions : list of NuisancePredictions
        By repeat, each row's nuisances from the fold that held it out.
    held_out_likelihoods : dict
        The first repeat's likelihoods on held-out rows. It is empty for default models without
        folds, which cannot do worse than a constant.
    switching : CrossFit, optional
        With a window, the models of switching. They are fitted first, and give no `predictions`.
    """

    data: TrialData
    spec: NuisanceSpec
    rows: SortedSample
    folds: list[list[Fold]]
    models: list[list[FoldModels]]
    predictions: list[NuisancePredictions]
    held_out_likelihoods: dict[ModelKey, Likelihoods]
    switching: "CrossFit | None" = None

    @classmethod
    def run(
        cls,
        data: TrialData,
        spec: NuisanceSpec,
        folds: list[list[Fold]],
        n_jobs: int | None,
        *,
        verbose: bool = False,
    ) -> Self:
        """Fit the models on each fold's training rows, and predict the rows that it holds out."""
        # Without columns a nuisance is a marginal, which the default models give.
        learners = {
            name: None if is_learner(learner) and name in data.inputs.encoders else learner
            for name, learner in spec.learners.items()
        }
        spec, rows, switching = replace(spec, learners=learners), data.sample, None
        if "switch" in learners:
            followed = until_switch(rows)
            own = switch_folds(spec, followed, folds)
            models, chances, held_out = _run_folds(
                spec, followed, own, switch_chances, n_jobs, Progress("Switching", verbose)
            )
            switching = cls(data, spec, followed, own, models, [], held_out)
            rows = split_rows(rows, np.mean([sum(repeat) for repeat in chances], axis=0))
            folds = [[fold.on(rows) for fold in repeat] for repeat in folds]
        models, by_fold, held_out = _run_folds(
            spec, rows, folds, predict_fold, n_jobs, Progress("Folds", verbose)
        )
        predictions = list(map(join_folds, folds, by_fold))
        return cls(data, spec, rows, folds, models, predictions, held_out, switching)

    def at(self, estimand: Estimand) -> Self:
        """Return the same models, with their predictions for another estimand."""
        spec, stored = replace(self.spec, estimand=estimand), len(self.predictions[0].spans)
        with one_blas_thread():
            predictions = [
                held_out_predictions(spec, self.rows, folds, models, stored)
                for folds, models in zip(self.folds, self.models, strict=True)
            ]
        return replace(self, spec=spec, predictions=predictions)

    @property
    def sample(self) -> SortedSample:
        """The people."""
        return self.data.sample

    @property
    def stages(self) -> list["CrossFit"]:
        """The fit itself, and that of switching if there is one."""
        return [self] if self.switching is None else [self, self.switching]

    @property
    def fold_models(self) -> list[FoldModels]:
        """The models of all repeats, in one list."""
        return [fitted for repeat in self.models for fitted in repeat]

    @property
    def cross_fitted(self) -> bool:
        """Whether there are folds, so that no learner sees the rows that it predicts."""
        return len(self.folds[0]) > 1

    @property
    def likelihoods(self) -> dict[ModelKey, Likelihoods]:
        """The chance that each model gave to what was observed."""
        return self.held_out_likelihoods or observed_likelihoods(
            self.spec, self.rows, self.models[0][0]
        )

    @property
    def _own_rows(self) -> Rows:
        return slice(None) if self.rows.second is None else PersonRows.from_rows(self.rows).first

    @property
    def folds_of_people(self) -> list[list[Fold]]:
        """The folds, as masks of the people."""
        rows = self._own_rows
        return [[fold.take(rows) for fold in repeat] for repeat in self.folds]

    @cached_property
    def own_predictions(self) -> list[NuisancePredictions]:
        """By repeat, each person's scores and weights in their own cell."""
        return [predicted.without_curves().take(self._own_rows) for predicted in self.predictions]

    def split(self, people: SortedSample) -> SortedSample:
        """Split other people's rows by the mean of the switch models' chances."""
        if self.switching is None:
            return people
        followed, models = until_switch(people), self.switching.fold_models
        chances = [switch_chances(self.spec, followed, None, fitted) for fitted in models]
        return split_rows(people, np.mean(chances, axis=0))

    def log_likelihoods(self, people: SortedSample) -> dict[str, Array]:
        """Return by nuisance other people's weighted log-likelihoods, averaged over the folds."""
        totals, scored = {name: np.zeros(len(people)) for name in NUISANCES}, [(self, people)]
        if self.switching is not None:
            totals["switch"] = np.zeros(len(people))
            # By chances that depend on y alone, or each switch model would set its own task.
            split = split_rows(people, marginal_switching(people)[2])
            scored = [(self, split), (self.switching, until_switch(people))]
        for stage, rows in scored:
            masks, person = dict(model_rows(self.spec, rows)), np.arange(len(people))[rows.people]
            for fitted in stage.fold_models:
                for key, found in observed_likelihoods(self.spec, rows, fitted).items():
                    values = found.weight * log_likelihood(found.model) / len(stage.fold_models)
                    name = "outcome" if key[0] == "competing" else key[0]
                    totals[name] += np.bincount(person[masks[key]], values, len(people))
        return totals

    def scores(self) -> tuple[Array, Array]:
        """Return the people's propensity and (p0, p1), averaged over the repeats."""
        return (
            np.mean([own.propensity for own in self.own_predictions], axis=0),
            np.mean([own.treated for own in self.own_predictions], axis=0),
        )

    def predict_scores(self, features: dict[str, Covariates]) -> tuple[Array, Array]:
        """Return new rows' propensity and (p0, p1), averaged over the fold models."""
        keys: list[ModelKey] = [("propensity", ()), ("principal", (0,)), ("principal", (1,))]
        by_fold = [[fitted.probability(k, features) for k in keys] for fitted in self.fold_models]
        chance = np.mean(by_fold, axis=0)
        return chance[0], chance[1:]


def _run_folds(
    spec: NuisanceSpec,
    rows: SortedSample,
    folds: list[list[Fold]],
    predict: _Predict,
    n_jobs: int | None,
    progress: Progress,
) -> tuple[list[list[FoldModels]], list[list[Any]], dict[ModelKey, Likelihoods]]:
    """Return by repeat and fold the models and what they `predict`; and the likelihoods."""
    flat = [fold for repeat in folds for fold in repeat]
    inner = for_workers(spec, n_jobs) if len(flat) > 1 else spec
    switching = rows.grouping.of_switching
    own = [v for name, v in spec.learners.items() if (name == "switch") == switching]
    judged = len(folds[0]) if len(flat) > 1 or any(v is not None for v in own) else 0
    with one_blas_thread():
        defaults = fit_defaults(spec, rows, flat[0]) if flat[0].defaults_use_all else None
    tasks = [(inner, fold, defaults, predict, k < judged) for k, fold in enumerate(flat)]
    done = run_tasks(_run_fold, rows, tasks, n_jobs=n_jobs, progress=progress)
    models, predicted, likelihoods = map(iter, zip(*done, strict=True))
    return (
        [list(islice(models, len(repeat))) for repeat in folds],
        [list(islice(predicted, len(repeat))) for repeat in folds],
        join_likelihoods(list(likelihoods)) if judged else {},
    )


def _run_fold(
    rows: SortedSample, task: tuple[NuisanceSpec, Fold, Defaults | None, _Predict, bool]
) -> tuple[FoldModels, Any, dict[ModelKey, Likelihoods]]:
    """Fit on `fold.train` and predict `fold.test`. This is where rows are held out.

    `fit_fold` gives each model those of its own arm or cell that `fold.train` marks, and no others.
    Any `defaults` that are given were fitted once on all rows, and serve every fold.
    """
    spec, fold, defaults, predict, judged = task
    fitted = fit_fold(spec, rows, fold, defaults)
    likelihoods = observed_likelihoods(spec, rows, fitted, fold) if judged else {}
    return fitted, predict(spec, rows, fold, fitted), likelihoods
