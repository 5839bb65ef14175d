"""The commands and their options."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from .. import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pscausal: error: {message}. See '{self.prog} --help'.\n")


def _checked(kind: type, valid: Callable[[float], bool], wanted: str) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if valid(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}")

    return convert


def parser() -> argparse.ArgumentParser:
    """Build the parser."""
    # Abbreviated options would stop working whenever a new option shares their beginning.
    root = _Parser(
        prog="pscausal",
        description="Effects on survival among compliers, always-takers and never-takers.",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"pscausal {__version__}")
    commands = root.add_subparsers(dest="command", required=True)
    about = "Analyse a trial's data file, and write a report and tables."
    analyze = commands.add_parser("analyze", help=about, description=about, allow_abbrev=False)
    _add_data(analyze)
    _add_analysis(analyze, "results")
    about = "Do the same for a simulated aspirin trial."
    demo = commands.add_parser("demo", help=about, description=about, allow_abbrev=False)
    _add_analysis(demo, "pscausal-demo")
    demo.set_defaults(times=list(range(3, 37, 3)))
    return root


def _add_data(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", type=Path, help="CSV, TSV, Excel, Stata, SAS or Parquet")
    add = command.add_argument_group("columns").add_argument
    for name, meaning in {
        "assigned": "the arm assigned",
        "received": "the treatment taken",
        "time": "the length of follow-up",
        "event": "whether follow-up ended with the event",
    }.items():
        add(f"--{name}", required=True, metavar="COLUMN", help=meaning)
    meaning = "measured before assignment; never guessed"
    add("--covariates", nargs="+", action="extend", default=[], metavar="COLUMN", help=meaning)
    add("--weights", metavar="COLUMN", help="sampling weights")
    add("--clusters", metavar="COLUMN", help="clusters, for robust errors and the bootstrap")

    add = command.add_argument_group("values").add_argument
    add("--assigned-label", metavar="LABEL", help="the value that means arm 1")
    add("--received-label", metavar="LABEL", help="the value that means arm 1's treatment")
    add("--event-label", metavar="LABEL", help="the value that means the event")
    for option, metavar, meaning in (
        ("--categorical", "COLUMN", "covariates whose numbers are labels"),
        ("--missing", "VALUE", "further codes for a missing value, such as -99"),
        ("--not-missing", "VALUE", "codes that are real labels here, such as NA"),
    ):
        add(option, nargs="+", action="extend", default=[], metavar=metavar, help=meaning)
    add("--drop-incomplete", action="store_true", help="drop rows with missing or unusable values")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the text encoding, such as cp1250")
    add("--sheet", help="the worksheet's name")


def _add_analysis(command: argparse.ArgumentParser, out: str) -> None:
    add = command.add_argument_group("analysis").add_argument
    time = _checked(
        float, lambda v: 0 <= v < float("inf"), "times of at least 0, with spaces between"
    )
    add("--times", nargs="+", type=time, metavar="TIME", help="reporting times")
    add("--rmst", action="store_true", help="estimate restricted mean survival times")
    add("--boosted", action="store_true", help="cross-fitted xgboost models (the ml extra)")
    chance = _checked(float, lambda v: 0 < v < 1, "a probability between 0 and 1")
    add("--propensity", type=chance, metavar="P", help="the known chance of arm 1")
    count = _checked(int, lambda v: v == 0 or v > 1, "a number of replicates, such as 500")
    add("--bootstrap", type=count, default=0, metavar="N", help="bootstrap replicates")
    seed = _checked(int, lambda v: v >= 0, "a whole number of at least 0")
    add("--seed", type=seed, default=0, metavar="N", help="the random seed (default: 0)")
    jobs = _checked(int, lambda v: v != 0, "a number of jobs, or -1 for every core")
    add("--jobs", type=jobs, metavar="N", help="parallel jobs; -1 for every core")
    add("--out", type=Path, default=Path(out), metavar="FOLDER", help=f"default: {out}")
