"""The report's cost beside one fit, and the command line's start beside scikit-learn's."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from pscausal import PrincipalSurvival
from pscausal._inference import analysis
from pscausal.datasets import make_trial
from pscausal.report import write_report

TIMES = np.arange(1, 11) / 2


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def row(work, ours, other, target):
    return {
        "work": work,
        "ours (s)": f"{ours:.4g}",
        "other (s)": f"{other:.4g}",
        "measured": f"{ours / other:.3g}×",
        "target": target,
    }


def whole(n_rows, rounds, target, page):
    X, y = make_trial(n_rows, random_state=0)
    for inference in ("auto", "influence"):
        model = PrincipalSurvival(times=TIMES, inference=inference, random_state=0).fit(X, y)
        plain = PrincipalSurvival(times=TIMES, inference="influence", random_state=0)
        works = partial(write_report, model, page), partial(plain.fit, X, y)
        timings = np.median([list(map(seconds, works)) for _ in range(rounds)], axis=0)
        work = f"The report of a model with {inference=}, {n_rows:,} rows, over a plain fit"
        yield row(work, *timings, target)


def passes(page):
    """Count the bootstrap's passes behind a page with tables and subgroups."""
    model = PrincipalSurvival(times=TIMES, n_bootstrap=10, random_state=0)
    model.fit(*make_trial(1000, random_state=0))
    with mock.patch.object(analysis, "run_bootstrap", wraps=analysis.run_bootstrap) as run:
        write_report(model, page, tables=True, subgroups="x1")
    principal = sum(call.args[0] is model._fit for call in run.call_args_list)
    return {
        "work": "Passes of the bootstrap for one report",
        "measured": f"{principal}, and {run.call_count - principal} for intention to treat",
        "target": "1 for the principal analyses",
    }


def start(rounds):
    works = [
        partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True)
        for words in (["-m", "pscausal", "--help"], ["-c", "import sklearn"])
    ]
    timings = np.median([list(map(seconds, works)) for _ in range(rounds)], axis=0)
    return row("pscausal --help, over importing scikit-learn", *timings, "≤ 0.3×")


def report(size):
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        counted = passes(page)  # first, so that no import is timed
        yield from whole(size(100_000), 1 if size(3) < 3 else 3, "≤ 15×", page)
        yield from whole(size(1_000_000), 1, "≤ 5×", page)
    yield counted
    yield start(size(5))
