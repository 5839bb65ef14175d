"""Carry out a command: load, fit, write and print."""

import argparse
import hashlib
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
from ..report._context import ReportContext
from ..report._crossover import contents as crossover_contents
from ..report._crossover import document as crossover_document
from ..report._crossover.comparison import CrossoverContext
from ..report._document import digest
from ..report._output import CROSSOVER_FILES, OPTIONS, check_formats, write_document, write_files
from ..report._renderers.terminal import render
from ..report._terms import ReportOptions
from ._terminal import Terminal, all_tables, as_text
from ._translation import in_options, translated_errors

_DEMO_SUBGROUPS = ["age", "female"]


def run(args: argparse.Namespace) -> None:
    """Carry out the command that the arguments name."""
    (_crossover if args.command == "crossover" else _analyze)(args, Terminal(verbose=args.verbose))


def _analyze(args: argparse.Namespace, terminal: Terminal) -> None:
    if args.command == "demo":
        args.subgroups = args.subgroups or _DEMO_SUBGROUPS
        args.event_name = args.event_name or "a cardiovascular event"
        args.event_is = args.event_is or "bad"
    competing = bool(getattr(args, "competing_label", None))
    output = _Output(args, table_files(competing=competing, subgroups=bool(args.subgroups)))
    model = _model(args, terminal)
    trial, options = _read(args, terminal)
    model.set_params(window=trial.timing.window, landmark=trial.timing.landmark)
    with _working() as (step, caught):
        step("fitting the models")
        model.fit(trial.X, trial.y, trial.weights, trial.clusters)
        contents = gather(model, trial.subgroups, tables=True, step=step)
        contents.warn()
        step("writing the report")
        report = ReportContext(contents, options)
        write_files(report, args.out, output.reports, tables=True)
        answer = render(digest(report))
    terminal.say(f"\n{answer}")
    raised = list(dict.fromkeys(str(item.message) for item in caught))
    if args.verbose:
        terminal.say(f"\n{in_options(all_tables(contents, options.time_unit))}")
        raised = [text for text in raised if text not in model.result_.notes]
    # The report cannot know of a stale file, so that warning must not be among those left out.
    raised.sort(key=lambda text: text in (*contents.fit.warnings, *contents.raised))
    terminal.warn_of(list(map(report.renamed, raised)))
    terminal.say(output.written())


def _crossover(args: argparse.Namespace, terminal: Terminal) -> None:
    output = _Output(args, CROSSOVER_FILES)
    trial, options = _read(args, terminal)
    options = replace(options, title=f"Had nobody switched: {args.file.name}")
    own = {name: getattr(args, name) for name in ("effect_from", "offset", "max_weight")}
    settings = _settings(args) | {name: value for name, value in own.items() if value is not None}
    with _working() as (step, caught):
        contents = crossover_contents.gather(
            trial.X, trial.y, trial.visits, trial.clusters, settings, step
        )
        step("writing the report")
        report = CrossoverContext(contents, options)
        written, tables = crossover_document.document(report), contents.tables(report.arms)
        write_document(written, tables, args.options, args.out, output.reports)
        answer = render(crossover_document.digest(report))
    terminal.say(f"\n{answer}")
    if args.verbose:
        effects = tables["crossover_effects"]
        terminal.say(f"\nBelow, as in the CSV files: {effects.pop('contrast').iloc[0]}.")
        terminal.say(as_text(effects))
    raised = dict.fromkeys([*(str(item.message) for item in caught), *contents.warned])
    terminal.warn_of(list(map(report.renamed, raised)))
    terminal.say(output.written())


class _Output:
    """The files that a run will write, checked before a long analysis rather than after it."""

    def __init__(self, args: argparse.Namespace, tables: list[str]) -> None:
        self.reports = [f"report.{suffix}" for suffix in args.format]
        check_formats(self.reports)
        self._folder, self._files = args.out, [*self.reports, *tables, OPTIONS]
        _check_output(args.out, self._files, _sources(args))
        self._earlier = [name for name in self._files if (args.out / name).exists()]

    def written(self) -> str:
        """Say what was written, and what it replaced."""
        files = self._files + ["figures/"] * (self.reports != ["report.html"])
        replaced = f"\nReplaced the earlier {', '.join(self._earlier)}." * bool(self._earlier)
        return f"\nWrote {', '.join(files)} to {self._folder}{replaced}"


def _read(args: argparse.Namespace, terminal: Terminal) -> tuple[Trial, ReportOptions]:
    """Load the trial, and say how: a misread column is the likeliest reason for a fit to fail."""
    with ticking("Reading the data"):
        trial = _demo(args) if args.command == "demo" else load_trial(args)
        inputs = {str(path): _sha256(path) for path in _sources(args) if path.is_file()}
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
    terminal.say("\n".join(options.notes))
    if trial.flow is not None:
        terminal.flow(trial.flow, options.arm_labels)
    for text in trial.warnings:
        terminal.warn(text)
    return trial, options


@contextmanager
def _working() -> Iterator[tuple[Callable[[str], None], list[warnings.WarningMessage]]]:
    """Show a clock, and yield a function that names the step, with the warnings that are held."""
    with (
        warnings.catch_warnings(record=True) as caught,
        ticking("Analysis") as step,
        translated_errors(),
    ):
        warnings.simplefilter("always", PscausalWarning)
        yield step, caught


def _sources(args: argparse.Namespace) -> list[Path]:
    return [path for name in ("file", "merge") if (path := getattr(args, name, None))]


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options that every estimator has."""
    return {
        "times": args.times,
        "estimand": "rmst" if args.rmst else "survival",
        "n_bootstrap": args.bootstrap,
        "n_jobs": args.jobs,
        "random_state": args.seed,
        "missing": getattr(args, "missing_covariates", "error"),
    }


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
        **_settings(args),
        verbose=sys.stderr.isatty() and bool(args.bootstrap or args.learners != "default"),
        inference=args.inference,
        **options,
    )


def _check_output(folder: Path, files: list[str], sources: list[Path]) -> None:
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
