"""Who benefits: the errors of ConditionalEffect, the size of its test, and what its score ranks."""

import itertools

import numpy as np
import pandas as pd
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

from pscausal import ConditionalEffect, TrialKFold

from . import benefit_designs
from .benefit_designs import TIME
from .harness import covers, options, replicate, show

FIRST_SEED = 920_000
# The rows at which each design's test is judged; the other size has the errors alone.
TESTED = {"smooth": 600, "wrong outcome model": 600, "rare events": 3000, "40 clinics": 600}
FINAL_MODELS = {
    "default": None,
    "constant": DummyRegressor(),
    "ridge": Ridge(100),
    "forest": ExtraTreesRegressor(20, min_samples_leaf=30),
    "one tree": DecisionTreeRegressor(max_depth=3, min_samples_leaf=50),
}


def squared_error(design, varying, new, predicted):
    """Return the mean squared error among the compliers of some `new` covariates."""
    return np.average(
        (predicted - design.effect(new, varying)) ** 2, weights=design.chances(new)[1]
    )


def one_trial(name, n_rows, varying, validated, seed):
    design, rng = benefit_designs.DESIGNS[name], np.random.default_rng([seed, n_rows, varying])
    X, _, weight, _ = data = design.draw(n_rows, rng, varying)
    effect = ConditionalEffect(time=TIME, random_state=seed).fit(*data)
    new = design.covariates(2000, rng)
    predictions = {
        "default": effect.predict(new),
        "constant": effect.constant_,
        "predict": effect.estimator_.predict(new)[:, 0],
    }
    row = {key: squared_error(design, varying, new, values) for key, values in predictions.items()}
    if validated:
        checked = effect.validate()
        group, groups = checked.predictions.group, checked.groups.set_index("group")
        mass = design.chances(X)[1] * (1 if weight is None else weight)
        truth = (mass * design.effect(X, varying)).groupby(group).sum() / mass.groupby(group).sum()
        row |= {"rejected": checked.p_value < 0.05, "shown": groups.estimate.notna().sum()}
        row["covered"] = covers(groups, truth).sum()
    return pd.DataFrame([row])


def one_ranking(name, seed):
    """Score each final model by three-fold cross-validation, beside its true error."""
    design, rng = benefit_designs.DESIGNS[name], np.random.default_rng([seed, 1])
    (X, y, weight, clinic), new = design.draw(3000, rng, True), design.covariates(2000, rng)
    rows = []
    for train, test in TrialKFold(3, random_state=seed).split(X, y, clinic):
        known, unseen = (
            [v if v is None else v[r] for v in (y, weight, clinic)] for r in (train, test)
        )
        for model, final_model in FINAL_MODELS.items():
            effect = ConditionalEffect(final_model=final_model, time=TIME, random_state=seed)
            effect.fit(X.iloc[train], *known)
            error = squared_error(design, True, new, effect.predict(new))
            rows.append((model, effect.score(X.iloc[test], *unseen[:2]), error))
    table = pd.DataFrame(rows, columns=["model", "score", "error"]).groupby("model").mean()
    pairs = list(itertools.combinations(table.itertuples(), 2))
    agrees = np.array([(a.score > b.score) == (a.error < b.error) for a, b in pairs])
    apart = np.array([max(a.error / b.error, b.error / a.error) > 1.1**2 for a, b in pairs])
    row = {"pairs in order": agrees.mean(), "those 10% apart": agrees[apart].mean()}
    row["best chosen"] = table.score.idxmax() == table.error.idxmin()
    row["RMSE of the chosen over the best"] = np.sqrt(
        table.error[table.score.idxmax()] / table.error.min()
    )
    return pd.DataFrame([row])


def summary(rows):
    default, constant, plug_in = np.sqrt(rows[["default", "constant", "predict"]].mean())
    return pd.Series(
        {
            "trials": len(rows),
            "RMSE": default,
            "over the constant's": default / constant,
            "over predict's": default / plug_in,
            "rejected": rows.rejected.mean(),
            "groups covered": rows.covered.sum() / rows.shown.sum() if rows.shown.any() else np.nan,
            "groups shown": rows.shown.mean() / 4,
        }
    )


if __name__ == "__main__":
    args, tasks = options(__doc__, replications=500, quick=5), []
    seeds = range(FIRST_SEED, FIRST_SEED + args.replications)
    for name, (n_rows, varying) in itertools.product(TESTED, [(600, 0), (3000, 0), (3000, 1)]):
        tested = not varying and n_rows == TESTED[name]
        case = {"name": name, "n_rows": n_rows, "varying": varying}
        case["validated"] = tested or bool(varying)
        tasks += [case | {"seed": seed} for seed in seeds[: len(seeds) * (5 if tested else 2) // 5]]
    trials = replicate("benefit", one_trial, tasks, args).groupby(["varying", "name", "n_rows"])
    show("Errors, tests and coverage", trials.apply(summary, include_groups=False))
    tasks = [{"name": name, "seed": seed} for name in TESTED for seed in seeds[::20]]
    rankings = replicate("benefit_ranking", one_ranking, tasks, args).drop(columns="seed")
    show("The score against the true error", rankings.groupby("name", sort=False).mean())
