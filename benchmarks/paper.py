"""The simulation study of Cheng, Liu, Wruck and Li: Table 1, and what the paper's appendix adds.

The estimator is the paper's: no clipping, raw curves, and plain or percentile limits.
"""

import numpy as np
import pandas as pd

from pscausal import PrincipalSurvival
from pscausal.datasets import make_trial, true_survival
from pscausal.exceptions import BootstrapError

from .harness import check, covers, options, rate_error, replicate, rmse, show

NUISANCES = ("principal", "propensity", "outcome", "censoring")
# Which models are right (T) or see only x1 to x3 (F), in the order above.
SCENARIOS = dict(enumerate(["TTTT", "TTFT", "FTTF", "TFTF", "FTFT", "TFFF", "FFTF", "FFFF"], 1))
PAPER = {"times": [1, 2, 3, 4, 5], "clip": 0, "monotone": False, "inference": "influence"}
SINGLY = ["weighting", "principal_outcome", "propensity_outcome"]
ESTIMATORS = {name: PAPER | {"method": name} for name in ["multiply_robust", *SINGLY]}
ESTIMATORS["defaults"] = {"times": PAPER["times"], "inference": "influence"}
# Table 1 as printed, in thousandths, at u = 1 to 5: bias, standard deviation and coverage.
PRINTED = {
    1: ([0, 0, -2, -3, -3], [50, 48, 46, 39, 36], [946, 960, 960, 968, 964]),
    2: ([-2, 0, -2, -3, -2], [48, 48, 46, 41, 37], [960, 972, 970, 960, 970]),
    3: ([-2, -1, -3, -4, -3], [172, 133, 108, 84, 68], [936, 946, 956, 966, 960]),
    4: ([-3, 0, -2, -2, -1], [42, 44, 43, 38, 35], [962, 954, 962, 968, 976]),
    5: ([16, 19, 16, 13, 11], [40, 45, 46, 46, 45], [918, 948, 950, 964, 966]),
    6: ([47, 58, 55, 51, 48], [30, 35, 36, 34, 32], [692, 696, 696, 736, 758]),
    7: ([-100, -79, -62, -47, -36], [36, 32, 30, 26, 25], [224, 340, 488, 612, 714]),
    8: ([66, 83, 82, 78, 73], [24, 29, 29, 29, 29], [246, 228, 234, 264, 328]),
}
TRUTH = true_survival(PAPER["times"])
CURVE = ["stratum", "arm", "time"]
# One trial in so many is bootstrapped, which takes far longer than all its other fits.
EVERY = {False: 2, True: 5}


def fit(X, y, scenario, **settings):
    wrong = [n for n, flag in zip(NUISANCES, SCENARIOS[scenario], strict=True) if flag == "F"]
    return PrincipalSurvival(covariates=dict.fromkeys(wrong, ["x1", "x2", "x3"]), **settings).fit(
        X, y
    )


def bootstrap_covers(X, y, scenario, n_bootstrap, seed):
    """Say whether each curve value's percentile limits hold the truth, or NaN if there are none."""
    try:
        model = fit(X, y, scenario, n_bootstrap=n_bootstrap, random_state=seed, **PAPER)
    except BootstrapError:  # the reports count the bootstraps that succeeded
        return np.nan
    return covers(model.result_.survival(), TRUTH.survival).astype(float)


def one_trial(randomized, seed):
    X, y = make_trial(1000, randomized=randomized, random_state=seed)
    tables = []
    for scenario in SCENARIOS:
        for name, settings in ESTIMATORS.items():
            try:
                table = fit(X, y, scenario, **settings).result_.survival()
            except ValueError:  # an estimated share of 0 or less; counted in the report
                continue
            row = {
                "scenario": scenario,
                "estimator": name,
                "error": table.estimate - TRUTH.survival,
                "analytic": covers(table, TRUTH.survival),
            }
            tables.append(TRUTH[CURVE].assign(**row))
    return pd.concat(tables)


def one_bootstrap(randomized, seed, n_bootstrap):
    X, y = make_trial(1000, randomized=randomized, random_state=seed)
    return pd.concat(
        TRUTH[CURVE].assign(scenario=k, bootstrap=bootstrap_covers(X, y, k, n_bootstrap, seed))
        for k in SCENARIOS
    )


