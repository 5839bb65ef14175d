"""Rows of totals, which spreadsheets put among the rows of people."""

import argparse
import re
from collections.abc import Mapping

import numpy as np

from ..._utils.typing import Array
from ..remarks import Remarks
from ..source import folded
from ..values.columns import Column

_WORDS = re.compile(r"\b((sub)?tota(l|ls|le|al)|sum(me|a)?|gesamt\w*|mean|average|median)\b")
# Totals stand at the end, or under each arm; more rows without an arm are gaps.
_MOST_ROWS = 10
# A number may equal the sum of fewer others by chance.
_FEWEST_TERMS = 5


def check_totals(
    columns: Mapping[str, Column], passed: Array, args: argparse.Namespace, remarks: Remarks
) -> None:
    """Refuse a row that is in no arm, and is named as a total or holds a column's sum."""
    if (arm := columns.get(args.assigned)) is None:
        return
    rows = np.flatnonzero(((arm.counts == 1) | arm.absent)[arm.codes] & passed)
    for row in rows[-_MOST_ROWS:]:
        for name in (args.assigned, args.time, args.event, args.received, args.id):
            if name in columns and (sign := _sign(columns[name], row)):
                text = f"{arm.place(row)} looks like a row of totals: {sign}."
                if not args.drop_incomplete:
                    raise ValueError(f"In {args.file.name}, {text} Remove that row.")
                remarks.notes.append(f"In {args.file.name}, {text}")
                break


def _sign(column: Column, row: int) -> str:
    cell = column.cells.iloc[row]
    if isinstance(cell, str) and _WORDS.search(folded(cell)):
        return f"{column.name} is {cell[:40]!r}"
    if column.is_numeric:
        numbers = column.numbers(column.mark or ".")
        others = np.nan_to_num(np.delete(numbers, row))
        # The sum may be shown with fewer digits than its terms.
        close = abs(others.sum() - numbers[row]) <= min(0.5, others.sum() / 100)
        if close and np.count_nonzero(others) >= _FEWEST_TERMS:
            return f"its {column.name} is the sum of the other rows"
    return ""
