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
    paragraph = textwrap.fill(_paragraph(table, design, args), 100, break_on_hyphens=False)
    print(f"{_as_text(table)}\n\n{paragraph}")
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
    return f"{100 * share:.4g}%"


def _assumptions(design: TrialDesign, unit: str | None) -> list[str]:
    """Describe the design, fully enough for a reviewer to repeat the calculation."""

    def length(value: float) -> str:
        if value == 1:
            return f"1 {unit.removesuffix('s') if unit else 'unit of time'}"
        return f"{value:g} {unit or 'units of time'}"

    (off, on), time = design.survival, length(design.time)
    follow_up = design.time if design.follow_up is None else design.follow_up
    found = [
        f"We assume exponential survival, which at {time} is {_percent(off)} for those who do not "
        f"take the treatment and {_percent(on)} for those who do, whether or not they comply.",
        f"Of the participants, {_percent(design.allocation)} are assigned to it.",
    ]
    if design.always_takers or design.never_takers:
        always, never = design.always_takers, design.never_takers
        arms = map(_percent, (off + always * (on - off), on - never * (on - off)))
        found += [
            f"We expect that {_percent(always) if always else 'none'} of the controls will take "
            f"it, and that {_percent(1 - never) if never else 'all'} of those assigned to it will.",
            "Survival in the two arms as randomised is then {} and {}.".format(*arms),
        ]
    if design.accrual:
        found.append(
            f"Entry is uniform over {length(design.accrual)}, and the trial ends "
            f"{length(follow_up)} after the last entry."
        )
    else:
        found.append(f"Everybody can be followed for {length(follow_up)}.")
    lost = _percent(design.dropout) if design.dropout else "nobody"
    return [*found, f"Of those without an event, {lost} would be lost by {time}."]


def _paragraph(table: pd.DataFrame, design: TrialDesign, args: argparse.Namespace) -> str:
    """Say what was assumed, and what each of the two analyses needs or gives."""
    sentences = [
        *_assumptions(design, args.time_unit),
        f"The difference in survival at that time is tested at the two-sided "
        f"{_percent(args.alpha)} level.",
        f"By intention to treat, which rests on the randomisation alone, "
        f"{_result(table.loc['intention_to_treat'], args)}.",
    ]
    if design.always_takers or design.never_takers:
        sentences += [
            "For the effect among compliers by principal scores (Cheng, Liu, Wruck and Li), "
            f"{_result(table.loc['principal_scores'], args)}.",
            "That analysis assumes no defiers, and that at equal covariates compliers fare as "
            "others on the same treatment do.",
            "No data can check this, and its advantage shrinks if covariates predict compliance.",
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
