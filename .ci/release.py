"""Check that programs written against a release still work.

`record TREE` prints the interface of the package in TREE; `check TREE RECORD` compares that
package with a record. The public names are those in the release's docs/api.md. They are found
by import, so it does not matter where they are defined or when they are loaded.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import runpy
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import griffe
import pandas as pd

Record = dict[str, Any]


def documented_names(page: Path) -> list[str]:
    """Read the dotted names from the API reference: a line for each, or a table by module."""
    text = page.read_text("utf-8")
    rows = re.findall(r"^\| `([\w.]+)` \|(.*)\|$", text, re.MULTILINE)
    rows = [f"{module}.{name}" for module, row in rows for name in re.findall(r"`(\w+)`", row)]
    return rows + [f"pscausal.{name}" for name in re.findall(r"^- `([\w.]+)`", text, re.MULTILINE)]


def _find(path: str) -> Any:
    module = path.rpartition(".")[0]
    try:
        importlib.import_module(module)
    except ModuleNotFoundError:
        return None
    # Through attributes, as a program reaches `pscausal.plot.effects` after `import pscausal`.
    found = sys.modules["pscausal"]
    for part in path.split(".")[1:]:
        found = getattr(found, part, None)
    return found


def _parameters(function: Any) -> str:
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    # A default such as <function mean at 0x7f> becomes a string that every run agrees on.
    return re.sub(r"<(\w+ )?([\w.]+)[^<>]*>", r"'<\2>'", str(inspect.Signature(bare)))


def _ours(thing: Any) -> bool:
    return getattr(thing, "__module__", "").partition(".")[0] == "pscausal"


def stub(thing: Any) -> list[str]:
    """Write a function or class as source, with the members that it inherits."""
    if not inspect.isclass(thing):
        return [f"def it{_parameters(thing)}: ..."]
    lines = ["class it:", "    pass"]
    members = {name for cls in thing.__mro__ if _ours(cls) for name in vars(cls)}
    members |= {"get_params", "set_params", "set_output", "fit_transform"} & set(dir(thing))
    if dataclasses.is_dataclass(thing):
        members |= {field.name for field in dataclasses.fields(thing)}
    if thing is _find("pscausal.Result"):
        members.discard("__init__")  # it takes private types, so no program calls it
    for name in sorted(members):
        if name.startswith("_") and name not in ("__init__", "__call__"):
            continue
        member = getattr(thing, name, None)
        # A cached_property counts as a routine, but is read as an attribute.
        if not (inspect.isroutine(member) and callable(member)):
            lines.append(f"    {name}: object")
        elif _ours(member) and name not in ("get_params", "set_params"):
            lines.append(f"    def {name}{_parameters(member)}: ...")
        else:  # scikit-learn's signatures vary with its version
            lines.append(f"    def {name}(*args, **kwargs): ...")
    return lines


def _command(*arguments: str) -> None:
    with (
        mock.patch.object(sys, "argv", ["pscausal", *arguments]),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        try:
            runpy.run_module("pscausal", run_name="__main__")
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"pscausal {arguments[0]} exited with {stop.code}") from None


def flags() -> Record:
    """Describe each command's arguments, from the parser that `python -m pscausal` builds."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    ) as parse:
        _command("--help")
    found: Record = {}

    def visit(command: str, parser: argparse.ArgumentParser) -> None:
        found[command] = {}
        for place, action in enumerate(parser._get_positional_actions()):
            add(command, f"argument {place + 1}", action)
        for flag, action in parser._option_string_actions.items():
            add(command, flag, action)

    def add(command: str, flag: str, action: argparse.Action) -> None:
        found[command][flag] = {
            "nargs": action.nargs,
            "required": action.required,
            "default": None if action.default is None else str(action.default),
            "choices": action.choices and [str(choice) for choice in action.choices],
        }
        if isinstance(action.choices, dict):
            for name, parser in action.choices.items():
                visit(f"{command} {name}", parser)

    visit("pscausal", parse.call_args.args[0])
    return found


def _trial() -> tuple[pd.DataFrame, Any]:
    X, y = _find("pscausal.datasets.make_aspirin_trial")(600, random_state=0)
    return X[["age", "female"]], y


def _with_competitor(y: Any) -> Any:
    other = y["event"] & (y["time"] > 18)
    fields = {name: y[name] for name in y.dtype.names} | {"event": y["event"] & ~other}
    return _find("pscausal.make_target")(**fields, competing=other)


