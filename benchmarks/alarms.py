"""How often a fit warns of imbalance where the models are right, and where they are wrong."""

import numpy as np
import pandas as pd

from pscausal import PrincipalSurvival
from pscausal.datasets import make_aspirin_trial, make_trial

from .harness import options, rate_error, replicate, show

BLIND = dict.fromkeys(["propensity", "principal"], ["x1", "x2", "x3"])
CASES = {
    "paper, 200 rows": (make_trial, 200, None),
    "paper, 2,000 rows": (make_trial, 2000, None),
    "aspirin, 500 rows": (make_aspirin_trial, 500, None),
    "aspirin, 3,000 rows": (make_aspirin_trial, 3000, None),
    "paper, 2,000 rows, both scores wrong": (make_trial, 2000, BLIND),
}


def one_trial(case, seed):
    make, n_samples, covariates = CASES[case]
    try:
        model = PrincipalSurvival(covariates=covariates).fit(*make(n_samples, random_state=seed))
    except ValueError:  # a complier share of 0 or less
        return pd.DataFrame({"large": [np.nan], "warned": np.nan})
    warned = any("After weighting" in text for text in model.diagnostics_.warnings)
    large = model.balance().weighted.max() > 0.2
    return pd.DataFrame({"large": [float(large)], "warned": float(warned)})


if __name__ == "__main__":
    args = options(__doc__, replications=400)
    tasks = [{"case": c, "seed": 5000 + k} for c in CASES for k in range(args.replications)]
    table = (
        replicate("alarms", one_trial, tasks, args)
        .groupby("case", sort=False)
        .agg(fits=("warned", "count"), large=("large", "mean"), warned=("warned", "mean"))
    )
    show(
        "An SMD above 0.2, and a warning", table.assign(error=rate_error(table.warned, table.fits))
    )
