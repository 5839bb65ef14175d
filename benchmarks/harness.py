"""What the studies share: options, resumable replications, Markdown tables and checks."""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from tqdm import tqdm

from pscausal.exceptions import PscausalWarning

RESULTS = Path(__file__).parent / "results"
# The chance that a check fails a true figure, were its seeds drawn anew.
FALSE_ALARM = 0.001


def options(description, replications, quick=2):
    """Parse the command line, given the numbers of trials in a full run and in a quick one."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a short run, which saves nothing")
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--results", type=Path, default=RESULTS, help="where progress is saved")
    parser.add_argument("--fresh", action="store_true", help="discard saved progress first")
    args = parser.parse_args()
    if args.quick:
        args.replications = quick
    return args


def _quietly(function, task):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PscausalWarning)
        return task, function(**task)


def replicate(name, function, tasks, args):
    """Return the rows of `function(**task)` for all tasks, saving each task as it ends."""
    with tempfile.TemporaryDirectory() as scratch:
        path = (Path(scratch) if args.quick else args.results) / f"{name}.jsonl"
        path.parent.mkdir(parents=True, exist_ok=True)
        text = path.read_text() if path.exists() and not args.fresh else ""
        whole = text[: text.rfind("\n") + 1]  # an interrupted run may have cut the last line
        saved = dict(json.loads(line) for line in whole.splitlines())
        todo = [task for task in tasks if json.dumps(task) not in saved]
        with path.open("a") as file:
            file.truncate(len(whole.encode()))
            calls = (delayed(_quietly)(function, task) for task in todo)
            outputs = Parallel(args.jobs, return_as="generator_unordered")(calls)
            for task, table in tqdm(outputs, total=len(todo), desc=name, disable=None):
                saved[json.dumps(task)] = table.to_dict("list")
                file.write(json.dumps([json.dumps(task), table.to_dict("list")]) + "\n")
                file.flush()
    return pd.concat(
        [pd.DataFrame(saved[json.dumps(task)]).assign(**task) for task in tasks], ignore_index=True
    )


def covers(table, truth):
    return (table.lower <= truth) & (truth <= table.upper)


def rate_error(rate, count):
    return np.sqrt(rate * (1 - rate) / count)


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def show(title, table, digits=3):
    """Print a table as Markdown."""
    table = table.reset_index(drop=table.index.names == [None])
    cells = table.map(lambda v: f"{v:.{digits}f}" if isinstance(v, float) else str(v))
    print(f"\n### {title}\n")
    for row in [table.columns, ["---"] * table.shape[1], *cells.to_numpy()]:
        print("| " + " | ".join(map(str, row)) + " |")


def check(claims):
    """Exit with an error unless the trials agree with the figures of docs/benchmarks.md.

    `claims` maps each name to (values, low, high): one value per independent trial, and the range
    that the manual gives for their mean. The mean may lie outside it by the margin of a t-test at
    the level `FALSE_ALARM`, which is 3.3 to 3.8 Monte Carlo errors with 24 trials or more.
    """
    rows = {}
    for name, (values, low, high) in claims.items():
        values = np.asarray(values, dtype=float)
        margin = stats.t.isf(FALSE_ALARM / 2, len(values) - 1) * stats.sem(values)
        rows[name] = {
            "trials": len(values),
            "found": values.mean(),
            "low": low,
            "high": high,
            "margin": margin,
            "agrees": low - margin <= values.mean() <= high + margin,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("claim")
    show("Against the manual", table, digits=4)
    if not table.agrees.all():
        raise SystemExit(f"The manual disagrees on: {'; '.join(table.index[~table.agrees])}.")
