"""Speed and memory beside the peers, from one run. Run it on an otherwise idle machine."""

import argparse
import itertools
import platform
import resource
import shutil
import subprocess
import tempfile
import time
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from sklearn.linear_model import LogisticRegression
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv
from threadpoolctl import threadpool_limits

from pscausal import IntentionToTreat, PrincipalSurvival, sensitivity
from pscausal.datasets import make_aspirin_trial, make_crossover_trial, make_trial, true_survival
from pscausal.exceptions import PscausalWarning
from pscausal.learners import CoxPH, auto_learners, boosted_learners
from pscausal.learners._linear.newton import fit_logistic

from .harness import show
from .measuring import in_new_process, peak_bytes, row, seconds
from .reading import reading
from .release import RELEASE, moved, versions
from .report import report

MONTHS = np.arange(3, 37, 3)
YEARS = [1, 2, 3, 4, 5]
HALF_YEARS = np.arange(1, 11) / 2


def side_by_side(ours, other, rounds):
    """Return both median times, taking turns so that a machine's slow spells hit both alike."""
    timings = [
        (np.median([seconds(ours) for _ in range(5)]), seconds(other)) for _ in range(rounds)
    ]
    return np.median(timings, axis=0)


def in_r(task, frame, repeats):
    """Return R's seconds and estimates, or None where R or its package is missing."""
    package = "survival" if task == "cox" else "riskRegression"
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    ):
        return None
    with tempfile.TemporaryDirectory() as folder:
        frame.astype(dict.fromkeys(frame.select_dtypes(bool), int)).to_csv(
            path := Path(folder, "data.csv"), index=False
        )
        command = ["Rscript", Path(__file__).with_name("peers.R"), task, path, str(repeats)]
        values = np.array(subprocess.check_output(command, text=True).split(), dtype=float)
    return values[0], values[1:]


def skipped(work):
    return {"work": work, "measured": "skipped: R or its package is not installed"}


def aspirin(n_samples):
    """Return 21 numeric columns of full rank, which every peer can take."""
    X, y = make_aspirin_trial(n_samples, random_state=0)
    extra = np.random.default_rng(0).normal(size=n_samples)
    return pd.get_dummies(X, drop_first=True).astype(float).assign(extra=extra), y


def cox(size):
    rng, n = np.random.default_rng(0), size(7000)
    X = pd.DataFrame(rng.normal(size=(n, 20))).add_prefix("x")
    failure, censoring = rng.exponential(np.exp(-X @ rng.normal(0, 0.2, 20))), rng.exponential(2, n)
    frame = X.assign(time=np.minimum(failure, censoring), event=failure < censoring)
    y = Surv.from_dataframe("event", "time", frame)
    label = f"CoxPH, {n:,} × 20, against"

    def ours():
        return CoxPH().fit(X, y)

    for name, peer in {
        "scikit-survival": lambda: CoxPHSurvivalAnalysis().fit(X, y),
        "lifelines": lambda: CoxPHFitter().fit(frame, "time", "event"),
    }.items():
        yield row(f"{label} {name}", *side_by_side(ours, peer, size(9)), "≥ 30×")
    if found := in_r("cox", frame, 15):
        np.testing.assert_allclose(ours().coef_, found[1], atol=1e-5)
        yield row(f"{label} R's coxph", seconds(ours, 15), found[0], "≥ 5×")
    else:
        yield skipped(f"{label} R's coxph")


def fit(size):
    X, y = aspirin(size(15_076))

    def run(inference="influence", **options):
        return (
            PrincipalSurvival(times=MONTHS, cv=None, random_state=0, inference=inference, **options)
            .fit(X, y)
            .result_.effects()
        )

    peer = dict.fromkeys(["outcome_model", "censoring_model"], CoxPHSurvivalAnalysis())
    ours, other = side_by_side(run, lambda: run(**peer), size(9))
    yield row(
        f"One plain fit, {len(y):,} × 21, 12 times, against scikit-survival's Cox",
        ours,
        other,
        "≥ 15×",
    )
    count = size(500)
    one, two, again = (seconds(partial(run, n_bootstrap=count, n_jobs=k)) for k in (1, 2, 2))
    typical = np.median([seconds(run) for _ in range(20)])
    yield row(
        f"One of {count} bootstrap replicates, over a median fit",
        (one - typical) / count,
        typical,
        "≤ 0.7×",
        invert=True,
    )
    yield row(f"{count} replicates on two cores, against one", two, one, "≥ 1.7×")
    yield row("… again, when the workers have started", again, one, "")
    model, xi = PrincipalSurvival(times=MONTHS).fit(X, y), np.linspace(-0.1, 0.1, 21)
    yield row(
        "A 21 × 21 sensitivity grid, against 441 × one fit",
        seconds(lambda: sensitivity.grid(model, xi0=xi, xi1=xi), 3),
        441 * seconds(lambda: run("auto"), 5),
        "≥ 20×",
    )


