"""Each nuisance model's log-likelihood on held-out rows: the score, and the loss diagnostics."""

from typing import NamedTuple

import numpy as np

from ._coarse import CoarseGrid, log_likelihood
from ._curves import flat_curves
from ._nuisance import FoldModels, Key, Plan, model_rows, model_targets
from ._sample import Sample
from ._table import rows_of
from ._typing import Array


class Chances(NamedTuple):
    """The chance that a model, and a constant, gave to what was observed in some rows."""

    model: Array
    constant: Array
    weight: Array

    def mean_log(self, chance: Array) -> float:
        """Average the log of one kind of chance."""
        return float(np.average(log_likelihood(chance), weights=self.weight))


def observed_chances(
    plan: Plan, sample: Sample, fitted: FoldModels, test: Array
) -> dict[Key, Chances]:
    """Evaluate a fold's models on the `test` rows, on grids that depend on `sample` alone."""
    targets, chances = model_targets(sample), {}
    for key, mask in model_rows(plan, sample):
        if not (mask & test).any():
            continue
        everyone, rows = rows_of(mask), rows_of(mask & test)
        target, weight = targets[key[0]], sample.weight
        if len(target) == 1:
            label = target[0][rows]
            rate = np.average(target[0][everyone], weights=weight[everyone])
            chance = fitted.probability(key, sample.features, rows)
            pair = [np.where(label, p, 1 - p) for p in (chance, rate)]
        else:
            grid = CoarseGrid.for_scoring(
                target[0][everyone], target[1][everyone], weight[everyone]
            )
            time, flag = target[0][rows], target[1][rows]
            # A cell that the training data lacked has no model; its rows count as never failing.
            known = key in fitted.models
            curves = fitted.curves(key, sample.features, rows) if known else flat_curves(len(time))
            at_edges = curves.table(len(time), grid.edges)
            pair = grid.likelihood(time, flag, at_edges, grid.marginal[:, None])
        chances[key] = Chances(pair[0], pair[1], weight[rows])
    return chances


def join_chances(parts: list[dict[Key, Chances]]) -> dict[Key, Chances]:
    """Pool the folds' rows, model by model."""
    keys = dict.fromkeys(key for part in parts for key in part)
    return {
        key: Chances(*map(np.concatenate, zip(*(p[key] for p in parts if key in p), strict=True)))
        for key in keys
    }
