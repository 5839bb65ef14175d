"""A file's column as its distinct values: which are missing, and how each is named."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ..._utils.typing import Array
from ..source import Kind, Source, folded, tidy
from .dates import Dates, stored_dates, typed_days, unpacked, written_dates
from .spellings import (
    MARKS,
    MISSING,
    as_number,
    as_option,
    evident_mark,
    key_among,
    label_key,
    readings,
    shared_keys,
    used_apart,
)

# A tenth of a millisecond, in days: clock times that differ by less are rounding errors.
_INSTANT = 1e-9
# More distinct numbers than this are measurements, even where a word fills most rows.
_MOST_CODES = 10
# Plain numbers, of which there may be a million, need no tidying unless they end as 2.0 does.
_ITS_OWN_KEY = re.compile(r"-?[0-9]++(\.0*+[1-9][0-9]*+)?")


@dataclass(frozen=True)
class Column:
    """A column's `cells`, indexed by their `unit` in the file, and its value `labels` by key.

    Meaning is worked out once per distinct value and spread over the rows by `codes`. The last
    distinct value is the empty cell. `declared` are the user's codes for a gap, and `real` values
    that the user vouches for. `order` holds the levels that the file declares, and `apart` the
    keys that stand for two of its declared names. A column of selected rows knows the `whole`, so
    that a selection cannot change what a value means. The columns `beside` it are those in use from
    its file, with all their rows, which may show the order of its dates.
    """

    name: str
    cells: pd.Series
    labels: dict[str, str] = field(default_factory=dict)
    kind: Kind = "unknown"
    unit: str = "row"
    usual_mark: str | None = "."
    declared: tuple[str, ...] = ()
    real: tuple[str, ...] = ()
    order: tuple[str, ...] = ()
    apart: frozenset[str] = frozenset()
    whole: "Column | None" = None
    beside: tuple["Column", ...] = field(default=(), repr=False)
    variable_label: str = ""

    @classmethod
    def from_source(cls, name: str, source: Source) -> Self:
        """Take a column from a file."""
        stored = source.columns[name]
        kind = stored.kind
        cells = stored.values / pd.Timedelta(days=1) if kind == "duration" else stored.values
        named = {code: tidy(text) for code, text in stored.labels.items() if tidy(text)}
        apart = frozenset(
            shared_keys(stored.levels) | shared_keys(named) | shared_keys(named.values())
        )
        labels = {key_among(code, apart): text for code, text in named.items()}
        return cls(
            name,
            cells,
            labels,
            kind,
            source.unit,
            source.decimal,
            order=stored.levels,
            apart=apart,
            variable_label=stored.variable_label,
        )

    def take(self, rows: Array) -> Self:
        """Keep the rows of a mask."""
        if rows.all():
            return self
        return replace(self, cells=self.cells[rows], whole=self.whole or self)

    def at(self, rows: Array) -> Self:
        """Put the cells in the order of these row numbers; -1 gives an empty cell."""
        cells = self.cells.reset_index(drop=True).reindex(rows)
        return replace(self, cells=cells.set_axis(self.cells.index[rows]))

    def place(self, row: int | np.integer) -> str:
        """Say where in its file a row is."""
        unit, _, file = self.unit.partition(" ")
        return f"{unit} {self.cells.index[row]} {file}".strip()

    @property
    def holds_numbers(self) -> bool:
        """Whether the cells are stored as numbers."""
        return self.cells.dtype.kind in "iuf"

    @cached_property
    def _factorized(self) -> tuple[Array, pd.Index]:
        return pd.factorize(self.cells)

    @property
    def codes(self) -> Array:
        """Each row's distinct value; -1, the last, for an empty cell."""
        return self._factorized[0]

    @property
    def distinct(self) -> Array:
        """The distinct values as they are stored, without the empty cell."""
        return np.asarray(self._factorized[1], dtype=object)

    @cached_property
    def counts(self) -> Array:
        """The rows with each distinct value."""
        return np.roll(np.bincount(self.codes + 1, minlength=len(self._factorized[1]) + 1), -1)

    @cached_property
    def _spelt(self) -> tuple[Array, Array]:
        texts = np.array([*map(str, self.distinct), ""], dtype=object)
        keys = texts.copy()
        for k, text in enumerate(texts):
            if not _ITS_OWN_KEY.fullmatch(text):
                texts[k] = tidy(text)
                keys[k] = label_key(texts[k])
        return texts, keys

    @property
    def texts(self) -> Array:
        """The distinct values as tidy text."""
        return self._spelt[0]

    @cached_property
    def _apart(self) -> frozenset[str]:
        """The keys within which letter case counts: as declared, or by common use."""
        if self.whole:
            return self.whole._apart
        if self.order or self.cells.dtype.kind != "O":
            return self.apart
        return self.apart | used_apart(*self._spelt, self.counts)

    @cached_property
    def keys(self) -> Array:
        """The distinct values in the form in which they are compared."""
        texts, keys = self._spelt
        return np.where([key in self._apart for key in keys], texts, keys) if self._apart else keys

    @cached_property
    def label_keys(self) -> Array:
        """The same, with value labels in place of the codes that have one."""
        if not self.labels:
            return self.keys
        names = (
            key_among(self.labels[k], self._apart) if k in self.labels else k for k in self.keys
        )
        return np.array(list(names), dtype=object)

    def matching(self, typed: str) -> Array:
        """Mark the distinct values that a user's word names: as a code, or else as a label."""
        key = key_among(typed, self._apart)
        if self.holds_numbers:
            found = np.append(self._factorized[1].to_numpy() == as_number(key), False)
        else:
            found = self.keys == key
            if not found.any() and label_key(typed) not in self.apart:
                found = self._spelt[1] == label_key(typed)
        if typed_days(tidy(typed)):
            found |= self._on_date(tidy(typed), spelt_alike=bool(found.any()))
        if self.labels and not found.any() and key not in self.labels:
            found = self.label_keys == key
        # A reader of numbers keeps no record of how a gap was spelt.
        found[-1] = key == "" or (key.lower() in MISSING and not found.any())
        return found & (self.counts > 0)

    def _matching_any(self, words: Iterable[str]) -> Array:
        return np.any([np.zeros(len(self.counts), dtype=bool), *map(self.matching, words)], axis=0)

    def _on_date(self, word: str, *, spelt_alike: bool) -> Array:
        """Mark the values on a date, however either is spelt; a day holds all its clock times."""
        try:
            dates = self._dates_without(self._usually_absent)
        except ValueError:  # the column's order is open, so only its own spelling is sure
            if not spelt_alike:
                raise
            return np.zeros(len(self.counts), dtype=bool)
        dates = dates or Dates(unpacked(self._all_readings["."]))
        days = dates.days if ":" in word else np.floor(dates.days)
        meant = typed_days(word, dates.order)
        found = np.any([np.abs(days - day) < _INSTANT for day in meant], axis=0)
        if len(meant) > 1 and found.any():
            raise ValueError(
                f"For {self.name}, {word!r} could have the day or the month first. Write it as "
                "2024-12-31."
            )
        return found

    def split(self, typed: str) -> list[str]:
        """Split at commas, except at those within one of the column's values."""
        pieces, values = typed.split(","), []
        while pieces:
            joined = (n for n in range(len(pieces), 1, -1) if self._has(",".join(pieces[:n])))
            length = next(joined, 1)
            values.append(",".join(pieces[:length]))
            del pieces[:length]
        return values

    def _has(self, text: str) -> bool:
        """Whether a value is spelt so; `matching` would take "1,0" for the number 1."""
        spelt = self.labels.values() if self.holds_numbers else [*self.texts, *self.labels.values()]
        known = folded(text) in (folded(value) for value in spelt if "," in value)
        return known or bool(typed_days(tidy(text)))

    @cached_property
    def _usually_absent(self) -> Array:
        found = np.zeros(len(self.counts), dtype=bool)
        if self.labels or self.cells.dtype.kind not in "iufM":
            found |= self._spelt_as_gaps & ~self.declared_levels
        for word in self.real:
            if label_key(word) in MISSING:
                found &= ~self.matching(word)
        found[-1] = True
        return found

    @cached_property
    def _spelt_as_gaps(self) -> Array:
        names = self.label_keys if self.labels else [*self.distinct, ""]
        return np.array([folded(name) in MISSING for name in names])

    @cached_property
    def declared_levels(self) -> Array:
        """Which distinct values the file declares to be categories."""
        if not (self.order or self.labels):
            return np.zeros(len(self.counts), dtype=bool)
        filled = self.keys != ""
        # Among measurements, the label "NA" explains a code and declares no category.
        return filled & bool(self.order or set(self.keys[filled]) <= set(self.labels))

    @property
    def levels_like_gaps(self) -> Array:
        """Which declared levels would be missing in a text file, and are not vouched for."""
        return self._spelt_as_gaps & ~self.absent & ~self.vouched

    @cached_property
    def labelled(self) -> Array:
        """Which distinct values have a label, and are not missing."""
        return self._matching_any(self.labels) & ~self.absent

    @property
    def vouched(self) -> Array:
        """Which distinct values the user has said are real."""
        return self._matching_any(self.real)

    @cached_property
    def absent(self) -> Array:
        """Which distinct values are missing."""
        return self._usually_absent | self._matching_any(self.declared)

    @cached_property
    def gaps(self) -> Array:
        """Which rows are missing."""
        if self.cells.dtype.kind in "iufM" and not (self.labels or self.declared):
            return self.cells.isna().to_numpy()
        return self.absent[self.codes]

    @cached_property
    def _all_readings(self) -> dict[str, Array]:
        if self.holds_numbers or self.cells.dtype.kind == "b":
            plain = np.append(self._factorized[1].to_numpy(dtype=float), np.nan)
            return dict.fromkeys(MARKS, np.where(np.isinf(plain), np.nan, plain))
        # A workbook's cells are objects of any type, and a number among them has no mark.
        cells = self.distinct if self.cells.dtype == object else self.texts[:-1]
        return {mark: np.append(read, np.nan) for mark, read in readings(cells).items()}

    @cached_property
    def readings(self) -> dict[str, Array]:
        """The distinct values as numbers, under each decimal mark."""
        return {m: np.where(self.absent, np.nan, read) for m, read in self._all_readings.items()}

    def _dates_without(self, absent: Array) -> Dates | None:
        if self.cells.dtype.kind == "M":
            dates = stored_dates(self._factorized[1])
            return replace(dates, days=np.where(absent, np.nan, dates.days))
        if self.holds_numbers:
            return None
        others = (column._texts_without(column.absent) for column in self.beside if column._is_text)
        return written_dates(self._texts_without(absent), self.name, others)

    @property
    def _is_text(self) -> bool:
        return self.cells.dtype.kind == "O" and not self.is_numeric

    def _texts_without(self, absent: Array) -> list[str]:
        return list(np.where(absent, "", self.texts))

    @cached_property
    def dates(self) -> Dates | None:
        """The rows as dates, if most values are dates that read one way only."""
        dates = None if self.is_numeric else self._dates_without(self.absent)
        return dates and dates.take(self.codes)

    @property
    def holds_dates(self) -> bool:
        """Whether most values are dates, even if their order is open."""
        try:
            return self.dates is not None
        except ValueError:
            return True

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark that this column's values show, if they do."""
        return None if self.holds_numbers else evident_mark(self.readings)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether any words in the column are strays among numbers, rather than levels."""
        if self.cells.dtype.kind in "iufM":
            return self.holds_numbers
        numeric = np.isfinite(self.readings[self.mark or "."])
        words = ~numeric & ~self.absent
        most_rows = self.counts[numeric].sum() > self.counts[words].sum()
        return bool(most_rows or numeric.sum() > max(_MOST_CODES, words.sum()))

    def numbers(self, chosen: str | None = None, shown: str | None = None) -> Array:
        """Read numbers by the `chosen` mark, or the column's, or the one `shown` by others."""
        if self.holds_numbers:
            numbers = self.cells.to_numpy(dtype=float)
            return np.where(self.gaps | np.isinf(numbers), np.nan, numbers)
        point, comma = self.readings["."], self.readings[","]
        mark = chosen or self.mark or shown
        if mark is None and len(differing := np.flatnonzero(np.abs(point - comma) > 0)):
            example = self.texts[differing[0]]
            if self.usual_mark is None or "," in example:
                raise ValueError(
                    f"In column {self.name!r}, {example!r} could be {point[differing[0]]:g} or "
                    f"{comma[differing[0]]:g}. Name the decimal mark: --decimal . or --decimal ,"
                )
        return self.readings[mark or "."][self.codes]

    @cached_property
    def levels(self) -> Array:
        """Each distinct value's name as a category: its label, in the commonest spelling."""
        names = [
            self.labels.get(key, text) for key, text in zip(self.keys, self.texts, strict=True)
        ]
        spellings: dict[str, str] = {}
        for _, name, key in sorted(zip(-self.counts, names, self.label_keys, strict=True)):
            spellings.setdefault(key, key if re.fullmatch(r"-?[1-9]\d*|0", key) else name)
        return np.array([spellings[key] for key in self.label_keys], dtype=object)

    @property
    def spelt_apart(self) -> Array:
        """Which distinct values are kept apart by a letter case that the file does not declare."""
        return pd.Index(self._spelt[1], dtype=object).isin(self._apart - self.apart)

    def other_cases(self, values: Array) -> Array:
        """Mark those of them that differ from the marked values in nothing else."""
        keys = self._spelt[1]
        return pd.Index(keys, dtype=object).isin(keys[values]) & self.spelt_apart & ~values

    def commonest(self, among: Array) -> list[int]:
        """List one distinct value per key of those marked, the commonest key first."""
        marked = np.flatnonzero(among & (self.counts > 0))
        first: dict[str, int] = {}
        rows: Counter[str] = Counter()
        for value in marked[np.argsort(-self.counts[marked], kind="stable")].tolist():
            first.setdefault(self.keys[value], value)
            rows[self.keys[value]] += int(self.counts[value])
        return [first[key] for key in sorted(rows, key=lambda key: (-rows[key], key))]

    def typed(self, value: int | np.integer) -> str:
        """Return the word that names a distinct value on the command line."""
        key = self.keys[value]
        if self.cells.dtype.kind == "M":
            return self.texts[value].removesuffix(" 00:00:00")
        return key if self.holds_numbers or key.lstrip("-").isdigit() else self.texts[value]

    def option(self, name: str, values: Iterable[int | np.integer]) -> str:
        """Write the option `name` for distinct values of this column, as in --missing age=999."""
        return as_option(name, [f"{self.name}={','.join(map(self.typed, values))}"])

    def shown(self, values: Iterable[int | np.integer], most: int = 8) -> str:
        """Quote distinct values for a message, with the labels of their codes."""
        values, parts = list(values), []
        for value in values[:most]:
            word, label = self.typed(value)[:40], self.labels.get(self.keys[value])
            parts.append(f"{word} = {label!r}" if label else repr(word) if word else "blank")
        rest = f" and {len(values) - most:,} more" if len(values) > most else ""
        return ", ".join(parts) + rest