def extensions(size):
    """Time the completed errors and a competing event, each over the fit without it."""

    def fitter(X, y, **options):
        return lambda: PrincipalSurvival(random_state=0, **options).fit(X, y)

    for data, when in (
        (aspirin(size(15_076)), MONTHS),
        (make_trial(size(100_000), random_state=0), HALF_YEARS),
    ):
        default, plain = (fitter(*data, times=when, inference=k) for k in ("auto", "influence"))
        work = f"A default fit, {len(data[1]):,} rows, over a plain one"
        yield row(work, *side_by_side(default, plain, size(5)), "≤ 2.5×", invert=True)
    for n_samples, estimand in ((4000, "survival"), (100_000, "survival"), (4000, "rmst")):
        X, y = make_trial(size(n_samples), random_state=0, competing=True)
        both, one = (
            fitter(X, target, times=YEARS, estimand=estimand)
            for target in (y, y[["assigned", "received", "event", "time"]])
        )
        work = f"A competing event, {len(y):,} rows, {estimand}, over the fit without it"
        yield row(work, *side_by_side(both, one, size(3)), "≤ 2×", invert=True)


def window(size):
    for n_samples in (size(2000), size(100_000)):
        X, y = make_crossover_trial(n_samples, random_state=0)
        windowed, plain = (
            partial(PrincipalSurvival(times=MONTHS[:10], window=end).fit, X, target)
            for end, target in ((6, y), (None, y[["assigned", "received", "event", "time"]]))
        )
        work = f"A window, {n_samples:,} rows, over the fit without switch times"
        yield row(work, *side_by_side(windowed, plain, size(5)), "≤ 2×", invert=True)


def summaries(size):
    for name, (X, y), times, rounds in (
        ("the aspirin trial", make_aspirin_trial(size(15_076), random_state=0), MONTHS, size(5)),
        ("the paper's design", make_trial(size(15_000), random_state=0), HALF_YEARS, size(5)),
        ("the paper's design", make_trial(size(1_000_000), random_state=0), HALF_YEARS, 1),
    ):
        model = PrincipalSurvival(times=times)
        timings = [
            [*map(seconds, (partial(model.fit, X, y), model.summaries))] for _ in range(rounds)
        ]
        other, ours = np.median(timings, axis=0)
        work = f"summaries() of {name}, {len(y):,} rows, over the fit"
        yield row(work, ours, other, "≤ 3×", invert=True)


def intention_to_treat(size):
    for competing, task in itertools.product((False, True), ("ate", "ate_fitted")):
        # With errors that allow for the fitting, ate takes many minutes on 4,000 rows.
        n_samples = size(4000 if task == "ate" else 1000)
        X, y = make_trial(n_samples, randomized=True, random_state=0, competing=competing)
        inference = "influence" if task == "ate" else "auto"

        def run(X=X, y=y, inference=inference):
            model = IntentionToTreat(times=YEARS, clip=0, inference=inference)
            return model.fit(X, y).result_.effects()

        work = f"IntentionToTreat({inference=}), {len(y):,} rows, {competing=}, against ate"
        if not (found := in_r(task, X.join(pd.DataFrame(y)), 1)):
            yield skipped(work)
            continue
        yield row(work, seconds(run, 20), found[0], "≥ 50×")
        for column, theirs in zip(["estimate", "std_error"], found[1].reshape(2, -1), strict=True):
            yield {
                "work": f"… largest gap between their {column}s",
                "measured": f"{np.abs(run()[column] - theirs).max():.1e}",
            }


