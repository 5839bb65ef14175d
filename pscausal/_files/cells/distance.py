"""Which values lie so far from the rest that they are likely to be placeholders."""

import re
from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Array

# The chance of a gap under which it is far, and under which it is no chance at all.
_UNLIKELY, _IMPOSSIBLE = 1e-3, 1e-4
# How many times the largest of the rest a value must be: a code, any value, and one beyond doubt.
_CODE_RATIO, _RATIO, _SURE_RATIO = 1.5, 4, 10
# More rows than this share may have reached the study's planned end, long after the last event.
_MANY_ROWS, _END_FACTOR = 0.1, 5
# Fewer values may be a schedule of visits, whose last step can be long.
_FEW_VALUES, _SCHEDULE_FACTOR = 12, 25
# The tail is the top quarter of the rest, within bounds that keep it both steady and local.
_TAIL_ROWS = 15, 200
# What a person types to fill a field: 99, 999.9, 9998, 888.
_CODE = re.compile(r"99+(\.9+)?|99+[78]|([78])\2\2+")
# A file has a placeholder or two for "unknown" and "not yet", and many real dates.
_MOST_PLACEHOLDERS = 3
# In days: no pause in recruitment lasts ten years, and no follow-up five centuries.
DECADE, _CENTURIES = 3_652, 182_600


@dataclass(frozen=True)
class Far:
    """The `rows` that lie far out, and whether it is `sure` that chance did not put them there."""

    rows: Array
    sure: bool


def is_code(value: float) -> bool:
    """Say whether a number is spelt as codes are, which real values seldom are."""
    return bool(_CODE.fullmatch(f"{abs(value):.12g}"))


def among_neighbours(time: float, others: Array) -> bool:
    """Say whether a time is no farther from other times than they are from each other."""
    others = np.array([other for other in np.unique(others) if other >= 0 and not is_code(other)])
    if time < 0 or len(others) < 2:
        return False
    return bool(np.abs(others - time).min() <= np.diff(others).max())


def far_above(values: Array, last_event: float) -> Far | None:
    """Find the values beyond a gap that the tail of the rest belies.

    Only values after the `last_event` can be a planned end of follow-up.
    """
    ordered = np.sort(values[~np.isnan(values)])
    found = _least_far(ordered, 0, last_event)
    return None if found is None else Far(values >= found[0], found[1])


def _least_far(ordered: Array, centre: float, last_event: float) -> tuple[float, bool] | None:
    """Return the least value that is far above the rest, from `centre`, and whether it is sure."""
    n_rows, ordered = len(ordered), ordered[np.searchsorted(ordered, centre, "right") :]
    sizes = ordered - centre
    for first in np.flatnonzero(sizes[1:] >= _CODE_RATIO * sizes[:-1]) + 1:
        n_far, ratio = len(sizes) - first, sizes[first] / sizes[first - 1]
        if n_far > first and sizes[-1] > _CODE_RATIO * sizes[first] and not is_code(ordered[first]):
            continue  # the body of the values, above a few small ones
        chance = _chance(sizes, first)
        few = np.count_nonzero(np.diff(sizes[:first])) + 1 < _FEW_VALUES
        many = n_far > _MANY_ROWS * n_rows and (few or ordered[first] > last_event)
        if is_code(ordered[first]) and all(map(is_code, np.unique(ordered[first:]))):
            # Some ten numbers below a power of ten are codes; a lone 99 is often real.
            chance *= 10 / abs(ordered[first]) if n_far > 1 or abs(ordered[first]) > 100 else 1
            sure = chance < _IMPOSSIBLE
        else:
            factor = (_END_FACTOR if many else 1) * (_SCHEDULE_FACTOR if few else 1)
            if ratio < _RATIO * factor or (many and sizes[0] == sizes[first - 1]):
                continue
            sure = chance < _IMPOSSIBLE and ratio >= _SURE_RATIO * factor
        if chance < _UNLIKELY:
            return ordered[first], sure
    return None


def _chance(sizes: Array, first: int | np.integer) -> float:
    """Return the chance of the gap below `sizes[first]`, were the tail as long as a power law's.

    In such a tail, the gaps between logarithms, each times the rows above it, are exponential with
    one mean (Rényi). The ratio of one to the sum of others then has a known distribution.
    """
    n_gaps = min(first - 1, np.clip(first // 4, *_TAIL_ROWS))
    lower = np.arange(first - 1 - n_gaps, first)
    *others, own = np.log(sizes[lower + 1] / sizes[lower]) * (len(sizes) - 1 - lower)
    return float((sum(others) / (sum(others) + own)) ** n_gaps)


def far_out(values: Array) -> Array | None:
    """Mark the values of a measurement that are surely far out, on either side."""
    if not len(ordered := np.sort(values[~np.isnan(values)])):
        return None
    distinct = ordered[np.append(True, ordered[1:] > ordered[:-1])]
    lowest = distinct[0]
    if lowest < 0 and (is_code(lowest) or lowest == -9) and not (distinct[1:2] < 0).any():
        return values == lowest
    # The median of the distinct values, since a placeholder may fill most rows.
    centre, rows = distinct[(len(distinct) - 1) // 2], []
    for sign in (1, -1):
        if (found := _least_far(sign * ordered[::sign], sign * centre, -np.inf)) and found[1]:
            rows.append(sign * values >= found[0])
    return np.any(rows, axis=0) if rows else None


def far_dates(days: Array, *, long_tailed: bool = False) -> Array | None:
    """Mark a few dates that lie years from the rest, and farther than twice the rest's span.

    Among `long_tailed` dates, one may lie so by chance, but two rows will not share it.
    """
    dates, counts = np.unique(days[~np.isnan(days)], return_counts=True)
    gaps = np.flatnonzero(np.diff(dates) > DECADE)
    if not len(gaps):
        return None
    eras = np.split(np.arange(len(dates)), gaps + 1)
    main = max(eras, key=lambda era: (len(era), counts[era].sum()))
    low, high = dates[main[[0, -1]]]
    distance = np.maximum(low - dates, dates - high)
    far = distance > max(DECADE, 2 * (high - low))
    if long_tailed:
        far &= (counts > 1) | (distance > _CENTURIES)
    return np.isin(days, dates[far]) if 0 < far.sum() <= _MOST_PLACEHOLDERS else None
