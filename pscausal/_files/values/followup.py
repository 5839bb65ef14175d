"""Follow-up, and the time to a switch or the like, from a length or from two dates."""

import re
from collections.abc import Callable

import numpy as np

from ..._utils.typing import Array
from ..source import Remarks, folded
from .columns import Column
from .dates import Dates, packed_dates

# The years 1987 to 2064 are in this range as the day counts of SAS, Stata, R or Excel.
_DAY_COUNTS = 10_000, 60_000
# Lengths start near 0, whereas the last of a study's dates is within this factor of its first.
_NARROW = 1.5
_OTHER_UNITS = r"(year|yr|month|mo|week|wk|hour|hr|minute|min|second|sec)s?"


def length(
    column: Column,
    read: Callable[[Column], Array],
    origins: Callable[[], list[str]],
    remarks: Remarks,
) -> Array:
    """Read follow-up from one column; `origins` finds the file's other dates, for the advice."""
    if column.dates or packed_dates(numbers := read(column)) is not None:
        examples = " or ".join(f"--origin {name}" for name in origins()[:4]) or "--origin COLUMN"
        raise ValueError(
            f"--time {column.name} holds dates. Name the date on which follow-up began, as in "
            f"{examples}, or give a column of its length."
        )
    known = numbers[np.isfinite(numbers)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    if low > _DAY_COUNTS[0] and high < min(_DAY_COUNTS[1], _NARROW * low):
        remarks.warnings.append(
            f"--time {column.name} runs from {low:g} to {high:g}, as dates stored as numbers do. "
            "If they are dates, name the date of entry with --origin."
        )
    return np.where(numbers >= 0, numbers, np.nan)


def between(
    origin: Column, end: Column, read: Callable[[Column], Array], remarks: Remarks
) -> tuple[Array, Array]:
    """Return the origins, and the days from them; NaN where the end comes first."""
    start, stop = (_dates(column, read) for column in (origin, end))
    if start is None and stop is None and origin.is_numeric and end.is_numeric:
        start, stop = Dates(read(origin)), Dates(read(end))
        remarks.warnings.append(
            f"{origin.name} and {end.name} hold numbers, not dates. They were taken as counts of "
            "days from one and the same day."
        )
    if start is None or stop is None:
        raise ValueError(
            f"With --origin, both it and --time must hold dates, but "
            f"{(origin if start is None else end).name} does not. Write dates as 2024-12-31, or "
            "leave out --origin if --time is already a length."
        )
    remarks.notes += [dates.note for dates in (start, stop) if dates.note]
    remarks.notes.append(f"Follow-up is the days from {origin.name} to {end.name}.")
    elapsed = _elapsed(origin, end, start, stop, remarks)
    return start.days, np.where(elapsed >= 0, elapsed, np.nan)


def time_until(
    option: str,
    column: Column,
    rows: Array,
    end: Column,
    origin: Column | None,
    read: Callable[[Column], Array],
    unit: str | None,
    remarks: Remarks,
) -> Array:
    """Read some `rows` of an option's column on the clock of follow-up. Times may be negative."""
    column = column.take(rows)
    start, stop = origin and _dates(origin, read), _dates(column, read)
    own, other = (
        "dates" if dates else "durations" if held.kind == "duration" else "numbers"
        for held, dates in ((column, stop), (end, start))
    )
    if (own, other) == ("durations", "dates"):  # both come out in days
        return read(column)
    dated = "dates" in (own, other)
    if own != other and (dated or folded(unit) not in ("day", "days")):
        remedy = (
            "Give both as dates, with --origin, or both as lengths of time, without it. If a value "
            f"only marks those who have none, name it in --missing {column.name}=VALUE."
            if dated
            else "Durations are read as days. If the numbers are days too, pass --time-unit days."
        )
        raise ValueError(
            f"{option} {column.name} holds {own}, such as {column.shown(column.codes[:1])} on "
            f"{column.place(0)}, but --time {end.name} holds {other}. {remedy}"
        )
    if origin is None:
        return read(column)
    start, stop = start or Dates(read(origin)), stop or Dates(read(column))
    remarks.notes += [stop.note] if stop.note else []
    what = option.removeprefix("--").removesuffix("-time")
    remarks.notes.append(f"The time to a {what} is the days from {origin.name} to {column.name}.")
    return _elapsed(origin, column, start.take(rows), stop, remarks)


def in_order(column: Column, read: Callable[[Column], Array]) -> Array:
    """Return numbers that put a column of lengths or of dates in order."""
    return column.dates.days if column.dates else read(column)


def _elapsed(origin: Column, end: Column, start: Dates, stop: Dates, remarks: Remarks) -> Array:
    elapsed = stop.days - start.days
    if start.ahead is not None and stop.ahead is not None:
        elapsed -= stop.ahead - start.ahead
    elif start.ahead is not None or stop.ahead is not None:
        zoned, plain = (end, origin) if start.ahead is None else (origin, end)
        remarks.warnings.append(
            f"{zoned.name} has a time zone and {plain.name} has none, so it was taken to be in the "
            "same zone. If it is not, store both with their zones."
        )
    return np.round(elapsed, 9)  # clock times leave rounding errors, which would split ties


def _dates(column: Column, read: Callable[[Column], Array]) -> Dates | None:
    if column.dates:
        return column.dates
    days = packed_dates(read(column))
    return None if days is None else Dates(days)


def unit_of(typed: str | None, *, in_days: bool) -> str | None:
    """Return the unit of time; where it is known to be days, refuse another."""
    if in_days and re.fullmatch(_OTHER_UNITS, (typed or "").strip().lower()):
        raise ValueError(
            f"Follow-up from dates or durations is in days, and --time-unit {typed} would only "
            "mislabel it. Leave that out, and give --times in days."
        )
    return typed or ("days" if in_days else None)
