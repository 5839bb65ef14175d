"""Coverage of the intervals and bands, and the size of the tests."""

import numpy as np
import pandas as pd

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival
from pscausal.datasets import make_trial, true_survival

from . import designs
from .harness import covers, options, rate_error, replicate, show

TIMES = np.arange(1, 11) / 2
N_SAMPLES = 2000


def band_coverage(result, truth, label):
    """Say, per curve and per effect, whether the band holds the (strata, 2, times) truth."""
    effects = (truth[:, 1] - truth[:, 0]).ravel()
    rows = {}
    for kind, table, true, keys in (
        ("curve", result.survival(band=True), truth.ravel(), ["stratum", "arm"]),
        ("effect", result.effects(band=True), effects, ["stratum"]),
    ):
        for key, covered in table.assign(covered=covers(table, true)).groupby(keys).covered:
            rows[f"{label}: band for the {kind}", str(key)] = covered.all()
    return rows


def pointwise(label, table, truth):
    return {
        (f"{label}: pointwise", str(k)): hit for k, hit in enumerate(covers(table, np.ravel(truth)))
    }


def sizes(label, result, hypotheses=None):
    tests = result.tests()
    return {
        (f"{label}: size, {name.split(':')[0]}", name): p_value <= 0.05
        for name, p_value in zip(tests.hypothesis, tests.p_value, strict=True)
        if hypotheses is None or name in hypotheses
    }


def one_trial(seed, n_bootstrap):
    def fit(data, kind=PrincipalSurvival, groups=None, **settings):
        model = kind(times=TIMES, random_state=seed, n_bootstrap=n_bootstrap, **settings)
        return model.fit(*data, groups=groups).result_

    truth = true_survival(TIMES).survival.to_numpy().reshape(3, 2, -1)
    data, null = (
        make_trial(N_SAMPLES, randomized=True, random_state=seed),
        designs.NO_EFFECT.draw(N_SAMPLES, seed),
    )
    result = fit(data)
    rows = band_coverage(result, truth, "randomised") | sizes("no effect", fit(null))
    rows |= pointwise("difference", result.effects(), truth[:, 1] - truth[:, 0])
    rows |= pointwise(
        "risk ratio", result.effects("risk_ratio"), (1 - truth[:, 1]) / (1 - truth[:, 0])
    )
    rows |= pointwise("survival ratio", result.effects("survival_ratio"), truth[:, 1] / truth[:, 0])
    if not n_bootstrap:
        rows |= band_coverage(
            fit(make_trial(N_SAMPLES, random_state=seed)), truth, "not randomised"
        )
        means = fit(null, estimand="rmst").effects()
        rows |= pointwise("restricted mean difference", means, np.zeros(len(means)))
        excluded, (curves, shares) = (
            designs.EXCLUSION.draw(N_SAMPLES, seed),
            designs.EXCLUSION.truth(TIMES),
        )
        effects = curves[:, 1] - curves[:, 0]
        rows |= sizes("complier effect only", fit(excluded), ["exclusion restriction"])
        rows |= pointwise(
            "instrumental variable", fit(excluded, InstrumentalVariable).effects(), effects[0]
        )
        rows |= pointwise(
            "intention to treat", fit(excluded, IntentionToTreat).effects(), shares @ effects
        )
        # Clusters of one to three copies of a row: the strongest dependence there is.
        groups = np.repeat(np.arange(N_SAMPLES), 1 + np.arange(N_SAMPLES) % 3)
        rows |= sizes(
            "clustered, no effect", fit((null[0].iloc[groups], null[1][groups]), groups=groups)
        )
    return pd.DataFrame(
        [(*key, bool(hit)) for key, hit in rows.items()], columns=["claim", "part", "hit"]
    )


if __name__ == "__main__":
    args = options(__doc__, replications=400)
    tasks = [{"seed": seed, "n_bootstrap": 0} for seed in range(args.replications)]
    n_bootstrap = 20 if args.quick else 199
    tasks += [
        {"seed": seed, "n_bootstrap": n_bootstrap} for seed in range(max(args.replications // 8, 1))
    ]
    rows = replicate("inference", one_trial, tasks, args)
    rates = rows.groupby(["n_bootstrap", "claim", "part"], sort=False).hit.agg(["mean", "size"])
    table = rates.groupby(["n_bootstrap", "claim"], sort=False).agg(
        mean=("mean", "mean"),
        lowest=("mean", "min"),
        highest=("mean", "max"),
        trials=("size", "min"),
    )
    show(
        "Coverage of 95% limits, and rejections at 5%",
        table.assign(error=rate_error(0.95, table.trials)),
    )
