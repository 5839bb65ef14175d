"""Bias and coverage of the three adjustments for crossover, where they hold and where they fail."""

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pscausal.crossover import CensoringWeights, RankPreserving, TwoStage
from pscausal.datasets import make_progression_trial, true_progression_survival

from .harness import check, covers, options, replicate, show

# By month 4 about a tenth have died, so that a trial of 300 has a dozen events an arm.
TIMES = [4, 10, 18]
# The 2nd and the 78th of 79 replicates are exactly 95% limits.
REPLICATES = 79
DESIGNS = {
    "one arm, after a wait": {},
    "one arm, at once": {"wait": 0, "time_ratio": 1.8},
    "both arms, after a wait": {"both_arms": True, "wait": 4, "time_ratio": 1.3},
    "both arms, at once": {"both_arms": True, "wait": 0, "time_ratio": 1},
}
BROKEN = {
    "a fifth of the effect after progression": {"late_effect": 0.2, "time_ratio": 1.8},
    "severity not measured": {"time_ratio": 1.8, "measured": False},
}
METHODS = {
    "rank-preserving": RankPreserving(),
    "two-stage": TwoStage(),
    "weights": CensoringWeights(),
}
CLASSIFIER = CensoringWeights(switch_model=make_pipeline(StandardScaler(), LogisticRegression()))


def trial(design, n, seed, replicates):
    settings = dict((DESIGNS | BROKEN)[design])
    measured = settings.pop("measured", True)
    place = list(DESIGNS | BROKEN).index(design)
    rng = np.random.default_rng([place, n, seed, replicates])
    X, y, visits = make_progression_trial(n, **settings, random_state=rng)
    truth = true_progression_survival(TIMES, time_ratio=settings.get("time_ratio", 1.5))
    truth = np.diff(truth.survival.to_numpy().reshape(2, -1), axis=0)[0]
    rows = []
    for name, model in (
        METHODS if replicates else METHODS | {"logistic weights": CLASSIFIER}
    ).items():
        model.set_params(times=TIMES, n_bootstrap=replicates, random_state=seed)
        found = model.fit(X, y, visits=visits if measured else None).result_.effects()
        columns = {"time": TIMES, "error": found.estimate - truth, "covered": covers(found, truth)}
        rows.append(pd.DataFrame(columns).assign(method=name, limits=found.lower.notna()))
    return pd.concat(rows)


def main():
    args = options(__doc__, 300, quick=24)

    def run(designs, sizes, replicates):
        tasks = [
            {"design": design, "n": n, "seed": seed, "replicates": replicates}
            for seed in range(args.replications)
            for design in designs
            for n in sizes
        ]
        return replicate("crossover", trial, tasks, args)

    if args.quick:
        found = run(["one arm, at once"], [5000], 0).query("time == 18")
        check({name: (own.error, -0.015, 0.015) for name, own in found.groupby("method")})
        return
    by_method = {"index": ["design", "n", "time"], "columns": "method", "sort": False}
    found = run(DESIGNS, [300, 1000], REPLICATES)
    show("Bias of the survival difference", found.pivot_table("error", **by_method))
    show("Its Monte Carlo error", found.pivot_table("error", aggfunc="sem", **by_method))
    show("Coverage", found[found.limits].pivot_table("covered", **by_method))
    show("Share with limits", found.pivot_table("limits", index="n", columns="method"))
    found = run(["one arm, at once", *BROKEN], [1000], 0)
    show("Bias with a classifier, and where methods fail", found.pivot_table("error", **by_method))


if __name__ == "__main__":
    main()
