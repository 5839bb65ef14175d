"""The rank-preserving structural failure time model of Robins and Tsiatis (1991)."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import bisect
from scipy.special import ndtr, ndtri

from .._summaries.arms import log_rank
from .._utils.checks import check_choice, check_number, listing
from .._utils.typing import Array, Covariates, Seed
from ..exceptions import InferenceWarning, PscausalWarning
from ._base import Adjusted, CrossoverEstimator, Findings
from ._diagnostics import rescaling_warnings, steps_table
from ._histories import Histories, UnsuitableError
from ._life_table import FollowUp, LifeTable, rescaled
from ._measurements import Measurements

# The values of psi that are tried, from 0 outwards: in steps of 0.01 at first, and as far as 5,
# which multiplies time by 150.
_GRID = np.sinh(np.arange(232) / 100)
_CRITICAL = float(ndtri(0.975))
# Z is a step function, and may come back after it first passes a limit. So the scan on either side
# goes on until it has stayed outside for this many steps.
_STAY_OUTSIDE = 30
_CLOSE, _PARTS, _PRECISION = 0.25, 20, 1e-8


class UntreatedTimes:
    """Each person's time had they never been treated, as a function of psi.

        U = time off + exp(k psi) time on

    k is 1 in arm 1, and `late_effect` in arm 0. An arm is recensored if anybody in it switched.
    """

    def __init__(self, people: Histories, late_effect: float, *, recensor: bool) -> None:
        by_arm = [np.flatnonzero(people.arm == arm) for arm in (0, 1)]
        self._order = np.argsort(np.concatenate(by_arm))
        self._arms, self._k = [people.take(rows) for rows in by_arm], (late_effect, 1.0)
        self._cutoffs = [a.cutoff if recensor and a.switched.any() else None for a in self._arms]
        self._after = [np.maximum(own.time - own.switch, 0) for own in self._arms]
        self._on = [self._after[0], np.minimum(self._arms[1].time, self._arms[1].switch)]

    def of_arm(self, arm: int, psi: float) -> tuple[Array, Array]:
        """Return an arm's U, and its event flags."""
        own = self._arms[arm]
        return rescaled(own.time, own.event, self._on[arm], self._k[arm] * psi, self._cutoffs[arm])

    def untreated(self, psi: float) -> FollowUp:
        """Return everybody's."""
        return self._joined(self.of_arm(0, psi), self.of_arm(1, psi))

    def unswitched(self, psi: float) -> FollowUp:
        """Return U in arm 0; and in arm 1 the time always treated, on + exp(-psi) off."""
        one = self._arms[1]
        treated = rescaled(one.time, one.event, self._after[1], -psi, self._cutoffs[1])
        return self._joined(self.of_arm(0, psi), treated)

    def _joined(self, *arms: tuple[Array, Array]) -> FollowUp:
        return FollowUp.of_people(
            *(np.concatenate(both)[self._order] for both in zip(*arms, strict=True))
        )

    def excess(self, psi: float) -> float:
        """Return arm 1's events less those expected: the numerator of Z, which has its roots."""
        (time0, event0), (time1, event1) = self.of_arm(0, psi), self.of_arm(1, psi)
        events = np.sort(np.concatenate([time0[event0], time1[event1]]))
        zero, one = (len(time) - np.sort(time).searchsorted(events) for time in (time0, time1))
        return np.count_nonzero(event1) - (one / (zero + one)).sum()


def crossings(function: Callable[[float], float], grid: Array) -> list[float]:
    """Return where a step function changes sign between points of a sorted grid, by bisection."""
    values = np.array([function(psi) for psi in grid])
    # Where recensoring leaves no events to compare, it is 0 or missing, and has no sign.
    grid, sign = grid[np.abs(values) > 1e-9], np.sign(values[np.abs(values) > 1e-9])
    changes = np.flatnonzero(sign[1:] != sign[:-1])

    def known(psi: float) -> float:
        return 0.0 if np.isnan(value := function(psi)) else value

    found = (bisect(known, grid[k], grid[k + 1], xtol=_PRECISION) for k in changes)
    # Tied times make Z jump at 0, and a hair to either side of 0 would untie them.
    return [0.0 if abs(psi) < 2 * _PRECISION else psi for psi in found]


