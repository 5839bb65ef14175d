"""The censoring-adjusted residual H, at a cost linear in the rows (docs/method.md)."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from .._utils.typing import Array
from .curves import TINY, Curves, chunks, just_before, running_sums
from .estimands import Knots

# Runs are no longer than for this many blocks, since short ones skip more of the late blocks.
_FEWEST_BLOCKS = 40


class Residuals(NamedTuple):
    """Values of shape (causes, grid, rows), and the largest 1/G used in each row."""

    values: Array
    censoring_weight: Array

    @classmethod
    def empty(cls, n_causes: int, knots: Knots, n_rows: int) -> Self:
        """Make room."""
        return cls(np.empty((n_causes, len(knots.report), n_rows)), np.empty(n_rows))


class FollowUp(NamedTuple):
    """One cell's rows, sorted by time. `first` is where they start among the outcome's rows.

    `event` flags an event of any cause, and `cause` says which: 0, or 1 for a competing event.
    """

    time: Array
    event: Array
    first: int
    cause: Array


class Blocks(NamedTuple):
    """The time blocks that add to H. `needed` indexes those that end at a needed knot."""

    starts: Array
    stops: Array
    needed: Array

    @classmethod
    def from_knots(cls, outcome: Curves, follow_up: FollowUp, knots: Knots) -> Self:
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


class ResidualChunk(NamedTuple):
    """A few hundred rows' values in the blocks that any of them reaches.

    `block` is where each row's follow-up ends. `shown` lists the reached blocks and the needed
    ones beyond; `inverse` is 1/S at time 0 and at their ends, and `needed` indexes them. `changes`
    is each block's change in 1/S while at risk, less 1/S at an event. `censored` lists the rows
    censored in a block, and `at_own` is their 1/S then. `inverse_g` is 1/G at both ends of a block,
    and their mean is its weight g.
    """

    chunk: slice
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
) -> Iterator[ResidualChunk]:
    """Walk through a cell's rows. S is floored at `TINY`, so that exact zeros cancel."""
    (time, event, first, _), (_, stops, needed), ends = follow_up, blocks, blocks.ends
    at_stops, censoring = outcome.seen_at(stops), censoring.seen_at(ends)
    for chunk in chunks(len(time), max(len(stops), _FEWEST_BLOCKS)):
        rows = slice(first + chunk.start, first + chunk.stop)
        block = np.searchsorted(stops, time[chunk])
        reach = min(block[-1] + 1, len(stops))  # later blocks add nothing for these rows
        shown = np.append(np.arange(reach), needed[needed >= reach])
        inverse = at_stops.reciprocal(rows, np.append(-1.0, stops[shown]), TINY)
        changes = inverse[1 : reach + 1] - inverse[:reach]
        changes[block[0] :] *= np.arange(block[0], reach)[:, None] < block

        ending = np.flatnonzero(block < len(stops))
        changes[block[ending], ending] = -inverse[block[ending], ending]
        censored, at_own = ending[~event[chunk][ending]], np.empty(0)
        if len(censored):
            own = outcome.own(rows.start + censored, time[chunk][censored])
            at_own = np.minimum(1 / np.maximum(own, TINY), inverse[block[censored] + 1, censored])
            changes[block[censored], censored] += at_own
        inverse_g = censoring.reciprocal(chunk, ends[: 2 * reach], floor)
        g = inverse_g[::2] + inverse_g[1::2]
        g *= 0.5
        among = np.searchsorted(shown, needed)
        yield ResidualChunk(
            chunk, block, shown, among, inverse, changes, censored, at_own, inverse_g, g
        )


def residual_at_knots(run: ResidualChunk) -> Array:
    """Return H at the needed knots: S(u) times the running total of g * `changes`."""
    terms = run.mean_inverse_g * run.changes
    totals = _running_totals(terms, np.minimum(run.needed, len(terms) - 1))
    totals /= run.inverse[run.needed + 1]
    return totals


def largest_weights(run: ResidualChunk, blocks: Blocks, time: Array) -> Array:
    """Return the largest 1/G that each of a run's rows meets."""
    entered = np.maximum(np.searchsorted(blocks.starts, time[run.chunk]) - 1, 0)
    return run.inverse_g[2 * entered + 1, np.arange(len(entered))]


def _running_totals(terms: Array, index: Array) -> Array:
    """Sum (blocks, rows) terms up to each index."""
    if len(index) > 32:
        return running_sums(terms)[index]
    # For a few reporting times a matrix product is several times faster.
    return (np.arange(len(terms)) <= index[:, None]).astype(float) @ terms


def survivor_weights(
    censoring: Curves, follow_up: FollowUp, chunk: slice, times: Array, floor: float
) -> Array:
    """Return 1(known to outlive u) / G(u-), of shape (times, rows)."""
    time, event = follow_up.time[chunk], follow_up.event[chunk]
    alive = (time > times[:, None]) | ((time == times[:, None]) & ~event)
    return alive * censoring.reciprocal(chunk, just_before(times), floor)


def censoring_target(time: Array, event: Array) -> tuple[Array, Array]:
    """Return the (time, flag) on which censoring is modelled.

    At a tie the event comes first, so an event row is moved just before its time: a millionth
    of the way to the previous time. An event at time 0 lands below 0: it is never at risk of
    censoring, and callers leave it out.
    """
    distinct, index = np.unique(time, return_inverse=True)
    earlier = distinct - 1e-6 * np.diff(distinct, prepend=0.0)
    return np.where(event, np.minimum(earlier, just_before(distinct))[index], time), ~event
