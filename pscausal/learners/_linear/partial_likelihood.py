"""Cox's partial likelihood, as cumulative sums over rows in order of falling time."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._formulas.curves import ProportionalCurves, relative_risk
from ..._utils.typing import Array
from .newton import LinearFit, fit_linear


class _State(NamedTuple):
    """The likelihood at one predictor. Its largest value, `shift`, is taken off against overflow.

    By row, `risk` is w exp(predictor - shift), `expected` counts the events that the model expects,
    and `residual` is the martingale residual. By term, `denominator` sums `risk` over the risk set,
    and `hazard` is the jump in the baseline, at the predictor `shift`.
    """

    value: float
    shift: float
    risk: Array
    expected: Array
    residual: Array
    denominator: Array
    hazard: Array


class RiskSets:
    """The risk sets of one sample with at least one event.

    `rows` lists the rows that are ever at risk, latest first and events last among ties, so
    that every risk set is a prefix. Linear predictors must come in that order.

    Each event time contributes terms log(risk set - `fraction` * its events). Breslow's rule
    has one term per time. Efron's has one per tied row, as in R, or with `frequency` one per
    unit of weight, so that a weight of 2 is a repeated row.

    With `entry`, a row is at risk on (entry, time] only. A person whose covariates change then
    has several rows, and those yet to enter are taken off each prefix.
    """

    def __init__(
        self,
        time: Array,
        event: Array,
        weight: Array,
        ties: str,
        *,
        frequency: bool = False,
        entry: Array | None = None,
    ) -> None:
        later = (time[1:] > time[:-1]) | ((time[1:] == time[:-1]) & (event[1:] <= event[:-1]))
        rows = (np.arange(len(time)) if later.all() else np.lexsort((~event, time)))[::-1]
        self.jumps = np.unique(time[event & (weight > 0)])
        missed = 0 if entry is None else np.searchsorted(self.jumps, entry, side="right")
        at_risk = (weight > 0) & (time >= np.append(self.jumps, np.inf)[missed])
        self.rows = rows[at_risk[rows]]
        time, self.event, self.weight = time[self.rows], event[self.rows], weight[self.rows]
        self.observed = self.weight * self.event
        self.events = np.flatnonzero(self.event)
        self.n_events = len(self.events)
        event_time = time[self.events]
        first = np.flatnonzero(np.append(True, event_time[1:] != event_time[:-1]))
        tied = np.diff(first, append=self.n_events)
        total = np.add.reduceat(self.weight[self.events], first)
        self.event_group = np.repeat(np.arange(len(first)), tied)
        # The latest event time at which each row is at risk.
        self.row_group = np.repeat(
            np.arange(len(first)), np.diff(self.events[first + tied - 1], prepend=-1)
        )

        n_terms = tied if ties == "efron" else np.ones_like(tied)
        if frequency:
            n_terms = np.clip(np.rint(total), 1, 20 * tied).astype(int)
        group = np.repeat(np.arange(len(first)), n_terms)
        self.term_group = group
        self.first_term = np.cumsum(n_terms) - n_terms
        self.fraction = (np.arange(len(group)) - self.first_term[group]) / n_terms[group]
        self.term_weight = (total / n_terms)[group]
        self.tied = len(group) > len(first)
        self.last = self.events[first + tied - 1][group]
        self.last_survivor = self.events[first][group] - 1
        # The latest event time that each row enters too late for; past the last if there is none.
        self._missed = None if entry is None else len(first) - np.asarray(missed)[self.rows]

    def _over_risk_sets(self, values: Array) -> Array:
        """Sum values by row (last axis) over each term's risk set."""
        running = values.cumsum(axis=-1)
        sums = running.take(self.last, axis=-1)
        if self.tied:
            survivors = running.take(self.last_survivor, axis=-1)
            sums *= 1 - self.fraction
            survivors *= self.fraction * (self.last_survivor >= 0)
            sums += survivors
        if self._missed is not None:
            size = len(self.jumps) + 1
            entering = np.apply_along_axis(partial(np.bincount, self._missed), -1, values, size)
            sums -= entering.cumsum(axis=-1)[..., self.term_group]
        return sums

    def _per_time(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self.first_term, axis=-1) if self.tied else terms

    def evaluate(self, predictor: Array) -> _State:
        """Return the log partial likelihood, and the sums behind it.

            l = sum over events of w predictor - sum over terms of d log(denominator)

        A term's weight d is its share of the events at its time.
        """
        shift = predictor.max()
        centred = predictor - shift
        risk = self.weight * np.exp(centred)
        denominator = self._over_risk_sets(risk)
        value = float(self.observed @ centred - self.term_weight @ np.log(denominator))
        hazard = self.term_weight / denominator
        expected = risk * self.exposure(hazard)
        return _State(value, shift, risk, expected, self.observed - expected, denominator, hazard)

    def exposure(self, terms: Array) -> Array:
        """Sum values by term (last axis) over the terms in which each row is at risk."""
        so_far = self._per_time(terms)[..., ::-1].cumsum(axis=-1)[..., ::-1]
        totals = so_far.take(self.row_group, axis=-1)
        if self._missed is not None:
            late = np.flatnonzero(self._missed < len(self.jumps))
            totals[..., late] -= so_far[..., self._missed[late]]
        if self.tied:
            totals[..., self.events] -= self._per_time(terms * self.fraction)[..., self.event_group]
        return totals

    def at_events(self, terms: Array) -> Array:
        """Average values by term (last axis) over the terms of each event's own time."""
        if not self.tied:
            return terms[..., self.event_group]
        n_terms = np.diff(self.first_term, append=len(self.fraction))
        return (self._per_time(terms) / n_terms)[..., self.event_group]

    def means(self, design: Array, state: _State) -> Array:
        """Return the means of a (columns, rows) design over each term's risk set."""
        return self._over_risk_sets(design * state.risk) / state.denominator

    def martingale(self, state: _State, terms: Array) -> Array:
        """Integrate values f by term (last axis) against each row's weighted martingale.

        That is w f at the row's own event, less the sum of f risk hazard while it is at risk.
        """
        integral = -state.risk * self.exposure(terms * state.hazard)
        integral[..., self.events] += self.weight[self.events] * self.at_events(terms)
        return integral

    def score_residuals(self, design: Array, state: _State) -> Array:
        """Return each row's part of the score: the integral of (x - mean) dM, (columns, rows)."""
        return design * state.residual - self.martingale(state, self.means(design, state))

    def information(self, design: Array, state: _State, factor: Array | None = None) -> Array:
        """Sum d times the covariance of a (columns, rows) design over each term's risk set.

        With a `factor` by term, each covariance is multiplied by that.
        """
        means = self.means(design, state)
        expected, mass = state.expected, self.term_weight
        if factor is not None:
            expected, mass = state.risk * self.exposure(state.hazard * factor), mass * factor
        return (design * expected) @ design.T - (means * mass) @ means.T

    def baseline(self, predictor: Array) -> Array:
        """Return the cumulative hazard at `jumps` of a row whose linear predictor is 0."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            state = self.evaluate(predictor)
            increments = np.exp(np.log(state.hazard) - state.shift)
        return np.minimum(self._per_time(increments)[::-1].cumsum(), 1e150)


@dataclass(frozen=True)
class CoxFit:
    """A fitted Cox model on encoded covariates."""

    linear: LinearFit
    jumps: Array
    hazard: Array

    def curves(self, X: Array) -> ProportionalCurves:
        """Return the survival curves of the rows of `X`."""
        return ProportionalCurves(relative_risk(self.linear.predictor(X)), self.jumps, self.hazard)


def fit_cox(
    X: Array,
    time: Array,
    event: Array,
    weight: Array,
    *,
    ties: str = "efron",
    alpha: float = 0.0,
    start: LinearFit | None = None,
    copies: int = 1,
    entry: Array | None = None,
) -> CoxFit:
    """Fit S(t | x) = exp(-hazard(t) exp((x - centre)'coef)), for a (rows, columns) matrix `X`.

    With `entry`, a row is at risk on (entry, time]. Without events, the curves are 1.
    """
    if not (event & (weight > 0)).any():
        zeros = np.zeros(X.shape[1])
        constant = LinearFit(zeros, zeros, 0.0, False, 0, np.empty((len(zeros), 0)))
        return CoxFit(constant, np.empty(0), np.empty(0))
    risk_sets = RiskSets(time, event, weight, ties, entry=entry)
    X = X[risk_sets.rows]
    linear = fit_linear(risk_sets, X, alpha=alpha, start=start, copies=copies)
    return CoxFit(linear, risk_sets.jumps, risk_sets.baseline(linear.predictor(X)))
