"""Dates as people and programs spell them.

They are taken apart here, since pandas before version 3 cannot read a year such as 9999.
"""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._utils.typing import Array
from ..formats.storage import DAY

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_NAMES.split(), 1)
    for length in (3, 4, None)
}
_CLOCK = (
    r"(?:(?:,? |[t:])(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:(z|utc|gmt)|([+-]\d\d):?(\d\d)?)?)?"
)
# Three parts. Only a month's name needs nothing between it and the numbers.
_DATE = re.compile(
    r"(\d{4}|\d\d?|[a-z]{3,9})(?:[-/. ]|\. |(?<=\d)(?=[a-z]))(\d\d?|[a-z]{3,9})"
    r"(?:[-/. ]|[.,] |(?<=[a-z]))(\d{4}|\d\d?)" + _CLOCK
)
# Where the year, the month and the day are.
_ORDERS = {"year first": (0, 1, 2), "day first": (2, 1, 0), "month first": (2, 0, 1)}
_NO_DATE = (np.nan,) * 9


@dataclass(frozen=True)
class Dates:
    """`days` since 1970 by the local clock, which is `ahead` of UTC if it has a zone.

    `order` is that of the parts in text, and `note` says what was assumed.
    """

    days: Array
    ahead: Array | None = None
    order: str = ""
    note: str = ""

    def take(self, rows: Array) -> "Dates":
        """Pick, or repeat, some of the dates."""
        ahead = None if self.ahead is None else self.ahead[rows]
        return replace(self, days=self.days[rows], ahead=ahead)


def stored_dates(moments: pd.DatetimeIndex) -> Dates:
    """Read datetimes, and add a last one that is missing."""
    local, universal = (
        np.append((clock.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "D"), np.nan)
        for clock in (
            moments.tz_localize(None),
            moments.tz_convert(None) if moments.tz else moments,
        )
    )
    return Dates(local, local - universal if moments.tz else None)


def written_dates(
    texts: Sequence[str], name: str, others: Iterable[Sequence[str]] = ()
) -> Dates | None:
    """Read texts in the order that fits most, if most of those that are not blank are dates.

    Where several orders fit, the file's other columns, whose texts are `others`, may settle it.
    """
    parts = np.array([_parts(text) for text in texts]).T
    if not (found := _best_orders(texts, parts)):
        return None
    if borrowed := _is_open(found):
        found = _shared_orders(found, _form(texts, found), others)
    order, days = next(iter(found.items()))
    first = int(np.isfinite(days).argmax())
    if _is_open(found):
        parts_named = "the year or the day" if order == "year first" else "the day or the month"
        raise ValueError(
            f"The dates in column {name!r}, such as {texts[first]!r}, could have {parts_named} "
            "first. Write them as 2024-12-31."
        )
    note, short = "", np.isfinite(days) & (parts[_ORDERS[order][0]] < 100)
    if short.any() or (order != "year first" and not parts[3, first]):
        reason = ", in the order of the file's other dates" * borrowed
        note = f"In {name}, {texts[first]!r} was read as {spelt(days[first])}{reason}."
    if short.any():
        low, high = (spelt(day)[:4] for day in (days[short].min(), days[short].max()))
        years = low if low == high else f"{low} to {high}"
        note += f" Years of two digits were taken as {years}."
    ahead = np.nan_to_num(parts[5]) if np.isfinite(parts[5]).any() else None
    return Dates(days + parts[4], ahead, order, note)


def _best_orders(texts: Sequence[str], parts: Array) -> dict[str, Array]:
    """Return the days under each order that fits as many texts as any does, and more than half."""
    found = {order: _days(parts, order) for order in _ORDERS}
    half = sum(map(bool, texts)) / 2
    found = {order: days for order, days in found.items() if np.isfinite(days).sum() > half}
    # 13/01/20 may have its year first, but a column read so wrongly spreads over 31 years.
    spans = {order: np.nanmax(days) - np.nanmin(days) for order, days in found.items()}
    if spans.pop("year first", -1) >= min(spans.values(), default=np.inf):
        del found["year first"]
    most = max((np.isfinite(days).sum() for days in found.values()), default=0)
    return {order: days for order, days in found.items() if np.isfinite(days).sum() == most}


def _is_open(found: dict[str, Array]) -> bool:
    """Say whether the orders give different days."""
    days, *others = found.values()
    return not all(np.array_equal(days, other, equal_nan=True) for other in others)


