"""What can be told from the options alone, before a file is opened."""

import argparse

from ..._data.target import NO_TIMING
from ..._utils.checks import MAX_COLUMNS, suggestion
from ..source import Remarks, folded

TARGET = ("assigned", "received", "event", "time")
SWITCHING = ("switch_time", "switched", "progression_time", "cutoff_time", "visit_time")
# Where treatment starts late, those who took it are those who switched. A visit's time may be the
# end of follow-up so far, or the day of progression.
_MAY_SHARE = {
    "switched": ("received",),
    "visit_time": ("time", "progression_time"),
    "progression_time": ("visit_time",),
}
# Options that would do nothing without each of some others.
_NEEDS = {
    "switched_label": ("switched",),
    "not_switched_label": ("switched",),
    "received_label": ("received",),
    "not_received_label": ("received",),
    "received_at": ("received", "switch_time"),
    "switch_at_end": ("switch_time",),
    "switch_after_end": ("switch_time",),
    "offset": ("progression_time",),
    "effect_from": ("progression_time",),
}
# Options that need the times of events, each with the reason and the remedy.
_NEEDS_TIMES = {
    "origin": "It starts the clock for dates in --time. Leave it out.",
    "rmst": "A yes-or-no outcome says nothing of a mean time without the event. Leave it out.",
    "censored_label": (
        "It names those whose outcome is still open, and here everybody's must be known. Name the "
        "values that mean no event with --no-event-label."
    ),
    **dict.fromkeys(("window", "landmark", "switch_time"), NO_TIMING),
}


def option(name: str) -> str:
    """Spell an option as it is typed."""
    return f"--{name.replace('_', '-')}"


def check_yes_or_no(args: argparse.Namespace) -> None:
    """Refuse the options that do not suit the kind of outcome."""
    if not args.followed_to:
        if args.no_event_label:
            raise ValueError(
                "--no-event-label is for a yes-or-no outcome, with --followed-to. With --time, "
                "name those values in --censored-label."
            )
        return
    for name, why in _NEEDS_TIMES.items():
        if (value := getattr(args, name)) is not False and value not in (None, []):
            raise ValueError(f"{option(name)} cannot be used with --followed-to. {why}")
    if other := [f"{time:.10g}" for time in args.times or () if time != args.followed_to]:
        raise ValueError(
            f"With --followed-to, everybody is seen at time {args.followed_to:.10g} only, so the "
            f"data say nothing of --times {' '.join(other)}. Leave out --times."
        )


def check_switching(roles: dict[str, str], args: argparse.Namespace) -> None:
    """Refuse an option that lacks its partner, and a switch column in a second role."""
    for name, partners in _NEEDS.items():
        for partner in partners if getattr(args, name) else ():
            if partner not in roles:
                raise ValueError(
                    f"{option(name)} needs {option(partner)}. Name that column, or leave it out."
                )
    if args.visit_time and not args.id:
        raise ValueError("--visit-time needs --id, the column that says whose each row is.")
    if args.switched and args.received and not args.switch_time:
        raise ValueError(
            "--switched says whose --switch-time counts. Name that column too, or give only one of "
            "--switched and --received."
        )
    if args.switched and args.switch_at_end:
        raise ValueError("--switched already says whose time counts. Leave out --switch-at-end.")
    for role in (role for role in SWITCHING if role in roles):
        own = {role, *_MAY_SHARE.get(role, ())}
        for other, name in roles.items():
            if other not in own and folded(name) == folded(roles[role]):
                raise ValueError(
                    f"{name!r} is both {option(role)} and {option(other)}. Each needs a column of "
                    "its own: check the names."
                )
        chosen = any(folded(name) == folded(roles[role]) for name, _ in args.where)
        if chosen and role not in ("cutoff_time", "visit_time"):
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
    outcomes = [folded(roles[role]) for role in ("time", "event") if role in roles]
    others = {folded(roles[role]) for role in ("assigned", "received", "origin") if role in roles}
    if len({*outcomes}) < len(outcomes) or {*outcomes} & others:
        raise ValueError(
            "--time and --event each need a column of their own. Check the names."
            if "time" in roles
            else "--event needs a column of its own. Check the names."
        )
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
