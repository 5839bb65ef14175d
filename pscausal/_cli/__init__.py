"""The command line: from a trial's data file to a report."""

import argparse
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import PrincipalSurvival
from .._files.trial import Trial, load_trial
from ..datasets import make_aspirin_trial
from ..exceptions import PscausalWarning
from ..learners import boosted_learners
from ..report import write_report
from ._arguments import parser

_TABLES = ("effects", "survival", "strata", "balance", "sensitivity")
_FILES = ("report.html", *(f"{name}.csv" for name in _TABLES))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handles_signals = threading.current_thread() is threading.main_thread()
    if handles_signals:
        # Being terminated must roll back half-written results, as Ctrl-C does.
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _run(args)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader has left
    except KeyboardInterrupt:
        print("pscausal: interrupted; no result is half-written.", file=sys.stderr)
        return 130
    except Exception as error:
        expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
        kind = "" if expected else f"{type(error).__name__}: "
        print(f"pscausal: error: {kind}{error}", file=sys.stderr)
        return 1
    finally:
        if handles_signals:
            signal.signal(signal.SIGTERM, previous)
    return 0


def _run(args: argparse.Namespace) -> None:
    _check_output(args.out, getattr(args, "file", None))
    options: dict[str, Any] = boosted_learners() if args.boosted else {}
    if args.propensity is not None:
        options["propensity_model"] = args.propensity
    trial = _demo() if args.command == "demo" else load_trial(args)
    model = PrincipalSurvival(
        times=args.times,
        estimand="rmst" if args.rmst else "survival",
        n_bootstrap=args.bootstrap,
        n_jobs=args.jobs,
        random_state=args.seed,
        verbose=sys.stderr.isatty() and bool(args.bootstrap or args.boosted),
        **options,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PscausalWarning)
        model.fit(trial.X, trial.y, trial.weights, trial.clusters)
        write_report(model, args.out / _FILES[0], tables=True, notes=trial.notes, **trial.labels)
    print("\n".join(trial.notes), model.result_.summary(), sep="\n\n")
    for text in dict.fromkeys(str(item.message) for item in caught):
        if text not in model.result_.notes:
            print(f"pscausal: warning: {text}", file=sys.stderr)
    print(f"\nWrote {', '.join(_FILES)} to {args.out}", flush=True)


def _check_output(folder: Path, source: Path | None) -> None:
    """Fail before a long analysis rather than after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(f"{nearest} is not a folder that can be written to. Choose another --out.")
    for path in (folder / name for name in _FILES):
        if source is not None and path.exists() and source.exists() and path.samefile(source):
            raise ValueError(f"The results would overwrite {source}. Choose another --out.")


def _demo() -> Trial:
    X, y = make_aspirin_trial(random_state=0)
    labels = {
        "title": "A simulated aspirin trial",
        "arm_labels": ("81 mg", "325 mg"),
        "stratum_labels": {"always_taker": "Always 325 mg", "never_taker": "Always 81 mg"},
    }
    notes = [
        "Simulated data, shaped like the ADAPTABLE trial: the people and the effects are made up.",
        "Arm 1 is 325 mg of aspirin a day and arm 0 is 81 mg; time is in months.",
    ]
    return Trial(X, y, None, None, notes, labels)
