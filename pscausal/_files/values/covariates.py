"""Whether a baseline column holds numbers, dates or categories."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._utils.checks import listing
from ..._utils.typing import Array
from ..source import Remarks, tidy
from .columns import Column
from .spellings import NEARLY

# Few categories have more levels than the months; with more, a quantity is likelier.
_FEW_LEVELS = 12
# Where half of the values have labels, they are a category if the rest are only stray rows.
_NEARLY_ALL = 0.95


def read_covariate(
    column: Column, read: Callable[[Column], Array], remarks: Remarks, *, categorical: bool
) -> Array | pd.Categorical:
    """Return floats or categories; NaN where missing or unusable."""
    if categorical or column.kind == "category" or _mostly_labelled(column):
        return _categories(column, remarks)
    if column.is_numeric:
        numbers = read(column)
        if column.kind == "text" and (np.nan_to_num(numbers) % 1 == 0).all():
            many = (~column.absent).sum() > _FEW_LEVELS
            (remarks.warnings if many else remarks.notes).append(
                f"{column.name} is stored as text, so its {(~column.absent).sum():,} codes are "
                "categories. If it is a quantity, store it as numbers."
            )
            return _categories(column, remarks)
        _doubt_numbers(column, remarks)
        return numbers
    if dates := column.dates:
        remarks.notes += [dates.note] if dates.note else []
        return dates.days
    texts = column.texts[~column.absent]
    nearly = [text for text in texts if NEARLY.fullmatch(text)]
    if len(nearly) > max(_FEW_LEVELS, len(texts) / 2):
        raise ValueError(
            f"Column {column.name!r} holds values such as {listing(nearly[:3])}, which are "
            "neither plain numbers nor clearly labels. Remove their units (write dates as "
            f"2024-12-31), or pass --categorical {column.name}."
        )
    return _categories(column, remarks)


def _mostly_labelled(column: Column) -> bool:
    """Tell a coded category from a scale on which only the ends, or a few codes, have labels."""
    if not column.labels:
        return False
    labelled = column.labelled
    most_rows = column.counts[labelled].sum() > _NEARLY_ALL * column.counts[~column.absent].sum()
    n_values = (~column.absent).sum()
    return bool(labelled.sum() > n_values / 2 or (most_rows and labelled.sum() == n_values / 2))


def _doubt_numbers(column: Column, remarks: Remarks) -> None:
    if column.labels and (labelled := column.labelled).any():
        values = column.readings["."]
        plain = values[~labelled & np.isfinite(values)]
        step = max(1, np.diff(np.unique(plain)).max(initial=1))
        low, high = plain.min(initial=np.inf) - step, plain.max(initial=-np.inf) + step
        remarks.notes.append(
            f"{column.name} is read as numbers, since only these have labels: "
            f"{column.shown(np.flatnonzero(labelled))}."
        )
        # A long scale has labels at both its ends; other labels among many values explain codes.
        inside = (values >= low) & (values <= high)
        ends = (labelled & inside & (values < low + step)).any()
        ends &= (labelled & inside & (values > high - step)).any()
        doubtful = ~inside | (len(plain) > _FEW_LEVELS and not ends)
        if len(apart := np.flatnonzero(labelled & doubtful & ~column.vouched)):
            remarks.warnings.append(
                f"In {column.name}, {column.shown(apart)} counts as a number. If it marks a gap, "
                f"pass {column.option('--missing', apart)}."
            )
    elif not column.holds_numbers:
        whole = map(tidy, column.distinct[column.readings["."][:-1] % 1 == 0])
        if padded := [text for text in whole if re.fullmatch(r"0\d+", text)]:
            remarks.notes.append(
                f"{column.name} is read as numbers, but {listing(padded[:2])} look "
                f"like codes. If they are, pass --categorical {column.name}."
            )


def _categories(column: Column, remarks: Remarks) -> pd.Categorical:
    present = np.flatnonzero(~column.absent)
    note_spellings(column, remarks)
    note_levels_like_gaps(column, remarks)
    rows = pd.Series(column.counts[present]).groupby(column.levels[present]).sum()
    if lone := rows.index[rows == 1].tolist():
        remarks.notes.append(
            f"In {column.name}, only one row has {listing(lone, 3)}: check the spelling."
        )
    names = pd.Index(pd.unique(column.levels[_in_order(column, present)]), dtype=object)
    codes = np.where(column.absent, -1, names.get_indexer(column.levels))
    return pd.Categorical.from_codes(codes[column.codes], names)


def _in_order(column: Column, values: Array) -> Array:
    """Sort values as the file declares them, or else by their codes, or else by their names."""
    if column.order:
        places = {tidy(level): place for place, level in enumerate(column.order)}
        ranks = np.array([places.get(text, len(places)) for text in column.texts[values]])
    elif np.isnan(ranks := column.readings[column.mark or "."][values]).any():
        ranks = (column.texts if column.labels else column.levels)[values]
    return values[np.argsort(ranks, kind="stable")]


def note_spellings(column: Column, remarks: Remarks) -> None:
    """Say which values of a category were merged, and which were kept though they look alike."""
    present, name = ~column.absent, column.name
    if merged := len(set(column.texts[present])) - len(set(column.label_keys[present])):
        others = column.texts[present & (column.texts != column.levels)]
        what = "codes that repeat a label" if column.labels else "other spellings of labels"
        shown = "" if column.labels else f": {listing(dict.fromkeys(others), 3)}"
        remarks.notes.append(f"In {name}, {merged} {what} were merged{shown}.")
    if (apart := column.spelt_apart & present).any():
        remarks.notes.append(
            f"In {name}, {column.shown(column.commonest(apart))} are kept apart, since more than "
            "one letter case is common. If they mean the same, spell them alike."
        )


def note_levels_like_gaps(column: Column, remarks: Remarks) -> None:
    """Point out declared levels such as "NA", which may be a region or a gap."""
    if not (column.order or column.labels):
        return
    for value in np.flatnonzero(column.levels_like_gaps):
        remarks.notes.append(
            f"In {column.name}, the file declares {column.shown([value])} a level. If it marks a "
            f"gap, pass {column.option('--missing', [value])}."
        )
