"""Simulated trials in which people switch over time, and their true curves."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.target import as_time, make_target
from .._data.timing import Timing
from .._formulas.strata import TAKES
from .._utils.checks import check_choice, check_integer, check_number
from .._utils.seeds import draw_seed
from .._utils.typing import Array, Seed

# In months. Follow-up has one end for all, since staggered ones would not fit a Cox model.
_LAST_SWITCH, _END = 6.0, 36.0
_AGES, _SEVERE = np.arange(40, 81), 0.4


class People(NamedTuple):
    """Covariates, and the (2, people) times of the switch and the event under each arm."""

    X: pd.DataFrame
    switch: Array
    failure: Array


@dataclass(frozen=True)
class Design:
    """By arm: the `first` treatment, the monthly hazard of `switching`, and its ratio if `severe`.

    Switching depends on one flag alone. That makes both a Cox model of its time and a logistic
    model of the treatment at any time right, which a continuous covariate would not.
    """

    first: tuple[int, int]
    switching: tuple[float, float]
    severe: tuple[float, float]
    rate: float = 0.03
    hazard_ratio: float = 0.6

    def switch_rates(self, X: pd.DataFrame) -> Array:
        """Return the (2, people) hazards of switching."""
        return np.c_[[*self.switching]] * np.c_[[*self.severe]] ** X.severe.to_numpy()

    def hazards(self, X: pd.DataFrame) -> tuple[Array, Array]:
        """Return the event's (2, people) hazards before a switch and after it."""
        risk = 0.03 * (X.age - 60) - 0.2 * X.female + 0.7 * X.severe
        untreated, first = self.rate * np.exp(risk.to_numpy()), np.c_[[*self.first]]
        return untreated * self.hazard_ratio**first, untreated * self.hazard_ratio ** (1 - first)

    def event_times(self, X: pd.DataFrame, switch: Array, limit: Array) -> Array:
        """Return the times at which the cumulative hazards reach `limit`."""
        before, after = self.hazards(X)
        stay = np.minimum(limit / before, switch)
        return np.where(stay < switch, stay, stay + (limit - before * stay) / after)

    def dropout_times(self, X: pd.DataFrame, rng: np.random.Generator) -> Array:
        """Draw the times at which follow-up would end without an event."""
        return np.minimum(rng.exponential(1 / _dropout(X)), _END)

    def people(self, n_samples: int, rng: np.random.Generator) -> People:
        """Draw what would happen to each person under both arms."""
        age, (female, severe, rank) = rng.choice(_AGES, n_samples), rng.random((3, n_samples))
        X = pd.DataFrame({"age": age, "female": female < 0.5, "severe": severe < _SEVERE})
        X = X.astype(int)
        # The two arms' switchers come from opposite ends of one ranking, so there are no defiers.
        with np.errstate(divide="ignore"):
            switch = -np.log([1 - rank, rank]) / self.switch_rates(X)
        switch = np.where(switch <= _LAST_SWITCH, switch, np.inf)
        return People(X, switch, self.event_times(X, switch, rng.exponential(size=n_samples)))

    def observe(self, people: People, rng: np.random.Generator) -> Array:
        """Randomise and follow the people, and return the target."""
        assigned = rng.integers(2, size=len(people.X))
        switch, failure = (np.choose(assigned, both) for both in people[1:])
        time = np.minimum(failure, self.dropout_times(people.X, rng))
        seen = switch < time
        return make_target(
            assigned=assigned,
            received=np.take(self.first, assigned) ^ seen,
            time=time,
            event=failure == time,
            switch_time=np.where(seen, switch, np.nan),
        )

    def truth(self, times: Array, timing: Timing) -> pd.DataFrame:
        """Average the curves over every value of the covariates, and every course of switching."""
        X = pd.MultiIndex.from_product([_AGES, (0, 1), (0, 1)]).to_frame(index=False)
        X = X.set_axis(["age", "female", "severe"], axis=1)
        switch, chance = self._courses(X, np.append(times, timing.settled))
        chance *= np.where(X.severe, _SEVERE, 1 - _SEVERE) * np.exp(-timing.start * _dropout(X))
        takes, (before, after) = np.c_[[*self.first]] ^ (switch <= timing.settled), self.hazards(X)

        def alive(arm: int, time: float) -> Array:
            stay = np.minimum(switch[arm], time)[:, None]
            return (chance * np.exp(-before[arm] * stay - after[arm] * (time - stay))).sum(axis=1)

        rows = []
        for stratum, pair in TAKES.items():
            own = (pair == takes.T).all(axis=1) & chance.any(axis=1)
            for arm in (0, 1) if own.any() else ():
                start = alive(arm, timing.start)
                size, share = start[own].sum(), start[own].sum() / start.sum()
                rows += [(stratum, arm, t, alive(arm, t)[own].sum() / size, share) for t in times]
        return pd.DataFrame(rows, columns=["stratum", "arm", "time", "survival", "share"])

    def _courses(self, X: pd.DataFrame, kinks: Array) -> tuple[Array, Array]:
        """Return (2, courses) switch times at Gauss's nodes, and (courses, people) chances."""
        edges = np.unique(np.append(np.minimum(kinks, _LAST_SWITCH), [0, _LAST_SWITCH]))
        nodes, weights = np.polynomial.legendre.leggauss(16)
        half = np.diff(edges)[:, None] / 2
        at, width = (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
        chance = np.vstack(
            [np.outer(width, rate) * np.exp(-np.outer(at, rate)) for rate in self.switch_rates(X)]
        )
        never = np.full(len(at), np.inf)
        switch = np.array([np.r_[at, never, np.inf], np.r_[never, at, np.inf]])
        return switch, np.vstack([chance, 1 - chance.sum(axis=0)])


DESIGNS = {
    "crossover": Design(first=(0, 1), switching=(0.04, 0.025), severe=(2, 1.6)),
    "late_start": Design(first=(0, 0), switching=(0, 0.25), severe=(1, 0.55)),
    "early_stop": Design(first=(0, 1), switching=(0, 0.05), severe=(1, 2)),
}


def _dropout(X: pd.DataFrame) -> Array:
    return 0.01 * np.exp(0.4 * X.severe - 0.02 * (X.age - 60)).to_numpy()


def _design(name: str, hazard_ratio: float) -> Design:
    check_choice("design", name, tuple(DESIGNS))
    return replace(DESIGNS[name], hazard_ratio=check_number("hazard_ratio", hazard_ratio, 0))


def make_crossover_trial(
    n_samples: int = 2000,
    *,
    design: str = "crossover",
    hazard_ratio: float = 0.6,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Array]:
    """Simulate a randomised trial in which people switch treatment during the first six months.

    Time is in months, up to 36. The hazard depends on the covariates and on the treatment of the
    moment. Severe illness changes the chance of switching, and only those still in follow-up
    switch. With ``window=6`` every assumption holds, and the default switch, propensity, principal
    and censoring models are right. A landmark's assumption holds only if `hazard_ratio` is 1,
    because the treatment acts at once.

    Parameters
    ----------
    n_samples : int, default=2000
        The number of rows.
    design : {"crossover", "late_start", "early_stop"}, default="crossover"
        In "crossover" all start as assigned; 28% would take up the treatment in arm 0, and
        another 17% would stop it in arm 1. In the others, arm 0 is never treated. In
        "late_start", arm 1 begins untreated and 69% would start. In "early_stop", it begins
        treated and 34% would stop.
    hazard_ratio : float, default=0.6
        The factor on the hazard while a person takes the treatment.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    X : pandas.DataFrame of shape (n_samples, 3)
        ``age`` in years, and the flags ``female`` and ``severe``.
    y : numpy.ndarray of shape (n_samples,)
        The target, as from `make_target`, with ``switch_time``.

    See Also
    --------
    true_crossover_survival : The true curves and shares.
    """
    check_integer("n_samples", n_samples, 1)
    trial, rng = _design(design, hazard_ratio), np.random.default_rng(draw_seed(random_state))
    people = trial.people(n_samples, rng)
    return people.X, trial.observe(people, rng)


def true_crossover_survival(
    times: ArrayLike = (12, 24),
    *,
    design: str = "crossover",
    hazard_ratio: float = 0.6,
    window: float | None = None,
    landmark: float | None = None,
) -> pd.DataFrame:
    """Return the true curves and shares of `make_crossover_trial`, by quadrature.

    They come from what would happen to each person under both arms, so they are true whether or
    not an estimator's assumptions hold. In "crossover", a time under 6 months breaks principal
    ignorability: some compliers switch later, and their cell-mates do not.

    Parameters
    ----------
    times : float or array-like, default=(12, 24)
        Months, which are sorted and made distinct.
    design : {"crossover", "late_start", "early_stop"}, default="crossover"
        As in `make_crossover_trial`.
    hazard_ratio : float, default=0.6
        As in `make_crossover_trial`.
    window : float, optional
        The strata are those of the treatment that people would be on at this time. Without this
        or `landmark` it is 6, when switching ends.
    landmark : float, optional
        The same, but each arm's curves and shares are among those who would be followed past this
        time in that arm. The shares then differ by arm, unless `hazard_ratio` is 1.

    Returns
    -------
    pandas.DataFrame
        Columns stratum, arm, time, survival and share, in the order of `Result.survival`, for the
        strata that the design holds.
    """
    trial, timing = _design(design, hazard_ratio), Timing.from_options(window, landmark)
    points = np.unique(as_time("times", np.atleast_1d(times)))
    if timing.start >= _END:
        raise ValueError(
            f"landmark={timing.start:g} leaves nobody, since follow-up ends at {_END:g} months. "
            "Choose an earlier one."
        )
    if landmark is not None and (points <= timing.start).any():
        raise ValueError(
            f"times must be after the landmark, {timing.start:g}; got {points[0]:g}. They run from "
            "assignment, so choose later ones or an earlier landmark."
        )
    return trial.truth(points, timing if timing.name else Timing(window=_LAST_SWITCH))
