"""The censoring-adjusted residual H, at a cost linear in the rows (docs/method.md)."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from .._utils.typing import Array
from .curves import TINY, Curves, just_before, pieces
from .knots import Knots


class Residuals(NamedTuple):
    """Values of shape (grid, rows), and the largest 1/G used in each row."""

    values: Array
    censoring_weight: Array


def survival_on_grid(outcome: Curves, n_rows: int, knots: Knots) -> Array:
    """Return S, or its integrals, of shape (grid, rows)."""
    times = knots.times[knots.needed]
    values = np.empty((len(knots.report), n_rows))
    for piece in pieces(n_rows, len(times)):
        values[:, piece] = knots.reduce(outcome.at(piece, times), 1.0)
    return values


class FollowUp(NamedTuple):
    """One cell's rows, sorted by time. `first` is where they start among the outcome's rows."""

    time: Array
    event: Array
    first: int


class Blocks(NamedTuple):
    """The time blocks that add to H. `needed` indexes those that end at a needed knot."""

    starts: Array
    stops: Array
    needed: Array

    @classmethod
    def of(cls, outcome: Curves, follow_up: FollowUp, knots: Knots) -> Self:
        """Leave out each block in which S is flat and nobody has the event."""
        active = np.append(outcome.may_fall(knots.times), False)
        events = np.searchsorted(knots.times, follow_up.time[follow_up.event])
        active[knots.needed] = active[events] = True
        kept = np.flatnonzero(active[:-1])
        starts = np.append(-1.0, knots.times)[kept]
        return cls(starts, knots.times[kept], np.searchsorted(kept, knots.needed))

    @property
    def ends(self) -> Array:
        """The two times of each block at which G is read."""
        return np.column_stack([self.starts, just_before(self.stops)]).ravel()


class Run(NamedTuple):
    """A few hundred rows' values in the blocks that any of them reaches.

    `block` is where each row's follow-up ends. `shown` lists the reached blocks and the needed
    ones beyond; `inverse` is 1/S at time 0 and at their ends, and `needed` indexes them. `changes`
    is each block's change in 1/S while at risk, less 1/S at an event. `censored` lists the rows
    censored in a block, and `at_own` is their 1/S then. `inverse_g` is 1/G at both ends of a block,
    and their mean is its weight g.
    """

    piece: slice
    block: Array
    shown: Array
    needed: Array
    inverse: Array
    changes: Array
    censored: Array
    at_own: Array
    inverse_g: Array
    mean_inverse_g: Array


def sweep(
    outcome: Curves, censoring: Curves, follow_up: FollowUp, blocks: Blocks, floor: float
) -> Iterator[Run]:
    """Walk through a cell's rows. S is floored at `TINY`, so that exact zeros cancel."""
    (time, event, first), (_, stops, needed), ends = follow_up, blocks, blocks.ends
    for piece in pieces(len(time), max(len(stops), 128)):  # short pieces skip more blocks
        rows = slice(first + piece.start, first + piece.stop)
        block = np.searchsorted(stops, time[piece])
        reach = min(block[-1] + 1, len(stops))  # later blocks add nothing for these rows
        shown = np.append(np.arange(reach), needed[needed >= reach])
        inverse = outcome.reciprocal(rows, np.append(-1.0, stops[shown]), TINY)
        changes = inverse[1 : reach + 1] - inverse[:reach]
        changes[block[0] :] *= np.arange(block[0], reach)[:, None] < block

        ending = np.flatnonzero(block < len(stops))
        changes[block[ending], ending] = -inverse[block[ending], ending]
        censored, at_own = ending[~event[piece][ending]], np.empty(0)
        if len(censored):
            own = outcome.own(rows.start + censored, time[piece][censored])
            at_own = np.minimum(1 / np.maximum(own, TINY), inverse[block[censored] + 1, censored])
            changes[block[censored], censored] += at_own
        inverse_g = censoring.reciprocal(piece, ends[: 2 * reach], floor)
        g = inverse_g[::2] + inverse_g[1::2]
        g *= 0.5
        among = np.searchsorted(shown, needed)
        yield Run(piece, block, shown, among, inverse, changes, censored, at_own, inverse_g, g)


def residual_at_knots(run: Run) -> Array:
    """Return H at the needed knots: S(u) times the running total of g * `changes`."""
    terms = run.mean_inverse_g * run.changes
    totals = _running_totals(terms, np.minimum(run.needed, len(terms) - 1))
    totals /= run.inverse[run.needed + 1]
    return totals


def largest_weights(run: Run, blocks: Blocks, time: Array) -> Array:
    """Return the largest 1/G that each of a run's rows meets."""
    entered = np.maximum(np.searchsorted(blocks.starts, time[run.piece]) - 1, 0)
    return run.inverse_g[2 * entered + 1, np.arange(len(entered))]


def residuals(
    outcome: Curves, censoring: Curves, follow_up: FollowUp, knots: Knots, floor: float
) -> Residuals:
    """Return H for one cell's rows."""
    blocks, time = Blocks.of(outcome, follow_up, knots), follow_up.time
    result = Residuals(np.empty((len(knots.report), len(time))), np.empty(len(time)))
    for run in sweep(outcome, censoring, follow_up, blocks, floor):
        result.values[:, run.piece] = knots.reduce(residual_at_knots(run), 0.0)
        result.censoring_weight[run.piece] = largest_weights(run, blocks, time)
    return result


def _running_totals(terms: Array, index: Array) -> Array:
    """Sum (blocks, rows) terms up to each index."""
    if len(index) > 32:
        return terms.cumsum(axis=0)[index]
    # For a few reporting times a matrix product is several times faster.
    return (np.arange(len(terms)) <= index[:, None]).astype(float) @ terms


def survivor_weights(
    censoring: Curves, follow_up: FollowUp, piece: slice, times: Array, floor: float
) -> Array:
    """Return 1(known to outlive u) / G(u-), of shape (times, rows)."""
    time, event = follow_up.time[piece], follow_up.event[piece]
    alive = (time > times[:, None]) | ((time == times[:, None]) & ~event)
    return alive * censoring.reciprocal(piece, just_before(times), floor)


def weighted_survivors(
    censoring: Curves, follow_up: FollowUp, knots: Knots, floor: float
) -> Residuals:
    """Return `survivor_weights` on the grid, for the weighting estimator."""
    times, n_rows = knots.times[knots.needed], len(follow_up.time)
    result = Residuals(np.empty((len(knots.report), n_rows)), np.empty(n_rows))
    for piece in pieces(n_rows, len(times)):
        values = survivor_weights(censoring, follow_up, piece, times, floor)
        result.censoring_weight[piece] = values.max(axis=0, initial=1.0)
        result.values[:, piece] = knots.reduce(values, 1.0)
    return result


def censoring_target(time: Array, event: Array) -> tuple[Array, Array]:
    """Return the (time, flag) on which censoring is modelled.

    At a tie the event comes first, so an event row is moved just before its time: a millionth
    of the way to the previous time. An event at time 0 lands below 0: it is never at risk of
    censoring, and callers leave it out.
    """
    distinct, index = np.unique(time, return_inverse=True)
    earlier = distinct - 1e-6 * np.diff(distinct, prepend=0.0)
    return np.where(event, np.minimum(earlier, just_before(distinct))[index], time), ~event
