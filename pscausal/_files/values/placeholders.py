"""Stop at, or point out, values that stand for "unknown" and would count as measurements."""

import re

import numpy as np

from ..._utils.typing import Array
from ..source import Remarks
from .columns import Column
from .distance import DECADE, MOST_CODES, among_neighbours, far_above, far_dates, far_out, is_code
from .spellings import as_option

# Two people may share an impossible switch time by chance.
_SHARED = 3
# Chance seldom gives a value over four times the rows of each of the ten values nearest to it.
_HEAP, _NEIGHBOURS = 4, 10


def check_follow_up(
    time: Array,
    event: Array,
    end: Column,
    origin: Column | None,
    start: Array | None,
    remarks: Remarks,
) -> None:
    """Stop at a placeholder among the times that are not NaN; warn if it may be a real time."""
    columns = [end] if origin is None else [end, origin]
    for column in columns:
        if (rows := _labelled(column, time)) is not None:
            raise ValueError(_advice(column, rows, "has a label, so it may not be a time"))
    if origin is not None and start is not None:
        start = np.where(np.isnan(time), np.nan, start)
        for column, days in ((origin, start), (end, np.round(start + time, 6))):
            rows = far_dates(_unvouched(column, days), long_tailed=column is end)
            if rows is not None:
                raise ValueError(_advice(column, rows, "lies years from every other date"))
    for column in columns:
        time = _unvouched(column, time)
    if (far := far_above(time, last_event=np.nanmax(time, where=event, initial=0))) is None:
        return
    column = end
    if origin is not None and start is not None:
        early = np.nanmedian(start[~far.rows]) - np.median(start[far.rows])
        column = origin if early > np.median(time[far.rows]) / 2 else end
    reason = (
        f"gives follow-up of {time[far.rows].min():,.10g} or more, where the rest ends at "
        f"{np.nanmax(time[~far.rows]):,.10g}"
    )
    if far.sure:
        raise ValueError(_advice(column, far.rows, reason))
    remarks.warnings.append(_advice(column, far.rows, reason))


def check_switches(column: Column, switch: Array, time: Array, *, dated: bool) -> None:
    """Stop at a value that may stand for "never", among the switch times that are not NaN.

    It can fill most rows, so it is told by lying outside follow-up rather than far from the rest.
    A number that is spelt like a code must also lie apart from the others, or be much commoner.
    """
    if (rows := _labelled(column, switch)) is not None:
        raise ValueError(_advice(column, rows, "has a label, so it may not be a time"))
    switch = _unvouched(column, switch)
    known, outside = ~np.isnan(switch), (switch < 0) | (switch > time)
    # The rows of each distinct value: all, those outside follow-up, and those before its end.
    every, out, within = (
        np.bincount(column.codes[marked], minlength=len(column.counts))
        for marked in (known, outside, (switch >= 0) & (switch < time))
    )
    suspect = (out >= _SHARED) & (2 * out > out.sum()) & (within == 0)
    if dated:
        suspect[column.codes[(switch < -DECADE) | (switch > time + DECADE)]] = True
    else:
        numbers = np.full(len(every), np.nan)
        numbers[column.codes[known]] = switch[known]
        for value in np.flatnonzero((out > 0) | (every > _SHARED)):
            if is_code(number := numbers[value]):
                others = (every > 0) & (numbers != number)
                heaped = every[value] > _HEAP * _usual_rows(number, numbers[others], every[others])
                most = 2 * every[value] > max(every.sum(), _SHARED)
                apart = out[value] > 0 and not among_neighbours(number, numbers[others])
                suspect[value] |= heaped or most or apart
    if (rows := suspect[column.codes] & known).any():
        raise ValueError(_advice(column, rows, "looks like a code for no switch, or for unknown"))


def _usual_rows(number: float, others: Array, rows: Array) -> int:
    """Return the most rows that any of the values nearest to `number` has."""
    return int(rows[np.argsort(np.abs(others - number))[:_NEIGHBOURS]].max(initial=1))


def doubt_measurements(column: Column, values: Array, remarks: Remarks) -> None:
    """Warn of values far out in a column of numbers or dates, unless a label explains them."""
    values = _unvouched(column, values)
    if column.labels:
        values = np.where(column.labelled[column.codes], np.nan, values)
    if (rows := far_out(values) if column.is_numeric else far_dates(values)) is not None:
        remarks.warnings.append(_advice(column, rows, "lies far from the other values"))


def doubt_labels(column: Column, values: Array, remarks: Remarks) -> None:
    """Warn of labelled values among weights or chances."""
    if (rows := _labelled(column, values)) is not None:
        remarks.warnings.append(_advice(column, rows, "has a label, and counts as a number"))


def _unvouched(column: Column, values: Array) -> Array:
    return np.where(column.vouched[column.codes], np.nan, values) if column.real else values


def _labelled(column: Column, values: Array) -> Array | None:
    """Mark the rows with a label, unless every value has one that repeats it, as "6 months"."""
    if not column.labels:
        return None
    named = [key for key, label in column.labels.items() if key in re.findall(r"[\d.]*\d", label)]
    if set(column.keys[~column.absent]) <= set(named):
        return None
    rows = column.labelled[column.codes] & ~np.isnan(_unvouched(column, values))
    return rows if rows.any() else None


def _advice(column: Column, rows: Array, reason: str) -> str:
    marked = np.zeros(len(column.counts), dtype=bool)
    marked[column.codes[rows]] = True
    values = column.commonest(marked)
    words = [column.typed(value) for value in values[:MOST_CODES]]
    typed = [f"{column.name}={','.join(words + ['...'] * (len(values) > MOST_CODES))}"]
    return (
        f"In {column.name}, {column.shown(values, MOST_CODES)} {reason} ({rows.sum():,} rows, "
        f"first on {column.place(rows.argmax())}). If it marks a gap, correct the file or pass "
        f"{as_option('--missing', typed)}; if it is real, {as_option('--not-missing', typed)}."
    )
