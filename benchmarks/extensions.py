"""Bias, coverage and test size for competing events, subgroups, projections and imputation."""

from functools import cache

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from pscausal import PrincipalSurvival, heterogeneity, pool
from pscausal.datasets import make_trial, true_survival
from pscausal.datasets._paper import _hazard

from . import designs
from .harness import covers, options, rate_error, replicate, show
from .situations import Trial

TIMES = [1, 2, 3]
# The models that see only x1 to x3. Theory promises nothing for the last.
WRONG = {
    "none": [],
    "outcome": ["outcome"],
    "principal and censoring": ["principal", "censoring"],
    "propensity and censoring": ["propensity", "censoring"],
    "all": ["propensity", "principal", "outcome", "censoring"],
}
RARE = Trial(1500, (-2.0, 1.0), 0.015)


def fit(X, y, wrong, **settings):
    covariates = dict.fromkeys(WRONG[wrong], ["x1", "x2", "x3"])
    return PrincipalSurvival(times=TIMES, covariates=covariates, **settings).fit(X, y)


def judged(claim, table, truth):
    truth = np.ravel(truth)
    found = {"error": table.estimate - truth, "hit": covers(table, truth)}
    return pd.DataFrame(found).assign(claim=claim, part=range(len(table)))[table.estimate.notna()]


def rejections(claim, table):
    p_values = table[table.level == table.level[0]].p_interaction
    found = pd.DataFrame({"error": np.nan, "hit": p_values <= 0.05, "claim": claim})
    return found.assign(part=range(len(found)))[p_values.notna()]


@cache
def true_risks():
    return true_survival(TIMES, competing=True)


@cache
def true_heterogeneity():
    """Return the effects by the sign of x3, and their projection on x3, from a million draws."""
    X = make_trial(1_000_000, random_state=123)[0]
    p0, p1 = (designs.treatment_chance(X, arm).to_numpy() for arm in (0, 1))
    V, by_sign, lines = np.column_stack([np.ones(len(X)), X.x3]), [], []
    for score, takes in zip((p1 - p0, p0, 1 - p1), designs.TAKES.values(), strict=True):
        zero, one = (np.exp(-np.outer(_hazard(z, takes[z], X.x2, X.x3), TIMES)) for z in (0, 1))
        halves = (score * (X.x3 <= 0), score * (X.x3 > 0))
        by_sign.append([np.average(one - zero, axis=0, weights=w) for w in halves])
        lines.append(np.linalg.solve(V.T * score @ V, V.T * score @ (one - zero)))
    return np.swapaxes(by_sign, 0, 1), np.swapaxes(lines, 0, 1)


def competing(seed):
    X, y = make_trial(2000, random_state=seed, competing=True)
    tables = []
    for wrong in WRONG:
        model = fit(X, y, wrong)
        tables += [
            judged(f"event; wrong: {wrong}", model.result_.risk(), true_risks().risk),
            judged(
                f"competitor; wrong: {wrong}",
                model.competing_result_.risk(),
                true_risks().competing_risk,
            ),
        ]
    return pd.concat(tables)


def subgroups(seed):
    X, y = make_trial(3000, randomized=True, random_state=seed)
    (by_sign, lines), tables = true_heterogeneity(), []
    for wrong in ("none", "outcome", "principal and censoring"):
        model = fit(X, y, wrong)
        tables += [
            judged(f"subgroups; wrong: {wrong}", heterogeneity.subgroups(model, X.x3 > 0), by_sign),
            judged(f"projection; wrong: {wrong}", heterogeneity.projection(model, "x3"), lines),
            # x1 changes nothing.
            rejections(
                f"size of interaction; wrong: {wrong}", heterogeneity.subgroups(model, "x1")
            ),
        ]
    X, y, _ = RARE.draw(seed)
    table = heterogeneity.subgroups(PrincipalSurvival(times=[4, 8]).fit(X, y), "x0")
    tables.append(judged("tertiles; 1,500 rows, rare events", table, np.zeros(len(table))))
    return pd.concat([*tables, rejections("size of interaction; the same", table)])


def imputation(seed):
    X, y, _ = (trial := Trial(1000, (-1.2, 1.2), 0.06, -0.4)).draw(seed)
    gaps = np.random.default_rng(seed).random(1000) < np.where(X.x2, 0.45, 0.15)
    X, truth = X.assign(x0=X.x0.mask(gaps)), np.diff(trial.truth([4, 8]), axis=1)
    # The true cumulative hazard is proportional to time here.
    known = pd.get_dummies(2 * y["assigned"] + y["received"], drop_first=True).add_prefix("cell")
    wide, models = X.join(known).assign(event=y["event"], time=y["time"]), []
    for k in range(5):
        imputer = IterativeImputer(
            sample_posterior=True, max_iter=1, skip_complete=True, random_state=k + 5 * seed
        )
        models.append(PrincipalSurvival(times=[4, 8]).fit(imputer.fit_transform(wide)[:, :4], y))
    marked = PrincipalSurvival(times=[4, 8], missing="indicator").fit(X, y).result_
    results = {"five imputations": pool(models), "indicator": marked}
    return pd.concat(judged(f"30% gaps; {k}", r.effects(), truth) for k, r in results.items())


if __name__ == "__main__":
    args = options(__doc__, replications=400)
    tasks = [{"seed": seed} for seed in range(20_000, 20_000 + args.replications)]
    for study in (competing, subgroups, imputation):
        rows = replicate(study.__name__, study, tasks, args)
        parts = rows.groupby(["claim", "part"], sort=False).agg(
            bias=("error", "mean"), sem=("error", "sem"), rate=("hit", "mean"), n=("hit", "size")
        )
        table = parts.groupby("claim", sort=False).agg(
            largest_bias=("bias", lambda bias: bias.abs().max()),
            bias_error=("sem", "max"),
            rate=("rate", "mean"),
            lowest=("rate", "min"),
            highest=("rate", "max"),
            trials=("n", "min"),
        )
        show(study.__name__, table.assign(error=rate_error(0.95, table.trials)))
