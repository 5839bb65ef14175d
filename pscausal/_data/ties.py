"""Times that differ by rounding alone are one time (docs/method.md)."""

import numpy as np

from .._utils.typing import Array

# Well above the rounding of a difference of two dates, and far below any clock's precision.
_DOUBLE = 1e-10
# A difference of two single-precision ages is off by up to 8e-6 years.
_SINGLE = 2e-5


def _was_single(values: Array) -> bool:
    """Say whether these numbers were once stored in single precision."""
    # Whole numbers, halves and so on are exact in either precision, and so tell nothing.
    small = values[np.abs(values) < 2**24]
    telling = small[small * 1024 % 1 > 0]
    return bool(10 * np.count_nonzero(telling.astype(np.float32) == telling) > len(telling))


def tolerance(time: Array, at: Array, *others: Array) -> Array:
    """Return how far rounding may have moved follow-up times such as `time`, near each of `at`.

    The coarsest precision of the two, and of any `others` that are compared with them, decides.
    """
    if not time.any():
        return np.zeros(len(at))
    # A subtraction leaves a small time with the error of large ones, hence the typical size.
    typical = np.median(time[time > 1e-6 * time.mean()])
    single = any(map(_was_single, (time, at, *others)))
    return (_SINGLE if single else _DOUBLE) * np.maximum(at, typical)


def ranked_times(time: Array) -> tuple[Array, Array]:
    """Return the distinct times and each one's rank. A run within the tolerance is its smallest."""
    distinct, rank = np.unique(np.append(0.0, time), return_inverse=True)
    slack = tolerance(time, distinct)
    starts = np.append(True, np.diff(distinct) > slack[1:])
    if starts.all():
        return distinct, rank[1:]
    run = starts.cumsum() - 1
    first, last = distinct[starts][run], distinct[np.append(starts[1:], True)][run]
    # A longer run is a dense stretch of real times, which must not collapse.
    starts |= last - first > 2 * slack
    return distinct[starts], (starts.cumsum() - 1)[rank[1:]]


def merge_ties(time: Array) -> Array:
    """Replace each time by the one that `ranked_times` takes it for."""
    return np.take(*ranked_times(time))


def snap(time: Array, anchors: Array, follow_up: Array | None = None) -> Array:
    """Move each time that is within the tolerance of one of the sorted `anchors` onto it.

    Times of another kind need the `follow_up` beside them, which sets the size of rounding.
    """
    slack = tolerance(time, anchors) if follow_up is None else tolerance(follow_up, anchors, time)
    nearest = np.searchsorted((anchors[1:] + anchors[:-1]) / 2, time)
    return np.where(np.abs(time - anchors[nearest]) <= slack[nearest], anchors[nearest], time)


def snap_to_rows(anchors: Array, time: Array) -> Array:
    """Move each of the sorted `anchors` onto a follow-up time within the tolerance of it."""
    moved, snapped = anchors.copy(), snap(time, anchors)
    close = snapped != time
    moved[np.searchsorted(anchors, snapped[close])] = time[close]
    return moved
