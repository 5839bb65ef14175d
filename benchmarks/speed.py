"""Time and peak memory of common analyses. Run it on an otherwise idle Linux or macOS machine."""

import argparse
import multiprocessing
import platform
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor

from pscausal import ConditionalEffect, PrincipalSurvival, crossover, sensitivity
from pscausal.datasets import make_progression_trial, make_trial
from pscausal.exceptions import PscausalWarning
from pscausal.learners import auto_learners, boosted_learners
from pscausal.planning import TrialDesign

from .harness import show

TIMES = np.arange(1, 11) / 2


def default_fit(X, y, folder):
    return lambda: PrincipalSurvival(times=TIMES).fit(X, y).result_.effects()


def boosted_fit(X, y, folder):
    return lambda: PrincipalSurvival(times=TIMES, random_state=0, **boosted_learners()).fit(X, y)


def auto_fit(X, y, folder):
    return lambda: PrincipalSurvival(times=TIMES, random_state=0, **auto_learners()).fit(X, y)


def sensitivity_grid(X, y, folder):
    model, xi = PrincipalSurvival(times=TIMES).fit(X, y), np.linspace(-0.1, 0.1, 21)
    return lambda: sensitivity.grid(model, xi0=xi, xi1=xi)


def who_benefits(X, y, folder):
    noise = np.random.default_rng(0).normal(size=(len(X), 20 - X.shape[1]))
    X = np.column_stack([X, noise])
    return lambda: ConditionalEffect(time=TIMES[3], random_state=0).fit(X, y).validate()


def adjustment(method, X, y, folder):
    X, y, visits = make_progression_trial(len(y), random_state=0)
    return lambda: method(random_state=0).fit(X, y, visits=visits).summaries()


def weights_with_ten_visits(X, y, folder):
    """Without progression times everybody is weighted from the start, which costs the most."""
    X, y, _ = make_progression_trial(len(y), both_arms=True, random_state=0)
    y = y[["assigned", "received", "event", "time", "switch_time"]]
    times = np.outer(y["time"], np.arange(10) / 10).ravel()
    visits = pd.DataFrame(np.random.default_rng(0).normal(size=(len(times), 3)), columns=[*"abc"])
    visits = visits.assign(person=X.index.repeat(10), time=times)
    model = crossover.CensoringWeights(n_bootstrap=20, random_state=0)
    return lambda: model.fit(X, y, visits=visits).adjusted_data_


def simulated_power(X, y, folder):
    design = TrialDesign(survival=(0.6, 0.72), time=24, always_takers=0.1, never_takers=0.2)
    return lambda: design.simulated_power(len(y), n_jobs=2, random_state=0)


def command_line(X, y, folder):
    X.join(pd.DataFrame(y)).to_csv(f"{folder}/trial.csv", index=False)
    command = [sys.executable, "-m", "pscausal", "analyze", f"{folder}/trial.csv"]
    command += [word for name in y.dtype.names for word in (f"--{name}", name)]
    command += ["--covariates", *X.columns, "--times", *map(str, TIMES)]
    return lambda: subprocess.run(
        [*command, "--out", tempfile.mkdtemp(dir=folder)], check=True, capture_output=True
    )


# Each function prepares an analysis and returns the call to be timed, at these numbers of rows.
ANALYSES = {
    "A default fit": (default_fit, [2000, 15_000, 100_000, 1_000_000]),
    "`boosted_learners()`": (boosted_fit, [2000, 100_000]),
    "`auto_learners()`": (auto_fit, [2000, 100_000]),
    "A 21 × 21 sensitivity grid": (sensitivity_grid, [15_000]),
    "`ConditionalEffect` and `validate()`, 20 covariates": (who_benefits, [15_000, 150_000]),
    "`RankPreserving`": (partial(adjustment, crossover.RankPreserving), [1000, 10_000]),
    "`TwoStage`": (partial(adjustment, crossover.TwoStage), [1000, 10_000]),
    "`CensoringWeights`": (partial(adjustment, crossover.CensoringWeights), [1000, 10_000]),
    "The same with ten visits each, 20 replicates and `adjusted_data_`": (
        weights_with_ten_visits,
        [20_000],
    ),
    "`simulated_power`, 500 trials on two cores": (simulated_power, [1000]),
    "`pscausal analyze`, with its report": (command_line, [2000, 100_000]),
}


def measure(analysis, n_rows, least_seconds):
    """Return the median time of as many runs as fill `least_seconds`, and the peak memory."""
    warnings.simplefilter("ignore", PscausalWarning)
    with tempfile.TemporaryDirectory() as folder:
        run, timings = ANALYSES[analysis][0](*make_trial(n_rows, random_state=0), folder), []
        while not timings or sum(timings) < least_seconds:
            start = time.perf_counter()
            run()
            timings.append(time.perf_counter() - start)
    get_reusable_executor().shutdown()  # or this process would wait for its idle workers
    processes = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peak = max(resource.getrusage(process).ru_maxrss for process in processes)
    peak_bytes = peak if sys.platform == "darwin" else 1024 * peak
    return {
        "analysis": analysis,
        "rows": f"{n_rows:,}",
        "seconds": f"{np.median(timings):.3g}",
        "peak memory (GB)": peak_bytes / 1e9,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small run of each analysis")
    quick, rows = parser.parse_args().quick, []
    # Each row has a new process, since a process's peak memory never falls.
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for analysis, (_, sizes) in ANALYSES.items():
            for n_rows in [1000] if quick else sizes:
                rows.append(pool.submit(measure, analysis, n_rows, 0 if quick else 5).result())
    show("Speed and memory", pd.DataFrame(rows), digits=2)
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scikit-learn", "xgboost"))
    print(f"\nPython {platform.python_version()}, {packages}")
