"""How often "Receipt looks late" fires on data without switch times, rightly or not."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pscausal import make_target
from pscausal._data.sample import SortedSample
from pscausal._diagnostics.timing import late_receipt
from pscausal.datasets import make_aspirin_trial, make_trial
from pscausal.datasets._crossover import DESIGNS, Design

from . import real_trials
from .designs import without_switch_times
from .harness import options, replicate, show

FIRST_SEED, SIZES = 80_000, (200, 500, 2000, 20_000)


class AtOnce(Design):
    """The same people switch, but at the start."""

    def people(self, n_samples, rng):
        X, switch, _ = people = super().people(n_samples, rng)
        switch = np.where(np.isfinite(switch), 0, switch)
        failure = self.event_times(X, switch, rng.exponential(size=n_samples))
        return people._replace(switch=switch, failure=failure)


def switching(trial, n_rows, seed):
    rng = np.random.default_rng([seed, n_rows])
    return without_switch_times(trial.observe(trial.people(n_rows, rng), rng)), None


def willing_controls(latest, n_rows, seed):
    """Three in ten controls would cross to a useless treatment, by the time `latest`."""
    rng = np.random.default_rng([seed, n_rows])
    assigned, death = rng.integers(2, size=n_rows), rng.exponential(3, size=n_rows)
    crossed = (rng.random(n_rows) < 0.3) & (rng.uniform(0, latest, size=n_rows) < death)
    seen = {"time": np.minimum(death, 4), "event": death < 4}
    return make_target(assigned=assigned, received=assigned | crossed, **seen), None


def dataset(make, n_rows, seed, **settings):
    return make(n_rows, random_state=seed, **settings)[1], None


def situation(trial, n_rows, seed):
    return replace(trial, n_rows=n_rows).draw(seed)[1:]


LATE = {name: partial(switching, trial) for name, trial in DESIGNS.items()} | {
    "willing controls": partial(willing_controls, 2)
}
SETTLED = {
    **{f"{name}, at 0": partial(switching, AtOnce(**vars(d))) for name, d in DESIGNS.items()},
    "willing controls, at 0": partial(willing_controls, 0),
    "paper": partial(dataset, make_trial),
    "paper, randomised": partial(dataset, make_trial, randomized=True),
    "paper, competing": partial(dataset, make_trial, competing=True),
    "aspirin": partial(dataset, make_aspirin_trial),
    **{f"as in {name}": partial(situation, d) for name, d in real_trials.DESIGNS.items()},
}
CASES = LATE | SETTLED


def one_trial(case, n_rows, seed):
    y, clinics = CASES[case](n_rows, seed)
    # The check alone is run, since it needs no models and a whole fit costs far more.
    sample = SortedSample.from_target(np.empty((n_rows, 0)), y, groups=clinics, drawn=False)
    return pd.DataFrame({"warned": [bool(late_receipt(sample))]})


if __name__ == "__main__":
    args = options(__doc__, replications=500)
    tasks = [
        {"case": case, "n_rows": n_rows, "seed": FIRST_SEED + k}
        for case in CASES
        for n_rows in SIZES
        for k in range(args.replications)
    ]
    rows = replicate("lateness", one_trial, tasks, args)
    rates = rows.groupby(["case", "n_rows"]).warned.mean().unstack()
    for title, cases in ("Late switching", LATE), ("Receipt settled at the start", SETTLED):
        show(f"{title}: the share of {args.replications} trials that warn", rates.loc[[*cases]])
