"""Compare parametric, forest, boosted and stacked nuisances on three designs."""

import time

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sksurv.ensemble import RandomSurvivalForest

from pscausal import PrincipalSurvival
from pscausal.datasets import make_trial, true_survival
from pscausal.learners import CoarsenedTimes, CoxPH, DiscreteHazard, SurvivalStack, boosted_learners

from . import designs
from .harness import covers, options, replicate, rmse, show

TIMES = [1, 2, 3, 4, 5]


def nuisances(name, n_trees):
    boosted = boosted_learners()
    scores = RandomForestClassifier(n_trees, min_samples_leaf=25)
    forest = CoarsenedTimes(RandomSurvivalForest(n_trees, min_samples_leaf=15))
    hazard = DiscreteHazard(boosted["principal_model"])
    stacks = {
        key: SurvivalStack([CoxPH(), boosted[key], hazard])
        for key in ("outcome_model", "censoring_model")
    }
    return {
        "parametric": {},
        "forest": dict(zip(boosted, [scores, scores, forest, forest], strict=True)),
        "boosted": boosted,
        "stacked": boosted | stacks,
    }[name]


def one_trial(design, learner, n_samples, seed):
    if design == "non-proportional":
        X, y = designs.CROSSING.draw(n_samples, seed)
        truth = designs.CROSSING.truth(TIMES)[0][0]
    else:
        X, y = make_trial(n_samples, random_state=seed)
        X = X[["x1", "x2", "x3"]] if design == "nonlinear" else X
        truth = true_survival(TIMES).survival.to_numpy()[:10].reshape(2, -1)
    model = PrincipalSurvival(
        inference="influence",
        times=TIMES,
        random_state=seed,
        **nuisances(learner, 40 if n_samples >= 2000 else 5),
    )
    start = time.process_time()
    result = model.fit(X, y).result_
    seconds = time.process_time() - start
    table = pd.concat([result.survival()[:10], result.effects()[:5]], ignore_index=True)
    truth = np.concatenate([truth[0], truth[1], truth[1] - truth[0]])
    return table[["time"]].assign(
        quantity=np.repeat(["arm 0", "arm 1", "effect"], 5),
        error=table.estimate - truth,
        covered=covers(table, truth),
        seconds=seconds,
    )


def summarise(rows, keys):
    """Condense the five reporting times: the largest bias, and the range of coverage."""
    cells = rows.groupby([*keys, "time"], sort=False).agg(
        bias=("error", "mean"), error=("error", "sem"), coverage=("covered", "mean")
    )
    by_time, by_row = cells.groupby(keys, sort=False), rows.groupby(keys, sort=False)
    return pd.DataFrame(
        {
            "largest bias": by_time.bias.agg(lambda bias: bias.iloc[bias.abs().argmax()]),
            "Monte Carlo error": by_time.error.max(),
            "RMSE": by_row.error.agg(rmse),
            "coverage": by_time.coverage.agg(lambda c: f"{c.min():.3f}–{c.max():.3f}"),
            "CPU seconds": by_row.seconds.median().map("{:.2f}".format),
        }
    )


if __name__ == "__main__":
    args = options(__doc__, replications=100)
    tasks = [
        {
            "design": design,
            "learner": learner,
            "n_samples": 1000 if args.quick else 2000,
            "seed": seed,
        }
        for seed in range(1 if args.quick else args.replications)
        for design in ("linear", "nonlinear", "non-proportional")
        for learner in ("parametric", "forest", "boosted", "stacked")
    ]
    rows = replicate("learners", one_trial, tasks, args)
    show(
        "The complier effect", summarise(rows.query("quantity == 'effect'"), ["design", "learner"])
    )
