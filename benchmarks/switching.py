"""Bias and coverage of a window, a landmark and "ever switched", when people switch over time."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from pscausal import PrincipalSurvival
from pscausal._data.timing import Timing
from pscausal.datasets._crossover import DESIGNS, Design
from pscausal.learners import CoxPH

from .designs import TAKES, without_switch_times
from .harness import check, covers, options, replicate, show

FIRST_SEED, SETTLED, TIMES = 70_000, 6.0, np.array([3.0, 12.0, 24.0])


@dataclass(frozen=True)
class Worsening(Design):
    """Those who would cross over in arm 0 fall ill two months before, in whichever arm they are.

    That doubles their hazard for good, and no covariate shows it.
    """

    def event_times(self, X, switch, limit):
        (before, after), ill = self.hazards(X), np.maximum(switch[0] - 2, 0)
        time = limit / before
        # Each change of hazard rescales the time that is left. The illness always comes first.
        for start, ratio in (ill, 2), (switch, after / before):
            reached = np.minimum(time, start)
            time = reached + (time - reached) / ratio
        return time

    def truth(self, times, timing):
        """Count two million people's potential outcomes."""
        rng, rows = np.random.default_rng(0), []
        people = self.people(2_000_000, rng)
        takes = np.c_[[*self.first]] ^ (people.switch <= timing.settled)
        reached = np.minimum(people.failure, self.dropout_times(people.X, rng)) > timing.start
        for stratum, pair in TAKES.items():
            own = (pair == takes.T).all(axis=1)
            for arm in (0, 1) if own.any() else ():
                failure, share = people.failure[arm, own & reached[arm]], own[reached[arm]].mean()
                rows += [(stratum, arm, time, np.mean(failure > time), share) for time in times]
        return pd.DataFrame(rows, columns=["stratum", "arm", "time", "survival", "share"])


TRIALS = DESIGNS | {
    "rare": replace(DESIGNS["crossover"], rate=0.002, switching=(0.008, 0.025)),
    "no effect": replace(DESIGNS["crossover"], hazard_ratio=1),
    "worsening": Worsening(**vars(DESIGNS["crossover"])),
}
ANALYSES = {
    "window": {"window": SETTLED},
    "window, influence": {"window": SETTLED, "inference": "influence"},
    "window, CoxPH": {"window": SETTLED, "switch_model": CoxPH()},
    "landmark": {"landmark": SETTLED},
    "ever switched": {},
    # No real trial can do this. It shows what error is not the switch model's.
    "receipt known": {},
}
# Each design, size and analysis, with its multiple of the replications.
CASES = {
    (design, n_rows, analysis): 2 if analysis == "window" else 1
    for analysis in ("window", "window, influence", "landmark", "ever switched")
    for design in DESIGNS
    for n_rows in (500, 2000)
} | {
    ("rare", 1000, "window"): 1,
    ("no effect", 2000, "landmark"): 1,
    ("crossover", 2000, "window, CoxPH"): 0.75,
    ("late_start", 500, "window, CoxPH"): 0.75,
    **{("worsening", 2000, name): 0.375 for name in ANALYSES if "window," not in name},
}


def one_trial(design, n_rows, analysis, seed):
    trial, rng = TRIALS[design], np.random.default_rng([seed, n_rows])
    people, settings = trial.people(n_rows, rng), ANALYSES[analysis]
    y = trial.observe(people, rng)
    if analysis == "receipt known":
        switched = np.choose(y["assigned"], people.switch) <= SETTLED
        y["received"] = np.take(trial.first, y["assigned"]) ^ switched
    times = TIMES[settings.get("landmark", 0) < TIMES]
    model = PrincipalSurvival(times=times, random_state=seed, **settings)
    result = model.fit(people.X, y if settings else without_switch_times(y)).result_
    table = pd.concat([result.effects(), result.strata().assign(time=0.0)])
    warned = any("reaches the landmark" in text for text in model.diagnostics_.warnings)
    columns = ["stratum", "time", "estimate", "std_error", "lower", "upper"]
    return table[columns].assign(warned=warned)


@cache
def true_values(design, landmark):
    """Return the effects by stratum and time, with the shares at time 0."""
    timing = Timing(landmark=SETTLED) if landmark else Timing(window=SETTLED)
    table = TRIALS[design].truth(TIMES[timing.start < TIMES], timing)
    curves = table.pivot(index=["stratum", "time"], columns="arm", values="survival")
    # A landmark's shares differ by arm where its assumption fails.
    shares = table.assign(time=0.0).groupby(["stratum", "time"]).share.mean()
    return pd.concat([curves[1] - curves[0], shares]).to_dict()


def against_truth(rows):
    keys = zip(rows.design, rows.analysis == "landmark", rows.stratum, rows.time, strict=True)
    truth = np.array([true_values(design, mark)[g, time] for design, mark, g, time in keys])
    return rows.assign(truth=truth, error=rows.estimate - truth, hit=covers(rows, truth))


def summarise(rows):
    return rows.groupby(["analysis", "design", "n_rows", "time", "stratum"], sort=False).agg(
        truth=("truth", "first"),
        bias=("error", "mean"),
        bias_error=("error", "sem"),
        sd=("error", "std"),
        std_error=("std_error", "mean"),
        coverage=("hit", "mean"),
        coverage_error=("hit", "sem"),
        trials=("hit", "size"),
        warned=("warned", "mean"),
    )


def worst(part):
    furthest = part.iloc[part.bias.abs().argmax()]
    return pd.Series(
        {
            "largest bias": furthest.bias,
            "its error": furthest.bias_error,
            "mean coverage": part.coverage.mean(),
            "lowest": part.coverage.min(),
            "highest": part.coverage.max(),
            "landmark warning": part.warned.max(),
            "trials": str(part.trials.min()),
        }
    )


def study(args):
    tasks = [
        {"design": design, "n_rows": n_rows, "analysis": analysis, "seed": FIRST_SEED + k}
        for (design, n_rows, analysis), multiple in CASES.items()
        for k in range(max(round(multiple * args.replications), 1))
    ]
    table = summarise(against_truth(replicate("switching", one_trial, tasks, args)))
    shares = table.index.get_level_values("time") == 0
    for title, part in ("Effects", table[~shares]), ("Shares", table[shares]):
        show(title, part.groupby(["analysis", "design", "n_rows"], sort=False).apply(worst))
    show("Every value; time 0 is the share", table.drop(columns="warned"), digits=4)


def check_manual(args):
    """Check a window's bias at the last time, and its coverage, in the crossover design."""
    case = {"design": "crossover", "n_rows": 2000, "analysis": "window"}
    tasks = [case | {"seed": FIRST_SEED + k} for k in range(args.replications)]
    rows = against_truth(replicate("switching_check", one_trial, tasks, args))
    last = rows[rows.time == TIMES[-1]].groupby("stratum").error
    coverage = rows[rows.time > 0].groupby("seed").hit.mean()
    biases = {f"bias, {stratum}": (errors, -0.004, 0.004) for stratum, errors in last}
    check(biases | {"coverage of effects": (coverage, 0.922, 0.976)})


if __name__ == "__main__":
    args = options(__doc__, replications=400, quick=120)
    (check_manual if args.quick else study)(args)
