"""The switch model, and the chance that somebody would have switched within the window."""

from dataclasses import replace

import numpy as np

from .._data.sample import SortedSample
from .._data.ties import merge_ties
from .._formulas.curves import TINY
from .._formulas.strata import BY_FIRST_TREATMENT
from .._utils.typing import Array
from .fitting import FoldModels, NuisanceSpec, fit_fold
from .folds import Fold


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


def switch_folds(
    spec: NuisanceSpec, followed: SortedSample, folds: list[list[Fold]]
) -> list[list[Fold]]:
    """Give people's folds to the rows of `until_switch`. The default model has just one fold."""
    if spec.learners["switch"] is None:
        everybody = np.ones(len(followed), dtype=bool)
        return [[Fold(everybody, everybody, 0)]]
    return [[fold.on(followed) for fold in repeat] for repeat in folds]


def switch_chances(
    spec: NuisanceSpec, followed: SortedSample, fold: Fold | None, fitted: FoldModels
) -> Array:
    """Return each person's chance q = 1 - K(L) / K(U) of having switched unseen.

    K is the fitted curve of not yet having switched, L the window's end, and U the time at which
    the person left. It is 0 for those who switched or were followed to L, and outside the fold.
    """
    assert followed.person is not None
    window, chance = followed.timing.settled, np.zeros(len(followed))
    unsettled = ~followed.event & (followed.time < window) & (True if fold is None else fold.test)
    for cell in followed.cells:
        rows = np.arange(len(followed))[followed.rows_in(cell, unsettled)]
        if len(rows) and ("switch", cell) in fitted.survival:
            curves = fitted.curves(("switch", cell), followed.features, rows)
            at_end = curves.table(len(rows), np.array([window]))[0]
            on_leaving = np.maximum(curves.own(np.arange(len(rows)), followed.time[rows]), TINY)
            chance[followed.person[rows]] = np.maximum(1 - at_end / on_leaving, 0)
    return chance


def held_out_chances(spec: NuisanceSpec, people: SortedSample, folds: list[list[Fold]]) -> Array:
    """Fit the switch models, and return only those chances, averaged over the repeats."""
    followed = until_switch(people)
    folds = switch_folds(spec, followed, folds)
    chances = [
        switch_chances(spec, followed, fold, fit_fold(spec, followed, fold))
        for repeat in folds
        for fold in repeat
    ]
    return np.sum(chances, axis=0) / len(folds)


def marginal_switching(people: SortedSample) -> tuple[SortedSample, FoldModels, Array]:
    """Fit the switch model without covariates. Return its rows, the model and the chances."""
    spec = NuisanceSpec({"switch": None}, 0.0)
    followed = until_switch(replace(people, features={"switch": np.empty((len(people), 0))}))
    fitted = fit_fold(spec, followed, switch_folds(spec, followed, [])[0][0])
    return followed, fitted, switch_chances(spec, followed, None, fitted)
