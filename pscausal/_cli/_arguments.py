"""The commands and their options."""

import argparse
import itertools
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NoReturn

from .._version import __version__
from . import _values
from ._options_file import expand, options_text
from ._values import checked, length

# Released with one value each, and so often typed before the file; they now take several.
_LISTS = {"--event-label": "event_label", "--received-label": "received_label"}
# The options of analyze that crossover does not support, each with what to do instead.
_NOT_FOR_CROSSOVER = {
    "weights": "leave it out",
    "competing_label": "name those values in --event-label, to analyse whichever event comes first",
    "subgroups": "choose one subgroup at a time with --where",
    **dict.fromkeys(("followed_to", "no_event_label"), "it needs times to an event, in --time"),
    **dict.fromkeys(("window", "landmark"), "they are remedies of pscausal analyze"),
    **dict.fromkeys(("propensity", "inference"), "it takes the arms as randomised, and bootstraps"),
    "learners": "in Python, CensoringWeights takes any classifier",
}
_ONLY_FOR_CROSSOVER = ("progression_time", "cutoff_time", "visit_time", "offset", "effect_from")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pscausal: error: {message}. See '{self.prog} --help'.\n")


class _Extend(argparse.Action):
    """Adds up the values of a repeated option. Unlike argparse's own, it drops the default."""

    def __call__(self, _: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, [*([] if earlier is self.default else earlier), *values])


class _Command(_Parser):
    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        """Read any files of options, and keep the text that would repeat this run."""
        typed = list(args or ())
        try:
            words, data = expand(typed)
        except ValueError as error:
            self.error(str(error))
        parsed, left = self._parse([*data, *words], namespace)
        if data and len(left) == 1 and _is_value(left[0]):  # another data file was named
            parsed, left = self._parse(words, namespace)
        elif data and (lost := _swallowed_file(typed, parsed)):
            self.error(
                f"{lost} looks like a data file, but follows an option with several values, so "
                f"{data[0]} would be analysed. Put it first; if it is a value, write "
                f"--OPTION={lost}"
            )
        if "format" not in parsed:  # the command writes no report, and no options
            return parsed, left
        if parsed.arm_names and len({"", *map(str.strip, parsed.arm_names)}) < 3:
            self.error("--arm-names takes two different names, of arm 0 and then of arm 1")
        parsed.format = list(dict.fromkeys(parsed.format))
        parsed.options = options_text(parsed, self)
        return parsed, left

    def _parse(self, words: list[str], namespace: Any) -> Any:
        """Give the options in `_LISTS` the words after their value, if those are left over.

        With nargs="+" they would swallow the file in `--event-label 0 trial.csv`.
        """
        words = list(words)
        parsed, left = super().parse_known_args(words, namespace)
        if "max_weight" in parsed:
            self._refuse_unsupported(parsed)
        if "received" in parsed and not (parsed.received or parsed.switched or parsed.switch_time):
            self.error("--received is required, unless --switch-time or --switched is given")
        if "time" in parsed and (parsed.time is None) == (parsed.followed_to is None):
            self.error(
                "exactly one of --time and --followed-to is required: --time COLUMN for times to "
                "an event, or --followed-to T for a yes-or-no outcome that is seen at time T"
            )
        if not left:
            return parsed, left
        further: list[tuple[str, str]] = []
        for at in reversed(range(len(words))):
            if (name := _LISTS.get(words[at])) and hasattr(parsed, name):
                values = list(itertools.takewhile(_is_value, words[at + 2 :]))
                further[:0] = [(name, value) for value in values]
                del words[at + 2 : at + 2 + len(values)]
        parsed, left = super().parse_known_args(words, namespace)
        for name, value in further:
            getattr(parsed, name).append(value)
        return parsed, left

    def _refuse_unsupported(self, parsed: argparse.Namespace) -> None:
        for name, remedy in _NOT_FOR_CROSSOVER.items():
            if getattr(parsed, name) != self.get_default(name):
                self.error(f"crossover does not support --{name.replace('_', '-')}: {remedy}")


def _is_value(word: str) -> bool:
    return not re.match(r"-[^\d.]", word)


def _swallowed_file(typed: list[str], parsed: argparse.Namespace) -> str | None:
    """Find a data file that a list took for a further value: one that exists, or is named alike."""
    listed = [value for own in vars(parsed).values() if isinstance(own, list) for value in own]
    suffix = parsed.file.suffix.lower() if "file" in parsed else ""
    for before, word in itertools.pairwise(typed):
        alike = bool(suffix) and word.lower().endswith(suffix)
        if word in listed and _is_value(before) and (alike or os.path.isfile(word)):
            return word
    return None


