"""`pscausal plan`: the table of sizes or powers, and a paragraph for a protocol."""

import argparse
import sys
import textwrap
import warnings
from dataclasses import fields

import pandas as pd

from .._version import __version__
from ..exceptions import PscausalWarning
from ..planning import TrialDesign
from ._translation import in_options


def run(args: argparse.Namespace) -> None:
    """Plan the trial that the arguments describe."""
    names = {field.name for field in fields(TrialDesign)}
    given = {k: value for k, value in vars(args).items() if k in names and value is not None}
    design = TrialDesign(**given, time=args.at)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PscausalWarning)
        if args.n is None:
            table = design.sample_size(args.power, args.alpha).set_index("analysis")
        else:
            table = design.power(args.n, args.alpha).set_index("analysis")
        if args.simulate:
            caught.clear()  # they all ask for a simulation
            table = _with_simulation(table, design, args)
    print(f"{_as_text(table)}\n\n{textwrap.fill(_paragraph(table, design, args), 100)}")
    for text in dict.fromkeys(str(item.message) for item in caught):
        print(f"pscausal: warning: {in_options(text)}", file=sys.stderr)


def _with_simulation(
    table: pd.DataFrame, design: TrialDesign, args: argparse.Namespace
) -> pd.DataFrame:
    """Add the simulated power of principal scores and of intention to treat, each at its size."""
    from .._estimators.intention import IntentionToTreat

    options = {"n_trials": args.simulate, "alpha": args.alpha, "n_jobs": args.jobs}
    n, larger = (int(table.loc[k, "n"]) for k in ("principal_scores", "intention_to_treat"))
    found = [design.simulated_power(n, random_state=args.seed, **options)]
    if larger != n:
        plain = IntentionToTreat()
        found.append(design.simulated_power(larger, plain, random_state=args.seed, **options))
    simulated = pd.concat(found).groupby("analysis").last()
    return table.assign(simulated=simulated["power"], error=simulated["power_error"])


def _as_text(table: pd.DataFrame) -> str:
    columns = {
        "Analysis": [name.replace("_", " ").capitalize() for name in table.index],
        "People": table["n"].map("{:,}".format),
        "Events": table["events"].map("{:,.0f}".format),
        "Power": table["power"].map("{:.2f}".format),
    }
    if "simulated" in table:
        both = map("{:.2f} ({:.3f})".format, table["simulated"], table["error"])
        columns["Simulated (SE)"] = ["-" if "nan" in text else text for text in both]
    cells = [[name, *values] for name, values in (columns | {"Assumes": table["assumes"]}).items()]
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in cells]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _paragraph(table: pd.DataFrame, design: TrialDesign, args: argparse.Namespace) -> str:
    """Say what was assumed, and what each of the two analyses needs or gives."""
    unit = args.time_unit or "units of time"
    off, on = map(_percent, design.survival)
    follow_up = design.time if design.follow_up is None else design.follow_up
    entry = (
        f"Entry is uniform over {design.accrual:g} {unit}, with {follow_up:g} more of follow-up."
    )
    if not design.accrual:
        entry = f"Everybody can be followed for {follow_up:g} {unit}."
    shares = {"would take it": design.always_takers, "would not take it": design.never_takers}
    takers = " and ".join(f"{_percent(share)} {verb}" for verb, share in shares.items() if share)
    lost = f"{_percent(design.dropout) if design.dropout else 'nobody'} to be lost"
    sentences = [
        f"We assume exponential survival, which at {design.time:g} {unit} is {off} without the "
        f"treatment and {on} with it.",
        f"Of the participants, {_percent(design.allocation)} are assigned to it.",
        f"Whatever their assignment, we expect that {takers}." if takers else "All will comply.",
        entry,
        f"We expect {lost} by {design.time:g} {unit}.",
        f"The difference in survival at that time is tested at the two-sided "
        f"{_percent(args.alpha)} level.",
        f"By intention to treat, which rests on the randomisation alone, "
        f"{_result(table.loc['intention_to_treat'], args)}.",
    ]
    if takers:
        sentences += [
            "For the effect among compliers by principal scores (Cheng, Liu, Wruck and Li), "
            f"{_result(table.loc['principal_scores'], args)}.",
            "That analysis assumes no defiers, and that at equal covariates compliers fare as "
            "others on the same treatment do.",
            "No data can check this, and the gain shrinks if covariates predict compliance.",
        ]
    if args.simulate and (design.prognosis or design.selection):
        sentences.append(
            f"The simulations, unlike the formulas, have a standard normal covariate with a log "
            f"hazard ratio of {design.prognosis:g} and a log odds ratio of {design.selection:g} "
            "for not complying."
        )
    return " ".join([*sentences, f"The calculation used pscausal {__version__}."])


def _result(row: pd.Series, args: argparse.Namespace) -> str:
    text = f"{row['n']:,} participants give a power of {min(row['power'], 0.99):.0%}"
    text += " or more" * bool(row["power"] > 0.99)
    if args.simulate:
        text += f" by formula, and {row['simulated']:.0%} in {args.simulate:,} simulated trials"
    return text