def _form(texts: Sequence[str], found: dict[str, Array]) -> str:
    """Return how a column writes its dates, less their order and clock: 0/0/year for 1/12/2024."""
    text = texts[int(np.isfinite(next(iter(found.values()))).argmax())].lower()
    date = re.sub("[a-z]+", "month", re.sub(_CLOCK + "$", "", text))
    return re.sub(r"\d+", lambda digits: "year" if len(digits[0]) == 4 else "0", date)


def _shared_orders(
    found: dict[str, Array], form: str, others: Iterable[Sequence[str]]
) -> dict[str, Array]:
    """Keep the orders that fit every other column of the same `form`, unless none does."""
    orders = set(found)
    for texts in others:
        theirs = _best_orders(texts, np.array([_parts(text) for text in texts]).T)
        if theirs and _form(texts, theirs) == form:
            orders &= set(theirs)
    return {order: days for order, days in found.items() if order in orders} or found


def typed_days(word: str, order: str = "") -> list[float]:
    """List the days that one word may mean; where there are two, a column's `order` decides."""
    parts = np.array([_parts(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", word))]).T
    found = {o: float(days[0] + parts[4, 0]) for o in _ORDERS if (days := _days(parts, o)) == days}
    if order in found and (order != "year first" or len(found) == 1):
        return [found[order]]
    if len(found) > 1:
        found.pop("year first", None)
    return sorted(set(found.values()))


def packed_dates(numbers: Array) -> Array | None:
    """Read numbers such as 20241231 as days, if most are of that form."""
    packed = (numbers > 19000100) & (numbers < 21001232) & (numbers == np.round(numbers))
    if packed.sum() <= np.isfinite(numbers).sum() / 2:
        return None
    days = unpacked(numbers)
    # Of other numbers in this range, only about 4% have a possible month and day.
    return days if np.isfinite(days[packed]).mean() > 0.9 else None


def unpacked(numbers: Array) -> Array:
    """Read each number of eight digits as a year, a month and a day."""
    whole = np.where((numbers >= 1e7) & (numbers < 1e8) & (numbers % 1 == 0), numbers, np.nan)
    return _calendar(whole // 10_000, whole // 100 % 100, whole % 100)


def spelt(day: float) -> str:
    """Write a day as 2024-12-31."""
    return str(np.datetime64(int(np.floor(day)), "D"))


def _parts(text: str) -> tuple[float, ...]:
    """Return three numbers, whether the second was a name, the clock, its zone, and widths."""
    if not (found := _DATE.fullmatch(text.lower())):
        return _NO_DATE
    a, b, c, hour, minute, second, half, utc, zone, zone_minutes = found.groups()
    if a.isalpha():
        a, b = b, a
    hours, minutes, seconds = int(hour or 0), int(minute or 0), float(second or 0)
    if a.isalpha() or hours > (12 if half else 24) or minutes > 59 or seconds > 60:
        return _NO_DATE
    if half:
        hours = hours % 12 + 12 * (half == "p")
    ahead = 0 if utc else np.nan
    if zone:
        ahead = (int(zone) + int(zone[0] + (zone_minutes or "0")) / 60) / 24
    month = _MONTHS.get(b, np.nan) if b.isalpha() else int(b)
    clock = (3600 * hours + 60 * minutes + seconds) / DAY
    return int(a), month, int(c), b.isalpha(), clock, ahead, len(a), 2, len(c)


def _days(parts: Array, order: str) -> Array:
    places = list(_ORDERS[order])
    year, month, day = parts[places]
    if order == "month first":  # a month's name is in the middle, and shows neither order
        month, day = np.where(parts[3] == 1, parts[[1, 0]], [month, day])
    digits = parts[6 + places[0]]
    # A year of one digit is a code's, such as 1.2.3.
    year = np.where((digits == 2) | (digits == 4), year, np.nan)
    if (short := (digits == 2) & np.isfinite(_calendar(year + 2000, month, day))).any():
        year[short] = _with_century(year[short])
    return _calendar(year, month, day)


def _with_century(years: Array) -> Array:
    """Keep years together, and start them as late as can be without starting in the future."""
    distinct = np.unique(years)
    first = distinct[np.diff(distinct, prepend=distinct[-1] - 100).argmax()]
    now = datetime.date.today().year
    return now - (now - first) % 100 + (years - first) % 100


def _calendar(year: Array, month: Array, day: Array) -> Array:
    """Count days since 1970; NaN where there is no such day."""
    valid = np.isfinite(year) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int)
    start, stop = np.array([months, months + 1], "datetime64[M]").astype("datetime64[D]").view("i8")
    return np.where(valid & (day <= stop - start), start + day - 1, np.nan)
