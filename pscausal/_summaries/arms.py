"""The plain analysis by randomised arm: no covariates, and all of follow-up (docs/method.md)."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._data.target import has_competing
from .._data.ties import merge_ties, snap
from .._formulas.curves import kaplan_meier
from .._intervals.binomial import cluster_freedom, cluster_quantile
from .._utils.parallel import one_blas_thread
from .._utils.typing import Array
from ..learners._linear.newton import fit_linear
from ..learners._linear.partial_likelihood import RiskSets
from ..learners._linear.score_residuals import cox_covariance

_Z = float(ndtri(0.975))
# A product of many fractions is a half if it is this close.
_ROUNDING = 1e-9
_UNDEFINED = (np.nan, np.nan, np.nan)


@dataclass(frozen=True)
class ArmComparison:
    """The two arms as randomised. Limits are 95%, and whatever is undefined is NaN.

    `arms` has each arm's counts, its median, and its risk at its last time. `curves` has its
    survival, which with a competing event is 1 less the cumulative incidence. `hazard_ratio` is of
    arm 1 to arm 0, with its limits; for a yes-or-no outcome it is the risk ratio, and there are no
    medians. `robust` says that errors allow for weights or clusters.
    """

    arms: pd.DataFrame
    curves: pd.DataFrame
    hazard_ratio: tuple[float, float, float]
    p_value: float
    median_follow_up: float
    last_time: float
    yes_or_no: bool
    has_competing: bool
    robust: bool
    _follow_up: tuple[Array, ...] = field(repr=False)

    def at_risk(self, times: ArrayLike) -> pd.DataFrame:
        """Count each arm's people who were followed at least to each time, without weights."""
        at, tables = np.atleast_1d(np.asarray(times, dtype=float)), []
        for arm, time in enumerate(self._follow_up):
            n_risk = len(time) - np.searchsorted(snap(time, np.unique(at)), at)
            tables.append(pd.DataFrame({"arm": arm, "time": at, "n_risk": n_risk}))
        return pd.concat(tables, ignore_index=True)


class _People(NamedTuple):
    """Rows in order of time. `ended` is an event of either kind, and `unit` a cluster or a row."""

    arm: Array
    time: Array
    event: Array
    ended: Array
    weight: Array
    unit: Array

    def of_arm(self, arm: int) -> "_People":
        return _People(*(values[self.arm == arm] for values in self))


@one_blas_thread()
def compare_arms(y: Array, weight: Array | None, cluster: Array | None) -> ArmComparison:
    """Compare the arms of a checked target, given any positive weights and codes of clusters."""
    robust, competing = weight is not None or cluster is not None, has_competing(y)
    time = merge_ties(y["time"])
    columns = (
        y["assigned"].astype(int),
        time,
        y["event"],
        y["event"] | y["competing"] if competing else y["event"],
        np.ones(len(y)) if weight is None else weight / weight.mean(),
        np.arange(len(y)) if cluster is None else cluster,
    )
    order = np.argsort(time, kind="stable")
    people = _People(*(values[order] for values in columns))
    yes_or_no = bool(time.min() == time.max())

    arms = [people.of_arm(arm) for arm in (0, 1)]
    quantiles = [_quantile(own) if robust else _Z for own in arms]
    curves = [_curve(own, z, competing=competing) for own, z in zip(arms, quantiles, strict=True)]
    rows = [_row(own, curve, timed=not yes_or_no) for own, curve in zip(arms, curves, strict=True)]

    log_ratio, error = _risk_ratio(people) if yes_or_no else _hazard_ratio(people, robust=robust)
    # The arm with fewer clusters decides how well the error is known.
    margin = np.max(quantiles) * error if error > _ROUNDING else np.nan
    ratio, lower, upper = np.exp([log_ratio, log_ratio - margin, log_ratio + margin]).tolist()
    z = np.nan if np.isnan(quantiles).any() else _log_rank(people, robust=robust)
    follow_up = kaplan_meier(people.time, ~people.ended, people.weight)
    return ArmComparison(
        arms=pd.DataFrame(rows),
        curves=pd.concat(curves, ignore_index=True),
        hazard_ratio=(ratio, lower, upper),
        p_value=float(2 * ndtr(-abs(z))),
        median_follow_up=np.nan if yes_or_no else _median(*follow_up),
        last_time=float(time.max()),
        yes_or_no=yes_or_no,
        has_competing=competing,
        robust=robust,
        _follow_up=tuple(own.time for own in arms),
    )


