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
_CODE = re.compile(r"99+(\.9+)?|99+[5-8]|([78])\2\2+")
# A scheme with a code for each reason also has such as 8, 95, 77 and 555.
_IN_SCHEME = re.compile(r"[789]|9[5-8]|66|77|88|(\d)\1\1+")
# A scheme has no more codes than this, and they are in at least so many rows.
MOST_CODES, _FEWEST_ROWS = 10, 3
# Codes lie farther from the rest than this many of the steps between its outermost values.
_STEPS = 2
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


def _in_scheme(values: Array) -> bool:
    """Say whether all values are spelt as the codes of some scheme are."""
    return all(is_code(value) or _IN_SCHEME.fullmatch(f"{abs(value):.12g}") for value in values)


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
    """Mark the values of a measurement that are codes, or surely far out, on either side."""
    if not len(ordered := np.sort(values[~np.isnan(values)])):
        return None
    rows = np.zeros(len(values), dtype=bool)
    for sign in (-1, 1):
        turned = sign * ordered[::sign]
        distinct = turned[np.append(True, turned[1:] > turned[:-1])]
        least = _least_code(turned, distinct, sign)
        if (found := _least_far(turned, _middle(distinct[::sign]), -np.inf)) and found[1]:
            least = min(least, found[0])
        rows |= sign * values >= least
    return rows if rows.any() else None


def _middle(distinct: Array) -> float:
    """Return the median of the distinct values, since a placeholder may fill most rows."""
    return float(distinct[(len(distinct) - 1) // 2])


def _least_code(ordered: Array, distinct: Array, sign: int) -> float:
    """Return where a cluster of codes starts at the top of the values, or infinity.

    The values are the column's times `sign`. Codes are whole numbers apart from the rest, which
    also look like codes: by their spelling, by a sign that the rest lack, or by lying in a run.
    """
    for first in range(max(len(distinct) - MOST_CODES, 1), len(distinct)):
        rest, codes = distinct[:first], distinct[first:]
        gap, steps = codes[0] - rest[-1], np.diff(rest[-_FEW_VALUES:])
        n_rows = len(ordered) - np.searchsorted(ordered, codes[0])
        negative = sign < 0 and rest[-1] <= 0 < codes[0]
        spelt = _in_scheme(codes) and (abs(codes) >= 9).any()
        if negative and spelt and (n_rows >= _FEWEST_ROWS or codes[0] > 9 or len(codes) == 1):
            return float(codes[0])
        run = first >= _FEW_VALUES and 0 < np.ptp(codes) < min(MOST_CODES, gap / _SURE_RATIO)
        alike = spelt or ((negative or run) and (codes % 1 == 0).all())
        shared = n_rows >= _FEWEST_ROWS and n_rows > len(codes)
        if alike and shared and len(steps) and gap > _STEPS * steps.max():
            centre = _middle(rest)
            sizes = ordered[ordered > centre] - centre
            wide = negative and gap > rest[-1] - centre  # with the sign, that is evidence enough
            if wide or _chance(sizes, len(sizes) - n_rows) < _IMPOSSIBLE:
                return float(codes[0])
    return np.inf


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
    if far.sum() > _MOST_PLACEHOLDERS:  # a scheme's codes, such as the years 2995 to 2999
        far = distance > _CENTURIES
    return np.isin(days, dates[far]) if far.any() else None
