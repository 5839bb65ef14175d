"""Cross-fitting, written once for the estimators and the transformers."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs

from .._data.sample import ModelInputs, SortedSample
from .._data.table import take_rows
from .._formulas.strata import Compliance
from .._formulas.terms import NuisanceRecord
from .._utils.checks import check_number
from .._utils.parallel import run_tasks
from .._utils.typing import Array, Covariates
from ..learners._adapters.composite import single_threaded
from ..learners._adapters.vetting import (
    check_classifier,
    check_inner_groups,
    check_refittable,
    check_survival_learner,
    weight_keyword,
)
from .folds import Fold, make_folds
from .likelihoods import Likelihoods, join_likelihoods, observed_likelihoods
from .models import (
    FoldModels,
    ModelKey,
    NuisanceSpec,
    fit_fold,
    held_out_rows,
    join_folds,
    place_knots,
    predict_fold,
)


def check_learners(learners: dict[str, Any], *, weighted: bool, grouped: bool) -> None:
    """Refuse unusable learners before anything is fitted."""
    for nuisance, learner in learners.items():
        name = f"{nuisance}_model"
        if nuisance == "propensity" and isinstance(learner, Real):
            check_number("A known propensity_model", learner, 0, 1)
        elif learner is not None:
            scores = nuisance in ("propensity", "principal")
            (check_classifier if scores else check_survival_learner)(name, learner)
            check_inner_groups(name, learner, grouped=grouped)
            if nuisance == "principal":
                check_refittable(name, learner)
            try:
                if weighted:
                    weight_keyword(learner)
            except TypeError as error:
                raise TypeError(f"{name}: {error}") from None


def is_learner(learner: Any) -> bool:
    """Tell a user's learner from the default one and from a known probability."""
    return learner is not None and not isinstance(learner, Real)


@dataclass(frozen=True)
class TrialData:
    """A sample with the user's table, in the same order, and the map between them."""

    table: Covariates
    inputs: ModelInputs
    sample: SortedSample
    compliance: Compliance

    @classmethod
    def of(
        cls,
        table: Covariates,
        y: Array,
        learners: dict[str, Any],
        covariates: Any,
        sample_weight: Any,
        groups: Any,
        *,
        by_arm: bool = False,
    ) -> Self:
        """Validate, encode and sort."""
        check_learners(learners, weighted=sample_weight is not None, grouped=groups is not None)
        inputs = ModelInputs.fit(table, learners, ModelInputs.choose(table, learners, covariates))
        sample = SortedSample.of(inputs.transform(table), y, sample_weight, groups, by_arm=by_arm)
        compliance = Compliance.of(sample.assigned, sample.received)
        return cls(take_rows(table, sample.position), inputs, sample, compliance)

    def with_columns(self, learners: dict[str, Any], columns: dict[str, tuple[int, ...]]) -> Self:
        """Give the nuisances other columns of the same rows."""
        inputs = ModelInputs.fit(self.table, learners, columns)
        sample = replace(self.sample, features=inputs.transform(self.table))
        return replace(self, inputs=inputs, sample=sample)


@dataclass(frozen=True)
class CrossFit:
    """The models of every repeat and fold, and each repeat's record of held-out nuisances.

    `held_out` holds the first repeat's `likelihoods`, or nothing if every model is a maximum
    likelihood fit judged on its own rows, which cannot be worse than a constant.
    """

    data: TrialData
    spec: NuisanceSpec
    folds: list[list[Fold]]
    models: list[list[FoldModels]]
    records: list[NuisanceRecord]
    held_out: dict[ModelKey, Likelihoods]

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
        spec = replace(spec, learners=learners)
        flat = [fold for repeat in folds for fold in repeat]
        inner = for_workers(spec, n_jobs) if len(flat) > 1 else spec
        check = len(flat) > 1 or any(learner is not None for learner in learners.values())
        tasks = [(inner, fold, check and index < len(folds[0])) for index, fold in enumerate(flat)]
        progress = "Folds" if verbose else None
        done = run_tasks(_run_fold, data.sample, tasks, n_jobs=n_jobs, progress=progress)
        likelihoods = join_likelihoods([found for *_, found in done])
        models, records = [], []
        for repeat in folds:
            mine, done = done[: len(repeat)], done[len(repeat) :]
            models.append([fitted for fitted, *_ in mine])
            records.append(join_folds(repeat, [part for _, part, _ in mine]))
        return cls(data, spec, folds, models, records, likelihoods)

    @property
    def likelihoods(self) -> dict[ModelKey, Likelihoods]:
        """The chance that each model gave to what was observed."""
        return self.held_out or observed_likelihoods(self.spec, self.data.sample, self.models[0][0])

    @property
    def fold_models(self) -> list[FoldModels]:
        """The models of all repeats, in one list."""
        return [fitted for repeat in self.models for fitted in repeat]

    @property
    def cross_fitted(self) -> bool:
        """Whether each row's nuisances come from models that did not see it."""
        return len(self.folds[0]) > 1

    def scores(self) -> tuple[Array, Array]:
        """Return the training rows' propensity and (p0, p1), averaged over the repeats."""
        return (
            np.mean([record.propensity for record in self.records], axis=0),
            np.mean([record.treated for record in self.records], axis=0),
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


def choose_folds(
    cv: Any,
    n_repeats: int,
    learners: dict[str, Any],
    data: TrialData,
    table: Covariates,
    groups: Any,
    seed: int,
) -> list[list[Fold]]:
    """Resolve ``cv="auto"`` and split."""
    if isinstance(cv, str) and cv == "auto":
        cv = 5 if any(map(is_learner, learners.values())) else None
    return make_folds(cv, n_repeats, data.sample, table, groups, seed)


def for_workers(spec: NuisanceSpec, n_jobs: int | None) -> NuisanceSpec:
    """Stop learners from starting threads of their own inside parallel tasks."""
    if effective_n_jobs(n_jobs) == 1:
        return spec
    return replace(spec, learners={k: single_threaded(v) for k, v in spec.learners.items()})


def _run_fold(
    sample: SortedSample, task: tuple[NuisanceSpec, Fold, bool]
) -> tuple[FoldModels, NuisanceRecord, dict[ModelKey, Likelihoods]]:
    spec, fold, with_losses = task
    fitted = fit_fold(spec, sample, fold)
    record = predict_fold(spec, held_out_rows(sample, fold), fitted, place_knots(spec, sample))
    return fitted, record, observed_likelihoods(spec, sample, fitted, fold) if with_losses else {}
