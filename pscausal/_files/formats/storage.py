"""What the readers of binary formats share: columns from stored values, and their errors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..._utils.typing import Array
from ..source import Kind, StoredColumn, tidy

DAY = 86_400
# Floats cannot hold every whole number beyond this, and long identifiers must stay distinct.
EXACT = 2**53
# About 30,000 years, in seconds.
_LONGEST = 1e12


def stored(
    values: Array | ExtensionArray,
    kind: Kind,
    labels: dict[object, str] | None = None,
    notes: Sequence[str] = (),
) -> StoredColumn:
    """Return a column whose rows are numbered from 1."""
    dtype = object if values.dtype == object else None
    series = pd.Series(values, pd.RangeIndex(1, len(values) + 1), dtype)
    return StoredColumn(series, labels or {}, kind, notes=tuple(notes))


def categories(values: pd.Categorical) -> StoredColumn:
    """Return a column of the categories that a file declares, in their order."""
    column = stored(values.remove_unused_categories(), "category")
    return replace(column, levels=tuple(map(str, values.categories)))


def widened(values: Array) -> Array:
    """Widen single precision by way of text, so that a stored 0.1 is not after the time 0.1."""
    distinct, codes = np.unique(values.astype(np.float32), return_inverse=True)
    return distinct.astype(str).astype(float)[codes]


def durations(seconds: Array, name: str) -> Array:
    """Return seconds as timedeltas."""
    if (beyond := np.abs(seconds) > _LONGEST).any():
        raise ValueError(
            f"Column {name!r} is declared to hold dates or times, but its value in row "
            f"{beyond.argmax() + 1:,} cannot be one. Correct the value or the column's format."
        )
    return np.round(seconds * 1e6).astype("timedelta64[us]")


def in_days(seconds: Array, unit: str, name: str) -> StoredColumn:
    """Return a column of durations, which the file stores in `unit`."""
    notes = [f"{name} is stored as a time in {unit}, and was read in days."] * (unit != "days")
    return stored(durations(seconds, name), "duration", notes=notes)


def dates(seconds: Array, origin: str, name: str) -> Array:
    """Return seconds since `origin` as datetimes."""
    return np.datetime64(origin, "us") + durations(seconds, name)


def declared_missing(name: str, values: Array, missing: Array) -> list[str]:
    """Say which codes were set aside because the file declares them missing."""
    if not missing.any():
        return []
    codes = [
        f"{v:g}" if isinstance(v, float) else repr(v) for v in np.unique(values[missing]).tolist()
    ]
    shown = ", ".join(codes[:5]) + (", ..." if len(codes) > 5 else "")
    return [f"In {name}, the file declares {missing.sum():,} of the values missing ({shown})."]


def not_plain(name: str, form: str) -> ValueError:
    """Return the error for a column of lists, matrices or the like."""
    return ValueError(
        f"Column {name!r} ({form}) does not hold one plain value in each row. Save its parts as "
        "columns of their own."
    )


def not_understood(name: str, form: str, how: str = "") -> ValueError:
    """Return the error for a column whose stored numbers need not be the values that it shows."""
    return ValueError(
        f"Column {name!r} has {form}, which pscausal does not read. Save it as plain numbers, "
        f"dates or text{how}."
    )


@contextmanager
def opening(
    name: str, kind: str, remedy: str = "Copy or save it again, or save it as CSV."
) -> Iterator[None]:
    """Turn a reader's failure into a message that names the file and a remedy."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"Reading {kind} files needs pscausal's files extra: run `pip install '.[files]'` in "
            "your clone of pscausal. Or save the file as CSV."
        ) from error
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # each reader has exceptions of its own
        raise ValueError(
            f"{name} could not be read as {kind} ({tidy(error)[:200] or type(error).__name__}). "
            f"{remedy}"
        ) from error
