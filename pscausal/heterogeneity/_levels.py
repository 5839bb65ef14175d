"""From a column to the subgroups that it defines."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._data.table import plain_values
from .._utils.typing import Array

# Codes and scores seldom have more distinct numbers than this. Any other column is cut at tertiles.
_FEW_NUMBERS = 10


def is_cut(stored: pd.Series) -> bool:
    """Say whether a column's subgroups are its tertiles."""
    if isinstance(stored.dtype, pd.CategoricalDtype):
        return False
    column = plain_values(stored)
    return column.dtype.kind in "iufmM" and column.nunique() > _FEW_NUMBERS


def levels_of(stored: pd.Series, most: int | None = None) -> dict[str, Array]:
    """Map each level's label to the mask of its rows. Gaps are the level ``missing``."""
    column, declared = plain_values(stored), isinstance(stored.dtype, pd.CategoricalDtype)
    gaps = column.isna().to_numpy()
    if is_cut(stored):
        masks = _tertiles(column)
    else:
        order = list(stored.cat.categories) if declared else _sorted(pd.factorize(column)[1])
        if most is not None and column.nunique() > most:
            raise ValueError(
                f"Column {stored.name!r} has {column.nunique():,} levels, and the limit for "
                f"subgroups is {most}. Merge them, or leave the column out."
            )
        if declared:
            codes = stored.cat.codes.to_numpy()
        else:
            codes, seen = pd.factorize(column)
            place = {level: code for code, level in enumerate(order)}
            codes = np.array([*(place[level] for level in seen), -1])[codes]
        masks = {}
        for code, level in enumerate(order):
            masks[_label(level) if _label(level) not in masks else repr(level)] = codes == code
    masks["(missing)" if "missing" in masks else "missing"] = gaps
    return {label: mask for label, mask in masks.items() if mask.any()}


def _sorted(values: Iterable[Any]) -> list[Any]:
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=repr)


def _label(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _tertiles(column: pd.Series) -> dict[str, Array]:
    # By whole ranks: at an exact third, rounding would decide what a quantile is.
    ordered = column.dropna().sort_values()
    cuts = ordered.iloc[[(k * len(ordered) - 1) // 3 for k in (1, 2)]].drop_duplicates().tolist()
    if cuts[-1] == column.max():  # most rows have the largest value
        cuts = sorted({*cuts[:-1], column[column < cuts[-1]].max()})
    shown = [f"{cut:.4g}" if isinstance(cut, float) else str(cut) for cut in cuts]
    if len(set(shown)) < len(shown):
        shown = list(map(_label, cuts))
    labels = [
        f"≤ {shown[0]}",
        *(f"{a} to {b}" for a, b in itertools.pairwise(shown)),
        f"> {shown[-1]}",
    ]
    code = sum((column > cut).fillna(False).to_numpy(dtype=int) for cut in cuts)
    return {label: (code == k) & column.notna().to_numpy() for k, label in enumerate(labels)}
