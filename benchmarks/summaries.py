"""Coverage of every measure of `summaries`, and the hazard ratio's bias under a wrong model."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter
from scipy.optimize import brentq
from scipy.special import expit

from pscausal import PrincipalSurvival, make_target
from pscausal.learners import CoxPH

from .designs import TAKES
from .harness import options, replicate, show

FIRST_SEED, LAST = 90_000, 3.0


@dataclass(frozen=True)
class Design:
    """Weibull times whose `rates` and `shapes` go by treatment; `x` drives receipt and risk."""

    rates: tuple[float, float] = (0.5, 0.35)
    shapes: tuple[float, float] = (1.0, 1.0)
    selection: float = 0.4
    prognosis: float = 0.5
    dropout: float = 0.3

    def chances(self, x):
        return expit(np.array([[-1.4], [1.2]]) + self.selection * x)

    def risk(self, X):
        return np.exp(self.prognosis * X.x.to_numpy() - 0.3 * X.b.to_numpy())

    def draw(self, n_rows, seed):
        rng = np.random.default_rng([seed, n_rows])
        X = pd.DataFrame({"x": rng.normal(size=n_rows), "b": rng.integers(2, size=n_rows)})
        assigned = rng.integers(2, size=n_rows)
        taken = (rng.random(n_rows) < np.choose(assigned, self.chances(X.x.to_numpy()))) * 1
        scaled = (rng.exponential(size=n_rows) / self.risk(X)) ** (1 / np.take(self.shapes, taken))
        failure = scaled / np.take(self.rates, taken)
        left = np.minimum(rng.exponential(8 * np.exp(-self.dropout * X.x)), 1.2 * LAST)
        return X, make_target(
            assigned=assigned, received=taken, time=np.minimum(failure, left), event=failure < left
        )


DESIGNS = {
    "proportional": Design(),
    "crossing": Design(rates=(0.5, 0.5), shapes=(0.7, 1.6)),
    "rare": Design(rates=(0.022, 0.015)),
    # Censoring is independent here, as a Cox model of the arm alone needs.
    "selective": Design(selection=1.2, prognosis=0.8, dropout=0),
}
WRONG = ("none", "principal", "outcome")


@cache
def truth(name):
    """Apply each measure's definition to the true curves, on 600 steps."""
    design, times = DESIGNS[name], LAST * np.linspace(0, 1, 601) ** 2
    y, middles = design.draw(400_000, 0)[1], (times[1:] + times[:-1]) / 2
    arms = [y[y["assigned"] == arm] for arm in (0, 1)]
    followed = [KaplanMeierFitter().fit(a["time"], ~a["event"]).predict(middles) for a in arms]
    # Quadrature over the two covariates.
    x, weight = np.polynomial.hermite_e.hermegauss(60)
    X = pd.DataFrame({"x": np.tile(x, 2), "b": np.repeat([0, 1], 60)})
    (p0, p1), found, followed = design.chances(X.x.to_numpy()), {}, np.array(followed)
    for (stratum, takes), score in zip(TAKES.items(), (p1 - p0, p0, 1 - p1), strict=True):
        baselines = np.array([(design.rates[s] * times) ** design.shapes[s] for s in takes])
        survival = np.exp(-baselines[..., None] * design.risk(X))
        curves = np.average(survival, axis=-1, weights=score * np.tile(weight, 2))
        level = (curves[:, 1:] + curves[:, :-1]) / 2
        risk, mean = 1 - curves[:, -1], level @ np.diff(times)
        events, at_risk = -followed * np.diff(curves), followed * level

        def score_at(ratio, d=events, r=at_risk):
            return (d[1] - d.sum(axis=0) * r[1] * ratio / (r[0] + r[1] * ratio)).sum()

        median = [np.interp(-0.5, -curve, times, right=np.nan) for curve in curves]
        found |= {
            (stratum, "risk_difference"): risk[1] - risk[0],
            (stratum, "risk_ratio"): risk[1] / risk[0],
            (stratum, "number_needed"): risk[1] - risk[0],
            (stratum, "rmst_difference"): mean[1] - mean[0],
            (stratum, "median_difference"): median[1] - median[0],
            (stratum, "hazard_ratio"): brentq(score_at, 0.01, 100),
            (stratum, "event_rate_ratio"): risk[1] / mean[1] / (risk[0] / mean[0]),
        }
    return found


def one_trial(design, n_rows, seed):
    table = PrincipalSurvival(times=LAST).fit(*DESIGNS[design].draw(n_rows, seed)).summaries()
    # A number needed is judged by its reciprocal, since its limits may run through infinity.
    needed = table.measure == "number_needed"
    table.loc[needed, ["lower", "upper"]] = 1 / table.loc[needed, ["upper", "lower"]].to_numpy()
    return table[["stratum", "measure", "lower", "upper"]]


def against_cox(wrong, seed):
    """Estimate the compliers' hazard ratio, and fit Cox's model with the same principal scores."""
    X, y = DESIGNS["selective"].draw(2000, seed)
    covariates = None if wrong == "none" else {wrong: ["b"]}
    model = PrincipalSurvival(times=LAST, covariates=covariates).fit(X, y)
    ours = model.summaries().query("stratum == 'complier' and measure == 'hazard_ratio'").iloc[0]
    scores = model.fitted_scores()[y["assigned"] == y["received"]]
    mates = np.where(scores.assigned, scores.always_taker, scores.never_taker)
    weight = np.maximum(scores.complier / (scores.complier + mates), 0)
    own = y[scores.index]
    ended = np.rec.fromarrays(
        [own["event"] & (own["time"] <= LAST), np.minimum(own["time"], LAST)], names="event,time"
    )
    cox = CoxPH().fit(scores[["assigned"]], ended, sample_weight=weight).coef_[0]
    return pd.DataFrame([{"ours": np.log(ours.estimate), "cox": cox, **ours[["lower", "upper"]]}])


if __name__ == "__main__":
    args = options(__doc__, replications=1000)
    seeds = range(FIRST_SEED, FIRST_SEED + args.replications)
    cases = [(name, n_rows) for name in list(DESIGNS)[:3] for n_rows in (300, 2000)]
    tasks = [{"design": d, "n_rows": n, "seed": seed} for d, n in cases for seed in seeds]
    rows = replicate("summaries", one_trial, tasks, args)
    true = [truth(d)[g, m] for d, g, m in zip(rows.design, rows.stratum, rows.measure, strict=True)]
    rows = rows.assign(truth=true).dropna(subset="truth")
    rows["hit"] = (rows.lower <= rows.truth + 1e-12) & (rows.truth <= rows.upper + 1e-12)
    table = rows.pivot_table("hit", ["design", "n_rows", "stratum"], "measure", sort=False)
    show("Coverage of 95% limits", table)

    tasks = [{"wrong": wrong, "seed": seed} for wrong in WRONG for seed in seeds[:400:2]]
    rows, true = replicate("hazard_ratio", against_cox, tasks, args), truth("selective")
    true = true["complier", "hazard_ratio"]
    rows[["ours", "cox"]] -= np.log(true)
    rows["coverage"] = (rows.lower <= true) & (true <= rows.upper)
    table = rows.groupby("wrong", sort=False).agg(
        bias=("ours", "mean"),
        error=("ours", "sem"),
        coverage=("coverage", "mean"),
        weighted_cox=("cox", "mean"),
        its_error=("cox", "sem"),
    )
    show(f"The compliers' log hazard ratio, whose truth is {np.log(true):.3f}", table)
