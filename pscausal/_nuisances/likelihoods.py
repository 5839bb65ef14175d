"""Each nuisance model's log-likelihood on held-out rows: the score, and the loss diagnostics."""

from typing import NamedTuple

import numpy as np

from .._data.sample import SortedSample
from .._data.table import rows_of
from .._formulas.coarse import CoarseGrid, log_likelihood
from .._formulas.curves import flat_curves
from .._utils.typing import Array
from ..learners._linear.partial_likelihood import fit_cox
from .fitting import FoldModels, ModelKey, NuisanceSpec, model_rows
from .folds import Fold


class Likelihoods(NamedTuple):
    """The chance that a model, and a constant, gave to what was observed in some rows.

    `counted` marks one row for each person.
    """

    model: Array
    constant: Array
    weight: Array
    counted: Array

    def mean_log(self, chance: Array) -> float:
        """Average the log of one kind of chance."""
        return float(np.average(log_likelihood(chance), weights=self.weight))


def observed_likelihoods(
    spec: NuisanceSpec, sample: SortedSample, fitted: FoldModels, fold: Fold | None = None
) -> dict[ModelKey, Likelihoods]:
    """Evaluate a fold's models on its test rows, or on all, on grids that depend on `sample` alone.

    The constant is fitted on the fold's training rows too, or it would have an unfair edge.
    """
    targets, likelihoods = sample.targets, {}
    counted = np.ones(len(sample), dtype=bool) if sample.second is None else ~sample.second
    for key, mask in model_rows(spec, sample):
        train, test = mask, mask
        if fold is not None:
            train = mask & fold.training(default=spec.learners[key[0]] is None)
            test = mask & fold.test
        if not test.any():
            continue
        everyone, known, rows = rows_of(mask), rows_of(train), rows_of(test)
        target, weight = targets[key[0]], sample.weight_in(key[0])
        if len(target) == 1:
            label = target[0][rows]
            rate = np.average(target[0][known], weights=weight[known])
            chance = fitted.probability(key, sample.features, rows)
            pair = [np.where(label, p, 1 - p) for p in (chance, rate)]
        else:
            grid = CoarseGrid.for_scoring(
                target[0][everyone], target[1][everyone], weight[everyone]
            )
            time, flag = target[0][rows], target[1][rows]
            # A cell that the training data lacked has no model; its rows count as never failing.
            curves = flat_curves(len(time))
            if key in fitted.survival:
                curves = fitted.curves(key, sample.features, rows)
            nothing = np.empty((train.sum(), 0))
            marginal = fit_cox(nothing, target[0][known], target[1][known], weight[known])
            constant = marginal.curves(np.empty((1, 0))).table(1, grid.edges)
            pair = grid.likelihood(time, flag, curves.table(len(time), grid.edges), constant)
        likelihoods[key] = Likelihoods(pair[0], pair[1], weight[rows], counted[rows])
    return likelihoods


def join_likelihoods(parts: list[dict[ModelKey, Likelihoods]]) -> dict[ModelKey, Likelihoods]:
    """Pool the folds' rows, model by model."""
    keys = dict.fromkeys(key for part in parts for key in part)
    return {
        key: Likelihoods(
            *map(np.concatenate, zip(*(p[key] for p in parts if key in p), strict=True))
        )
        for key in keys
    }