def _large_fit(n_samples, boosted):
    warnings.simplefilter("ignore", PscausalWarning)
    X, y = make_trial(n_samples, random_state=0)
    model = PrincipalSurvival(
        times=HALF_YEARS, random_state=0, **(boosted_learners() if boosted else {})
    )
    X = X.iloc[:, :3] if boosted else X
    model.fit(X[:1000], y[:1000])  # so that no import is timed
    before = resource.getrusage(resource.RUSAGE_SELF)
    elapsed = seconds(lambda: model.fit(X, y))
    after = resource.getrusage(resource.RUSAGE_SELF)
    error = np.abs(model.result_.survival().estimate - true_survival(model.times_).survival).max()
    return elapsed, peak_bytes() / 1e9, error, after.ru_stime - before.ru_stime


def scaling(size):
    # One fit per process: a repeat would reuse its memory at the small size, not at the large.
    runs = [
        [in_new_process(_large_fit, size(n), False) for n in (100_000, 1_000_000)]
        for _ in range(size(5))
    ]
    small, large = np.median(runs, axis=0)
    yield row(
        f"{size(1_000_000):,} rows × 5, 10 times, over a tenth of them",
        large[0],
        small[0],
        "≤ 12×",
        invert=True,
    )
    yield row("… less the kernel's time", large[0] - large[3], small[0] - small[3], "", invert=True)
    yield {
        "work": "… peak memory of the process",
        "measured": f"{large[1]:.2f} GB",
        "target": "< 1.5 GB",
    }


def _other_times(n_samples, n_times):
    warnings.simplefilter("ignore", PscausalWarning)
    model = PrincipalSurvival(times=YEARS).fit(*make_trial(n_samples, random_state=0))
    elapsed = seconds(lambda: model.result_at(np.linspace(0, 5, n_times + 1)[1:]))
    return elapsed, peak_bytes() / 1e9


