"""Numbers written with either decimal mark, and with or without grouped thousands."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from .._utils.typing import Array
from .source import tidy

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