def parser() -> argparse.ArgumentParser:
    """Build the parser."""
    # Abbreviated options would stop working whenever a new option shares their beginning.
    root = _Parser(
        prog="pscausal",
        description="Effects on survival among compliers, always-takers and never-takers.",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"pscausal {__version__}")
    commands = root.add_subparsers(dest="command", required=True, parser_class=_Command)
    about = "Analyse a trial's data file, and write a report and tables."
    last = "@FILE reads options from a file, such as a run's options.txt. Later ones override them."
    analyze = commands.add_parser(
        "analyze", help=about, description=about, epilog=last, allow_abbrev=False
    )
    _add_data(analyze)
    _add_switching(analyze)
    _add_analysis(analyze, "results")
    _add_report(analyze)
    analyze.set_defaults(**dict.fromkeys(_ONLY_FOR_CROSSOVER))
    about = "Estimate each arm's survival had nobody switched, by three methods side by side."
    _add_crossover(
        commands.add_parser(
            "crossover", help=about, description=about, epilog=last, allow_abbrev=False
        )
    )
    about = "Find a planned trial's size or power, allowing for noncompliance."
    _add_plan(commands.add_parser("plan", help=about, description=about, allow_abbrev=False))
    about = "Analyse a simulated aspirin trial."
    demo = commands.add_parser("demo", help=about, description=about, allow_abbrev=False)
    _add_analysis(demo, "pscausal-demo")
    _add_report(demo)
    demo.set_defaults(times=list(range(3, 37, 3)), time_unit="months")
    return root


