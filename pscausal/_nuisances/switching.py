"""The switch model, and the chance that somebody would have switched within the window."""

from dataclasses import replace

import numpy as np

from .._data.sample import SortedSample
from .._data.ties import merge_ties
from .._formulas.curves import TINY
from .._formulas.strata import BY_FIRST_TREATMENT
from .._utils.parallel import Progress, run_tasks
from .._utils.typing import Array
from .fitting import FoldModels, ModelKey, NuisanceSpec, fit_fold, for_workers
from .folds import Fold
from .likelihoods import Likelihoods, join_likelihoods, observed_likelihoods
from .stage import Stage


def until_switch(people: SortedSample) -> SortedSample:
    """Follow people on their first treatment: the event is a switch within the window."""
    assert people.switched is not None
    event = np.isfinite(people.switched)
    time = merge_ties(np.minimum(np.minimum(people.switched, people.time), people.timing.settled))
    first = people.received ^ event
    cell = BY_FIRST_TREATMENT.code(people.assigned, first)
    order = np.lexsort((~event, time, cell))
    features = {"switch": people.features["switch"]}
    changed = replace(people, features=features, received=first, time=time, event=event, cell=cell)
    return replace(changed.take(order), grouping=BY_FIRST_TREATMENT, competing=None, person=order)


def chances(sample: SortedSample, fitted: FoldModels, among: Array | None = None) -> Array:
    """Return by person 1 - K(L) / K(U), for those of `until_switch` who left unswitched."""
    assert sample.person is not None
    window, chance = sample.timing.settled, np.zeros(len(sample))
    unsettled = ~sample.event & (sample.time < window) & (True if among is None else among)
    for cell in sample.cells:
        rows = np.arange(len(sample))[sample.rows_in(cell, unsettled)]
        if len(rows) and ("switch", cell) in fitted.survival:
            curves = fitted.curves(("switch", cell), sample.features, rows)
            at_end = curves.table(len(rows), np.array([window]))[0]
            on_leaving = curves.own(np.arange(len(rows)), sample.time[rows])
            chance[sample.person[rows]] = np.maximum(1 - at_end / np.maximum(on_leaving, TINY), 0)
    return chance


def fit_switching(
    spec: NuisanceSpec,
    people: SortedSample,
    folds: list[list[Fold]],
    n_jobs: int | None = 1,
    progress: Progress | None = None,
) -> tuple[Stage, Array]:
    """Fit the switch models, and return each person's held-out chance: the mean over repeats.

    The default model is fitted on everybody. Without `progress` this is part of another task, and
    keeps no losses.
    """
    sample, own = until_switch(people), spec.learners["switch"] is not None
    if not own:
        everybody = np.ones(len(people), dtype=bool)
        folds = [[Fold(everybody, everybody, 0)]]
    folds = [[fold.on(sample) for fold in repeat] for repeat in folds]
    inner, checked = for_workers(spec, n_jobs), own and progress is not None
    tasks = [(inner, f, checked and not k) for k, repeat in enumerate(folds) for f in repeat]
    if progress is None:
        done = [_run_fold(sample, task) for task in tasks]
    else:
        done = run_tasks(_run_fold, sample, tasks, n_jobs=n_jobs, progress=progress)
    fitted = iter(models for models, *_ in done)
    models = [[next(fitted) for _ in repeat] for repeat in folds]
    stage = Stage(spec, sample, folds, models, join_likelihoods([found for *_, found in done]))
    return stage, np.sum([chance for _, chance, _ in done], axis=0) / len(folds)


def marginal_switching(people: SortedSample) -> tuple[Stage, Array]:
    """Do the same without covariates."""
    bare = replace(people, features={"switch": np.empty((len(people), 0))})
    return fit_switching(NuisanceSpec({"switch": None}, 0.0), bare, [])


def _run_fold(
    sample: SortedSample, task: tuple[NuisanceSpec, Fold, bool]
) -> tuple[FoldModels, Array, dict[ModelKey, Likelihoods]]:
    spec, fold, with_losses = task
    fitted = fit_fold(spec, sample, fold)
    losses = observed_likelihoods(spec, sample, fitted, fold) if with_losses else {}
    return fitted, chances(sample, fitted, fold.test), losses
