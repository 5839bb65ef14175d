"""Cross-fitting, written once for the estimators and the transformers."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from joblib import effective_n_jobs

from .._data.parts import count_people, first_rows, split
from .._data.sample import SortedSample
from .._data.trial import TrialData, is_learner
from .._formulas.estimands import Estimand
from .._formulas.strata import Compliance
from .._formulas.terms import NuisancePredictions
from .._utils.parallel import Progress, one_blas_thread, run_tasks
from .._utils.typing import Array, Covariates
from .fitting import (
    Defaults,
    FoldModels,
    ModelKey,
    NuisanceSpec,
    fit_defaults,
    fit_fold,
    for_workers,
)
from .folds import Fold
from .likelihoods import Likelihoods, join_likelihoods, observed_likelihoods
from .prediction import Repeat, held_out_rows, join_folds, predict_fold
from .stage import Stage
from .switching import chances, fit_switching, until_switch

# With fewer rows, threads spend longer waiting for the interpreter than they save.
_THREADED_ROWS = 10_000


@dataclass(frozen=True)
class CrossFit:
    """The models of every repeat and fold, and each repeat's record of held-out nuisances.

    `sample` and `folds` are of people. The models and the records are of their `parts`, which are
    the same unless a window leaves some unsettled; `switching` then has the switch models.
    """

    data: TrialData
    spec: NuisanceSpec
    folds: list[list[Fold]]
    models: list[list[FoldModels]]
    records: list[NuisancePredictions]
    held_out: dict[ModelKey, Likelihoods]
    parts: SortedSample
    switching: Stage | None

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
        """Fit and predict all folds, in parallel."""
        # Without columns a nuisance is a marginal, which the default models give.
        learners = {
            name: None if is_learner(learner) and name in data.inputs.encoders else learner
            for name, learner in spec.learners.items()
        }
        # Threads pay for long arrays, and a user's learner need not be safe in them.
        shared = len(data.sample) >= _THREADED_ROWS and not any(map(is_learner, learners.values()))
        spec = replace(spec, learners=learners, n_threads=effective_n_jobs(n_jobs) if shared else 1)
        parts, switching = data.sample, None
        if "switch" in learners:
            progress = Progress("Switching", verbose)
            switching, chance = fit_switching(spec, data.sample, folds, n_jobs, progress)
            parts = split(data.sample, chance)
        on_parts = [[fold.on(parts) for fold in repeat] for repeat in folds]
        flat = [fold for repeat in on_parts for fold in repeat]
        inner = for_workers(spec, n_jobs) if len(flat) > 1 else spec
        check = len(flat) > 1 or any(learner is not None for learner in learners.values())
        with one_blas_thread():
            defaults = fit_defaults(spec, parts, flat[0]) if flat[0].whole else None
        tasks = [(inner, f, defaults, check and k < len(folds[0])) for k, f in enumerate(flat)]
        progress = Progress("Folds", verbose)
        done = run_tasks(_run_fold, parts, tasks, n_jobs=n_jobs, progress=progress)
        likelihoods = join_likelihoods([found for *_, found in done])
        models, records = [], []
        for repeat in on_parts:
            mine, done = done[: len(repeat)], done[len(repeat) :]
            models.append([fitted for fitted, *_ in mine])
            records.append(join_folds(repeat, [part for _, part, _ in mine]))
        return cls(data, spec, folds, models, records, likelihoods, parts, switching)

    def at(self, estimand: Estimand) -> Self:
        """Return the same models, with their records for another estimand."""
        spec, stored = replace(self.spec, estimand=estimand), len(self.records[0].spans)
        with one_blas_thread():
            records = [
                Repeat(spec, self.parts, folds, models).record(stored)
                for folds, models in zip(self.main.folds, self.models, strict=True)
            ]
        return replace(self, spec=spec, records=records)

    @cached_property
    def main(self) -> Stage:
        """The models of the four nuisances."""
        folds = [[fold.on(self.parts) for fold in repeat] for repeat in self.folds]
        return Stage(self.spec, self.parts, folds, self.models, self.held_out)

    @property
    def stages(self) -> list[Stage]:
        """All the models."""
        return [self.main] if self.switching is None else [self.main, self.switching]

    @cached_property
    def own_records(self) -> list[NuisancePredictions]:
        """Each person's scores and weights in their own cell, for each repeat."""
        rows = first_rows(self.parts)
        return [record.without_curves().take(rows) for record in self.records]

    def check_positivity(self) -> None:
        """Refuse to divide by 0."""
        for record in self.records:
            record.check_positivity(self.compliance, partial(count_people, self.parts))

    def parts_of(self, people: SortedSample) -> SortedSample:
        """Split other people by the mean of the switch models' chances."""
        if self.switching is None:
            return people
        sample = until_switch(people)
        return split(people, np.mean([chances(sample, m) for m in self.switching.fold_models], 0))

    @property
    def sample(self) -> SortedSample:
        """The people."""
        return self.data.sample

    @property
    def compliance(self) -> Compliance:
        """Their pattern of noncompliance."""
        return self.data.compliance

    @property
    def fold_models(self) -> list[FoldModels]:
        """The models of all repeats, in one list."""
        return self.main.fold_models

    @property
    def cross_fitted(self) -> bool:
        """Whether there are folds, so that no learner sees the rows that it predicts."""
        return len(self.folds[0]) > 1

    def scores(self) -> tuple[Array, Array]:
        """Return the people's propensity and (p0, p1), averaged over the repeats."""
        if len(records := self.own_records) == 1:
            return records[0].propensity, records[0].treated
        return (
            np.mean([record.propensity for record in records], axis=0),
            np.mean([record.treated for record in records], axis=0),
        )

    def predict_scores(self, features: dict[str, Covariates]) -> tuple[Array, Array]:
        """Return new rows' propensity and (p0, p1), averaged over the fold models."""
        keys: list[ModelKey] = [("propensity", ()), ("principal", (0,)), ("principal", (1,))]
        chance = np.array(
            [
                np.mean([m.probability(key, features) for m in self.fold_models], axis=0)
                for key in keys
            ]
        )
        return chance[0], chance[1:]


def _run_fold(
    sample: SortedSample, task: tuple[NuisanceSpec, Fold, Defaults | None, bool]
) -> tuple[FoldModels, NuisancePredictions, dict[ModelKey, Likelihoods]]:
    spec, fold, defaults, with_losses = task
    fitted = fit_fold(spec, sample, fold, defaults)
    record = predict_fold(spec, held_out_rows(sample, fold), fitted, spec.knots(sample))
    return fitted, record, observed_likelihoods(spec, sample, fitted, fold) if with_losses else {}
