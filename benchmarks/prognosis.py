"""How often "Switching seems to follow prognosis" fires, rightly or not."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pscausal import PrincipalSurvival, make_target

from .harness import options, replicate, show
from .switching import TRIALS

FIRST_SEED = 310_000


def at_progression(n_rows, rng, crossing=0.8, left=10.0, hazard_ratio=1.0):
    """Some controls cross over when they progress, with `left` months to live on average."""
    arm, age = rng.integers(2, size=n_rows), rng.normal(size=n_rows)
    progression = rng.exponential(9 * np.exp(-0.2 * age)) / hazard_ratio**arm
    end = rng.uniform(24, 40, n_rows)
    crosses = (arm == 0) & (rng.random(n_rows) < crossing) & (progression < end)
    death = progression + rng.exponential(left, n_rows) / hazard_ratio ** (arm | crosses)
    fields = {"assigned": arm, "received": arm | crosses, "time": np.minimum(death, end)}
    switch = np.where(crosses, progression, np.nan)
    return age[:, None], make_target(**fields, event=death < end, switch_time=switch)


def drawn(design, n_rows, rng):
    people = design.people(n_rows, rng)
    return people.X, design.observe(people, rng)


def by_centre(n_rows, rng):
    """Twenty centres differ in their hazard, are randomised whole, and have sampling weights."""
    centre = rng.integers(20, size=n_rows)
    arm, death = centre % 2, rng.exponential(20 * rng.lognormal(0, 0.4, 20)[centre])
    switch, time = rng.exponential(15, n_rows), np.minimum(death, 30)
    seen = switch < np.minimum(time, 6)
    fields = {"assigned": arm, "received": arm ^ seen, "time": time, "event": death < 30}
    y = make_target(**fields, switch_time=np.where(seen, switch, np.nan))
    return None, y, rng.uniform(0.3, 3, n_rows), centre


CASES = {
    "At progression, idle drug, 80% cross": at_progression,
    "At progression, idle drug, 40% cross": partial(at_progression, crossing=0.4),
    "At progression, idle drug, long life after it": partial(at_progression, left=24),
    "At progression, hazard ratio 0.6": partial(at_progression, hazard_ratio=0.6),
    "A worsening that doubles the hazard": partial(drawn, TRIALS["worsening"]),
    **{
        f"At random, {name}": partial(drawn, TRIALS[name])
        for name in ("crossover", "early_stop", "rare", "no effect")
    },
    "At random, harmful": partial(drawn, replace(TRIALS["crossover"], hazard_ratio=2)),
    "At random, by centre": by_centre,
}


def one_trial(case, n_rows, seed):
    data = CASES[case](n_rows, np.random.default_rng([seed, n_rows]))
    said = PrincipalSurvival(times=12, window=6, inference="influence").fit(*data).diagnostics_
    return pd.DataFrame({"warned": [any("follow prognosis" in text for text in said.warnings)]})


if __name__ == "__main__":
    args = options(__doc__, replications=500)
    tasks = [
        {"case": case, "n_rows": n_rows, "seed": FIRST_SEED + k}
        for case in CASES
        for n_rows in (300, 1500)
        for k in range(args.replications)
    ]
    rows = replicate("prognosis", one_trial, tasks, args)
    show("Share of trials warned", rows.pivot_table("warned", "case", "n_rows", sort=False))
