"""What can be told from the options alone, before a file is opened."""

import argparse

from ..._utils.checks import MAX_COLUMNS, suggestion
from ..remarks import Remarks
from ..source import folded

TARGET = ("assigned", "received", "event", "time")
SWITCHING = ("switch_time", "switched")
# Options that would do nothing without each of some others.
_NEEDS = {
    "switched_label": ("switched",),
    "not_switched_label": ("switched",),
    "received_label": ("received",),
    "not_received_label": ("received",),
    "received_at": ("received", "switch_time"),
    "switch_at_end": ("switch_time",),
    "switch_after_end": ("switch_time",),
}


def option(name: str) -> str:
    """Spell an option as it is typed."""
    return f"--{name.replace('_', '-')}"


def check_switching(roles: dict[str, str], args: argparse.Namespace) -> None:
    """Refuse an option that lacks its partner, and a switch column in a second role."""
    for name, partners in _NEEDS.items():
        for partner in partners if getattr(args, name) else ():
            if partner not in roles:
                raise ValueError(
                    f"{option(name)} needs {option(partner)}. Name that column, or leave it out."
                )
    if args.switched and args.received and not args.switch_time:
        raise ValueError(
            "--switched says whose --switch-time counts. Name that column too, or give only one of "
            "--switched and --received."
        )
    if args.switched and args.switch_at_end:
        raise ValueError("--switched already says whose time counts. Leave out --switch-at-end.")
    for role in (role for role in SWITCHING if role in roles):
        # Where treatment starts late, those who took it are those who switched.
        own = {role, "received"} if role == "switched" else {role}
        for other, name in roles.items():
            if other not in own and folded(name) == folded(roles[role]):
                raise ValueError(
                    f"{name!r} is both {option(role)} and {option(other)}. Each needs a column of "
                    "its own: check the names."
                )
        if any(folded(name) == folded(roles[role]) for name, _ in args.where):
            raise ValueError(
                f"{roles[role]!r} is both {option(role)} and in --where. Choosing people by their "
                "switching would bias the effects: remove that --where."
            )


def check_names(roles: dict[str, str], args: argparse.Namespace, remarks: Remarks) -> None:
    """Refuse a column in two roles that exclude each other, and doubt a late --where."""
    covariates, by = set(map(folded, args.covariates)), set(map(folded, args.subgroups))
    if len(covariates) > MAX_COLUMNS:
        raise ValueError(
            f"--covariates names {len(covariates):,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Name fewer."
        )
    for role in (role for role in (*TARGET, *SWITCHING) if role in roles):
        for what, names in (("covariate", covariates), ("subgroup", by)):
            if folded(roles[role]) in names:
                raise ValueError(
                    f"{roles[role]!r} is both {option(role)} and a {what}. {what.title()}s are "
                    f"measured before assignment: remove it from --{what}s."
                )
    outcomes = [folded(roles[role]) for role in ("time", "event")]
    others = {folded(roles[role]) for role in ("assigned", "received", "origin") if role in roles}
    if len({*outcomes}) < 2 or {*outcomes} & others:
        raise ValueError("--time and --event each need a column of their own. Check the names.")
    if "propensity" in roles and folded(roles["propensity"]) in covariates:
        raise ValueError(
            f"{roles['propensity']!r} is both --propensity and a covariate. The other models do "
            "not see known chances: remove it from --covariates."
        )
    for name in args.categorical:
        if folded(name) not in covariates and folded(name) not in by:
            hint = suggestion(name, args.covariates) if covariates else "Add it to --covariates."
            raise ValueError(f"--categorical {name} is not one of the covariates. {hint}")
    later = {*outcomes, folded(roles.get("received", ""))} - {folded(roles["assigned"])}
    remarks.warnings += [
        f"--where {name}={typed} selects on what happened after assignment, which can bias the "
        "effects."
        for name, typed in args.where
        if folded(name) in later
    ]