def outputs() -> Record:
    """Run a small analysis; return its tables' columns and its fitted attributes."""
    import pscausal as ps

    X, y = _trial()
    model = ps.PrincipalSurvival(times=[12, 24]).fit(X, y)
    balance = ps.PrincipalBalance().fit(X, y)
    scores = ps.PrincipalScores().set_output(transform="pandas").fit(X, y)
    estimators = [model, model.intention_to_treat(), ps.InstrumentalVariable(times=[12]).fit(X, y)]
    result = model.result_
    tables = {
        "survival": result.survival(),
        "survival(band)": result.survival(band=True),
        "effects(band)": result.effects(band=True),
        "effects(ratio)": result.effects(scale="risk_ratio"),
        "strata": result.strata(),
        "decomposition": result.decomposition(),
        "tests": result.tests(),
        "predict_strata": model.predict_strata(X),
        "fitted_scores": model.fitted_scores(),
        "balance": model.balance(),
        "smd": balance.smd(X, y),
        "smd_": balance.smd_,
        "PrincipalScores.transform": scores.transform(X),
        "describe_strata": ps.describe_strata(model),
        "grid": ps.sensitivity.grid(model, xi0=[0, 0.1]),
        "bounds": ps.sensitivity.bounds(model),
        "benchmark": ps.sensitivity.benchmark(model),
        "tipping_point": ps.sensitivity.tipping_point(model, "xi0"),
        "make_aspirin_trial": ps.datasets.make_aspirin_trial(50, random_state=0)[0],
        "make_trial": ps.datasets.make_trial(50, random_state=0)[0],
        "true_survival": ps.datasets.true_survival([1.0]),
        "make_target": pd.DataFrame(y),
    }
    tables |= {f"{type(e).__name__} effects": e.result_.effects() for e in estimators}
    if _find("pscausal.heterogeneity.subgroups"):  # the first release has none of these
        competing = ps.PrincipalSurvival(times=[12]).fit(X, _with_competitor(y))
        tables |= {
            "risk": result.risk(),
            "at_risk": model.at_risk(),
            "competing effects": competing.competing_result_.effects(),
            "subgroups": ps.heterogeneity.subgroups(model, "female"),
            "projection": ps.heterogeneity.projection(model, "age"),
            "pool": ps.pool([model, model]).effects(),
            "sensitivity": model.sensitivity(xi0=0.1, xi_scale="risk").effects(),
        }
    if _find("pscausal.sensitivity.worst_case"):  # nor has the second these
        crossover = ps.datasets.make_crossover_trial(600, random_state=0)
        windowed = ps.PrincipalSurvival(times=[12], window=6).fit(*crossover)
        tables |= {
            "summaries": model.summaries(),
            "result_at": model.result_at([18], "rmst").effects(),
            "worst_case": ps.sensitivity.worst_case(model),
            "diagnostics_.switching with a window": windowed.diagnostics_.switching,
            "make_crossover_trial": crossover[0],
            "true_crossover_survival": ps.datasets.true_crossover_survival([12.0], window=6),
        }
    for name in dir(model.diagnostics_):
        if name[0] != "_" and isinstance(table := getattr(model.diagnostics_, name), pd.DataFrame):
            tables[f"diagnostics_.{name}"] = table
    columns = {name: [str(c) for c in pd.DataFrame(t).columns] for name, t in tables.items()}
    columns |= {
        f"index of {name}": list(table.index.names)
        for name, table in tables.items()
        if isinstance(table, pd.DataFrame) and any(table.index.names)
    }
    fitted = {
        type(e).__name__: [n for n in dir(e) if re.fullmatch(r"[a-z]\w*_", n) and hasattr(e, n)]
        for e in (*estimators, balance, scores)
    }
    return {"columns": columns, "fitted": fitted}


def files() -> Record:
    """Run the command line; return the files that it writes, with their columns."""
    X, y = _trial()
    frame, more = X.join(pd.DataFrame(y)), []
    if "--subgroups" in flags()["pscausal analyze"]:
        frame["event"] = y["event"].astype(int) + _with_competitor(y)["competing"]
        more = ["--subgroups", "female", "--event-label", "1", "--competing-label", "2"]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "trial.csv")
        frame.to_csv(source, index=False)
        roles = [word for name in y.dtype.names for word in (f"--{name}", name)]
        options = ["--covariates", *X, "--times", "12", "--out", f"{folder}/out"]
        _command("analyze", str(source), *roles, *options, *more)
        written = {
            file.name: list(pd.read_csv(file, nrows=0)) if file.suffix == ".csv" else []
            for file in sorted(Path(folder, "out").iterdir())
        }
    return {"files": written}


