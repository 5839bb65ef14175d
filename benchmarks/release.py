"""Today's code beside a release: time, and how far the numbers have moved.

Each version runs in a process of its own, and they take turns.
"""

import io
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "a7f193a"


def _version(tree):
    if tree not in sys.path[:1]:  # a new process has imported the main module, and so our code
        sys.path.insert(0, tree)
        for name in [name for name in sys.modules if name.partition(".")[0] == "pscausal"]:
            del sys.modules[name]
    import pscausal

    assert Path(pscausal.__file__).is_relative_to(tree)
    warnings.simplefilter("ignore", pscausal.exceptions.PscausalWarning)
    return pscausal


def _fits(tree, data, options, repeats):
    """Return the median seconds of a fit with its table, and the curves."""
    pscausal, timings = _version(tree), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = pscausal.PrincipalSurvival(random_state=0, **options).fit(*data).result_
        result.effects()
        timings.append(time.perf_counter() - start)
    tables = result.survival(), result.effects(), result.strata()
    return np.median(timings), np.vstack([table[["estimate", "std_error"]] for table in tables])


def reports(tree, data, options, repeats):
    """Return the median seconds of a fitted model's report, with its CSV tables."""
    pscausal, timings = _version(tree), []
    for _ in range(repeats):
        model = pscausal.PrincipalSurvival(random_state=0, **options).fit(*data)
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            pscausal.report.write_report(model, Path(folder, "report.html"), tables=True)
            timings.append(time.perf_counter() - start)
    return np.median(timings)


@contextmanager
def versions(release=RELEASE):
    """Yield a function that fits with today's code and with the release, or None without git."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", release], capture_output=True)
    if archive.returncode:
        yield None
        return
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as old,
        ProcessPoolExecutor(1, spawn) as ours,
        ProcessPoolExecutor(1, spawn) as theirs,
    ):
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(old, filter="data")

        def both(data, options, repeats=1, work=_fits):
            return [
                pool.submit(work, str(tree), data, options, repeats).result()
                for pool, tree in ((ours, ROOT), (theirs, old))
            ]

        yield both


def moved(ours, theirs):
    """Return the largest change of an estimate, and the largest relative one of an error."""
    known = theirs[:, 1] > 1e-10
    errors = np.abs(ours[known, 1] / theirs[known, 1] - 1)
    return np.abs(ours[:, 0] - theirs[:, 0]).max(), errors.max(initial=0)