def summarise(rows, resampled):
    keys = ["randomized", "scenario", *CURVE]
    table = rows.groupby(["estimator", *keys]).agg(
        bias=("error", "mean"),
        sd=("error", "std"),
        rmse=("error", rmse),
        fits=("error", "size"),
        analytic=("analytic", "mean"),
    )
    covered = resampled.groupby(keys).bootstrap.agg(bootstrap="mean", bootstraps="count")
    table = table.assign(bias_error=table.sd / np.sqrt(table.fits))
    return table.reset_index().join(covered, on=keys)


def report(cells):
    table = cells.query(
        "~randomized & estimator == 'multiply_robust' & stratum == 'complier' & arm == 0"
    )
    printed = np.concatenate([np.transpose(PRINTED[k]) for k in SCENARIOS]) / 1000
    table = table.assign(
        printed_bias=printed[:, 0], printed_sd=printed[:, 1], printed_coverage=printed[:, 2]
    )
    table = table.assign(
        time=table.time.astype(int), coverage_error=rate_error(table.bootstrap, table.bootstraps)
    )
    columns = "scenario time bias bias_error printed_bias sd printed_sd analytic bootstrap "
    columns += "coverage_error printed_coverage"
    show("Table 1: compliers under arm 0", table[columns.split()])
    print(f"\nLargest gap to a printed bias: {(table.bias - table.printed_bias).abs().max():.4f}")

    def extremes(part):
        spans = {k: f"{part[k].min():.3f}–{part[k].max():.3f}" for k in ("analytic", "bootstrap")}
        worst = part.loc[part.bias.abs().idxmax()]
        return pd.Series(
            {
                "largest bias": worst.bias,
                "its error": worst.bias_error,
                **spans,
                "fits": str(part.fits.min()),
                "bootstraps": str(part.bootstraps.min()),
            }
        )

    robust = cells.query("estimator == 'multiply_robust'")
    show(
        "All six curves",
        robust.groupby(["randomized", "scenario"]).apply(extremes, include_groups=False),
    )
    defaults = cells.query("estimator == 'defaults' & scenario <= 4").groupby(
        ["randomized", "scenario"]
    )
    show(
        "With the default clip and monotone curves",
        defaults.apply(extremes, include_groups=False).drop(columns=["bootstrap", "bootstraps"]),
    )

    first = cells.query("stratum == 'complier' & arm == 0 & estimator != 'defaults'")
    keys = ["randomized", "scenario", "time"]
    first = first.merge(
        first.query("estimator == 'multiply_robust'")[[*keys, "sd"]], on=keys, suffixes=("", "_mr")
    )
    first["efficiency"] = (first.sd / first.sd_mr) ** 2
    means = first.groupby(["randomized", "scenario", "estimator"])[
        ["bias", "rmse", "efficiency"]
    ].mean()
    text = means.apply(lambda r: f"{r.bias:+.3f} / {r.rmse:.3f} / {r.efficiency:.2f}", axis=1)
    show(
        "Bias / RMSE / variance over the multiply robust one's: compliers, arm 0, mean of five "
        "times",
        text.unstack()[["multiply_robust", *SINGLY]],
    )


def study(args):
    tasks = [
        {"randomized": randomized, "seed": seed}
        for seed in range(args.replications)
        for randomized in (False, True)
    ]
    resampled = [
        task | {"n_bootstrap": 200}
        for task in tasks
        if task["seed"] % EVERY[task["randomized"]] == 0
    ]
    rows = replicate("paper", one_trial, tasks, args)
    report(summarise(rows, replicate("paper_bootstrap", one_bootstrap, resampled, args)))


def errors_at_time_3(seed):
    X, y = make_trial(1000, random_state=seed)
    entry = TRUTH.query("stratum == 'complier' & arm == 0 & time == 3").index[0]
    found = [fit(X, y, k, **PAPER).result_.survival().estimate[entry] for k in SCENARIOS]
    return pd.DataFrame({"scenario": list(SCENARIOS), "error": found - TRUTH.survival[entry]})


def check_manual(args):
    """Check each scenario's bias at time 3 against the manual's Table 1."""
    tasks = [{"seed": seed} for seed in range(args.replications)]
    errors = replicate("paper_check", errors_at_time_3, tasks, args).groupby("scenario").error
    stated = [0.001, -0.001, 0.005, -0.001, 0.019, 0.053, -0.063, 0.080]
    check(
        {
            f"bias in scenario {k}": (errors.get_group(k), bias, bias)
            for k, bias in zip(SCENARIOS, stated, strict=True)
        }
    )


if __name__ == "__main__":
    args = options(__doc__, replications=500, quick=100)
    (check_manual if args.quick else study)(args)
