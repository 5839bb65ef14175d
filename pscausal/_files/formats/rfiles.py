"""Read data frames from R's .rds and .RData files.

rdata parses them, and runs no code. Its conversion is not used, since that would convert every
object and column, and drops the attributes that hold labels and units.
"""

import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.typing import Array
from ..source import Request, Source, StoredColumn, find_header, names_in
from .encodings import assumed
from .storage import (
    DAY,
    categories,
    dates,
    declared_missing,
    in_days,
    not_plain,
    not_understood,
    opening,
    stored,
)

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
# Classes that leave numbers meaning what they say. Under any other they may be seconds, or a part.
_PLAIN = {
    *("numeric", "double", "integer", "logical", "matrix", "array", "table", "ts", "AsIs"),
    *("labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss", "vctrs_vctr"),
}
# The parts of lubridate's Period beside its seconds.
_PARTS = {"minute": 60, "hour": 3600, "day": DAY}
# The flags by which R marks a string's encoding.
_LATIN1, _UTF8 = 1 << 2, 1 << 3
_SAVE_ALONE = (
    "It is damaged, or holds an object that only R can read. In R, save the data frame alone "
    "with saveRDS()."
)


def read_r(path: Path, name: str, request: Request) -> Source:
    """Return the columns asked for, from the data frame that has them."""
    with opening(name, "R", _SAVE_ALONE):
        from .rparser import parse

        parsed = parse(path.read_bytes())
        reader = _Reader(request.encoding, parsed.extra.encoding)
        frames = dict(reader.frames(parsed.object, ""))
    if not frames:
        raise ValueError(f"{name} holds no data frame. In R, save one with saveRDS().")
    headers = {key: reader.strings(frame, "names") for key, frame in frames.items()}
    matches = {key: find_header([header], request.hints)[0] for key, header in headers.items()}
    chosen = request.table(matches, "data frame")
    if len(frames) > 1:
        reader.notes.append(f"The data are those of the data frame {chosen!r}.")
    places, nodes = request.places(headers[chosen]), frames[chosen].value

    def read(typed: str) -> StoredColumn:
        node = nodes[places[typed]]
        return replace(reader.column(typed, node), variable_label=reader.variable_label(node))

    columns = request.columns(places, read)
    return Source(columns, notes=reader.notes, header=names_in(headers[chosen]))


def lubridate_columns(note: bytes) -> dict[str, str]:
    """Return lubridate's classes by column, from the note that R leaves in an Arrow schema."""
    # A long note is compressed, and written as a vector of raw bytes (type 24).
    if packed := re.match(rb"A\n(?:2\n\d+\n\d+|3(?:\n.+){4})\n24\n\d+\n", note):
        note = zlib.decompress(bytes.fromhex(note[packed.end() :].decode()))
    if b"\nlubridate\n" not in note:
        return {}
    from .rparser import parse

    parsed = parse(note)
    reader, found = _Reader(None, parsed.extra.encoding), {}
    for name, column in reader.items(reader.items(parsed.object).get("columns")).items():
        classes = reader.items(reader.items(column).get("attributes")).get("class")
        if classes is not None and reader.strings(classes, "package") == ["lubridate"]:
            found[name] = reader.vector(classes)[0]
    return found


