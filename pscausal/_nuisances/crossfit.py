"""Cross-fitting, written once for the estimators and the transformers."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs

from .._data.sample import Features, Sample
from .._data.table import take_rows
from .._formulas.strata import Compliance
from .._formulas.terms import Nuisances
from .._utils.checks import check_number
from .._utils.parallel import run_tasks
from .._utils.typing import Array, Table
from ..learners._adapters.composite import single_threaded
from ..learners._adapters.vetting import (
    check_classifier,
    check_inner_groups,
    check_refittable,
    check_survival_learner,
    weight_keyword,
)
from .folds import Fold, make_folds
from .likelihoods import Chances, join_chances, observed_chances
from .models import (
    FoldModels,
    Key,
    Plan,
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
class Data:
    """A sample with the user's table, in the same order, and the map between them."""

    table: Table
    features: Features
    sample: Sample
    compliance: Compliance

    @classmethod
    def of(
        cls,
        table: Table,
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
        features = Features.fit(table, learners, Features.choose(table, learners, covariates))
        sample = Sample.of(features.transform(table), y, sample_weight, groups, by_arm=by_arm)
        compliance = Compliance.of(sample.assigned, sample.received)
        return cls(take_rows(table, sample.position), features, sample, compliance)

    def with_columns(self, learners: dict[str, Any], columns: dict[str, tuple[int, ...]]) -> Self:
        """Give the nuisances other columns of the same rows."""
        features = Features.fit(self.table, learners, columns)
        sample = replace(self.sample, features=features.transform(self.table))
        return replace(self, features=features, sample=sample)


@dataclass(frozen=True)
class CrossFit:
    """The models of every repeat and fold, and each repeat's record of held-out nuisances.

    `checked` holds the first repeat's `chances`, or nothing if every model is a maximum
    likelihood fit judged on its own rows, which cannot be worse than a constant.
    """

    data: Data
    plan: Plan
    folds: list[list[Fold]]
    models: list[list[FoldModels]]
    records: list[Nuisances]
    checked: dict[Key, Chances]

    @classmethod
    def run(
        cls,
        data: Data,
        plan: Plan,
        folds: list[list[Fold]],
        n_jobs: int | None,
        *,
        verbose: bool = False,
    ) -> Self:
        """Fit and predict all folds, in parallel."""
        # Without columns a nuisance is a marginal, which the default models give.
        learners = {
            name: None if is_learner(learner) and name in data.features.encoders else learner
            for name, learner in plan.learners.items()
        }
        plan = replace(plan, learners=learners)
        flat = [fold for repeat in folds for fold in repeat]
        inner = for_workers(plan, n_jobs) if len(flat) > 1 else plan
        check = len(flat) > 1 or any(learner is not None for learner in learners.values())
        tasks = [(inner, fold, check and index < len(folds[0])) for index, fold in enumerate(flat)]
        progress = "Folds" if verbose else None
        done = run_tasks(_run_fold, data.sample, tasks, n_jobs=n_jobs, progress=progress)
        chances = join_chances([found for *_, found in done])
        models, records = [], []
        for repeat in folds:
            mine, done = done[: len(repeat)], done[len(repeat) :]
            models.append([fitted for fitted, *_ in mine])
            records.append(join_folds(repeat, [part for _, part, _ in mine]))
        return cls(data, plan, folds, models, records, chances)

    @property
    def chances(self) -> dict[Key, Chances]:
        """The chance that each model gave to what was observed."""
        return self.checked or observed_chances(self.plan, self.data.sample, self.models[0][0])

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

    def predict_scores(self, features: dict[str, Table]) -> tuple[Array, Array]:
        """Return new rows' propensity and (p0, p1), averaged over the fold models."""
        keys: list[Key] = [("propensity", ()), ("principal", (0,)), ("principal", (1,))]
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
    data: Data,
    table: Table,
    groups: Any,
    seed: int,
) -> list[list[Fold]]:
    """Resolve ``cv="auto"`` and split."""
    if isinstance(cv, str) and cv == "auto":
        cv = 5 if any(map(is_learner, learners.values())) else None
    return make_folds(cv, n_repeats, data.sample, table, groups, seed)


def for_workers(plan: Plan, n_jobs: int | None) -> Plan:
    """Stop learners from starting threads of their own inside parallel tasks."""
    if effective_n_jobs(n_jobs) == 1:
        return plan
    return replace(plan, learners={k: single_threaded(v) for k, v in plan.learners.items()})


def _run_fold(
    sample: Sample, task: tuple[Plan, Fold, bool]
) -> tuple[FoldModels, Nuisances, dict[Key, Chances]]:
    plan, fold, with_losses = task
    fitted = fit_fold(plan, sample, fold)
    record = predict_fold(plan, held_out_rows(sample, fold), fitted, place_knots(plan, sample))
    return fitted, record, observed_chances(plan, sample, fitted, fold) if with_losses else {}
