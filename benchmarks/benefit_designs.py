"""Simulated trials in which each person's effect at month 24 is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from pscausal import make_target

TIME = 24


@dataclass(frozen=True)
class Design:
    """The treatment lowers the risk by `effect`, from that plus `risk`, in everybody who takes it.

    Both are functions of the covariates. With `clinics`, x0 is a property of the clinic, clinics
    differ at random in their risk and in their effect, and people have sampling weights.
    """

    risk: Callable
    varying: Callable
    constant: float
    n_columns: int
    always_takers: bool = True
    shape: Callable = lambda X: 1.0
    clinics: int = 0

    def covariates(self, n_rows, rng):
        X = pd.DataFrame(rng.normal(size=(n_rows, self.n_columns))).add_prefix("x")
        return X.assign(x2=(X.x2 > 0.3) * 1.0, x3=0.6 * X.x1 + 0.8 * X.x3)

    def chances(self, X):
        """Return the chances of being an always-taker and a complier."""
        always = self.always_takers * expit(-2.2 + 0.4 * X.x1)
        return always, (1 - always) * expit(1.2 - 0.5 * X.x1 + 0.4 * X.x2)

    def effect(self, X, varying):
        return np.asarray(self.varying(X)) if varying else np.full(len(X), self.constant)

    def draw(self, n_rows, rng, varying):
        """Return the arguments of `fit`."""
        X, weight, clinic, frailty, gain = self.covariates(n_rows, rng), None, None, 1.0, 0.0
        if self.clinics:
            clinic = rng.choice(self.clinics, n_rows, p=rng.dirichlet(np.full(self.clinics, 5)))
            X["x0"], weight = rng.normal(size=self.clinics)[clinic], rng.uniform(0.5, 2, n_rows)
            frailty, gain = rng.uniform([0.7, -0.1], [1.3, 0.1], (self.clinics, 2))[clinic].T
        (always, complier), assigned = self.chances(X), rng.integers(2, size=n_rows)
        received = rng.random(n_rows) < always + complier * assigned
        risk = frailty * self.risk(X) + ~received * (self.effect(X, varying) + gain)
        assert ((risk > 0) & (risk < 1)).all()
        failure = TIME * (rng.exponential(size=n_rows) / -np.log1p(-risk)) ** (1 / self.shape(X))
        end = np.minimum(rng.exponential(110 * np.exp(0.3 * X.x1)), rng.uniform(22, 40, n_rows))
        time, event = np.minimum(failure, end), failure <= end
        y = make_target(assigned=assigned, received=received, time=time, event=event)
        return X, y, weight, clinic


# The default final model was tuned on none of these.
DESIGNS = {
    "smooth": Design(
        risk=lambda X: 0.55 * expit(-0.3 + 0.7 * X.x1 + 0.5 * X.x2),
        varying=lambda X: 0.44 * np.exp(-(X.x3**2)),
        constant=0.12,
        n_columns=5,
    ),
    "wrong outcome model": Design(
        risk=lambda X: 0.55 * expit(1 - X.x1**2 + X.x0 * X.x3),
        varying=lambda X: 0.42 * (X.x0 * X.x1 > 0),
        constant=0.15,
        n_columns=6,
        shape=lambda X: 0.6 + 1.4 * X.x2,
    ),
    "rare events": Design(
        risk=lambda X: 0.12 * expit(-1.2 + 0.6 * X.x1 + 0.4 * X.x0),
        varying=lambda X: 0.25 * (X.x4.abs() > 1.2),
        constant=0.04,
        n_columns=8,
        always_takers=False,
    ),
    "40 clinics": Design(
        risk=lambda X: 0.17 + 0.17 * expit(X.x1 + X.x0),
        varying=lambda X: 0.22 + 0.22 * np.cos(2 * X.x4),
        constant=0.1,
        n_columns=5,
        clinics=40,
    ),
}
