"""Dates in a column, and follow-up from a length or from two dates."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from .._utils.typing import Array
from .columns import Column
from .remarks import Remarks

_DATE_START = (
    r"\d{4}[-/]\d\d?[-/]\d|\d\d?[-/. ]?\w{1,9}[-/. ]?\d{4}(?:$|[ :]\d)|\w{3,9} \d\d?, \d{4}$"
)
_DAY_FORMS = (
    *("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_CLOCKS = (" %H:%M", " %H:%M:%S", ":%H:%M:%S")
# The years 1987 to 2064 are in this range as the day counts of SAS, Stata, R or Excel.
_DAY_COUNTS = 10_000, 60_000
_OTHER_UNITS = r"(year|yr|month|mo|week|wk|hour|hr|minute|min|second|sec)s?"


def days_of(column: Column) -> Array | None:
    """Return the rows as days since 1970, if most values are dates that read one way only."""
    if column.cells.dtype.kind == "M":
        return np.where(column.gaps, np.nan, _days(pd.to_datetime(column.cells, utc=True)))
    if column.is_numeric:
        return None
    texts = pd.Series(column.texts[~column.absent], dtype=object)
    if texts.str.match(_DATE_START).sum() <= len(texts) / 2:
        return None
    clocks = ("", *_CLOCKS) if texts.str.contains(":").any() else ("",)
    # A partial date, such as 2024-03, would be read as the first of its month.
    whole = texts.where(texts.str.match(_DATE_START))
    found = [pd.to_datetime(whole, format="ISO8601", errors="coerce", utc=True)]
    if found[0].count() <= len(texts) / 2:
        found = [
            pd.to_datetime(texts, format=form + clock, errors="coerce", utc=True)
            for form in _DAY_FORMS
            for clock in clocks
        ]
    most = max(dates.count() for dates in found)
    if most <= len(texts) / 2:
        return None
    first, *others = (dates for dates in found if dates.count() == most)
    if not all(dates.equals(first) for dates in others):
        raise ValueError(
            f"The dates in column {column.name!r}, such as {texts[0]!r}, could have the day or "
            "the month first. Write them as 2024-12-31."
        )
    days = np.full(len(column.texts), np.nan)
    days[~column.absent] = _days(first)
    return days[column.codes]


def _days(dates: pd.Series) -> Array:
    since = dates - pd.Timestamp("1970-01-01", tz="UTC").as_unit("s")
    return (since / np.timedelta64(1, "D")).to_numpy(dtype=float)


def _packed_dates(numbers: Array) -> Array | None:
    """Read numbers such as 20241231 as days, if most are of that form."""
    packed = (numbers > 19000100) & (numbers < 21001232) & (numbers == np.round(numbers))
    if packed.sum() <= np.isfinite(numbers).sum() / 2:
        return None
    texts = pd.Series(np.where(packed, numbers, 0).astype(int)).astype(str)
    dates = pd.to_datetime(texts, format="%Y%m%d", errors="coerce", utc=True)
    return _days(dates) if dates.count() > 0.9 * packed.sum() else None


def length(
    column: Column,
    read: Callable[[Column], Array],
    origins: Callable[[], list[str]],
    remarks: Remarks,
) -> Array:
    """Read follow-up from one column; `origins` finds the file's other dates, for the advice."""
    if days_of(column) is not None or _packed_dates(numbers := read(column)) is not None:
        examples = " or ".join(f"--origin {name}" for name in origins()[:4]) or "--origin COLUMN"
        raise ValueError(
            f"--time {column.name} holds dates. Name the date on which follow-up began, as in "
            f"{examples}, or give a column of its length."
        )
    known = numbers[np.isfinite(numbers)]
    if len(known) and _DAY_COUNTS[0] < known.min() <= known.max() < min(
        _DAY_COUNTS[1], 1.5 * known.min()
    ):
        remarks.warnings.append(
            f"--time {column.name} runs from {known.min():g} to {known.max():g}, as dates stored "
            "as numbers do. If they are dates, name the date of entry with --origin."
        )
    return np.where(numbers >= 0, numbers, np.nan)


def between(
    origin: Column, end: Column, read: Callable[[Column], Array], remarks: Remarks
) -> tuple[Array, Array]:
    """Return the origins, and the days from them; NaN where the end comes first."""
    days = [days_of(column) for column in (origin, end)]
    days = [
        _packed_dates(read(c)) if d is None else d for c, d in zip((origin, end), days, strict=True)
    ]
    start, stop = days
    if start is None and stop is None and origin.is_numeric and end.is_numeric:
        start, stop = read(origin), read(end)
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
    remarks.notes.append(f"Follow-up is the days from {origin.name} to {end.name}.")
    elapsed = np.round(stop - start, 9)  # clock times leave rounding errors, which would split ties
    return start, np.where(elapsed >= 0, elapsed, np.nan)


def unit_of(typed: str | None, *, in_days: bool) -> str | None:
    """Return the unit of time; where it is known to be days, refuse another."""
    if in_days and re.fullmatch(_OTHER_UNITS, (typed or "").strip().lower()):
        raise ValueError(
            f"Follow-up from dates or durations is in days, and --time-unit {typed} would only "
            "mislabel it. Leave that out, and give --times in days."
        )
    return typed or ("days" if in_days else None)
