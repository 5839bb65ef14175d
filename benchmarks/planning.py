"""The simulated power at the sizes that the formulas give for 0.80."""

import warnings

import pandas as pd

from pscausal import IntentionToTreat
from pscausal.planning import TrialDesign

from .harness import options, replicate, show

USUAL = {"survival": (0.6, 0.72), "time": 24, "always_takers": 0.1, "never_takers": 0.2}
STAGGERED = {"accrual": 24, "follow_up": 12, "dropout": 0.1}
DESIGNS = {
    "Staggered entry": USUAL | STAGGERED,
    "One-sided": {"survival": (0.5, 0.65), "time": 12, "never_takers": 0.35, "dropout": 0.2},
    "Two to one": USUAL | {"survival": (0.4, 0.55), "allocation": 2 / 3},
    "One to three, crossover only": {
        "survival": (0.45, 0.6),
        "time": 5,
        "always_takers": 0.25,
        "allocation": 0.25,
    },
    "Half comply, and harm": USUAL | {"survival": (0.7, 0.55), "always_takers": 0.3},
    "Few survive": USUAL | {"survival": (0.15, 0.28), "accrual": 36, "follow_up": 6},
    "Full compliance": {"survival": (0.75, 0.85), "time": 3, "dropout": 0.05},
    "5% events, a small effect": USUAL | {"survival": (0.94, 0.961)},
    "5% events, a large effect": {"survival": (0.925, 0.975), "time": 1, "never_takers": 0.15},
    "10% events, one to two": USUAL | {"survival": (0.89, 0.935), "allocation": 1 / 3},
    "A covariate predicts both": USUAL | {"prognosis": 0.5, "selection": 1.5},
    "It predicts compliance only": USUAL | {"selection": 3},
}


def powers(name, n_trials):
    design = TrialDesign(**DESIGNS[name])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        n = design.sample_size().set_index("analysis").n
    settings = {"n_trials": n_trials, "random_state": 100 + list(DESIGNS).index(name)}
    scores = design.simulated_power(int(n.principal_scores), **settings).power
    plain = design.simulated_power(int(n.intention_to_treat), IntentionToTreat(), **settings).power
    row = {"n": n.principal_scores, "power": scores[0], "by assignment at that n": scores[1]}
    row |= {"n by assignment": n.intention_to_treat, "its power": plain[0], "warns": bool(caught)}
    return pd.DataFrame([row])


if __name__ == "__main__":
    args = options(__doc__, 1000)
    tasks = [{"name": name, "n_trials": args.replications} for name in DESIGNS]
    found = replicate("planning", powers, tasks, args).drop(columns="n_trials").set_index("name")
    show("Power at the size given for 0.80", found)
