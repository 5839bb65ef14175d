"""Carry out a command: load, fit, write and print."""

import argparse
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from .._estimators.principal_survival import PrincipalSurvival
from .._files.trial.load import Trial, load_trial
from .._utils.checks import suggestion
from .._utils.clock import ticking
from ..datasets import make_aspirin_trial
from ..exceptions import PscausalWarning
from ..learners import auto_learners, boosted_learners
from ..report._contents import Contents, gather, table_files
from ..report._output import write_contents
from ..report._wording import Wording
from ._translation import in_options, translated_errors

_PAGE = "report.html"
_DEMO_SUBGROUPS = ["age", "female"]


def run(args: argparse.Namespace) -> None:
    """Analyse the trial that the arguments name."""
    if args.command == "demo":
        args.subgroups = args.subgroups or _DEMO_SUBGROUPS
    competing = bool(getattr(args, "competing_label", None))
    files = [_PAGE, *table_files(competing=competing, subgroups=bool(args.subgroups))]
    sources = [path for name in ("file", "merge") if (path := getattr(args, name, None))]
    _check_output(args.out, files, sources)
    model = _model(args)
    with ticking("Reading the data"):
        trial = _demo(args) if args.command == "demo" else load_trial(args)
    # Before the fit, since a misread column is the likeliest reason for it to fail.
    _say("\n".join(trial.notes))
    if trial.flow is not None:
        _say(f"\n{trial.flow.to_string(index=False)}")
    for text in trial.warnings:
        _warn(text)
    wording = Wording(notes=trial.notes, flow=trial.flow, warnings=trial.warnings, **trial.labels)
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
        write_contents(contents, wording, args.out / _PAGE, tables=True)
    _say(f"\n{in_options(_results(contents, wording.time_unit))}")
    for text in dict.fromkeys(str(item.message) for item in caught):
        if text not in model.result_.notes:
            _warn(in_options(text))
    _say(f"\nWrote {', '.join(files)} to {args.out}")
    if replaced:
        _say(f"Replaced the earlier {', '.join(replaced)}.")


def _say(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # as after `| head`; the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _warn(text: str) -> None:
    print(f"pscausal: warning: {text}", file=sys.stderr)


def _model(args: argparse.Namespace) -> PrincipalSurvival:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PscausalWarning)
        preset = auto_learners if args.learners == "auto" else boosted_learners
        options: dict[str, Any] = {} if args.learners == "default" else preset()
    for item in caught:
        _warn(str(item.message))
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


def _results(contents: Contents, unit: str | None) -> str:
    result = contents.fit.model.result_
    tables = {
        "Intention to treat: the effect on everybody, arm 1 minus arm 0": (
            contents.intention_to_treat.effects().drop(columns="stratum")
        )
    }
    if contents.competing is not None:
        title = "The competing event: effects on being without it, arm 1 minus arm 0"
        tables[title] = contents.competing.effects()
    if (table := contents.subgroups) is not None:
        last = table[table["time"] == result.times[-1]]
        tables["Subgroups" if len(result.times) == 1 else "Subgroups at the last time"] = last.loc[
            :, :"p_interaction"
        ].drop(columns=["std_error", "p_value"])
    parts = [f"Times are in {unit}."] if unit else []
    parts += [result.summary(), *(f"{title}\n{_text(rows)}" for title, rows in tables.items())]
    return "\n\n".join(parts)


def _text(table: pd.DataFrame) -> str:
    shown = table.assign(time=table["time"].map("{:g}".format))
    for name in {"p_value", "p_interaction"} & set(table):
        shown[name] = table[name].map(lambda p: "<0.0001" if p < 1e-4 else f"{p:.4f}")
    return shown.to_string(index=False, float_format="{:.4f}".format)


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
    labels = {
        "time_unit": args.time_unit,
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
