"""What the report calls the covariates and subgroups: the text of --label, or the file's label."""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Mapping

from ..._utils.checks import suggestion
from ..source import folded, tidy

_OTHER_OPTIONS = {
    "event": "Name the event with --event-name.",
    "assigned": "Name the arms with --arm-names.",
    "received": "Name the arms with --arm-names.",
    "time": "Name the event with --event-name, and the unit of time with --time-unit.",
}


def column_labels(
    args: argparse.Namespace,
    names: Iterable[str],
    defaults: Mapping[str, str] | None = None,
    header: Iterable[str] = (),
) -> dict[str, str]:
    """Check --label against the columns `names`, and return the labels of those that have one.

    `defaults` are the file's own labels, by name. Its `header` shows whether two names that
    differ in letter case are one column or two.
    """
    names = list(names)
    known = [tidy(name) for name in list(header) or names]
    exact, loose = set(known), {folded(name): name for name in reversed(known)}

    def in_file(name: str) -> str:
        return tidy(name) if tidy(name) in exact else loose.get(folded(name), "")

    columns = {name: in_file(name) for name in names}
    given: dict[str, str] = {}
    for name, text in args.label:
        # A column's name may itself hold "=", as in age>=65.
        parts = f"{name}={text}".split("=")
        splits = (("=".join(parts[:k]), "=".join(parts[k:])) for k in range(1, len(parts)))
        found = [(in_file(n), tidy(t)) for n, t in splits if in_file(n) in columns.values()]
        if not found:
            raise _not_in_use(name, names, args)
        column, label = found[-1]
        if given.setdefault(column, label) != label:
            raise ValueError(
                f"--label gives {column!r} two labels, {given[column]!r} and {label!r}. Keep one."
            )
    labels = {}
    for name, column in columns.items():
        default = tidy((defaults or {}).get(name, ""))
        label = given.get(column, "" if default == column else default)
        if label not in ("", tidy(name)):
            labels[name] = label
    return _told_apart(labels, columns)


def _told_apart(labels: dict[str, str], columns: dict[str, str]) -> dict[str, str]:
    """Add the name to each label under which the report would show two of the file's columns."""
    shown = defaultdict(set)
    for name, column in columns.items():
        shown[folded(labels.get(name, name))].add(column)
    return {
        name: f"{label} ({name})" if len(shown[folded(label)]) > 1 else label
        for name, label in labels.items()
    }


def _not_in_use(name: str, names: list[str], args: argparse.Namespace) -> ValueError:
    cause = f"--label names {name!r}, which is not among the covariates or subgroups."
    for role, remedy in _OTHER_OPTIONS.items():
        if folded(getattr(args, role, None) or "") == folded(name):
            return ValueError(f"{cause} It is the column of --{role}. {remedy}")
    hint = suggestion(name, names) if names else "Add it to --covariates, or leave out the label."
    return ValueError(
        f"{cause} {hint} The event is named with --event-name, and the arms with --arm-names."
    )