def nearest_root(times: UntreatedTimes) -> float:
    """Return the root of Z that is nearest 0, widening the grid until it holds one."""
    excess = cache(times.excess)
    for reach in [*range(8, len(_GRID), 8), len(_GRID)]:
        if roots := crossings(excess, np.append(-_GRID[:reach][:0:-1], _GRID[:reach])):
            return min(roots, key=abs)
    raise UnsuitableError(
        f"Z(psi) has no root between -{_GRID[-1]:.0f} and {_GRID[-1]:.0f}, so no effect of the "
        "treatment makes the arms alike. They differ too little in their time on it, or have too "
        "few events. Check the switch times, or use another method."
    )


def _scanned(z: Callable[[float], float], estimate: float) -> Array:
    """Return the grid on either side of 0, as far as Z might still be within its limits."""
    scanned = []
    for side in (-_GRID, _GRID):
        outside = 0
        for psi in side:
            scanned.append(psi + 0.0)
            past = (psi - estimate) * side[1] > 0 and not abs(z(psi)) <= _CRITICAL
            if (outside := (outside + 1) * past) >= _STAY_OUTSIDE:
                break
    return np.unique(scanned)


def _distance(z: Callable[[float], float], level: float, psi: float) -> float:
    return z(psi) - level


def _limits(z: Callable[[float], float], grid: Array, estimate: float) -> list[float]:
    """Return the outermost crossings of ±1.96, or infinity where Z ends within them."""
    found = [estimate]
    for level in (-_CRITICAL, _CRITICAL):
        off = partial(_distance, z, level)
        # Where Z runs close to a limit it may cross it only briefly, so the steps are cut finer.
        close = [k for k in range(len(grid) - 1) if abs(off(grid[k])) < _CLOSE]
        finer = [np.linspace(grid[k], grid[k + 1], _PARTS + 1) for k in close]
        found += crossings(off, np.unique(np.concatenate([grid, *finer])))
    defined = [psi for psi in grid if np.isfinite(z(psi))] or [estimate]
    sides = ((defined[0], min(found), -np.inf), (defined[-1], max(found), np.inf))
    return [limit if abs(z(end)) > _CRITICAL else none for end, limit, none in sides]


