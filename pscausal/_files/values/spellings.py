"""How values are spelt: labels in any letter case, gaps, and numbers with either decimal mark."""

import re
import string
from collections import Counter
from collections.abc import Container, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._data.target import FLAG_WORDS
from ..._utils.typing import Array
from ..source import folded, tidy

# "none" is left out: it is too often a real level.
MISSING = frozenset(
    ["", ".", "._", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "\\n", "#n/a", "#null!"]
    + ["#value!", "#div/0!", "#ref!", "#num!", "#name?"]
    + [f".{letter}" for letter in string.ascii_lowercase]
)
# Three zeros may be thousands, so they are dropped only from a flag's 0 and 1.
_WHOLE = re.compile(r"^(?![2-9]\d*[.,]000$|1\d+[.,]000$)([+-]?\d+)[.,]0+$")
# Other letter cases of a label are slips of the hand up to this share of its rows.
_SLIPS = 0.1
MARKS = (".", ",")
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in MARKS}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in (MARKS, MARKS[::-1])
}
# Most measurements. A mark before three digits is left out, since it may group thousands.
_SIMPLE = re.compile(r"-?[0-9]++([.,](?![0-9]{3}$)|)[0-9]*+")
# The minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
# What is nearly a number: an amount of money, a value with a unit, a bound, or a date.
NEARLY = re.compile(
    r"[<>≤≥~(+-]?=? ?[$€£¥]? ?[\d.,]*\d[)-]? ?(%|[$€£¥]|[^\W\d][^\d]{0,9})?"
    r"|\d{1,4}[-/. ]?\w{1,9}[-/. ]?\d{2,4}([ T][\d:.]+.{0,6})?"
    r"|[^\W\d]{3,9} \d{1,2},? \d{4}"
)


def label_key(value: object) -> str:
    """Return the form in which labels are compared; 2, 2.0 and "2,00" are one label."""
    return _WHOLE.sub(r"\1", folded(value))


def key_among(value: object, apart: Container[str]) -> str:
    """Return a label's key, or its own spelling if that key's spellings are kept `apart`."""
    return tidy(value) if (key := label_key(value)) in apart else key


def shared_keys(names: Iterable[object]) -> set[str]:
    """Return the keys that two of these names share."""
    keys = Counter(map(label_key, set(map(tidy, names))))
    return {key for key, count in keys.items() if count > 1}


def used_apart(texts: Array, keys: Array, counts: Array) -> set[str]:
    """Return the keys whose other spellings are too common to be slips, as in AA, Aa and aa."""
    spellings: dict[str, Counter[str]] = {}
    for k in np.flatnonzero(pd.Index(keys, dtype=object).duplicated(keep=False)):
        if keys[k] not in FLAG_WORDS and keys[k] not in MISSING and np.isnan(as_number(keys[k])):
            spellings.setdefault(keys[k], Counter())[texts[k]] += counts[k]
    return {key for key, n in spellings.items() if n.total() - max(n.values()) > _SLIPS * n.total()}


def as_number(text: str) -> float:
    """Read a typed number with either decimal mark; NaN if it is none, or may be thousands."""
    try:
        return float(text.replace(",", ".")) if not re.search(r"_|,\d{3}$", text) else np.nan
    except ValueError:
        return np.nan


def as_option(option: str, words: Iterable[str]) -> str:
    """Write an option as it is typed, in the quotes that every shell takes."""
    quoted = (word if re.fullmatch(r"[\w.,=+/-]+", word) else f'"{word}"' for word in words)
    return " ".join([option, *quoted])


def _number(value: Any, mark: str) -> float:
    if not isinstance(value, str):
        return float(value) if isinstance(value, Real | Decimal | np.bool_) else np.nan
    text = tidy(value) if value.isascii() else tidy(value).translate(_TO_ASCII)
    if not _PLAIN[mark].fullmatch(text):
        if not (grouped := _GROUPED[mark].fullmatch(text)):
            return np.nan
        text = text.replace(grouped[1], "")
    return float(text.replace(mark, "."))


def readings(cells: Array) -> dict[str, Array]:
    """Read an array of objects under each decimal mark; what is no finite number becomes NaN."""
    # There may be a million, so the simple ones are read once for both marks.
    marks = [
        match[1] if isinstance(cell, str) and (match := _SIMPLE.fullmatch(cell)) else "?"
        for cell in cells
    ]
    shown = np.array(marks, dtype="U1")
    simple, commas = shown != "?", shown == ","
    numbers = np.full(len(cells), np.nan)
    numbers[simple & ~commas] = cells[simple & ~commas]
    numbers[commas] = [text.replace(",", ".") for text in cells[commas]]
    found = {}
    for mark in MARKS:
        read = np.where((shown == "") | (shown == mark), numbers, np.nan)
        read[~simple] = [_number(value, mark) for value in cells[~simple]]
        found[mark] = np.where(np.isfinite(read), read, np.nan)
    return found


def evident_mark(read: dict[str, Array]) -> str | None:
    """Return the mark under which more values are numbers, if there is one."""
    point, comma = (np.isfinite(read[mark]).sum() for mark in MARKS)
    return None if point == comma else "." if point > comma else ","
