"""Coverage of `sensitivity.worst_case` where the truth is at an end of the bounds, or near one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pscausal import PrincipalSurvival, make_target, sensitivity

from .harness import covers, options, rate_error, replicate, show

FIRST_SEED, TIMES = 910_000, np.array([0.5, 1.0])
STRATA = np.array(["complier", "always_taker", "never_taker"])


@dataclass(frozen=True)
class Design:
    """In each cell, people fail in the order of a rank, and one stratum holds the first ranks.

    So under arm 1 compliers fail before any always-taker, and under arm 0 after every never-taker,
    which puts each stratum's effect at an end of its bounds. `risk` is each arm's by time 1.
    """

    n_rows: int
    shares: tuple[float, float, float]
    risk: tuple[float, float]
    mixed: float = 0.0  # the part of the people whose rank ignores their stratum
    cluster_size: int = 1
    estimand: str = "survival"

    def failure(self, stratum, arm, rank, ignores):
        complier, always, never = self.shares
        first, later = (complier, always) if arm else (never, complier)
        cut = first / (first + later)
        early, late = (stratum == g for g in ((0, 1) if arm else (2, 0)))
        ordered = np.select([early, late], [rank * cut, cut + rank * (1 - cut)], rank)
        return np.log1p(-np.where(ignores, rank, ordered)) / np.log1p(-self.risk[arm])

    def truth(self):
        rank, found = (np.arange(100_000) + 0.5) / 100_000, []
        for g in np.flatnonzero(self.shares):
            effect = 0
            for arm, ignores in np.ndindex(2, 2):
                time = self.failure(np.full(len(rank), g), arm, rank, ignores)[:, None]
                seen = np.minimum(time, TIMES) if self.estimand == "rmst" else time > TIMES
                weight = self.mixed if ignores else 1 - self.mixed
                effect += (2 * arm - 1) * weight * seen.mean(axis=0)
            found.append(effect)
        return np.concatenate(found)

    def draw(self, seed):
        rng, n = np.random.default_rng([seed, self.n_rows]), self.n_rows
        cluster = np.arange(n) // self.cluster_size
        x, shared = rng.normal(size=n), rng.normal(size=(2, n))[:, cluster]
        assigned = rng.permutation(np.arange(cluster[-1] + 1) % 2)[cluster]
        # The covariate and the cluster bear on the rank. The cluster bears on the stratum too.
        rank = ndtr(0.4 * x + 0.3 * shared[0] + np.sqrt(0.75) * rng.normal(size=n))
        leaning = ndtr(0.3 * shared[1] + np.sqrt(0.91) * rng.normal(size=n))
        stratum = np.searchsorted(np.cumsum(self.shares)[:2], leaning)
        ignores = rng.random(n) < self.mixed
        failure = np.choose(assigned, [self.failure(stratum, z, rank, ignores) for z in (0, 1)])
        censoring = np.minimum(rng.exponential(5, size=n), 1.5)
        y = make_target(
            assigned=assigned,
            received=np.where(stratum == 0, assigned, stratum == 1),
            time=np.minimum(failure, censoring),
            event=failure <= censoring,
        )
        return x[:, None], y, None, cluster if self.cluster_size > 1 else None


COMMON = Design(2000, (0.6, 0.15, 0.25), (0.45, 0.3))
RARE = Design(2000, (0.5, 0.25, 0.25), (0.012, 0.008))
# At time 1, arm 0's risk is the never-takers' part of their cell.
KINK = Design(2000, (0.6, 0.2, 0.2), (0.25, 0.2))
DESIGNS = {
    "common events": COMMON,
    "common events, 300 rows": replace(COMMON, n_rows=300),
    "near an end, 300 rows": replace(COMMON, n_rows=300, mixed=0.1),
    "at a kink": KINK,
    "at a kink, 300 rows": replace(KINK, n_rows=300),
    "at a kink in both arms": replace(KINK, risk=(0.25, 0.75)),
    "rare events": RARE,
    "rare events, 300 rows": replace(RARE, n_rows=300, risk=(0.04, 0.025)),
    "few compliers, 600 rows": Design(600, (0.2, 0.4, 0.4), (0.2, 0.1)),
    "one-sided, few never-takers": Design(1000, (0.97, 0, 0.03), (0.3, 0.2)),
    "30 clusters of 20": replace(COMMON, n_rows=600, cluster_size=20),
    "restricted means, 300 rows": replace(COMMON, n_rows=300, estimand="rmst"),
}


def one_trial(design, seed):
    trial = DESIGNS[design]
    model = PrincipalSurvival(times=TIMES, estimand=trial.estimand, propensity_model=0.5)
    try:
        model.fit(*trial.draw(seed))
    except ValueError as error:
        if "share is" not in str(error):
            raise
        return pd.DataFrame({"refused": [True]})
    main = model.result_.effects()
    return sensitivity.worst_case(model).assign(main_lower=main.lower, main_upper=main.upper)


def summary(design, rows):
    rows = rows.dropna(subset="stratum")
    truth = np.resize(DESIGNS[design].truth(), len(rows))
    rows = rows.assign(
        covered=covers(rows, truth),
        main=(rows.main_lower <= truth) & (truth <= rows.main_upper),
    )
    rates = rows.groupby(["stratum", "time"]).covered.mean()
    return {
        "design": design,
        "trials": rows.seed.nunique(),
        "least coverage": rates.min(),
        "mean coverage": rates.mean(),
        "of the main limits": rows.main.mean(),
        "width of bounds": (rows.highest - rows.lowest).mean(),
        "width of limits": (rows.upper - rows.lower).mean(),
    }


if __name__ == "__main__":
    args = options(__doc__, replications=300)
    seeds = range(FIRST_SEED, FIRST_SEED + args.replications)
    tasks = [{"design": design, "seed": seed} for design in DESIGNS for seed in seeds]
    rows = replicate("worst_case", one_trial, tasks, args)
    table = pd.DataFrame([summary(*group) for group in rows.groupby("design", sort=False)])
    error = rate_error(0.95, args.replications)
    show(f"95% limits, over strata and times (each rate has an error of {error:.3f})", table)
