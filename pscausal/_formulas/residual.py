"""The residual H of Theorem 2, at a cost that is linear in the rows.

H(u) is how far a row's follow-up departs from its fitted curve S, corrected for censoring by the
fitted curve G. That is the paper's S^C, and not its G, the stratum. Without censoring H is
1(U > u) - S(u). The paper has

    H(u) = S(u) [ integral from 0 to min(U, u) of dLambda / (S G)  -  delta 1(U < u) / (S G)(U) ]

Our curves are P(T > u) where the paper's are P(T >= u), so an event at u itself counts too. For a
continuous curve dLambda / S is the change in 1/S, and we take it so for step curves. H is then S(u)
times a running total: of the changes in 1/S while the row is at risk, less 1/S at its event, each
weighted by 1/G.

That sum has a term for every row and every time. To approximate it, time is cut into blocks at
knots, by default 256, and a block has one weight: the mean of 1/G at its two ends. With
`n_knots=None` every time is a knot, and nothing is approximated.

`Endpoint.residuals` calls `sweep`, which finds the changes and the weights, and then
`residual_at_knots`, which sums them to H.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from .._utils.typing import Array
from .curves import TINY, Curves, chunks, just_before
from .estimands import Knots

# Chunks are no longer than for this many blocks, since short ones skip more of the late blocks.
_FEWEST_BLOCKS = 40
# For so few reporting times, a matrix product in place of cumsum saves a tenth of a fit.
_FEW_TIMES = 32


class FollowUp(NamedTuple):
    """U and delta in one cell, sorted by time. `first` is where its rows start among all.

    `event` flags an event of any cause, and `cause` says which: 0, or 1 for a competing event.
    """

    time: Array
    event: Array
    first: int
    cause: Array


class Blocks(NamedTuple):
    """The blocks (start, stop] that add to H. `needed` indexes those at whose end H is read."""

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
    """What H is made of, for a few hundred rows and the blocks that any of them reaches.

    Attributes
    ----------
    rows : slice
        The rows, within their cell.
    block : (rows,)
        The block in which each row's follow-up ends.
    shown, needed
        The reached blocks, then the needed ones beyond; and where the needed ones are among those.
    inverse_s : (1 + shown, rows)
        1/S at time 0, and at the end of each shown block.
    changes : (reached, rows)
        The block's change in 1/S while the row is at risk, less 1/S at its event.
    censored, inverse_s_on_leaving
        The rows that are censored within a block, and their 1/S at that time.
    inverse_g : (2 * reached, rows)
        1/G at both ends of each block.
    block_weight : (reached, rows)
        The mean of those two.
    """

    rows: slice
    block: Array
    shown: Array
    needed: Array
    inverse_s: Array
    changes: Array
    censored: Array
    inverse_s_on_leaving: Array
    inverse_g: Array
    block_weight: Array


def sweep(
    outcome: Curves, censoring: Curves, follow_up: FollowUp, blocks: Blocks, floor: float
) -> Iterator[ResidualChunk]:
    """Walk through a cell's rows, and find each one's change in 1/S and weight in each block.

    In the block (a, b], the change is

        1/S(b) - 1/S(a)    for a row that outlives it,
        1/S(U) - 1/S(a)    for one that is censored in it, and
               - 1/S(a)    for one that has its event in it.

    G is floored at `floor`, the option `clip`. S is floored at `TINY`, so that a forest's exact
    zeros cancel. The time -1 stands for the start, before even an event at time 0.
    """
    (time, event, first, _), (_, stops, needed), ends = follow_up, blocks, blocks.ends
    at_stops, censoring = outcome.seen_at(stops), censoring.seen_at(ends)
    for chunk in chunks(len(time), max(len(stops), _FEWEST_BLOCKS)):
        rows = slice(first + chunk.start, first + chunk.stop)
        block = np.searchsorted(stops, time[chunk])
        reach = min(block[-1] + 1, len(stops))  # later blocks add nothing for these rows
        shown = np.append(np.arange(reach), needed[needed >= reach])
        inverse = at_stops.reciprocal(rows, np.append(-1.0, stops[shown]), TINY)
        # The first case, in the blocks before a row's last; the other two follow, in that last one.
        changes = inverse[1 : reach + 1] - inverse[:reach]
        changes[block[0] :] *= np.arange(block[0], reach)[:, None] < block

        ending = np.flatnonzero(block < len(stops))
        changes[block[ending], ending] = -inverse[block[ending], ending]
        censored, leaving = ending[~event[chunk][ending]], np.empty(0)
        if len(censored):
            own = outcome.own(rows.start + censored, time[chunk][censored])
            leaving = np.minimum(1 / np.maximum(own, TINY), inverse[block[censored] + 1, censored])
            changes[block[censored], censored] += leaving

        inverse_g = censoring.reciprocal(chunk, ends[: 2 * reach], floor)
        weight = inverse_g[::2] + inverse_g[1::2]
        weight *= 0.5
        among = np.searchsorted(shown, needed)
        yield ResidualChunk(
            chunk, block, shown, among, inverse, changes, censored, leaving, inverse_g, weight
        )


def residual_at_knots(chunk: ResidualChunk) -> Array:
    """Return H(u) = S(u) * (the sum of weight * change over blocks up to u), as (needed, rows)."""
    terms = chunk.block_weight * chunk.changes
    last = np.minimum(chunk.needed, len(terms) - 1)
    if len(last) <= _FEW_TIMES:
        totals = (np.arange(len(terms)) <= last[:, None]).astype(float) @ terms
    else:
        totals = terms.cumsum(axis=0)[last]
    return totals / chunk.inverse_s[chunk.needed + 1]


def survivor_weights(
    censoring: Curves, follow_up: FollowUp, rows: slice, times: Array, floor: float
) -> Array:
    """Return 1(known to outlive u) / G(u-), as (times, rows): the outcome in Theorem 1 (i)."""
    time, event = follow_up.time[rows], follow_up.event[rows]
    alive = (time > times[:, None]) | ((time == times[:, None]) & ~event)
    return alive * censoring.reciprocal(rows, just_before(times), floor)


def censoring_target(time: Array, event: Array) -> tuple[Array, Array]:
    """Return the (time, flag) on which censoring is modelled.

    At a tie the event comes first, so an event row is moved just before its time: a millionth
    of the way to the previous time. An event at time 0 lands below 0: it is never at risk of
    censoring, and callers leave it out.
    """
    distinct, index = np.unique(time, return_inverse=True)
    earlier = distinct - 1e-6 * np.diff(distinct, prepend=0.0)
    return np.where(event, np.minimum(earlier, just_before(distinct))[index], time), ~event