class RankPreserving(CrossoverEstimator):
    """Survival had nobody switched, by the rank-preserving structural failure time model.

    It assumes that the treatment stretches time by one factor, exp(-psi), whenever it is taken, and
    that arm 0's treatment is the absence of it. Psi is the value at which the arms' untreated times
    pass the log-rank test with Z = 0. It rests on the randomisation, and so reads neither
    covariates nor the reasons for a switch. Its p-value is that of the log-rank test by assignment.

    Parameters
    ----------
    times : float or array-like, optional
        The reporting times. By default about ten round ones, to which a tenth of each arm is
        followed after the adjustment.
    estimand : {"survival", "rmst"}, default="survival"
        Survival probabilities, or restricted mean survival times.
    recensor : bool, default=True
        Whether to cut adjusted times short at the earliest time to which the cut-off could have
        moved. It needs ``cutoff_time``. It avoids informative censoring, but loses late follow-up.
    late_effect : float, default=1.0
        The part of psi that those in arm 0 get after they switch. Vary it to see how much the
        result depends on one effect for all.
    n_bootstrap : int, default=200
        Replicates of the whole procedure, drawn within arms. With 0 the curves have no limits, and
        they have none if more than a tenth of the replicates fail.
    n_jobs : int, optional
        Parallel jobs for the bootstrap. They change no number.
    random_state : int, RandomState or Generator, optional
        Seeds the bootstrap.
    verbose : bool, default=False
        Whether always to show a progress bar. A slow run on a terminal shows one anyway.

    Attributes
    ----------
    result_ : Result
        With the one stratum ``all``. Limits are percentiles of the replicates.
    psi_ : pandas.DataFrame
        One row, for arm 1's treatment: arm, estimate, lower, upper and time_ratio, which is
        exp(-psi). The 95% limits are the outermost values at which Z is ±1.96, and are infinite
        where there is none.
    z_curve_ : pandas.DataFrame
        Columns psi and z. With `groups`, Z has the variance that is robust to them.
    adjusted_data_ : pandas.DataFrame
        A row a person: person, assigned, time, event, and the columns of `X`. A model that is
        fitted to it does not know that psi was estimated, so its errors are too small.
    diagnostics_ : sklearn.utils.Bunch
        The tables ``switching``, ``at_risk``, ``curves`` (every step, seen and adjusted) and
        ``bootstrap_failures``, and the lists ``notes`` and ``warnings``. This method adds all
        ``roots`` of Z, and the ``untreated`` curves, which should coincide.
    times_, seed_
        The reporting times, and the `random_state` that repeats the fit.

    Examples
    --------
    >>> from pscausal.datasets import make_progression_trial
    >>> X, y, visits = make_progression_trial(2000, time_ratio=1.5, random_state=0)
    >>> model = RankPreserving(times=12, n_bootstrap=0).fit(None, y)
    >>> model.psi_.time_ratio.round(1).item()
    1.5
    """

    _method = "rank-preserving"
    _assumption = (
        "The treatment is assumed to stretch time by one factor, whenever it is taken. Every "
        "p-value is that of the log-rank test by assignment."
    )

    def __init__(
        self,
        *,
        times: ArrayLike | None = None,
        estimand: str = "survival",
        recensor: bool = True,
        late_effect: float = 1.0,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.times = times
        self.estimand = estimand
        self.recensor = recensor
        self.late_effect = late_effect
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check(self, people: Histories, table: Covariates, visits: Any) -> Measurements:
        check_choice("recensor", self.recensor, (True, False))
        check_number("late_effect", self.late_effect, 0, 10, closed=True)
        if self.recensor:
            people.check_cutoffs()
        self._unread = bool(table.shape[1]) or visits is not None
        return super()._check(people, table, visits)

    def _adjust(self, people: Histories, known: Measurements, seed: int) -> Adjusted:
        times = UntreatedTimes(people, self.late_effect, recensor=self.recensor)
        psi = nearest_root(times)
        return Adjusted(times.unswitched(psi), np.array([psi]))

    def _diagnose(
        self,
        people: Histories,
        known: Measurements,
        adjusted: Adjusted,
        psis: list[Array],
        times: Array,
    ) -> Findings:
        untreated = UntreatedTimes(people, self.late_effect, recensor=self.recensor)

        @cache
        def z(psi: float) -> float:
            rows = untreated.untreated(psi)
            return log_rank(people.arm, rows.stop, rows.event, people.cluster)

        estimate = adjusted.psi.item()
        grid = _scanned(z, estimate)
        roots, (lower, upper) = crossings(untreated.excess, grid), _limits(z, grid, estimate)
        self.z_curve_ = pd.DataFrame({"psi": grid, "z": list(map(z, grid))})
        row = {"arm": 1, "estimate": estimate, "lower": lower, "upper": upper}
        self.psi_ = pd.DataFrame([row | {"time_ratio": np.exp(-estimate)}])

        curves = {"untreated": LifeTable.from_rows(untreated.untreated(estimate), people.arm)}
        notes = ["This method reads neither covariates nor visits."] * self._unread
        return Findings(
            {"roots": roots, "untreated": steps_table(curves)},
            [*_warnings(roots, lower, upper), *rescaling_warnings(people, adjusted.rows)],
            notes,
            float(2 * ndtr(-abs(z(0.0)))),
        )


def _warnings(roots: list[float], lower: float, upper: float) -> Iterator[PscausalWarning]:
    if len(roots) > 1:
        yield InferenceWarning(
            f"Z(psi) changes sign {len(roots)} times, at {listing(np.round(roots, 3))}, and the "
            "root nearest 0 was used. If they are far apart, psi is poorly determined: look at the "
            "curve of Z, and compare the other methods."
        )
    if missing := [side for side, v in (("lower", lower), ("upper", upper)) if np.isinf(v)]:
        yield InferenceWarning(
            f"Psi has no {' and no '.join(missing)} 95% limit, because Z(psi) does not leave ±1.96 "
            "there. The trial cannot rule out an effect of any size that way, whatever the "
            "bootstrap's limits say. Compare the other methods."
        )
