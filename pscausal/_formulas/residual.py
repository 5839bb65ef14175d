"""The censoring-adjusted residual H, at a cost linear in the rows (docs/method.md)."""

from typing import NamedTuple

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


def residuals(
    outcome: Curves,
    censoring: Curves,
    first: int,
    time: Array,
    event: Array,
    knots: Knots,
    floor: float,
) -> Residuals:
    """Return H for one cell's rows, which are sorted by time and start at `first` in `outcome`.

    H(u) = S(u) * sum over blocks of g * (change in 1/S while at risk, less 1/S at an event),
    where g is the mean of 1/G at the block's two ends. S is floored at `TINY`, so each term
    times S(u) is a ratio of at most 1 and exact zeros do no harm.
    """
    # A block in which S is flat and nobody has the event adds nothing, and is left out.
    active = np.append(outcome.may_fall(knots.times), False)
    active[knots.needed] = active[np.searchsorted(knots.times, time[event])] = True
    kept = np.flatnonzero(active[:-1])
    starts, stops = np.append(-1.0, knots.times)[kept], knots.times[kept]
    ends = np.column_stack([starts, just_before(stops)]).ravel()
    needed, n_knots = np.searchsorted(kept, knots.needed), len(kept)
    result = Residuals(np.empty((len(knots.report), len(time))), np.empty(len(time)))
    for piece in pieces(len(time), max(n_knots, 128)):  # short pieces skip more blocks
        rows = slice(first + piece.start, first + piece.stop)
        block = np.searchsorted(stops, time[piece])
        reach = min(block[-1] + 1, n_knots)  # later blocks add nothing for these rows
        columns = np.arange(len(block))

        asked = np.concatenate([[-1.0], stops[:reach], stops[needed[needed >= reach]]])
        inverse = outcome.reciprocal(rows, asked, TINY)
        terms = inverse[1 : reach + 1] - inverse[:reach]
        terms[block[0] :] *= np.arange(block[0], reach)[:, None] < block

        ending = columns[block < n_knots]
        terms[block[ending], ending] = -inverse[block[ending], ending]
        if len(censored := ending[~event[piece][ending]]):
            last = block[censored]
            own = outcome.own(rows.start + censored, time[piece][censored])
            at_own = np.minimum(1 / np.maximum(own, TINY), inverse[last + 1, censored])
            terms[last, censored] += at_own

        inverse_g = censoring.reciprocal(piece, ends[: 2 * reach], floor)
        entered = np.maximum(np.searchsorted(starts, time[piece]) - 1, 0)
        result.censoring_weight[piece] = inverse_g[2 * entered + 1, columns]
        terms *= inverse_g[::2] + inverse_g[1::2]

        reached = needed[needed < reach]
        totals = _running_totals(terms, np.minimum(needed, reach - 1))
        totals[: len(reached)] /= inverse[reached + 1]
        totals[len(reached) :] /= inverse[reach + 1 :]
        result.values[:, piece] = knots.reduce(totals / 2, 0.0)
    return result


def _running_totals(terms: Array, index: Array) -> Array:
    """Sum (blocks, rows) terms up to each index."""
    if len(index) > 32:
        return terms.cumsum(axis=0)[index]
    # For a few reporting times a matrix product is several times faster.
    return (np.arange(len(terms)) <= index[:, None]).astype(float) @ terms


def weighted_survivors(
    censoring: Curves, time: Array, event: Array, knots: Knots, floor: float
) -> Residuals:
    """Return 1(known to outlive u) / G(u-) for one cell's rows, for the weighting estimator."""
    times = knots.times[knots.needed]
    result = Residuals(np.empty((len(knots.report), len(time))), np.empty(len(time)))
    for piece in pieces(len(time), len(times)):
        alive = (time[piece] > times[:, None]) | ((time[piece] == times[:, None]) & ~event[piece])
        values = alive * censoring.reciprocal(piece, just_before(times), floor)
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