def _effective_units(people: _People) -> Array:
    """Return Kish's effective number of clusters, or else of rows."""
    sizes = np.bincount(people.unit, people.weight)
    return sizes.sum() ** 2 / (sizes @ sizes)


def _quantile(arm: _People) -> float:
    """Return what stands for 1.96 in an arm. One cluster shows no variance, and so has none."""
    return float(cluster_quantile(_Z, _effective_units(arm))) if np.ptp(arm.unit) else np.nan


def _from_here_on(values: Array) -> Array:
    return values[::-1].cumsum()[::-1]


def _incidence(arm: _People) -> tuple[Array, Array, Array]:
    """Return the distinct times, Aalen and Johansen's cumulative incidence F, and its error.

        F(t) = sum over s <= t of S(s-) d1 / Y
        influence = w sum over s <= t of [S(s-) dM1 / Y - (F(t) - F(s)) dM / (Y - d)]

    Y is the weight at risk at s, d1 that of the events, and d that of events of either kind. S is
    the Kaplan-Meier curve of d, and M1 and M are a row's martingales. Without a competing event
    F is 1 - S, and without weights or clusters too the error is Greenwood's.
    """
    times, index = np.unique(arm.time, return_inverse=True)
    events, ended, leaving = (np.bincount(index, arm.weight * f) for f in (arm.event, arm.ended, 1))
    at_risk = _from_here_on(leaving)
    left = np.append(at_risk[1:], 0) + np.bincount(index, arm.weight * ~arm.ended)
    survival = np.cumprod(left / at_risk)
    by_event = np.append(1, survival[:-1]) / at_risk
    incidence = np.cumsum(by_event * events)
    if (arm.event == arm.ended).all():
        incidence = 1 - survival  # the same, but it reaches 1 exactly
    by_end = np.divide(1, left, out=np.zeros(len(times)), where=left > 0)

    # The influence is w (a - F(t) b). Rows at risk share a and b, which stop when a row leaves.
    a = -np.cumsum((by_event * events + incidence * by_end * ended) / at_risk)
    b = -np.cumsum(by_end * ended / at_risk)
    own_a = (a[index] + by_event[index] * arm.event) + (incidence * by_end)[index] * arm.ended
    own_b = b[index] + by_end[index] * arm.ended
    squares = _unit_squares(arm.weight * np.array([own_a, own_b, np.ones(len(index))]), arm.unit)
    factors = np.array([np.ones(len(times)), -incidence, a - incidence * b])
    last_rows = np.searchsorted(arm.time, times, side="right") - 1
    variance = np.einsum("it,ijt,jt->t", factors, squares[..., last_rows], factors)
    return times, incidence, np.sqrt(np.maximum(variance, 0))


def _unit_squares(parts: Array, unit: Array) -> Array:
    """Return the sum over units of v v' just after each row has left, as (3, 3, rows).

    A unit's v sums the first two of the (3, rows) `parts` over its rows that have left, and the
    third over the rest. A row changes only its own unit's v, so the cost is linear.
    """
    by_unit = pd.DataFrame(parts.T).groupby(unit, sort=False)
    after = by_unit.cumsum().to_numpy(copy=True).T
    after[2] = by_unit[2].transform("sum").to_numpy() - after[2]
    before = after - parts * np.array([[1], [1], [-1]])
    changes = after[:, None] * after - before[:, None] * before
    squares = changes.cumsum(axis=-1)
    # Products with the third part end at 0, and keep their digits if summed from that end.
    for j in range(3):
        squares[2, j] = squares[j, 2] = -np.append(_from_here_on(changes[2, j])[1:], 0)
    return squares


def _curve(arm: _People, quantile: float, *, competing: bool) -> pd.DataFrame:
    """Tabulate 1 - F. Limits are symmetric in its log, or with a competing event in that of F."""
    times, incidence, error = _incidence(arm)
    value = incidence if competing else 1 - incidence
    # A curve at 0 or 1 has an error of 0, which is no sign of certainty.
    inside = (incidence > 0) & (incidence < 1 - _ROUNDING)
    spread = quantile * error / np.where(inside, value, np.nan)
    lower, upper = value * np.exp(-spread), np.exp(np.minimum(np.log(value + ~inside) + spread, 0))
    if competing:
        lower, upper = 1 - upper, 1 - lower
    estimate = np.maximum(1 - incidence, 0)
    table = {"arm": arm.arm[0], "time": times, "estimate": estimate, "lower": lower, "upper": upper}
    return pd.DataFrame(table)[np.isin(times, np.append(arm.time[arm.event], times[-1]))]


