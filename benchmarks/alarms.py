"""How often a fit warns of imbalance, of wrong models and of separation, rightly or not."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from pscausal import PrincipalSurvival, make_target
from pscausal.datasets import make_aspirin_trial, make_trial

from .harness import options, rate_error, replicate, show

FIRST = ["x1", "x2", "x3"]


def paper(n_samples, seed, wrong=(), randomized=False):
    X, y = make_trial(n_samples, randomized=randomized, random_state=seed)
    return PrincipalSurvival(covariates=dict.fromkeys(wrong, FIRST)).fit(X, y)


def aspirin(n_samples, seed):
    return PrincipalSurvival().fit(*make_aspirin_trial(n_samples, random_state=seed))


def clinics(n_samples, seed, bend=0.0, product=0.0, crossing=0.0, clustered=False, weighted=False):
    """Fit a trial with a skewed marker, a category and tied times, randomised in 40 clinics.

    Every model is right but for `bend`, the coefficient of age squared in receipt and event;
    `product`, that of age times frailty; and `crossing`, by which frailty changes the shape of
    both hazards. If `clustered`, the clinics differ in age and uptake, and are the clusters.
    """
    rng = np.random.default_rng(seed)
    clinic = rng.integers(40, size=n_samples)
    older, keener = rng.normal(size=(2, 40))[:, clinic] if clustered else (0, 0)
    age = (rng.normal(size=n_samples) + older) / np.sqrt(2 if clustered else 1)
    marker, frail = rng.lognormal(sigma=0.8, size=n_samples), rng.random(n_samples) < 0.4
    stage = rng.choice(3, size=n_samples, p=[0.6, 0.3, 0.1])
    X = pd.DataFrame({"age": age, "marker": marker, "frail": frail})
    X["stage"] = np.array(["I", "II", "III"])[stage]
    extra = bend * (age**2 - 1) + product * age * (frail - 0.4)
    assigned = rng.integers(2, size=n_samples)
    uptake = -1.5 + 2.5 * assigned + 0.5 * age - 0.6 * frail + 0.5 * keener + extra
    received = rng.random(n_samples) < expit(uptake)
    risk = -2.3 + 0.4 * age + 0.15 * marker + 0.5 * frail + 0.3 * stage - 0.3 * received + extra
    draws = rng.exponential(size=(2, n_samples)) / np.exp([risk, -2 + 0.2 * age])
    failure, censoring = 4 * (draws / 4) ** (1 / (1 + crossing * frail))
    time = np.ceil(10 * np.minimum(failure, censoring)) / 10
    y = make_target(assigned=assigned, received=received, time=time, event=failure <= censoring)
    weight = rng.lognormal(sigma=0.7, size=n_samples) if weighted else None
    return PrincipalSurvival().fit(X, y, sample_weight=weight, groups=clinic if clustered else None)


EVERY = ("propensity", "principal", "outcome", "censoring")
# A sufficient set of models is right, or as good as right.
STANDING = {
    "paper, 200 rows": partial(paper, 200),
    "paper, 2,000 rows": partial(paper, 2000),
    "paper, 2,000 rows, outcome wrong": partial(paper, 2000, wrong=["outcome"]),
    "paper, 2,000 rows, principal and censoring wrong": partial(paper, 2000, wrong=EVERY[1::2]),
    "paper, 2,000 rows, propensity and censoring wrong": partial(paper, 2000, wrong=EVERY[::3]),
    "aspirin, 500 rows": partial(aspirin, 500),
    "aspirin, 3,000 rows": partial(aspirin, 3000),
    "aspirin, 15,076 rows": partial(aspirin, 15_076),
    "clinics, 2,000 rows": partial(clinics, 2000),
    "clinics, 2,000 rows, clusters": partial(clinics, 2000, clustered=True),
    "clinics, 2,000 rows, weights": partial(clinics, 2000, weighted=True),
    "clinics, 200,000 rows, bend of 0.04": partial(clinics, 200_000, bend=0.04),
}
FALLEN = {
    "paper, 2,000 rows, both scores wrong": partial(paper, 2000, wrong=EVERY[:2]),
    "paper, 2,000 rows, all wrong": partial(paper, 2000, wrong=EVERY),
    "paper, 2,000 rows, all wrong, randomised": partial(paper, 2000, wrong=EVERY, randomized=True),
    "clinics, 2,000 rows, bend of 0.4": partial(clinics, 2000, bend=0.4),
    "clinics, 2,000 rows, product of 1.2": partial(clinics, 2000, product=1.2),
    "clinics, 2,000 rows, crossing hazards": partial(clinics, 2000, crossing=1.0),
}
CASES = STANDING | FALLEN
OPENINGS = {"imbalance": "After weighting", "models": "Too many models", "separation": "Separation"}


def one_trial(case, seed):
    try:
        model = CASES[case](seed)
    except ValueError:  # a complier share of 0 or less
        return pd.DataFrame(np.nan, index=[0], columns=["large", "ridge", *OPENINGS])
    found = model.diagnostics_
    row = {"large": model.balance().weighted.max() > 0.2, "ridge": len(found.separation) > 0}
    for name, opening in OPENINGS.items():
        row[name] = any(text.startswith(opening) for text in found.warnings)
    return pd.DataFrame([row], dtype=float)


if __name__ == "__main__":
    args = options(__doc__, replications=200)
    tasks = [
        {"case": case, "seed": 5000 + k}
        for case in CASES
        for k in range(max(args.replications // (20 if "200,000" in case else 1), 1))
    ]
    cases = replicate("alarms", one_trial, tasks, args).groupby("case", sort=False)
    rates, fits = cases.mean(), cases.models.count()
    for title, columns in {
        "An SMD above 0.2, and a warning": ["large", "imbalance"],
        "A ModelWarning": ["models"],
        "A model that needed the ridge, and a warning": ["ridge", "separation"],
    }.items():
        error = rate_error(rates[columns[-1]], fits)
        show(title, rates[columns].assign(error=error, fits=fits))
