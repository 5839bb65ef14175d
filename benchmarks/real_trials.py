"""The default intervals and tests with wrong models, small cells and few clusters.

The constants of the limits were chosen on other designs and seeds than these.
"""

import warnings

import numpy as np
import pandas as pd

from pscausal import PrincipalSurvival
from pscausal.datasets import make_trial

from . import paper
from .harness import check, covers, options, rate_error, replicate, show
from .situations import Trial

FIRST_SEED = 10_000
STRATA = ["complier", "always_taker", "never_taker"]
DESIGNS = {
    "900 rows, no effect, rising hazard": Trial(900, (-2.7, 0.6), 0.006, shape=1.5),
    "900 rows, no effect, monthly visits": Trial(900, (-2.7, 1.4), 0.02, 0, 6, whole_times=True),
    "200 rows": Trial(200, (-1.5, 0.9), 0.12, 0.4, 3, shape=0.8, dropout=0.05),
    "400 rows, monthly visits": Trial(400, (-2.0, 1.6), 0.05, -0.6, 5, whole_times=True),
    "3,000 rows, 9% events, 16 columns": Trial(3000, (-2.4, 1.0), 0.003, 0.3, 16, shape=1.4),
    "40 clinics, crossover in 2": Trial(
        1600, (0.3, 1.3), 0.04, -0.3, clinics=40, crossing=2, frailty=0.5
    ),
    "50 clinics, crossover in 3": Trial(
        2500, (-0.5, 1.0), 0.03, 0.3, clinics=50, crossing=3, frailty=0.25
    ),
}


def small_cells(design, seed, default_only=False):
    trial, rows = DESIGNS[design], []
    X, y, clinics = trial.draw(seed)
    # Every other trial is analysed for restricted means too, which halves their cost.
    kinds = [("auto", "survival"), ("influence", "survival"), ("auto", "rmst")][: 3 - seed % 2]
    for inference, estimand in kinds[:1] if default_only else kinds:
        model = PrincipalSurvival(inference=inference, estimand=estimand, random_state=seed)
        try:
            result = model.fit(X, y, groups=clinics).result_
        except ValueError:  # a share of 0 or less; the count of trials shows it
            continue
        if len(model.strata_) < 3:
            continue
        truth, effects = trial.truth(model.times_, estimand), result.effects()
        true_effects = (truth[:, 1] - truth[:, 0]).ravel()
        found = {
            "difference": covers(effects, true_effects),
            "width": effects.upper - effects.lower,
        }
        if estimand == "survival":
            with warnings.catch_warnings(action="ignore"):
                ratios = result.effects("risk_ratio")
            found["risk ratio"] = covers(ratios, ((1 - truth[:, 1]) / (1 - truth[:, 0])).ravel())
            found["curves"] = covers(result.survival(), truth.ravel())
        values = {
            (name, stratum): part.mean()
            for name, column in found.items()
            for stratum, part in zip(STRATA, column.to_numpy().reshape(3, -1), strict=True)
        }
        if (inference, estimand) == kinds[0]:
            band = covers(result.effects(band=True), true_effects).to_numpy().reshape(3, -1)
            values |= {("band", g): hit for g, hit in zip(STRATA, band.all(axis=1), strict=True)}
            values["warned", "clusters"] = any("clusters" in w for w in model.diagnostics_.warnings)
        if not trial.effect and estimand == "survival":
            values |= {("size", h): p <= 0.05 for h, _, p in result.tests().to_numpy()}
        rows += [(inference, estimand, *key, float(value)) for key, value in values.items()]
    return pd.DataFrame(rows, columns=["inference", "estimand", "claim", "part", "value"])


def wrong_models(seed, n_bootstrap):
    X, y = make_trial(1000, random_state=seed)
    truth, tables = paper.TRUTH.survival, []
    for scenario in (2, 3, 4):
        for name, settings in (("auto", {}), ("influence", {"inference": "influence"})):
            table = paper.fit(
                X, y, scenario, times=paper.PAPER["times"], **settings
            ).result_.survival()
            tables.append((scenario, name, covers(table, truth)))
        if n_bootstrap:
            hits = paper.bootstrap_covers(X, y, scenario, n_bootstrap, seed)
            tables.append((scenario, "bootstrap", hits))
    return pd.concat(
        pd.DataFrame({"scenario": k, "limits": name, "entry": range(30), "hit": 1.0 * hits})
        for k, name, hits in tables
    )


def report_small_cells(rows):
    keys = ["design", "inference", "estimand", "claim", "part"]
    table = rows.groupby(keys, sort=False).value.agg(["mean", "sem", "size"])
    for claim in ("size", "difference", "width", "risk ratio", "curves", "band", "warned"):
        part = table.xs(claim, level="claim")
        wide = part["mean"].unstack(sort=False)
        groups = part.groupby(keys[:3], sort=False)
        show(claim, wide.assign(error=groups["sem"].max(), trials=groups["size"].min()))


def report_wrong_models(rows):
    rates = rows.groupby(["scenario", "limits", "entry"]).hit.agg(["mean", "count"])
    table = rates.groupby(["scenario", "limits"]).agg(
        mean=("mean", "mean"), lowest=("mean", "min"), trials=("count", "min")
    )
    show("Coverage of 30 curve values", table.assign(error=rate_error(0.95, table.trials)))
    paired = (
        rows[rows.n_bootstrap > 0].groupby(["scenario", "entry", "limits"]).hit.mean().unstack()
    )
    gaps = (paired.auto - paired.bootstrap).groupby("scenario")
    below = gaps.apply(lambda gap: int(np.sum(gap < -0.03)))
    show(
        "Default less bootstrap, on the same trials",
        pd.DataFrame({"lowest": gaps.min(), "values 0.03 below": below}),
    )


def study(args):
    seeds = range(FIRST_SEED, FIRST_SEED + args.replications)
    tasks = [{"design": name, "seed": seed} for name in DESIGNS for seed in seeds]
    report_small_cells(replicate("small_cells", small_cells, tasks, args))
    tasks = [{"seed": seed, "n_bootstrap": 119 if seed % 2 else 0} for seed in seeds]
    report_wrong_models(replicate("wrong_models", wrong_models, tasks, args))


def check_manual(args):
    """Check the default coverage and test size, as means over the designs without clinics."""
    tasks = [
        {"design": name, "seed": FIRST_SEED + k, "default_only": True}
        for name, trial in DESIGNS.items()
        if not trial.clinics
        for k in range(args.replications)
    ]
    rows = replicate("small_cells_check", small_cells, tasks, args)
    # Designs of one size share their random numbers, so only the seeds are independent.
    by_part = rows.groupby(["claim", "part", "seed"]).value.mean()
    by_claim = rows.groupby(["claim", "seed"]).value.mean()
    check(
        {
            "coverage, compliers": (by_part["difference", "complier"], 0.942, 0.955),
            "coverage, always-takers": (by_part["difference", "always_taker"], 0.940, 0.963),
            "coverage, never-takers": (by_part["difference", "never_taker"], 0.945, 0.957),
            "coverage of bands": (by_claim["band"], 0.928, 0.958),
            "size of tests": (by_claim["size"], 0.042, 0.068),
        }
    )


if __name__ == "__main__":
    args = options(__doc__, replications=600, quick=80)
    (check_manual if args.quick else study)(args)
