"""Checks of options and sizes, and the helpers that word their messages."""

import difflib
import warnings
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

# Past these sizes one array would take gigabytes, or one fit days: more likely a slip than a wish.
MAX_TIMES = 5_000
MAX_ROWS_BY_TIMES = 100_000_000
MAX_REPLICATES = 100_000
MAX_REPLICATES_BY_ESTIMATES = 250_000_000
MAX_COLUMNS = 2_000
MAX_ROWS_BY_COLUMNS = 250_000_000


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values for a message."""
    items = [repr(v.item() if isinstance(v, np.generic) else v) for v in values]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def named(labels: Collection[object]) -> str:
    """Count some people for a message, and give the labels of the first few."""
    if len(labels) == 1:
        return f"person {listing(labels)}"
    return f"{len(labels):,} people ({listing(labels, 5)})"


def suggestion(name: object, known: Iterable[object]) -> str:
    """Name the nearest known name, or else list the known ones."""
    names = {str(k).casefold(): k for k in known}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if close:
        return f"Did you mean {names[close[0]]!r}?"
    return f"Choose from {listing(names.values(), 20)}."


def gist(message: str) -> str:
    """Return what a message shares with the same one about other figures."""
    return "".join(filter(str.isalpha, message))


def check_choice(name: str, value: Any, choices: Sequence[object]) -> None:
    """Refuse a value that is not one of `choices`."""
    if np.ndim(value) != 0 or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices)}; got {value!r}.")


def check_integer(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")


def check_replicates(n_bootstrap: Any) -> None:
    """Refuse a number of bootstrap replicates that is neither 0 nor of any use."""
    if n_bootstrap != 0:
        check_integer("n_bootstrap, unless it is 0,", n_bootstrap, 2)
        if n_bootstrap > MAX_REPLICATES:
            raise ValueError(
                f"n_bootstrap={n_bootstrap:,} is past the limit of {MAX_REPLICATES:,}. "
                "Use 500 to 5,000, which is enough for 95% limits."
            )


def check_number(
    name: str, value: object, low: float = -np.inf, high: float = np.inf, *, closed: bool = False
) -> float:
    """Return a number strictly between the limits; `closed` also admits `low`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (closed and number == low):
            return number
    limits = []
    if low > -np.inf:
        limits.append(f"{'at least' if closed else 'above'} {low:g}")
    if high < np.inf:
        limits.append(f"below {high:g}")
    wanted = f"a number {' and '.join(limits)}" if limits else "a finite number"
    raise ValueError(f"{name} must be {wanted}; got {value!r}.")


def check_width(n_rows: int, n_columns: int, cause: str = "") -> None:
    """Refuse a design matrix past the size limits, before it is built."""
    if n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_ROWS_BY_COLUMNS:
        raise ValueError(
            f"X would be {n_rows:,} rows by {n_columns:,} encoded columns; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_ROWS_BY_COLUMNS:,} values. {cause}Remove "
            "identifiers and free text from the covariates, or merge rare levels."
        )


def emit(found: Iterable[Warning], stacklevel: int = 3) -> None:
    """Raise warnings at the user's line."""
    for warning in found:
        warnings.warn(warning, stacklevel=stacklevel)
