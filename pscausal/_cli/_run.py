"""Carry out a command: load, fit, write and print."""

import argparse
import hashlib
import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._estimators.principal_survival import PrincipalSurvival
from .._files.trial.labels import column_labels
from .._files.trial.load import Trial, load_trial
from .._utils.checks import suggestion
from .._utils.clock import ticking
from ..datasets import make_aspirin_trial
from ..exceptions import PscausalWarning
from ..learners import auto_learners, boosted_learners
from ..report._contents import gather, table_files
from ..report._context import ReportContext, ReportOptions
from ..report._document import digest
from ..report._output import OPTIONS, check_formats, write_files
from ..report._renderers.terminal import render
from ._terminal import Terminal, all_tables
from ._translation import in_options, translated_errors

_DEMO_SUBGROUPS = ["age", "female"]


def run(args: argparse.Namespace) -> None:
    """Analyse the trial that the arguments name."""
    if args.command == "demo":
        args.subgroups = args.subgroups or _DEMO_SUBGROUPS
        args.event_name = args.event_name or "a cardiovascular event"
        args.event_is = args.event_is or "bad"
    competing = bool(getattr(args, "competing_label", None))
    check_formats(reports := [f"report.{suffix}" for suffix in args.format])
    files = [*reports, *table_files(competing=competing, subgroups=bool(args.subgroups)), OPTIONS]
    sources = [path for name in ("file", "merge") if (path := getattr(args, name, None))]
    _check_output(args.out, files, sources)
    terminal = Terminal(verbose=args.verbose)
    model = _model(args, terminal)
    with ticking("Reading the data"):
        trial = _demo(args) if args.command == "demo" else load_trial(args)
        inputs = {str(path): _sha256(path) for path in sources if path.is_file()}
    options = ReportOptions(
        event_name=args.event_name,
        event_is=args.event_is,
        notes=trial.notes,
        flow=trial.flow,
        warnings=trial.warnings,
        options=args.options,
        inputs=inputs,
        reword=in_options,
        **trial.labels,
    )
    if args.arm_names:
        named = "Arm 0 is called {!r} here, and arm 1 {!r}.".format(*args.arm_names)
        options = replace(options, arm_labels=args.arm_names, notes=[*trial.notes, named])
    # Before the fit, since a misread column is the likeliest reason for it to fail.
    terminal.say("\n".join(options.notes))
    if trial.flow is not None:
        terminal.flow(trial.flow, options.arm_labels)
    for text in trial.warnings:
        terminal.warn(text)
    model.set_params(window=trial.timing.window, landmark=trial.timing.landmark)
    with (
        warnings.catch_warnings(record=True) as caught,
        ticking("Analysis") as step,
        translated_errors(),
    ):
        warnings.simplefilter("always", PscausalWarning)
        step("fitting the models")
        model.fit(trial.X, trial.y, trial.weights, trial.clusters)
        contents = gather(model, trial.subgroups, tables=True, step=step)
        contents.warn()
        step("writing the report")
        replaced = [name for name in files if (args.out / name).exists()]
        report = ReportContext(contents, options)
        write_files(report, args.out, reports, tables=True)
        answer = render(digest(report))
    terminal.say(f"\n{answer}")
    raised = list(dict.fromkeys(str(item.message) for item in caught))
    if args.verbose:
        terminal.say(f"\n{in_options(all_tables(contents, options.time_unit))}")
        raised = [text for text in raised if text not in model.result_.notes]
    # The report cannot know of a stale file, so that warning must not be among those left out.
    raised.sort(key=lambda text: text in (*contents.fit.warnings, *contents.raised))
    terminal.warn_of(list(map(report.renamed, raised)))
    files += ["figures/"] * (args.format != ["html"])
    terminal.say(f"\nWrote {', '.join(files)} to {args.out}")
    if replaced:
        terminal.say(f"Replaced the earlier {', '.join(replaced)}.")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _model(args: argparse.Namespace, terminal: Terminal) -> PrincipalSurvival:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PscausalWarning)
        preset = auto_learners if args.learners == "auto" else boosted_learners
        options: dict[str, Any] = {} if args.learners == "default" else preset()
    for item in caught:
        terminal.warn(str(item.message))
    if options and getattr(args, "window", None) is not None:
        options["switch_model"] = options["outcome_model"]
    if args.propensity is not None:
        options["propensity_model"] = args.propensity
    return PrincipalSurvival(
        times=args.times,
        estimand="rmst" if args.rmst else "survival",
        n_bootstrap=args.bootstrap,
        n_jobs=args.jobs,
        random_state=args.seed,
        verbose=sys.stderr.isatty() and bool(args.bootstrap or args.learners != "default"),
        inference=args.inference,
        missing=getattr(args, "missing_covariates", "error"),
        **options,
    )


def _check_output(folder: Path, files: list[str], sources: list[Path]) -> None:
    """Fail before a long analysis rather than after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(f"{nearest} is not a folder that can be written to. Choose another --out.")
    for path in (folder / name for name in files):
        for source in sources:
            if path.exists() and source.exists() and path.samefile(source):
                raise ValueError(f"The results would overwrite {source}. Choose another --out.")


def _demo(args: argparse.Namespace) -> Trial:
    X, y = make_aspirin_trial(random_state=0)
    for name in args.subgroups:
        if name not in X:
            raise ValueError(f"The demo has no column {name!r}. {suggestion(name, X.columns)}")
    if isinstance(args.propensity, str):
        raise ValueError("The demo has no column of chances. Give --propensity a number.")
    spelt = {name: name.replace("_", " ").capitalize().replace("P2y", "P2Y") for name in X}
    labels = {
        "time_unit": args.time_unit,
        "labels": column_labels(args, X.columns, spelt),
        "title": "A simulated aspirin trial",
        "arm_labels": ("81 mg", "325 mg"),
        "stratum_labels": {"always_taker": "Always 325 mg", "never_taker": "Always 81 mg"},
    }
    notes = [
        "Simulated data, shaped like the ADAPTABLE trial: the people and the effects are made up.",
        "Arm 1 is 325 mg of aspirin a day and arm 0 is 81 mg; time is in months.",
    ]
    subgroups = X[list(dict.fromkeys(args.subgroups))]
    return Trial(X, y, None, None, notes, labels, subgroups=subgroups)