def _median(times: Array, curve: Array) -> float:
    """Return when a curve first reaches a half, or the middle of a stay there that ends."""
    reached, passed = times[curve < 0.5 + _ROUNDING], times[curve < 0.5 - _ROUNDING]
    if not len(reached):
        return np.nan
    return float((reached[0] + passed[0]) / 2 if len(passed) else reached[0])


def _row(arm: _People, curve: pd.DataFrame, *, timed: bool) -> dict[str, float]:
    """Summarise an arm. The median's limits are the medians of the curve's limits."""
    times, *values = curve[["time", "estimate", "lower", "upper"]].to_numpy().T
    medians = [_median(times, own) for own in values] if timed else _UNDEFINED
    risk, upper, lower = (1 - own[-1] for own in values)
    return {
        "arm": arm.arm[0],
        "n": len(arm.time),
        "events": arm.event.sum(),
        "competing": (arm.ended & ~arm.event).sum(),
        "censored": (~arm.ended).sum(),
        **dict(zip(("median", "median_lower", "median_upper"), medians, strict=True)),
        "risk": risk,
        "risk_lower": lower,
        "risk_upper": upper,
    }


def _hazard_ratio(people: _People, *, robust: bool) -> tuple[float, float]:
    """Return Cox's log hazard ratio, with Efron's rule for ties, and its error."""
    # The maximum is finite only if each arm has an event while the other is still at risk.
    for own in (people.arm == 0, people.arm == 1):
        if not (people.time[own & people.event] <= people.time[~own].max()).any():
            return np.nan, np.nan
    sets = RiskSets(people.time, people.event, people.weight, "efron")
    X = people.arm[sets.rows, None].astype(float)
    if (fit := fit_linear(sets, X)).separated:
        return np.nan, np.nan
    by_model, sandwich = cox_covariance(fit, sets, X, people.unit[sets.rows])
    return float(fit.coef[0]), float(np.sqrt((sandwich if robust else by_model)[0, 0]))


def _risk_ratio(people: _People) -> tuple[float, float]:
    """Return the log risk ratio, and its error from the influences ±w (event - risk) / events."""
    arm, weight = people.arm, people.weight
    events = np.bincount(arm, weight * people.event)
    if not events.all():
        return np.nan, np.nan
    risk = events / np.bincount(arm, weight)
    influence = (2 * arm - 1) * weight * (people.event - risk[arm]) / events[arm]
    error = np.linalg.norm(np.bincount(people.unit, influence))
    return float(np.log(risk[1] / risk[0])), float(error)


def log_rank(arm: Array, time: Array, event: Array, cluster: Array | None) -> float:
    """Return the log-rank Z of unweighted rows, which is above 0 if arm 1 has more events."""
    unit = np.arange(len(arm)) if cluster is None else cluster
    people = _People(arm, time, event, event, np.ones(len(arm)), unit)
    return _log_rank(people, robust=cluster is not None)


def _log_rank(people: _People, *, robust: bool) -> float:
    """Return U over its error: arm 1's events less those expected if the arms fare alike.

        variance = sum over event times of d p (1 - p) (Y - d) / (Y - 1)

    Of the Y at risk, d have the event and the share p is in arm 1. The `robust` variance sums the
    squares of each unit's part of U instead: its score residuals at a hazard ratio of 1. For G
    effective units, it is multiplied by G / (G - 1).
    """
    if not people.event.any():
        return np.nan
    sets = RiskSets(people.time, people.event, people.weight, "breslow")
    arm, state = people.arm[sets.rows].astype(float), sets.evaluate(np.zeros(len(sets.rows)))
    parts = sets.score_residuals(arm, state)
    share, at_risk, events = sets.means(arm, state), state.denominator, sets.term_weight
    spread = events * share * (1 - share) * (at_risk - events)
    if not (spread > _ROUNDING * events * at_risk).any():
        return np.nan
    if robust:
        variance = np.square(np.bincount(people.unit[sets.rows], parts)).sum()
        variance *= cluster_freedom(_effective_units(people))[1] ** 2
    else:
        variance = (spread / np.maximum(at_risk - 1, 1)).sum()
    # Clusters whose two arms are copies of each other leave only rounding in U and its variance.
    if variance <= _ROUNDING**2 * (parts @ parts):
        return np.nan
    return float(parts.sum() / np.sqrt(variance))
