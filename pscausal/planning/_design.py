"""A planned trial: its sizes and powers by formula (docs/method.md), and its simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri

from .._utils.checks import check_integer, check_number, emit
from .._utils.seeds import draw_seed, replicate_seeds
from .._utils.typing import Array, Seed
from ..exceptions import InferenceWarning

ASSUMES = {
    "principal_scores": "principal ignorability, and no defiers",
    "instrumental_variable": "the exclusion restriction, and no defiers",
    "intention_to_treat": "randomisation alone",
    "full_compliance": "that everybody complies",
}
# The formulas are doubted where a group expects fewer people, or a pooled test differs by more.
_FEWEST_EVENTS, _FEWEST_AT_RISK, _LARGEST_GAP = 25, 10, 0.02
# Each number's limits, and whether it may equal the lower one.
_RANGES = {
    "time": (0, np.inf, False),
    "allocation": (0, 1, False),
    **dict.fromkeys(("always_takers", "never_takers", "dropout"), (0, 1, True)),
    **dict.fromkeys(("accrual", "follow_up"), (0, np.inf, True)),
    **dict.fromkeys(("prognosis", "selection"), (-5, 5, False)),
}


@dataclass(frozen=True, kw_only=True)
class TrialDesign:
    """A planned trial, whose aim is the difference in survival at one time.

    Survival is exponential, entry is uniform, and dropout is exponential. Always-takers fare as
    treated compliers do, and never-takers as untreated ones.

    Principal scores need fewer people than intention to treat, because they learn about compliers
    from the others too. **That saving rests on principal ignorability, which no data can check**,
    and it shrinks when covariates predict compliance. So every table gives both.

    Parameters
    ----------
    survival : pair of float
        The compliers' survival at `time`: off the treatment, and then on it.
    time : float
        When the two are compared. All times are in its unit.
    always_takers, never_takers : float, default=0
        The shares who would take the treatment in arm 0, and who would not take it in arm 1.
    accrual : float, default=0
        The length of the period of entry.
    follow_up : float, optional
        How long the trial runs after the last entry. By default `time`, so that everybody can
        reach it.
    dropout : float, default=0
        The share who would be lost by `time`, if they had no event.
    allocation : float, default=0.5
        The share assigned to arm 1.
    prognosis, selection : float, default=0
        For one standard normal covariate: its log hazard ratio, and its log odds ratio for not
        complying. Simulation uses them, and keeps the shares and the compliers' `survival` as
        given. The formulas ignore them, with a warning.

    Examples
    --------
    >>> design = TrialDesign(survival=(0.6, 0.72), time=24, never_takers=0.2)
    >>> design.sample_size().n.tolist()
    [537, 770, 770, 482]
    """

    survival: tuple[float, float]
    time: float
    always_takers: float = 0
    never_takers: float = 0
    accrual: float = 0
    follow_up: float | None = None
    dropout: float = 0
    allocation: float = 0.5
    prognosis: float = 0
    selection: float = 0

    def __post_init__(self) -> None:
        if np.ndim(self.survival) != 1 or len(self.survival) != 2:
            raise ValueError(
                "survival must be two chances, off the treatment and then on it, such as "
                f"(0.6, 0.72); got {self.survival!r}."
            )
        off, on = (check_number("Each survival", value, 0, 1) for value in self.survival)
        object.__setattr__(self, "survival", (off, on))
        if abs(on - off) < 1e-6:
            raise ValueError(
                f"Both survivals are {off:g}, and no trial can detect a difference of 0. Give the "
                "smallest difference that would matter."
            )
        for name, (low, high, closed) in _RANGES.items():
            if name != "follow_up" or self.follow_up is not None:
                value = check_number(name, getattr(self, name), low, high, closed=closed)
                object.__setattr__(self, name, value)
        if self._compliers < 1e-9:
            raise ValueError(
                f"With {self.always_takers:.0%} always-takers and {self.never_takers:.0%} "
                "never-takers there are no compliers, and assignment changes nobody's treatment. "
                "The two shares must add up to less than 1."
            )
        if self._followed(self.time) < 1e-9:
            raise ValueError(
                f"Nobody is followed to time {self.time:g}, since the trial ends "
                f"{self.accrual + self._shortest:g} after the first entry. Choose an earlier time, "
                "or a longer follow-up."
            )

    @property
    def _compliers(self) -> float:
        return 1 - self.always_takers - self.never_takers

    @property
    def _shortest(self) -> float:
        """The follow-up of the last person to enter."""
        return self.time if self.follow_up is None else self.follow_up

    def _followed(self, time: float) -> float:
        """Return G: the chance of neither having dropped out nor having met the trial's end."""
        beyond = time - self._shortest
        entered = 1.0 if beyond <= 0 else max(1 - beyond / self.accrual, 0) if self.accrual else 0.0
        return (1 - self.dropout) ** (time / self.time) * entered

    def _group(self, treated: float) -> tuple[float, float]:
        """Describe one person of a group in which a share is treated, with curve S and density f.

        variance of Kaplan-Meier's S(u) = S(u)^2 × the integral to u of f / (S^2 G)
        chance of an event seen by u    = the integral to u of f G
        """
        shares, rates = np.array([1 - treated, treated]), -np.log(self.survival) / self.time

        def curve(t: float) -> float:
            return shares @ np.exp(-rates * t)

        def density(t: float) -> float:
            return shares @ (rates * np.exp(-rates * t))

        span = {"a": 0, "b": self.time, "points": [min(self._shortest, self.time)]}
        variance = quad(lambda t: density(t) / curve(t) ** 2 / self._followed(t), **span)[0]
        events = quad(lambda t: density(t) * self._followed(t), **span)[0]
        return curve(self.time) ** 2 * variance, events

    def _comparison(self, sizes: Array, treated: Array) -> dict[str, float]:
        """Describe the comparison of two groups, which are these parts of a trial of one person.

        `pooled` is the variance if both had the curve of the two together. `fewest` is the smaller
        of their numbers of events, and `at_risk` that of their numbers still followed at the time.
        """
        variances, events = np.array([self._group(share) for share in treated]).T
        both, scale = self._group(sizes @ treated / sizes.sum())[0], 1 / np.ptp(treated) ** 2
        alive = np.interp(treated, (0, 1), self.survival)
        return {
            "variance": scale * (variances / sizes).sum(),
            "pooled": scale * (both / sizes).sum(),
            "fewest": min(events * sizes),
            "at_risk": min(alive * sizes) * self._followed(self.time),
            "events": events @ sizes,
        }

    @cached_property
    def _per_person(self) -> pd.DataFrame:
        """Each analysis's comparison, on the scale of the effect among compliers."""
        arms, pure = np.array([1 - self.allocation, self.allocation]), np.array([0, 1])
        by_arm = self._comparison(arms, np.array([self.always_takers, 1 - self.never_takers]))
        # Principal scores compare those who took what they were assigned, in the same trial.
        adherent = self._comparison(arms * [1 - self.always_takers, 1 - self.never_takers], pure)
        rows = adherent | {"events": by_arm["events"]}, by_arm, by_arm, self._comparison(arms, pure)
        return pd.DataFrame(rows, index=list(ASSUMES))

    def sample_size(self, power: float = 0.8, alpha: float = 0.05) -> pd.DataFrame:
        """Return the people needed by each analysis: (z_(1 - alpha/2) + z_power)^2 V / effect^2.

        Parameters
        ----------
        power : float, default=0.8
            The chance of detecting the effect.
        alpha : float, default=0.05
            The level of the two-sided test.

        Returns
        -------
        pandas.DataFrame
            A row for each ``analysis``: principal_scores, instrumental_variable, intention_to_treat
            and, for comparison, full_compliance. ``n`` counts both arms, ``events`` are those
            expected by `time`, ``power`` is that at ``n``, and ``assumes`` says what the analysis
            rests on. The instrument's test is that of intention to treat.
        """
        check_number("alpha", alpha, 0, 1)
        check_number("power", power, alpha, 1)
        per_variance = (ndtri(power) - ndtri(alpha / 2)) ** 2 / np.ptp(self.survival) ** 2
        return self._table(np.ceil(per_variance * self._per_person["variance"]), alpha)

    def power(self, n: int, alpha: float = 0.05) -> pd.DataFrame:
        """Return each analysis's power at a given size.

        Parameters
        ----------
        n : int
            The people in both arms together.
        alpha : float, default=0.05
            The level of the two-sided test.

        Returns
        -------
        pandas.DataFrame
            As from `sample_size`.
        """
        check_integer("n", n, 2)
        return self._table(
            pd.Series(float(n), self._per_person.index), check_number("alpha", alpha, 0, 1)
        )

    def _power(self, n: pd.Series, alpha: float, null: str = "variance") -> pd.Series:
        """Return the power of a normal test whose critical value comes from the column `null`."""
        effect, spread = np.ptp(self.survival) * np.sqrt(n), np.sqrt(self._per_person["variance"])
        critical = -ndtri(alpha / 2) * np.sqrt(self._per_person[null])
        return ndtr((effect - critical) / spread) + ndtr((-effect - critical) / spread)

    def _table(self, n: pd.Series, alpha: float) -> pd.DataFrame:
        if n.max() > 1e10:
            raise ValueError(
                f"No trial can have {n.max():.1e} people. Check the design and its size."
            )
        columns = {
            "n": n.astype(int),
            "events": n * self._per_person["events"],
            "power": self._power(n, alpha),
            "assumes": pd.Series(ASSUMES),
        }
        remedy = "Simulate the trial at this size with simulated_power."
        emit((InferenceWarning(f"{text} {remedy}") for text in self._doubts(n, alpha)), 4)
        return pd.DataFrame(columns).rename_axis("analysis").reset_index()

    def _doubts(self, n: pd.Series, alpha: float) -> Iterator[str]:
        if self.prognosis or self.selection:
            yield (
                "The formulas ignore prognosis and selection. A covariate that predicts compliance "
                "takes away some of the saving from principal scores, and intention to treat loses "
                "power too if those who do not comply are at higher risk."
            )
        counts = self._per_person[["fewest", "at_risk"]].mul(n, axis=0).drop("full_compliance")
        fewest, at_risk = counts.min()
        # The estimators' limits lie between those of the formulas and those of a pooled variance.
        gap = (self._power(n, alpha, "pooled") - self._power(n, alpha)).drop("full_compliance")
        if fewest < _FEWEST_EVENTS:
            yield (
                f"One of the groups compared expects only {fewest:.1f} events, and the formulas "
                "can then be wrong about the power by 0.05 or more."
            )
        elif at_risk < _FEWEST_AT_RISK:
            yield (
                f"One of the groups compared expects only {at_risk:.1f} people to be still at risk "
                f"at time {self.time:g}, so the power may be far lower than the formulas say. An "
                "earlier time or a longer follow-up would help."
            )
        elif gap.abs().max() > _LARGEST_GAP:
            yield (
                "The groups compared differ in both size and risk, so the formulas can be wrong "
                f"about the power by up to {gap.abs().max():.2f}."
            )

    @cached_property
    def _calibrated(self) -> tuple[float, Array]:
        """Return the log odds of not complying, and the two hazards, where the covariate is 0."""
        x, weight = np.polynomial.hermite_e.hermegauss(80)
        weight, log_odds = weight / weight.sum(), -np.inf
        if self._compliers < 1:
            log_odds = brentq(
                lambda v: weight @ expit(-v - self.selection * x) - self._compliers, -80, 80
            )
        weight *= expit(-log_odds - self.selection * x) / self._compliers

        def excess(log_hazard: float, survival: float) -> float:
            return weight @ np.exp(-np.exp(log_hazard + self.prognosis * x)) - survival

        logs = [brentq(excess, -80, 80, args=(survival,)) for survival in self.survival]
        return log_odds, np.exp(logs) / self.time

    def simulate(self, n: int, random_state: Seed = None) -> tuple[pd.DataFrame, Array]:
        """Draw one trial, in which principal ignorability and the exclusion restriction hold.

        Parameters
        ----------
        n : int
            The people in both arms together.
        random_state : int, RandomState or Generator, optional
            The seed.

        Returns
        -------
        X : pandas.DataFrame of shape (n, 1)
            The covariate ``x``.
        y : numpy.ndarray of shape (n,)
            The target, as from `make_target`.
        """
        from .._data.target import make_target  # which loads scikit-learn, as the formulas need not

        check_integer("n", n, 2)
        rng, (log_odds, hazards) = np.random.default_rng(draw_seed(random_state)), self._calibrated
        x, assigned = rng.normal(size=n), rng.permutation(n) < round(n * self.allocation)
        complies = rng.random(n) >= expit(log_odds + self.selection * x)
        always = rng.random(n) * (1 - self._compliers) < self.always_takers
        received = np.where(complies, assigned, always)
        failure = rng.exponential(1 / (hazards[received * 1] * np.exp(self.prognosis * x)))
        end = self._shortest + rng.uniform(0, self.accrual, n)
        if self.dropout:
            end = np.minimum(end, rng.exponential(-self.time / np.log1p(-self.dropout), n))
        time, event = np.minimum(failure, end), failure <= end
        y = make_target(assigned=assigned, received=received, time=time, event=event)
        return pd.DataFrame({"x": x}), y

    def simulated_power(
        self,
        n: int,
        estimator: Any = None,
        *,
        n_trials: int = 500,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Find the power by analysing simulated trials. A slow run on a terminal shows progress.

        Parameters
        ----------
        n : int
            The people in both arms together.
        estimator : PrincipalSurvival, InstrumentalVariable or IntentionToTreat, optional
            The planned analysis, with its options, or a ``Pipeline`` that ends in one. By default
            `PrincipalSurvival`. Its test is of the compliers' effect, or everybody's, at `time`.
        n_trials : int, default=500
            The number of trials.
        alpha : float, default=0.05
            The level of the two-sided test.
        n_jobs : int, optional
            Parallel jobs. They change no number.
        random_state : int, RandomState or Generator, optional
            Seeds the trials and their analyses.

        Returns
        -------
        pandas.DataFrame
            The columns of `sample_size`, for the estimator and then for intention to treat on the
            same trials. Two more follow: ``power_error``, the Monte Carlo standard error, and
            ``failed``, the trials that could not be analysed, which count as finding nothing.
        """
        from ._power import rejections  # which loads the estimators, as the formulas need not

        check_integer("n", n, 2)
        check_integer("n_trials", n_trials, 2)
        check_number("alpha", alpha, 0, 1)
        seeds, rows = replicate_seeds(draw_seed(random_state), n_trials), []
        trials = (self.simulate(n, own)[1] for own in seeds)
        events = np.mean([np.count_nonzero(y["event"] & (y["time"] <= self.time)) for y in trials])
        found = rejections(partial(self.simulate, n), estimator, self.time, seeds, alpha, n_jobs)
        for name, (count, failed) in found.items():
            power = count / n_trials
            error = np.sqrt(power * (1 - power) / n_trials)
            rows.append((name, n, events, power, ASSUMES[name], error, failed))
        columns = ["analysis", "n", "events", "power", "assumes", "power_error", "failed"]
        return pd.DataFrame(rows, columns=columns)