def _add_data(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", type=Path, help="CSV, Excel, Stata, SAS, SPSS, R or Parquet")
    add = command.add_argument_group("columns").add_argument
    for name, meaning in {
        "assigned": "the arm assigned",
        "received": "the treatment taken; with --switch-time the last one, and optional",
        "time": "the length of follow-up, or with --origin its last date",
        "event": "whether follow-up ended with the event, or whether it happened",
    }.items():
        add(f"--{name}", required=name in ("assigned", "event"), metavar="COLUMN", help=meaning)
    meaning = "in place of --time: the outcome is yes or no, and seen for everybody at time T"
    wanted = "the time at which the outcome is seen, a number above 0 (1 if there is none)"
    seen = checked(float, lambda v: 0 < v < float("inf"), wanted)
    add("--followed-to", type=seen, metavar="T", help=meaning)
    meaning = "measured before assignment; never guessed"
    add("--covariates", nargs="+", action="extend", default=[], metavar="COLUMN", help=meaning)
    add("--origin", metavar="COLUMN", help="the date of entry; follow-up is the days since")
    add("--weights", metavar="COLUMN", help="sampling weights")
    add("--clusters", metavar="COLUMN", help="clusters, for robust errors and the bootstrap")

    add = command.add_argument_group("rows").add_argument
    meaning = "keep the rows with one of these values; may be repeated"
    form = "COLUMN=VALUE,..."
    add("--where", type=_values.condition, action="append", default=[], metavar=form, help=meaning)
    meaning = "the person's identifier; rows that share one are joined if their values agree"
    add("--id", metavar="COLUMN", help=meaning)
    add("--merge", type=Path, metavar="FILE", help="a file of further columns, matched by --id")

    add = command.add_argument_group("values").add_argument
    for option, meaning in {
        "--assigned-label": "the value that means arm 1; may be repeated",
        "--event-label": "one or more values that mean the event",
        "--received-label": "one or more values that mean arm 1's treatment",
    }.items():
        add(option, action="append", metavar="LABEL", help=meaning)
    for option, metavar, meaning in (
        ("--censored-label", "LABEL", 'values of --event that mean censoring; "" is a blank'),
        ("--no-event-label", "LABEL", "with --followed-to, values of --event that mean no event"),
        ("--competing-label", "LABEL", "values of --event that mean a competing event"),
        ("--not-received-label", "LABEL", "values of --received that mean arm 0's treatment"),
        ("--categorical", "COLUMN", "covariates whose numbers are labels"),
        ("--missing", "VALUE", "further codes for a missing value: -99, or age=999 for one column"),
        ("--not-missing", "VALUE", "real values that look like gaps: NA, or days=999 for a column"),
    ):
        add(option, nargs="+", action="extend", default=[], metavar=metavar, help=meaning)
    meaning = "indicator keeps the rows with gaps in covariates"
    add("--missing-covariates", choices=["error", "indicator"], default="error", help=meaning)
    add("--drop-incomplete", action="store_true", help="drop rows with missing or unusable values")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the text encoding, such as cp1250")
    add("--sheet", help="the name of a worksheet, or of a data frame in an R file")


def _add_switching(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("switching").add_argument
    meaning = "when a person changed treatment, given as --time is; a gap means never"
    add("--switch-time", metavar="COLUMN", help=meaning)
    add("--switched", metavar="COLUMN", help="a flag that says whose switch time counts")
    for option, meaning in {
        "--window": "keep everybody, and take the treatment that they would be on at time T",
        "--landmark": "keep those followed past time T, and take their treatment then",
    }.items():
        add(option, type=_values.length_or_date, metavar="T", help=meaning)
    for option, meaning in {
        "--switched-label": "values of --switched that mean a switch",
        "--not-switched-label": 'values of --switched that mean none; "" is a blank',
    }.items():
        add(option, nargs="+", action="extend", default=[], metavar="LABEL", help=meaning)
    meaning = "whether --received is the treatment before a switch, or after it (the default)"
    add("--received-at", choices=["start", "end"], help=meaning)
    meaning = "whether a switch time that equals the end of follow-up is a switch"
    add("--switch-at-end", choices=["count", "ignore"], help=meaning)
    meaning = "ignore keeps those who switched after follow-up on their first treatment"
    add("--switch-after-end", choices=["error", "ignore"], help=meaning)


def _add_crossover(command: argparse.ArgumentParser) -> None:
    """Take the options of analyze, so that any which do not apply can be refused by name."""
    _add_data(command)
    _add_switching(command)
    add = command.add_argument_group("crossover").add_argument
    for option, meaning in {
        "--progression-time": "when the disease progressed, given as --time is; a gap means never",
        "--cutoff-time": "when the trial's follow-up closed for each person; for recensoring",
        "--visit-time": "with --id, for several rows a person: the time from which a row's values "
        "hold. Covariates that change between rows are then measurements over time",
    }.items():
        add(option, metavar="COLUMN", help=meaning)
    meaning = "two-stage: when the new treatment starts to act (default: switch)"
    add("--effect-from", choices=["switch", "progression"], help=meaning)
    add("--offset", type=length, metavar="T", help="two-stage: added to times after progression")
    weight = checked(float, lambda v: 1 <= v < float("inf"), "a weight of at least 1")
    add("--max-weight", type=weight, metavar="W", help="the largest censoring weight")
    _add_analysis(command, "crossover-results")
    _add_report(command)
    command.set_defaults(bootstrap=200)
    for action in vars(command)["_actions"]:
        if action.dest in _NOT_FOR_CROSSOVER:
            action.help = argparse.SUPPRESS
        if action.dest == "covariates":
            action.help = "measured before assignment, or with --visit-time at visits"
        action.required |= action.dest in ("time", "switch_time")


def _add_plan(command: argparse.ArgumentParser) -> None:
    chance = checked(float, lambda v: 0 < v < 1, "a number between 0 and 1, such as 0.8 for 80%")
    share = checked(float, lambda v: 0 <= v < 1, "a share from 0 to under 1, such as 0.2 for 20%")
    log = checked(float, lambda v: abs(v) < 5, "a log ratio between -5 and 5")
    add = command.add_argument_group(
        "design (shares and survivals are between 0 and 1)"
    ).add_argument
    meaning = "the compliers' survival at --time, off the treatment and on it"
    add("--survival", nargs=2, type=chance, required=True, metavar=("OFF", "ON"), help=meaning)
    time = checked(float, lambda v: 0 < v < float("inf"), "a time above 0")
    add("--time", dest="at", type=time, required=True, metavar="T", help="when to compare survival")
    names = {chance: "SHARE", share: "SHARE", length: "T", log: "LOG"}
    for option, kind, meaning in (
        ("--always-takers", share, "those who would take the treatment in arm 0 (default: 0)"),
        ("--never-takers", share, "those who would not take it in arm 1 (default: 0)"),
        ("--accrual", length, "the length of the period of entry (default: 0)"),
        ("--follow-up", length, "how long the trial runs after the last entry (default: --time)"),
        ("--dropout", share, "those who would be lost by --time, had they no event (default: 0)"),
        ("--allocation", chance, "those assigned to arm 1 (default: 0.5)"),
        ("--prognosis", log, "for --simulate: a standard normal covariate's log hazard ratio"),
        ("--selection", log, "for --simulate: its log odds ratio for not complying"),
    ):
        add(option, type=kind, metavar=names[kind], help=meaning)
    add("--time-unit", metavar="WORD", help="the unit of time, for the paragraph")
    group = command.add_argument_group("question")
    add, either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    either("--power", type=chance, default=0.8, metavar="P", help="find the size (default: 0.8)")
    size = checked(int, lambda v: v > 1, "a whole number of people")
    either("--n", type=size, metavar="N", help="find the power of N people in all")
    add("--alpha", type=chance, default=0.05, help="the two-sided level (default: 0.05)")
    meaning = "also find the power by simulation, in N trials (default: 500)"
    trials = checked(int, lambda v: v > 1, "a number of trials, such as 500")
    add("--simulate", nargs="?", const=500, type=trials, metavar="N", help=meaning)
    _add_computing(add)
    add("--verbose", action="store_true", help="print the traceback of an unforeseen error")


def _add_computing(add: Callable[..., Any]) -> None:
    seed = checked(int, lambda v: v >= 0, "a whole number of at least 0")
    add("--seed", type=seed, default=0, metavar="N", help="the random seed (default: 0)")
    jobs = checked(int, lambda v: v != 0, "a number of jobs, or -1 for every core")
    add("--jobs", type=jobs, metavar="N", help="parallel jobs; -1 for every core")


def _add_analysis(command: argparse.ArgumentParser, out: str) -> None:
    add = command.add_argument_group("analysis").add_argument
    time = checked(
        float, lambda v: 0 <= v < float("inf"), "times of at least 0, with spaces between"
    )
    add("--times", nargs="+", action=_Extend, type=time, metavar="TIME", help="reporting times")
    add("--time-unit", metavar="WORD", help="the unit of time, for axes and sentences")
    meaning = "names for the two arms; by default the file's own labels"
    add("--arm-names", nargs=2, metavar=("NAME0", "NAME1"), help=meaning)
    meaning = "baseline columns within whose levels to estimate the effects"
    add("--subgroups", nargs="+", action="extend", default=[], metavar="COLUMN", help=meaning)
    add("--rmst", action="store_true", help="estimate restricted mean survival times")
    meaning = "logistic and Cox models; xgboost (the ml extra); or the best of several for each"
    add("--learners", choices=["default", "boosted", "auto"], default="default", help=meaning)
    meaning = "the same as --learners boosted"
    add(
        "--boosted",
        action="store_const",
        dest="learners",
        const="boosted",
        default=False,
        help=meaning,
    )
    meaning = "the known chance of arm 1, or a column that holds each row's"
    add("--propensity", type=_values.chance_or_column, metavar="P", help=meaning)
    meaning = "influence gives plain influence errors with normal limits"
    add("--inference", choices=["auto", "influence"], default="auto", help=meaning)
    count = checked(int, lambda v: v == 0 or v > 1, "a number of replicates, such as 500")
    add(
        "--bootstrap",
        type=count,
        default=0,
        metavar="N",
        help="bootstrap replicates (default: %(default)s)",
    )
    _add_computing(add)
    add("--verbose", action="store_true", help="also print the tables at all times")
    add("--out", type=Path, default=Path(out), metavar="FOLDER", help=f"default: {out}")


def _add_report(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("report").add_argument
    meaning = "one or more of html (the default), docx (the files extra) and tex"
    add(
        "--format",
        nargs="+",
        action=_Extend,
        type=_values.report_format,
        default=["html"],
        help=meaning,
    )
    meaning = 'words to follow "the risk of", such as death or "finding a job"'
    add("--event-name", type=_values.event_name, metavar="TEXT", help=meaning)
    meaning = "whether the event is bad or good; without it, the report names no better arm"
    add("--event-is", choices=["bad", "good"], help=meaning)
    meaning = "a name for a covariate or subgroup, by default the file's label; may be repeated"
    add(
        "--label",
        type=_values.label,
        action="append",
        default=[],
        metavar="COLUMN=TEXT",
        help=meaning,
    )