def declarations(names: list[str]) -> Record:
    """Describe what can be seen without fitting: signatures, kinds of exception, and flags."""
    things = {name: thing for name in names if (thing := _find(name)) is not None}
    return {
        "signatures": {name: stub(thing) for name, thing in things.items()},
        "caught_as": {
            name: [cls.__name__ for cls in thing.__mro__ if not cls.__name__.startswith("_")]
            for name, thing in things.items()
            if inspect.isclass(thing) and issubclass(thing, BaseException)
        },
        "flags": flags(),
    }


def _module(lines: list[str]) -> griffe.Module:
    return griffe.visit("release", Path("release.py"), "\n".join(lines))


def _signature_faults(name: str, old: list[str], new: list[str]) -> list[str]:
    faults = []
    for fault in griffe.find_breaking_changes(_module(old), _module(new)):
        where = name + fault.obj.path.removeprefix("release.it")
        parameter = fault.old_value or fault.new_value
        detail = f" ({parameter.name})" if isinstance(parameter, griffe.Parameter) else ""
        faults.append(f"{where}: {fault.kind.value}{detail}")
    return faults


def _flag_faults(command: str, old: Record, new: Record) -> list[str]:
    faults = [f"{command} {flag}: was removed" for flag in old if flag not in new]
    for flag, now in new.items():
        then = old.get(flag)
        if now["required"] and not (then and then["required"]):
            faults.append(f"{command} {flag}: is now required")
        if then is None:
            continue
        wider = (then["nargs"], now["nargs"]) in [(None, "?"), ("+", "*")]
        if now["nargs"] != then["nargs"] and not wider:
            faults.append(f"{command} {flag}: takes another number of values")
        if now["default"] != then["default"]:
            faults.append(f"{command} {flag}: default was {then['default']}, is {now['default']}")
        if now["choices"] and not (then["choices"] and {*then["choices"]} <= {*now["choices"]}):
            faults.append(f"{command} {flag}: has fewer choices")
    return faults


def _column_faults(name: str, old: list[str], new: list[str]) -> list[str]:
    return [] if new[: len(old)] == old else [f"{name}: columns were {old}, are {new}"]


def _lost(name: str, old: list[str], new: list[str]) -> list[str]:
    return [f"{name}: lost {item}" for item in old if item not in new]


def compare(old: Record, new: Record) -> list[str]:
    """List what breaks, in the parts of the interface that `new` describes."""
    rules = {
        "signatures": _signature_faults,
        "caught_as": _lost,
        "flags": _flag_faults,
        "columns": _column_faults,
        "files": _column_faults,
        "fitted": _lost,
    }
    faults = []
    for part, now in new.items():
        for name, then in old[part].items():
            faults += rules[part](name, then, now[name]) if name in now else [f"{name}: is gone"]
    return faults


def check(old: Record, *, quick: bool = False) -> list[str]:
    """List what the importable package breaks; `quick` skips the files, whose report is slow."""
    # The analysis is itself an old program, so a broken signature would only crash it.
    if faults := compare(old, declarations(list(old["signatures"]))):
        return faults
    return compare(old, outputs() | ({} if quick else files()))


def main() -> int:
    """Run the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "check"])
    parser.add_argument("tree", type=Path)
    parser.add_argument("record", type=Path, nargs="?", default="tests/reference/release.json")
    args = parser.parse_args()
    sys.path.insert(0, str(args.tree.resolve()))
    if Path(importlib.import_module("pscausal").__file__).parents[1] != args.tree.resolve():
        parser.error(f"{args.tree} holds no pscausal package. Give the root of a checkout.")
    warnings.simplefilter("ignore")
    if args.action == "record":
        record = declarations(documented_names(args.tree / "docs/api.md"))
        print(json.dumps(record | outputs() | files(), indent=1))
        return 0
    faults = check(json.loads(args.record.read_text("utf-8")))
    print("\n".join(faults) or "Programs written against the release still work.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
