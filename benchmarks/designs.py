"""Simulated trials beyond the paper's, each with its true curves.

Reach them as attributes of this module: imported by name, a design is copied to a worker with
every task, and its true curves are computed anew.
"""

from functools import cache

import numpy as np
from scipy.special import expit

from pscausal import make_target
from pscausal.datasets import make_trial

TAKES = {"complier": (0, 1), "always_taker": (1, 1), "never_taker": (0, 0)}


def without_switch_times(y):
    return y[["assigned", "received", "event", "time"]]


def treatment_chance(X, arm):
    return expit(-0.5 + arm + 0.5 * X.x4 + 0.4 * X.x5)


class Weibull:
    """The paper's covariates, assignment and receipt, with Weibull times of our own."""

    def __init__(self, log_rate, shape=lambda X: 1.0, randomized=False):
        self.log_rate, self.shape, self.randomized = log_rate, shape, randomized

    def draw(self, n_samples, seed):
        X, y = make_trial(n_samples, randomized=self.randomized, random_state=seed)
        draws = np.random.default_rng([seed, 1]).exponential(size=(2, n_samples)) ** (
            1 / np.asarray(self.shape(X))
        )
        failure = draws[0] / np.exp(self.log_rate(X, y["assigned"], y["received"]))
        censoring = draws[1] / np.exp(-2 + 0.15 * X.x4 + 0.1 * X.x5)
        time, event = np.minimum(failure, censoring), failure <= censoring
        return X, make_target(
            assigned=y["assigned"], received=y["received"], time=time, event=event
        )

    def truth(self, times):
        """Return the (strata, 2, times) curves and the shares, from two million draws."""
        return _truth(self, tuple(times))


@cache
def _truth(design, times):
    X = make_trial(2_000_000, random_state=123)[0]
    p0, p1 = treatment_chance(X, 0), treatment_chance(X, 1)
    scores = {"complier": p1 - p0, "always_taker": p0, "never_taker": 1 - p1}
    curves = np.empty((3, 2, len(times)))
    for row, (stratum, takes) in enumerate(TAKES.items()):
        for arm in (0, 1):
            rate = np.exp(design.log_rate(X, arm, takes[arm]))
            for column, time in enumerate(times):
                survival = np.exp(-((time * rate) ** design.shape(X)))
                curves[row, arm, column] = np.average(survival, weights=scores[stratum])
    return curves, np.array([score.mean() for score in scores.values()])


def _prognosis(X):
    return -1.2 + 0.3 * X.x3 + 0.2 * X.x4


NO_EFFECT = Weibull(lambda X, z, s: _prognosis(X), randomized=True)
# Only the treatment matters, not the assignment: the exclusion restriction holds.
EXCLUSION = Weibull(lambda X, z, s: _prognosis(X) - 0.5 * s, randomized=True)
# Hazards of event and of censoring fall where x1 = 0 and rise where x1 = 1.
CROSSING = Weibull(
    lambda X, z, s: _prognosis(X) + 0.5 * s - 0.2 * z, shape=lambda X: 0.5 + 2 * X.x1
)
