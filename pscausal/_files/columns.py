"""Give a file's column its meaning: numbers, a flag or categories."""

import re
import string
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.target import FLAG_WORDS
from .._utils.checks import listing
from .._utils.typing import Array
from .numbers import NEARLY, evident_mark, readings
from .source import folded, tidy

# "none" is left out: it is too often a real level.
MISSING = frozenset(
    ["", ".", "._", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "\\n", "#n/a", "#null!"]
    + ["#value!", "#div/0!", "#ref!", "#num!", "#name?"]
    + [f".{letter}" for letter in string.ascii_lowercase]
)
# Values of a flag beyond its two are stray, not a third arm, up to this share of the rows.
_STRAY_SHARE = 0.05
_DATE_START = r"\d{4}[-/]\d\d?[-/]\d|\d\d?[-/. ]?\w{1,9}[-/. ]?\d{4}$|\w{3,9} \d\d?, \d{4}$"
_DATE_FORMS = (
    *("ISO8601", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)


def label_key(value: Any) -> str:
    """Return the form in which labels are compared; 2, 2.0 and "2,00" are one label."""
    # Three zeros may be thousands, so they are dropped only from a flag's 0 and 1.
    return re.sub(r"^(?![2-9]\d*[.,]000$|1\d+[.,]000$)([+-]?\d+)[.,]0+$", r"\1", folded(value))


@dataclass(frozen=True)
class Column:
    """A column as its distinct `values`, and `codes` into them, which are -1 where missing.

    Each reading returns one entry per row, NaN or None where missing or unusable.
    """

    name: str
    values: list[Any]
    codes: Array

    @classmethod
    def of(cls, name: str, cells: pd.Series, missing: frozenset[str]) -> Self:
        """Tidy the cells, and set aside the missing ones."""
        if cells.dtype.kind == "m":
            cells = cells / pd.Timedelta(days=1)
        codes, distinct = pd.factorize(cells)
        values = [tidy(value) if isinstance(value, str) else value for value in distinct]
        kept = np.array([label_key(value) not in missing for value in values], dtype=bool)
        renumbered = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
        return cls(
            name, [v for v, keep in zip(values, kept, strict=True) if keep], renumbered[codes]
        )

    @cached_property
    def _counts(self) -> Array:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.values))

    @cached_property
    def _readings(self) -> dict[str, Array]:
        return readings(self.values)

    @property
    def mark(self) -> str | None:
        """The decimal mark that this column's values show, if they do."""
        return evident_mark(self._readings)

    def _rows(self, per_value: Sequence[Any] | Array, gap: Any = np.nan) -> Array:
        return np.append(np.asarray(per_value, dtype=object if gap is None else float), [gap])[
            self.codes
        ]

    @property
    def is_numeric(self) -> bool:
        """Whether any words in the column are strays among numbers, rather than levels."""
        numeric = np.isfinite(self._readings[self.mark or "."])
        most_rows = self._counts[numeric].sum() > self._counts[~numeric].sum()
        return bool(most_rows or numeric.sum() > max(10, (~numeric).sum()))

    @cached_property
    def days(self) -> Array | None:
        """The values as days since 1970, if most are dates; they must read one way only."""
        texts = pd.Series([str(value) for value in self.values], dtype=object)
        if self.is_numeric or texts.str.match(_DATE_START).sum() <= len(texts) / 2:
            return None
        found = [
            pd.to_datetime(texts, format=form, errors="coerce", utc=True) for form in _DATE_FORMS
        ]
        most = max(dates.count() for dates in found)
        if most <= len(texts) / 2:
            return None
        first, *others = (dates for dates in found if dates.count() == most)
        if not all(dates.equals(first) for dates in others):
            raise ValueError(
                f"The dates in column {self.name!r}, such as {texts[0]!r}, could have the day or "
                "the month first. Write them as 2024-12-31."
            )
        return self._rows((first - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1))

    def numbers(self, chosen: str | None, shown: str | None, usual: str | None) -> Array:
        """Read numbers by the `chosen` mark, or the column's, or the one `shown` by others."""
        point, comma = self._readings.values()
        mark = chosen or self.mark or shown
        if mark is None and len(differing := np.flatnonzero(np.abs(point - comma) > 0)):
            example = self.values[differing[0]]
            if usual is None or "," in example:
                raise ValueError(
                    f"In column {self.name!r}, {example!r} could be {point[differing[0]]:g} or "
                    f"{comma[differing[0]]:g}. Name the decimal mark: --decimal . or --decimal ,"
                )
        return self._rows(self._readings[mark or "."])

    def check_levels(self) -> None:
        """Refuse to take amounts, measurements or dates for categories."""
        nearly = [value for value in self.values if NEARLY.fullmatch(str(value))]
        if len(nearly) > max(12, len(self.values) / 2):
            raise ValueError(
                f"Column {self.name!r} holds values such as {listing(nearly[:3])}, which are "
                "neither plain numbers nor clearly labels. Remove their units (write dates as "
                f"2024-12-31), or pass --categorical {self.name}."
            )

    @cached_property
    def _keys(self) -> list[str]:
        return [label_key(value) for value in self.values]

    @cached_property
    def spellings(self) -> dict[str, str]:
        """Each label's commonest spelling, by key, the commonest label first."""
        table = pd.DataFrame(
            {"key": self._keys, "text": map(str, self.values), "rows": self._counts}
        )
        table["total"] = table.groupby("key")["rows"].transform("sum")
        table = table.sort_values(
            ["total", "rows", "text"], ascending=[False, False, True]
        ).drop_duplicates("key")
        return {
            k: k if re.fullmatch(r"-?[1-9]\d*|0", k) else t
            for k, t in zip(table["key"], table["text"], strict=True)
        }

    def labels(self) -> Array:
        """Read categories; labels that differ only in letter case are one."""
        return self._rows([self.spellings[key] for key in self._keys], None)

    @property
    def lone_labels(self) -> list[str]:
        """The labels that one row alone has, which are often typing errors."""
        rows = pd.Series(self._counts).groupby(self._keys).sum()
        return [self.spellings[key] for key in rows.index[rows == 1]]

    def meanings(self, label: str | None) -> dict[str, bool] | None:
        """Say which labels mean 1 and 0, or None if the column is no flag read that way."""
        found = {key: FLAG_WORDS[key] for key in self.spellings if key in FLAG_WORDS}
        if label is not None:
            one = label_key(label)
            if one in FLAG_WORDS and len(set(found.values())) == 2:
                found = {key: value == FLAG_WORDS[one] for key, value in found.items()}
            elif one in self.spellings:
                found = {one: True} | dict.fromkeys(
                    [k for k in self.spellings if k != one][:1], False
                )
            else:
                return None
        stray = self._counts[[key not in found for key in self._keys]].sum()
        if stray and (len(set(found.values())) < 2 or stray > _STRAY_SHARE * self._counts.sum()):
            return None
        return found

    def flag(self, meanings: dict[str, bool]) -> Array:
        """Read a flag as 0 and 1."""
        return self._rows([meanings.get(key, np.nan) for key in self._keys])
