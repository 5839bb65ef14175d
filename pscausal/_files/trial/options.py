"""What can be told from the options alone, before a file is opened."""

import argparse

from ..._utils.checks import MAX_COLUMNS, suggestion
from ..remarks import Remarks
from ..source import folded

TARGET = ("assigned", "received", "event", "time")


def check_names(roles: dict[str, str], args: argparse.Namespace, remarks: Remarks) -> None:
    """Refuse a column in two roles that exclude each other, and doubt a late --where."""
    covariates, by = set(map(folded, args.covariates)), set(map(folded, args.subgroups))
    if len(covariates) > MAX_COLUMNS:
        raise ValueError(
            f"--covariates names {len(covariates):,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Name fewer."
        )
    for role in TARGET:
        for what, names in (("covariate", covariates), ("subgroup", by)):
            if folded(roles[role]) in names:
                raise ValueError(
                    f"{roles[role]!r} is both --{role} and a {what}. {what.title()}s are measured "
                    f"before assignment: remove it from --{what}s."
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
    later = {*outcomes, folded(roles["received"])} - {folded(roles["assigned"])}
    remarks.warnings += [
        f"--where {name}={typed} selects on what happened after assignment, which can bias the "
        "effects."
        for name, typed in args.where
        if folded(name) in later
    ]
