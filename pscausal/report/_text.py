"""Numbers as a journal prints them, and data frames as tables of such text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..plot._style import decimals, decimals_for, fixed, with_limits
from ._blocks import Table

_HEADINGS = {
    "at_risk": "Followed beyond",
    "n_risk": "At risk",
    "received": "Treated as",
    "first": "First treated as",
    "p_value": "p-value",
    "p_interaction": "p for interaction",
    "n_rows": "Participants",
    "nuisance": "Model",
    "max_asd": "Largest SMD",
}
# Columns of numbers that come as text.
_NUMBERS = ("one", "zero", "bounds", "limits", "share")
_DECIMALS = {"max_asd": 2, "statistic": 2, "unweighted": 3, "weighted": 3, "departure": 3}


def p_value(value: float) -> str:
    """Write a p-value."""
    digits = 3 if round(value, 3) < 0.1 else 2
    return "<0.001" if value < 1e-3 else ">0.99" if value > 0.99 else f"{value:.{digits}f}"


def number(value: float) -> str:
    """Write three digits, or all those before the point."""
    size = np.log10(abs(value)) if 0 < abs(value) < np.inf else 2
    return fixed(value, max(2 - int(np.floor(size)), 0))


def percent(share: float) -> str:
    """Write a share, with a decimal where it would otherwise read as none or all."""
    return f"{fixed(100 * share, 0 if 0.02 < share < 0.98 else 1)}%"


def ratio(estimate: float, lower: float, upper: float) -> str:
    """Write a ratio with its limits, to the digits that tell the lower one from 0."""
    if is_unknown(estimate, lower, upper):
        return "cannot be estimated"
    return with_limits(
        estimate, lower, upper, decimals_for(estimate, lower, min(upper, 3 * estimate))
    )


def is_unknown(estimate: float, lower: float, upper: float) -> bool:
    """Say whether a ratio has no estimate, or limits that leave out no value."""
    return bool(np.isnan(estimate) or (lower == 0 and upper == np.inf))


def in_sentence(with_its_limits: str) -> str:
    """Say of an estimate's limits what they are."""
    return with_its_limits.replace("(", "(95% CI ")


def cells(rows: pd.DataFrame, like: pd.DataFrame | None = None) -> list[str]:
    """Write each row's estimate with its limits, to the digits that suit the rows `like`."""
    like = rows if like is None else like
    digits = map(decimals_for, like["estimate"], like["lower"], like["upper"])
    values = rows[["estimate", "lower", "upper"]].itertuples(index=False)
    return [
        "–" if np.isnan(estimate) else with_limits(estimate, lower, upper, count)
        for (estimate, lower, upper), count in zip(values, digits, strict=True)
    ]


def joined(items: Sequence[str], word: str = "and") -> str:
    """List items in a sentence."""
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def sentences(*texts: str) -> str:
    """Join whole sentences, leaving out those that are empty."""
    return " ".join(filter(None, texts))


def capital(text: str) -> str:
    """Begin a sentence, leaving the rest of a label as it is."""
    return text[:1].upper() + text[1:]


def table_of(
    frame: pd.DataFrame, caption: str, headings: Mapping[str, str] | None = None, **more: Any
) -> Table:
    """Write out a frame. A column without one of the `headings` has its name, in words."""
    names, headings = [str(name) for name in frame.columns], {**_HEADINGS, **(headings or {})}
    header = [headings.get(name, _title(name)) for name in names]
    numeric = [
        dtype.kind in "iuf" or name in _NUMBERS or title.endswith("CI)")
        for dtype, name, title in zip(frame.dtypes, names, header, strict=True)
    ]
    rows = [list(map(_cell, names, values)) for values in frame.itertuples(index=False)]
    return Table(caption, header, rows, numeric, **more)


def _title(name: str) -> str:
    """Spell out a column's code name. Any other heading may hold a label, and stays."""
    return name.replace("_", " ").capitalize() if name.isidentifier() and name.islower() else name


def _cell(column: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return f"{value:,}" if type(value) is int else str(value)
    if np.isnan(value):
        return "–"
    if column.startswith("p_"):
        return p_value(value)
    if column.endswith("_size"):
        return f"{value:,.0f}"
    if column.endswith("time"):
        return f"{value:g}"
    return fixed(value, _DECIMALS.get(column) or max(3, decimals(abs(value))))
