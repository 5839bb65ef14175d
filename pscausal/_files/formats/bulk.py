"""Read large delimited text with pandas, once a scan has shown that every row is regular.

Whatever is in doubt is left to `records`, which decides what is a fault and names its line.
"""

import warnings
from collections.abc import Collection
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from ..._utils.typing import Array
from ..numbers import plain_marks
from ..source import tidy
from .records import Layout
from .scan import WIDEST, Scan, scan
from .storage import EXACT

# A column with this many distinct values among its first rows holds measurements, not codes.
_SAMPLE_ROWS, _MANY = 1000, 300
# The commonest gaps. A column with another is read again as text, so none is lost.
_GAPS = ("", " ", ".", "NA", "N/A", "NaN", "nan", "NULL", "#N/A")
# pandas' quick parser rounds as Python does, unless a number is wider than WIDEST or below this.
_SMALLEST = 1e-8


def read_regular(
    file: BinaryIO, layout: Layout, spelt: Collection[int]
) -> tuple[dict[str, pd.Series], str] | None:
    """Return the columns and the decimal mark of their numbers, or None if a row is irregular.

    A column comes as numbers only if they say all that its text does, and it is not in `spelt`.
    """
    start = file.tell()
    if layout.delimiter == " ":
        return None

    def parse(places: list[int], **options: Any) -> pd.DataFrame:
        file.seek(start)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such columns are read again
            return pd.read_csv(
                file,
                sep=layout.delimiter,
                header=None,
                names=range(len(layout.header)),
                usecols=places,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                **options,
            )

    places = sorted(set(layout.places.values()))
    try:
        mark, marks, dtypes = _plan(parse(places, dtype=object, nrows=_SAMPLE_ROWS), spelt)
        file.seek(start)
        if (seen := scan(file, layout, list(marks))) is None:
            return None
        frame = parse(
            places,
            dtype=dtypes,
            decimal=mark,
            na_values=dict.fromkeys(marks, _GAPS),
            float_precision="round_trip" if seen.widest > WIDEST else None,
        )
        if len(frame) != len(seen.filled):
            return None
        rows = slice(None) if seen.filled.all() else seen.filled
        columns = {j: column[rows] for j, column in frame.items()}
        if unclean := [j for j in marks if not _is_clean(columns[j], seen, len(marks[j]) == 2)]:
            columns |= dict(parse(unclean, dtype=object)[rows].items())
    except ValueError:  # pandas is lost, as in a long run of empty lines
        return None
    if _has_blank_row(list(columns.values())):
        return None
    for j, column in columns.items():
        column.index = seen.lines
        if column.dtype.kind == "f" and len(marks[j]) == 2 and not column.hasnans:
            columns[j] = column.astype("int64")  # only the blank lines made floats of them
    return {name: columns[j] for name, j in layout.places.items()}, mark


def _plan(
    sample: pd.DataFrame, spelt: Collection[int]
) -> tuple[str, dict[int, set[str]], dict[int, str]]:
    """Return the decimal mark, the marks that fit each column of numbers, and the others' types."""
    distinct = {j: set(cells.dropna()).difference(_GAPS) for j, cells in sample.items()}
    marks = {
        j: plain_marks([text.strip() for text in texts])
        for j, texts in distinct.items()
        if len(texts) >= _MANY
    }
    mark = "," if {","} in marks.values() and {"."} not in marks.values() else "."
    numeric = {j: fitting for j, fitting in marks.items() if mark in fitting and j not in spelt}
    dtypes = {j: "object" if j in marks else "category" for j in distinct if j not in numeric}
    return mark, numeric, dtypes


def _is_clean(column: pd.Series, seen: Scan, whole: bool) -> bool:
    """Whether a column went on as it began: 1.250 below whole numbers may be 1250."""
    place, values = column.name, column.to_numpy()
    if values.dtype.kind not in "if" or place in seen.coded or (whole and place in seen.grouped):
        return False
    if values.dtype.kind == "i":
        return True
    if max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= EXACT:
        return False
    tiny = values[(values < _SMALLEST) & (values > -_SMALLEST)]
    if (seen.widest <= WIDEST and tiny.any()) or (whole and (values % 1 > 0).any()):
        return False
    return _spelt_one_way(values, seen.shapes[place])


def _spelt_one_way(values: Array, shapes: Array) -> bool:
    """Whether equal numbers have equal shapes; as codes, 1.1 and 1.10 are two."""
    longer = values[shapes > 0]
    if not len(longer := longer[~np.isnan(longer)]):
        return True
    rows = np.flatnonzero((values >= longer.min()) & (values <= longer.max()))
    bits = pd.Index(values[rows].view(np.int64))  # so that -0.0 is not 0.0
    alike = bits.isin(longer.view(np.int64))
    (codes, distinct), shapes = bits[alike].factorize(), shapes[rows[alike]]
    one = np.zeros(len(distinct), shapes.dtype)
    one[codes] = shapes
    return bool((one[codes] == shapes).all())


def _has_blank_row(columns: list[pd.Series]) -> bool:
    """Whether some row shows nothing in these columns, and so may hold only spaces or quotes."""
    rows: Array | slice = slice(None)
    for column in sorted(columns, key=lambda column: column.dtype == object):
        cells = column.iloc[rows]
        blank = cells.isna()
        if cells.dtype.kind == "O":
            blank |= cells.isin([text for text in cells.unique() if not tidy(text)])
        rows = np.flatnonzero(blank) if isinstance(rows, slice) else rows[blank.to_numpy()]
        if not len(rows):
            return False
    return True
