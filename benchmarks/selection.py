"""`auto_learners()` and one passed learner, against the defaults and the boosted preset."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from pscausal import PrincipalSurvival, make_target
from pscausal.datasets import make_trial, true_survival
from pscausal.learners import auto_learners, boosted_learners

from .designs import TAKES
from .harness import check, covers, options, replicate, rmse, show

FIRST_SEED, TIMES = 130_000, [1, 2, 3]
LEARNERS = {
    "default": dict,
    "boosted": boosted_learners,
    "auto": auto_learners,
    "one logistic": lambda: {"propensity_model": LogisticRegression()},
}


@dataclass(frozen=True)
class Design:
    """A randomised trial with exponential times. The functions take the (columns, rows) values.

    The first `n_normal` columns are correlated normals, and the rest are flags.
    """

    n_rows: int
    n_normal: int
    n_flags: int
    receipt: Callable
    log_rate: Callable
    log_dropout: Callable

    def covariates(self, n_rows, rng):
        normal = 0.95 * rng.normal(size=(self.n_normal, n_rows)) + 0.3 * rng.normal(size=n_rows)
        return np.vstack([normal, rng.random((self.n_flags, n_rows)) < 0.35])

    def draw(self, seed):
        rng = np.random.default_rng([seed, self.n_rows])
        x, assigned = self.covariates(self.n_rows, rng), rng.integers(2, size=self.n_rows)
        taken = (rng.random(self.n_rows) < expit(self.receipt(x, assigned))) * 1
        failure = rng.exponential(np.exp(-self.log_rate(x, assigned, taken)))
        left = np.minimum(rng.exponential(np.exp(-self.log_dropout(x))), 4)
        return x.T, make_target(
            assigned=assigned, received=taken, time=np.minimum(failure, left), event=failure < left
        )

    def effects(self):
        x = self.covariates(400_000, np.random.default_rng(0))
        p0, p1 = (expit(self.receipt(x, arm)) for arm in (0, 1))
        found = []
        for takes, score in zip(TAKES.values(), (p1 - p0, p0, 1 - p1), strict=True):
            zero, one = (
                np.exp(-np.outer(TIMES, np.exp(self.log_rate(x, z, takes[z])))) for z in (0, 1)
            )
            found += [*np.average(one - zero, axis=1, weights=score)]
        return np.array(found)


class Withheld:
    """The paper's design, not randomised, without the two squares."""

    def draw(self, seed):
        X, y = make_trial(2000, random_state=seed)
        return X[["x1", "x2", "x3"]], y

    def effects(self):
        curves = true_survival(TIMES).survival.to_numpy().reshape(3, 2, -1)
        return (curves[:, 1] - curves[:, 0]).ravel()


def _corner(x):
    return (x[0] > 0.3) * (x[1] < 0.5)


DESIGNS = {
    "small and linear": Design(
        400,
        3,
        3,
        lambda x, z: -1.7 + 3.3 * z + 0.5 * x[0] - 0.4 * x[3],
        lambda x, z, s: -1.3 + 0.45 * x[0] - 0.3 * x[1] + 0.4 * x[4] - 0.4 * s,
        lambda x: -2.2 + 0.25 * x[2],
    ),
    "rare events": Design(
        3000,
        4,
        4,
        lambda x, z: -1.8 + 2.8 * z - 0.4 * x[0] + 0.3 * x[1] + 0.5 * x[5],
        lambda x, z, s: -3.8 + 0.5 * x[0] + 0.25 * x[2] + 0.5 * x[4] - 0.3 * s,
        lambda x: -2.3 + 0.2 * x[1],
    ),
    "squares withheld": Withheld(),
    "thresholds and interactions": Design(
        2000,
        4,
        1,
        lambda x, z: (
            -1.9 + 2.3 * z + 1.6 * _corner(x) + 0.9 * (np.abs(x[2]) > 1) - 0.8 * x[4] * (x[3] > 0)
        ),
        lambda x, z, s: (
            -1.8 + 1.3 * _corner(x) + 0.8 * (np.abs(x[2]) > 1) - 0.7 * x[4] * (x[3] > 0) - 0.5 * s
        ),
        lambda x: -2.4 + 0.7 * (x[1] > 0.5),
    ),
    "50 columns": Design(
        1500,
        35,
        15,
        lambda x, z: -1.4 + 2.6 * z + 0.5 * x[0] - 0.4 * x[1] + 0.3 * x[2] + 0.6 * x[40],
        lambda x, z, s: -1.5 + 0.45 * x[0] - 0.35 * x[1] + 0.3 * x[3] + 0.5 * x[40] - 0.4 * s,
        lambda x: -2.2 + 0.3 * x[2],
    ),
}


def one_trial(design, learners, seed):
    model = PrincipalSurvival(times=TIMES, random_state=seed, **LEARNERS[learners]())
    table = model.fit(*DESIGNS[design].draw(seed)).result_.effects()
    return table[["stratum", "estimate", "lower", "upper"]].assign(place=table.index)


def summarise(rows):
    truth = {name: design.effects() for name, design in DESIGNS.items()}
    true = np.array([truth[name][k] for name, k in zip(rows.design, rows.place, strict=True)])
    rows = rows.assign(error=rows.estimate - true, covered=covers(rows, true))
    groups = rows.groupby(["design", "stratum", "learners"], sort=False)
    errors, coverage = groups.error.agg(rmse).unstack(), groups.covered.mean().unstack()
    table = errors[["default", "boosted", "auto"]].assign(
        over_best=errors.auto / errors[["default", "boosted"]].min(axis=1),
        logistic_over_default=errors["one logistic"] / errors.default,
    )
    return table.join(coverage.add_prefix("coverage: "))


def study(args):
    tasks = [
        {"design": design, "learners": learners, "seed": FIRST_SEED + k}
        for k in range(args.replications)
        for design in DESIGNS
        for learners in LEARNERS
    ]
    table = summarise(replicate("selection", one_trial, tasks, args))
    show("RMSE of the effects at three times, and coverage of 95% limits", table, 4)


def check_manual(args):
    """Check the compliers' RMSE with `auto_learners()`, where the defaults' is twice as large."""
    case = {"design": "thresholds and interactions", "learners": "auto"}
    tasks = [case | {"seed": FIRST_SEED + k} for k in range(args.replications)]
    rows = replicate("selection_check", one_trial, tasks, args).query("stratum == 'complier'")
    errors = rows.estimate - DESIGNS[case["design"]].effects()[rows.place]
    relative = np.square(errors / 0.0262).groupby(rows.seed).mean()
    check({"mean squared error over the manual's": (relative, 0, 1)})


if __name__ == "__main__":
    args = options(__doc__, replications=150, quick=24)
    (check_manual if args.quick else study)(args)
