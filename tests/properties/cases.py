"""Seeded trials that cross the features."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival, make_target, pool
from pscausal._estimators.finished import finished
from pscausal.heterogeneity import subgroups
from pscausal.heterogeneity._subgroups import subgroups_question
from pscausal.learners import auto_learners

FEATURES = {
    "estimator": ["principal", "principal", "weighting", "by_assignment", "instrumental"],
    "estimand": ["survival", "rmst"],
    "competing": [False, True],
    "weighted": [False, True],
    "clustered": [False, True],
    "folds": [None, None, 2, "repeated"],
    "inference": ["auto", "auto", "influence"],
    "n_bootstrap": [0, 0, 0, 5],
    "pooled": [False, False, True],
    "tied": [False, True],
    "rate": [0.5, 0.5, 0.05],
    "one_sided": [False, False, True],
    "monotone": [True, False],
    "timing": [None, "window", "window", "landmark"],
    "candidates": [False, False, True],
}
KINDS = {"by_assignment": IntentionToTreat, "instrumental": InstrumentalVariable}
SCALES = ["difference", "risk_difference", "risk_ratio", "survival_ratio"]


def features(seed):
    """Deal each feature's values from a shuffled deck, so that a few seeds meet them all."""
    chosen = {}
    for place, (name, values) in enumerate(FEATURES.items()):
        deck = np.random.default_rng([place, seed // len(values)]).permutation(len(values))
        chosen[name] = values[deck[seed % len(values)]]
    return chosen


@dataclass(frozen=True)
class Case:
    """A trial, one row a person, and how it is to be analysed."""

    rows: pd.DataFrame
    features: dict
    unit: float = 1.0
    times: tuple = (0.25, 2)
    settled: float | None = None
    floats: tuple = (np.float64,) * 3  # of the follow-up, the switches and the options

    @classmethod
    def of(cls, seed, n_rows=400, **fixed):
        chosen, rng = features(seed) | fixed, np.random.default_rng(seed)
        x, site = rng.normal(size=n_rows), rng.integers(2, size=n_rows)
        assigned, cluster = rng.integers(2, size=n_rows), rng.integers(30, size=n_rows)
        received = rng.random(n_rows) < expit(-1.2 + 2.4 * assigned + 0.4 * x)
        received &= (assigned == 1) | (not chosen["one_sided"])
        failure = rng.exponential(size=n_rows) / (chosen["rate"] * np.exp(0.3 * x - 0.5 * received))
        time = np.minimum(failure, rng.uniform(0.5, 5, n_rows))
        rows = pd.DataFrame(
            {
                "x": x,
                "imputed": x + rng.normal(size=n_rows) * (rng.random(n_rows) < 0.2),
                "site": site,
                "assigned": assigned,
                "received": received.astype(int),
                "time": np.ceil(4 * time) / 4 if chosen["tied"] else time,
                "ended": time == failure,
                "other": (rng.random(n_rows) < 0.3) & chosen["competing"],
                "weight": rng.uniform(0.5, 2, n_rows) if chosen["weighted"] else 1.0,
                "cluster": cluster,
                "fold": rng.permutation(30)[cluster] % 2,
            }
        )
        # Those who ended against their assignment switched late, if they were still followed.
        switch = rng.exponential(0.7, n_rows)
        switch = np.ceil(4 * switch) / 4 if chosen["tied"] else switch
        rows["switch"] = np.where((received != assigned) & (switch <= rows.time), switch, np.nan)
        return cls(rows, chosen)

    def but(self, rows=None, **changes):
        rows = self.rows if rows is None else rows
        return replace(self, rows=rows, features=self.features | changes)

    def fit(self, x="x"):
        model, data = self.analysis(x)
        return model.fit(*data)

    def analysis(self, x="x"):
        """Return the estimator, and the arguments of its fit."""
        rows, chosen, (follow_up, switches, option) = self.rows, self.features, self.floats
        y = make_target(
            assigned=rows.assigned,
            received=rows.received,
            time=(rows.time * self.unit).astype(follow_up),
            event=rows.ended & ~rows.other,
            competing=rows.ended & rows.other if chosen["competing"] else None,
            switch_time=(rows.switch * self.unit).astype(switches) if chosen["timing"] else None,
        )
        names = ("estimand", "inference", "n_bootstrap", "monotone")
        options = {name: chosen[name] for name in names} | {"cv": chosen["folds"]}
        if chosen["folds"] == "repeated":
            options |= {"cv": 2, "n_repeats": 2}
        if chosen["folds"] == "given":
            options["cv"] = [(np.flatnonzero(rows.fold != k), rows.fold == k) for k in (0, 1)]
        if chosen["candidates"]:
            options["propensity_model"] = auto_learners()["propensity_model"]
            options["cv"] = "auto" if options["cv"] == 2 else options["cv"]
        if chosen["estimator"] == "weighting":
            options["method"] = "weighting"
        if chosen["timing"] and chosen["estimator"] != "by_assignment":
            settled = self.settled or (1 if chosen["timing"] == "window" else 0.125)
            options[chosen["timing"]] = option(settled * self.unit)
        kind = KINDS.get(chosen["estimator"], PrincipalSurvival)
        times = (np.array(self.times) * self.unit).astype(option)
        return kind(times=times, random_state=0, **options), (
            rows[[x, "site"]],
            y,
            rows.weight if chosen["weighted"] else None,
            rows.cluster if chosen["clustered"] else None,
        )

    @cached_property
    def models(self):
        return [self.fit(), *([self.fit("imputed")] if self.features["pooled"] else [])]

    def tables(self, alpha=0.05):
        """Return by name the tables of a fit: pooled or not, of each cause, and of subgroups."""
        models, found = self.models, {}
        for cause in ["result_", "competing_result_"][: 1 + self.features["competing"]]:
            results = [getattr(model, cause) for model in models]
            for name, table in tables_of(
                pool(results) if results[1:] else results[0], alpha
            ).items():
                found[cause, name] = table
        summaries = (pool(models) if models[1:] else models[0]).summaries(alpha=alpha)
        for measure in ("rmst_difference", "median_difference", "hazard_ratio", "event_rate_ratio"):
            found["summaries", measure] = summaries[summaries.measure == measure].copy()
        for scale, table in subgroups_of(models[0], alpha).items():
            found["subgroups", scale] = table
        return found


def subgroups_of(model, alpha):
    """Return the sites' effects by scale. Those read from the same curves estimate them once."""
    fit = finished(model, type(model))
    asked = {scale: subgroups_question(fit, "site", scale, alpha) for scale in SCALES[::2]}
    curves = list(asked["difference"].analysis.estimates(asked["difference"].vectors))
    found = {scale: question.read(iter(curves)) for scale, question in asked.items()}
    return found | {"hazard_ratio": subgroups(model, "site", scale="hazard_ratio", alpha=alpha)}


def tables_of(result, alpha=0.05):
    found = {scale: result.effects(scale, alpha) for scale in SCALES}
    found |= {"strata": result.strata(alpha), "decomposition": result.decomposition(alpha)}
    return found | {"survival": result.survival(alpha), "risk": result.risk(alpha, band=True)}