def other_times(size):
    n = size(1_000_000)
    (elapsed, peak), fewer_rows, fewer_times = (
        in_new_process(_other_times, *shape)
        for shape in ((n, 200), (max(n // 10, 1000), 200), (n, 50))
    )
    work = f"result_at, 200 times on {n:,} rows"
    yield row(f"{work}, over a tenth of the rows", elapsed, fewer_rows[0], "about 10×", invert=True)
    yield row("… over a quarter of the times", elapsed, fewer_times[0], "about 4×", invert=True)
    yield {"work": "… peak memory of the process", "measured": f"{peak:.2f} GB", "target": "< 2 GB"}


def release(size):
    large = make_trial(size(100_000), random_state=0)
    cases = [
        (aspirin(size(15_076)), {"times": MONTHS}, 5, "2×; ≥ 1.6×"),
        (large, {"times": HALF_YEARS}, 3, "2×; ≥ 1.6×"),
        (large, {"times": HALF_YEARS, "n_jobs": 2}, 3, "3×; ≥ 2.2×"),
        (make_trial(size(2000), random_state=0), {"times": HALF_YEARS}, 15, "2×"),
    ]
    with versions() as both:
        if both is None:
            yield {"work": f"Against {RELEASE}", "measured": "skipped: not in the git history"}
            return
        for data, options, repeats, target in cases:
            ours, theirs = both(data, options)  # not timed, since it imports
            rounds = [[t for t, _ in both(data, options, size(repeats))] for _ in range(size(7))]
            jobs = ", n_jobs=2" * ("n_jobs" in options)
            work = "A default fit, {:,} × {}{}, against {}".format(*data[0].shape, jobs, RELEASE)
            yield row(work, *np.median(rounds, axis=0), target)
            yield {
                "work": "… largest change of an estimate; of an error",
                "measured": "{:.0e}; {:.2%}".format(*moved(ours[1], theirs[1])),
                "target": "1e-6; 1%",
            }


def drift(size):
    """Measure how far the numbers have moved from the release's, over many designs."""
    found = []
    with versions() as both:
        for seed in range(1000, 1000 + size(60)) if both else ():
            rng = np.random.default_rng(seed)
            n, competing = rng.choice([600, 2000, 8000]), seed % 4 == 1
            data = make_trial(n, randomized=seed % 2 == 0, competing=competing, random_state=seed)
            data = make_aspirin_trial(3 * n, random_state=seed) if seed % 3 == 0 else data
            options = {"estimand": "rmst" if seed % 5 == 0 else "survival"}
            found.append(moved(*(numbers for _, numbers in both(data, options))))
    if found:
        yield {
            "work": f"Largest change of an estimate; of an error, in {len(found)} trials",
            "measured": "{:.0e}; {:.2%}".format(*np.max(found, axis=0)),
            "target": "1e-6; 1%",
        }


def boosted(size):
    elapsed, peak, error, _ = in_new_process(_large_fit, size(1_000_000), True)
    work = f"boosted_learners(), {size(1_000_000):,} rows, x1 to x3 only"
    yield {
        "work": work,
        "ours (s)": f"{elapsed:.4g}",
        "measured": f"{peak:.2f} GB; largest error {error:.4f}",
    }


def auto(size):
    for n_samples, rounds in (size(2000), size(5)), (size(100_000), 1):
        X, y = make_trial(n_samples, random_state=0)
        fits = [
            partial(PrincipalSurvival(times=YEARS, random_state=0, **preset()).fit, X, y)
            for preset in (auto_learners, boosted_learners)
        ]
        timings = np.median([list(map(seconds, fits)) for _ in range(rounds)], axis=0)
        yield row(
            f"auto_learners(), {n_samples:,} rows, over boosted", *timings, "≤ 2×", invert=True
        )


def overhead(size):
    for learner in (CoxPHSurvivalAnalysis(), RandomSurvivalForest(2, max_depth=3)):
        small, large = (
            min(own_seconds(learner, size(n)) for _ in range(2)) for n in (4000, 40_000)
        )
        work = f"Our time beyond {type(learner).__name__}'s, {size(40_000):,} rows over a tenth"
        yield row(work, large, small, "about 10×", invert=True)


def own_seconds(learner, n_samples):
    """Time a fit, less the time spent inside the learner's methods."""
    inside, kind = [], type(learner)

    def timed(method):
        def wrapper(*arguments, **options):
            start, nested = time.perf_counter(), len(inside)
            result = method(*arguments, **options)
            inside[nested:] = [time.perf_counter() - start]
            return result

        return wrapper

    data = make_trial(n_samples, random_state=0)
    model = PrincipalSurvival(times=YEARS, outcome_model=learner, censoring_model=learner, cv=2)
    with mock.patch.multiple(
        kind,
        **{
            name: timed(getattr(kind, name))
            for name in ("fit", "predict", "predict_survival_function")
        },
    ):
        return seconds(lambda: model.fit(*data)) - sum(inside)


def logistic(size):
    """Measure what scikit-learn's solver would cost in place of ours."""
    for X, y in (make_trial(1000, random_state=0), aspirin(size(15_076))):
        design = ((X - X.mean()) / X.std()).to_numpy()
        arms = [y["assigned"] == arm for arm in (0, 1)]
        tasks = [(design, y["assigned"]), *((design[rows], y["received"][rows]) for rows in arms)]
        peer = LogisticRegression(solver="newton-cholesky", tol=1e-8)
        peer.set_params(**{"alpha": 0} if hasattr(peer, "alpha") else {"C": np.inf})
        with threadpool_limits(1):
            ours = seconds(lambda t=tasks: [fit_logistic(a, b, np.ones(len(b))) for a, b in t], 20)
            other = seconds(lambda t=tasks, p=peer: [p.fit(a, b) for a, b in t], 20)
        yield row(
            f"The three logistic fits, {len(y):,} rows, against scikit-learn's solver",
            ours,
            other,
            "",
        )
        replicates = seconds(
            lambda X=X, y=y: PrincipalSurvival(n_bootstrap=size(100), random_state=0).fit(X, y)
        )
        yield {
            "work": "… a whole bootstrap replicate, for scale",
            "ours (s)": f"{replicates / size(100):.4g}",
        }


PARTS = {
    f.__name__: f
    for f in (
        cox,
        release,
        drift,
        fit,
        extensions,
        window,
        summaries,
        intention_to_treat,
        scaling,
        other_times,
        overhead,
        logistic,
        boosted,
        auto,
        reading,
        report,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it works")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    args = parser.parse_args()
    warnings.simplefilter("ignore", PscausalWarning)

    def size(full):
        return full if not args.quick else 2 if full <= 500 else int(np.clip(full // 5, 1000, 3000))

    rows = [found for name in args.only for found in PARTS[name](size)]
    show(
        "Speed",
        pd.DataFrame(rows, columns=["work", "ours (s)", "other (s)", "measured", "target"]).fillna(
            ""
        ),
    )
    packages = ("numpy", "pandas", "scikit-learn", "scikit-survival", "lifelines", "xgboost")
    print(
        f"\nPython {platform.python_version()}, " + ", ".join(f"{p} {version(p)}" for p in packages)
    )
