"""Designs with small cells, rare events and few clusters, each with its true curves."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from pscausal import make_target

TAKES = ((0, 1), (1, 1), (0, 0))


@dataclass(frozen=True)
class Trial:
    """A randomised trial in which the default models are right, but for any clinic effect.

    `treated` is the log odds of treatment under each arm, `rate` the hazard, and `effect` the log
    hazard ratio of taking the treatment. Follow-up ends between `horizon` / 2 and `horizon`, or
    earlier by dropping out. With `clinics`, only `crossing` of them treat anybody in arm 0.
    """

    n_rows: int
    treated: tuple
    rate: float
    effect: float = 0.0
    n_columns: int = 4
    shape: float = 1.0
    dropout: float = 0.03
    horizon: float = 12.0
    whole_times: bool = False
    clinics: int = 0
    crossing: int = 0
    frailty: float = 0.0

    def _people(self, n_rows, rng, clinics):
        X = rng.normal(size=(n_rows, self.n_columns))
        X[:, 2:] = X[:, 2:] > np.linspace(0, 1, self.n_columns - 2)
        pull = 0.4 * X[:, 0] - 0.3 * X[:, 2]
        p0, p1 = (expit(level + pull) for level in self.treated)
        risk = 0.4 * X[:, 0] + 0.3 * X[:, 1] + 0.2 * X[:, 2::2].sum(axis=1) - 0.2
        clinic = rng.integers(max(clinics, 1), size=n_rows)
        if clinics:
            p0 = p0 * (clinic < self.crossing * clinics // self.clinics)
            risk += self.frailty * rng.normal(size=clinics)[clinic]
        return X, p0, p1, risk, clinic

    def draw(self, seed):
        """Return X, y and the clinics."""
        rng = np.random.default_rng([seed, self.n_rows])
        X, p0, p1, risk, clinic = self._people(self.n_rows, rng, self.clinics)
        assigned = rng.integers(2, size=self.n_rows)
        received = rng.random(self.n_rows) < np.where(assigned, p1, p0)
        hazard = self.rate * np.exp(risk + self.effect * received)
        failure = (rng.exponential(size=self.n_rows) / hazard) ** (1 / self.shape)
        censoring = np.minimum(
            rng.exponential(1 / (self.dropout * np.exp(0.3 * X[:, 1]))),
            rng.uniform(self.horizon / 2, self.horizon, self.n_rows),
        )
        if self.whole_times:
            failure, censoring = np.ceil(failure), np.ceil(censoring)
        time, event = np.minimum(failure, censoring), failure <= censoring
        y = make_target(assigned=assigned, received=received, time=time, event=event)
        return pd.DataFrame(X).add_prefix("x"), y, clinic if self.clinics else None

    def truth(self, times, estimand="survival"):
        """Return the (strata, 2, times) curves, from 400,000 draws."""
        grid, curves = _truth(self)
        if estimand == "rmst":
            steps = (
                curves[..., :-1] if self.whole_times else (curves[..., 1:] + curves[..., :-1]) / 2
            )
            curves = np.insert((steps * np.diff(grid)).cumsum(axis=-1), 0, 0, axis=-1)
        return np.apply_along_axis(lambda curve: np.interp(times, grid, curve), -1, curves)


@cache
def _truth(trial):
    rng = np.random.default_rng(0)
    _, p0, p1, risk, _ = trial._people(400_000, rng, 10_000 * trial.clinics)
    grid = np.arange(0, trial.horizon + 0.1, 1 if trial.whole_times else 0.125)
    # Rows of about one risk are pooled, which spares most of the exponentials.
    levels, index = np.unique(risk.round(2), return_inverse=True)
    curves = np.empty((3, 2, len(grid)))
    for row, score in enumerate((p1 - p0, p0, 1 - p1)):
        weight = np.bincount(index, score) / score.sum()
        for arm in (0, 1):
            hazard = trial.rate * np.exp(levels + trial.effect * TAKES[row][arm])
            curves[row, arm] = np.exp(-np.outer(grid**trial.shape, hazard)) @ weight
    return grid, curves