class _Reader:
    """Reads rdata's tree of R objects."""

    def __init__(self, chosen: str | None, native: str | None) -> None:
        self.chosen, self.native = chosen, native
        self.notes: list[str] = []

    def text(self, char: Any) -> Any:
        if char.value is None:
            return np.nan
        marked = "utf-8" if char.info.gp & _UTF8 else "cp1252" if char.info.gp & _LATIN1 else None
        for encoding in (marked, self.chosen, self.native, "utf-8"):
            with suppress(UnicodeError, LookupError):
                if encoding:
                    return char.value.decode(encoding)
        if assumed("latin-1") not in self.notes:
            self.notes.append(assumed("latin-1"))
        return char.value.decode("latin-1")

    def pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                yield self.text((node.tag.referenced_object or node.tag).value), node.value[0]
            node = node.value[1]

    def items(self, node: Any) -> dict[str, Any]:
        """Return the named elements of a list; anything else has none."""
        if node is None or node.info.type.name != "VEC":
            return {}
        return dict(zip(self.strings(node, "names"), node.value, strict=False))

    def attribute(self, node: Any, name: str) -> Any:
        return dict(self.pairs(node.attributes)).get(name)

    def strings(self, node: Any, name: str) -> list[Any]:
        found = self.attribute(node, name)
        return [] if found is None else self.vector(found).tolist()

    def vector(self, node: Any) -> Array:
        if node.info.type.name == "STR":
            return np.array([self.text(char) for char in node.value], dtype=object)
        values = np.ma.filled(node.value.astype(float), np.nan)
        return np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that signals

    def frames(self, node: Any, name: str) -> Iterator[tuple[str, Any]]:
        """Yield the data frames in a workspace, or in lists, under the names that R would use."""
        if node.info.type.name == "LIST":
            for key, child in self.pairs(node):
                yield from self.frames(child, key)
        elif node.info.type.name == "VEC":
            classes = self.strings(node, "class")
            if "data.frame" in classes:
                yield name or "data", node
            elif classes in ([], ["list"]):
                keys = self.strings(node, "names") or [""] * len(node.value)
                for k, (key, child) in enumerate(zip(keys, node.value, strict=True), 1):
                    part = key if key and keys.count(key) == 1 else k
                    yield from self.frames(child, f"{name}${part}" if name else str(part))

    def column(self, name: str, node: Any) -> StoredColumn:
        storage, classes = node.info.type.name, self.strings(node, "class")
        form = f"the R class {'/'.join(classes)}" if classes else "a list, matrix or the like"
        # scale() leaves a matrix of one column, which is as good as a vector.
        if (
            storage not in ("LGL", "INT", "REAL", "STR")
            or np.prod(self.strings(node, "dim")[1:]) > 1
        ):
            raise not_plain(name, form)
        if "integer64" in classes:
            whole = np.asarray(node.value, dtype=np.float64).view(np.int64)
            gaps = whole == np.iinfo(np.int64).min
            return stored(
                np.where(gaps, np.nan, whole.astype(object)) if gaps.any() else whole, "number"
            )
        values = self.vector(node)
        if storage == "STR" or _PLAIN.issuperset(classes):
            return self._labelled(name, node, values)
        if "factor" in classes:
            levels = np.array([np.nan, *self.strings(node, "levels")], dtype=object)
            cells = levels[np.nan_to_num(values).astype(int)]
            return categories(pd.Categorical(cells, pd.Index(levels).dropna().unique()))
        if "Date" in classes:
            return stored(dates(values * DAY, "1970-01-01", name), "date")
        if "POSIXct" in classes:
            moments = pd.DatetimeIndex(dates(values, "1970-01-01", name), tz="UTC")
            zone = next(iter(self.strings(node, "tzone")), "") or "UTC"
            with suppress(KeyError, ValueError):  # a zone that is unknown here leaves them in UTC
                moments = moments.tz_convert(zone)
            return stored(moments.array, "date")
        if "difftime" in classes and (unit := "".join(self.strings(node, "units"))) in _SECONDS:
            return in_days(values * _SECONDS[unit], unit, name)
        if classes == ["Duration"]:
            return in_days(values, "seconds", name)
        if classes == ["Period"]:
            return in_days(values + self._period(name, node), "several units", name)
        raise not_understood(
            name, form, ", as with as.numeric() or format() in R, and check its unit"
        )

    def variable_label(self, node: Any) -> str:
        """Return the label that haven and Hmisc keep, if that attribute is a single string."""
        found = self.attribute(node, "label")
        if found is None or found.info.type.name != "STR":
            return ""
        texts = self.vector(found)
        return texts[0] if len(texts) == 1 and isinstance(texts[0], str) else ""

    def _period(self, name: str, node: Any) -> Array:
        """Return the seconds in a Period's minutes, hours and days."""
        parts = {part: self.strings(node, part) for part in (*_PARTS, "month", "year")}
        if any(len(values) != len(node.value) for values in parts.values()):
            raise not_plain(name, "the R class Period, with parts of unequal length")
        if np.nan_to_num([parts["month"], parts["year"]]).any():
            raise ValueError(
                f"Column {name!r} has the R class Period, with months or years, whose length in "
                'days varies. Convert it in R, as with lubridate::time_length(x, "day").'
            )
        return np.dot(list(_PARTS.values()), [parts[part] for part in _PARTS])

    def _labelled(self, name: str, node: Any, values: Array) -> StoredColumn:
        """Apply the labels and missing values that haven keeps from SPSS, Stata and SAS."""
        codes, span = self.strings(node, "na_values"), self.strings(node, "na_range")

        def is_missing(cells: Array) -> Array:
            series = pd.Series(cells)
            listed = series.isin(codes) & series.notna()
            return (listed | series.between(*span) if span else listed).to_numpy()

        labels: dict[object, str] = {}
        if (named := self.attribute(node, "labels")) is not None:
            keys = self.vector(named)
            kept = ~(is_missing(keys) | pd.isna(keys))
            names = self.strings(named, "names")
            labels = {k: n for k, n, keep in zip(keys.tolist(), names, kept, strict=False) if keep}
        missing = is_missing(values)
        notes = declared_missing(name, values, missing)
        values[missing] = np.nan
        return stored(values, "text" if values.dtype == object else "number", labels, notes)
