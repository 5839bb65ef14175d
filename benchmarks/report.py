"""The report's cost beside the release's, and the command line's start beside scikit-learn's."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from pscausal import PrincipalSurvival
from pscausal._inference import analysis
from pscausal.datasets import make_trial
from pscausal.report import write_report

from .measuring import row, seconds
from .release import RELEASE, reports, versions

TIMES = np.arange(1, 11) / 2


def whole(size):
    for n_rows, rounds in (size(100_000), size(5)), (size(1_000_000), 1):
        data, timings = make_trial(n_rows, random_state=0), []
        for _ in range(rounds):
            # New processes each time, since a user's first report also imports matplotlib.
            with versions() as both:
                if both is None:
                    return
                timings.append(both(data, {"times": TIMES}, work=reports))
        work = f"The report with its tables, {n_rows:,} rows, over {RELEASE}'s"
        yield row(work, *np.median(timings, axis=0), "≤ 0.5×", invert=True)


def passes(page):
    """Count the bootstrap's passes behind a page with tables and subgroups."""
    model = PrincipalSurvival(times=TIMES, n_bootstrap=10, random_state=0)
    model.fit(*make_trial(1000, random_state=0))
    with mock.patch.object(analysis, "run_bootstrap", wraps=analysis.run_bootstrap) as run:
        write_report(model, page, tables=True, subgroups="x1")
    principal = sum(call.args[0].sample is model._fit.sample for call in run.call_args_list)
    return {
        "work": "Passes of the bootstrap for one report",
        "measured": f"{principal}, and {run.call_count - principal} for intention to treat",
    }


def start(rounds):
    works = [
        partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True)
        for words in (["-m", "pscausal", "--help"], ["-c", "import sklearn"])
    ]
    timings = np.median([list(map(seconds, works)) for _ in range(rounds)], axis=0)
    return row("pscausal --help, over importing scikit-learn", *timings, "≤ 0.3×", invert=True)


def report(size):
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        counted = passes(page)
    yield from whole(size)
    yield counted
    yield start(size(5))
