"""The command line's reading of large CSV files, beside pandas.read_csv.

pandas is a yardstick and no target: it neither checks the rows nor keeps cells as they are typed.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from pscausal._cli._arguments import parser
from pscausal._files.trial.load import load_trial

from .measuring import in_new_process, peak_bytes, row


def write(path, n_rows, n_columns):
    rng = np.random.default_rng(0)
    flags = pd.DataFrame(rng.integers(2, size=(n_rows, 3)), columns=["z", "d", "e"])
    covariates = pd.DataFrame(rng.normal(size=(n_rows, n_columns - 4))).add_prefix("x")
    frame = flags.assign(t=rng.exponential(20, n_rows)).join(covariates)
    frame.round(6).to_csv(path, index=False)


def measure(path, n_covariates):
    """Return the seconds, and the growth of the peak memory; pandas reads if no count is given."""
    options = ["--assigned", "z", "--received", "d", "--time", "t", "--event", "e", "--covariates"]
    names = [f"x{j}" for j in range(n_covariates or 1)]
    args = parser().parse_args(["analyze", str(path), *options, *names])
    before, start = peak_bytes(), time.perf_counter()
    load_trial(args) if n_covariates else pd.read_csv(path)
    return time.perf_counter() - start, peak_bytes() - before


def reading(size):
    for n_rows, n_columns, n_covariates in ((size(50_000), 309, 4), (size(1_000_000), 9, 5)):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "trial.csv"), n_rows, n_columns)
            runs = [
                [in_new_process(measure, path, count) for count in (n_covariates, None)]
                for _ in range(1 if n_rows < 10_000 else 3)
            ]
        (ours, our_memory), (other, other_memory) = np.median(runs, axis=0)
        work = f"Reading a CSV, {n_rows:,} × {n_columns}, {n_covariates + 4} in use"
        yield row(f"{work}, over pandas.read_csv", ours, other, "", invert=True)
        yield {
            "work": "… memory beyond the imports",
            "measured": f"{our_memory / max(other_memory, 1):.3g}× "
            f"({our_memory / 1e6:.0f} MB, {other_memory / 1e6:.0f} MB)",
            "target": "",
        }
