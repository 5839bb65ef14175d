"""The target `y`, and the other per-row inputs: weights and clusters."""

from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.recfunctions import repack_fields
from numpy.typing import ArrayLike

from .._utils.checks import check_number, listing
from .._utils.typing import Array, Rows, Target
from .table import materialised, plain_values
from .ties import tolerance

FIELDS = ("assigned", "received", "event", "time")
_DTYPES = {"assigned": "i1", "received": "i1", "event": "?", "time": "f8"}
_DTYPES |= {"competing": "?", "switch_time": "f8", "progression_time": "f8", "cutoff_time": "f8"}
_TIMING_FIELDS = ("switch_time", "progression_time", "cutoff_time")
# For each time that cannot come after the end of follow-up, what to do if it does.
_IF_LATE = {
    "switch_time": (
        "A switch after follow-up counts as none: leave it missing, and give the first treatment "
        "as received."
    ),
    "progression_time": "A progression after follow-up counts as none: leave it missing.",
}
FLAG_WORDS = dict.fromkeys(("1", "1.0", "y", "yes", "true"), True) | dict.fromkeys(
    ("0", "0.0", "n", "no", "false"), False
)
# Why a yes-or-no outcome takes no switch times, window or landmark.
NO_TIMING = (
    "A yes-or-no outcome does not say whether an event came before a switch or a landmark, so "
    "nothing can correct for late receipt. Take as received the treatment at a time before any "
    "event could occur, or give each person's own time to the event."
)
CUTOFF = (
    "A person's cut-off is the time from their entry to the date on which the trial's follow-up "
    "closed. It is known for everybody, even for those who had the event."
)


def make_target(
    *,
    assigned: ArrayLike,
    received: ArrayLike,
    time: ArrayLike,
    event: ArrayLike,
    competing: ArrayLike | None = None,
    switch_time: ArrayLike | None = None,
    progression_time: ArrayLike | None = None,
    cutoff_time: ArrayLike | None = None,
) -> Array:
    """Bundle assignment, treatment and follow-up into the `y` that the estimators take.

    Rows are matched by position; a pandas index plays no part. Flags may be booleans, 0/1,
    yes/no, Y/N or true/false, in any letter case.

    Parameters
    ----------
    assigned : array-like of shape (n_samples,)
        The arm to which each person was assigned.
    received : array-like of shape (n_samples,)
        The treatment that each person took, coded like `assigned`. With `switch_time`, the one
        that they ended on.
    time : array-like of shape (n_samples,), or float
        Follow-up until the event or censoring, at least 0. Timedeltas become days. One number,
        above 0, makes the outcome a yes or a no: it is seen for everybody at that time, which is
        then the reporting time.
    event : array-like of shape (n_samples,)
        1 if follow-up ended with the event, or for a yes-or-no outcome if it happened; else 0.
    competing : array-like of shape (n_samples,), optional
        1 if it ended with something that precludes the event, such as death from another cause.
        A row with neither flag is censored.
    switch_time : array-like of shape (n_samples,), optional
        When each person changed to `received` from the other treatment, in the unit of `time`.
        Missing or 0 means that they were on `received` throughout. The estimators then need a
        `window` or a `landmark`; those of `pscausal.crossover` need neither.
    progression_time : array-like of shape (n_samples,), optional
        When each person's disease progressed; missing if it did not during follow-up. It is for
        `pscausal.crossover`, and lets a window or a landmark warn of switches that follow it.
    cutoff_time : array-like of shape (n_samples,), optional
        The time from each person's entry to the trial's cut-off date, for those who had the event
        too. `pscausal.crossover` needs it for recensoring.

    Returns
    -------
    numpy.ndarray of shape (n_samples,)
        A structured array with the fields ``assigned``, ``received``, ``event`` and ``time``,
        and any of the others that were given.

    Examples
    --------
    >>> y = make_target(assigned=[1, 0], received=["Y", "n"], time=[3.5, 9], event=[True, False])
    >>> y["received"].tolist()
    [1, 0]
    """
    columns = {
        "assigned": _flag("assigned", assigned),
        "received": _flag("received", received),
        "event": _flag("event", event),
    }
    columns["time"] = _times(time, len(columns["event"]))
    if competing is not None:
        columns["competing"] = _flag("competing", competing)
    if switch_time is not None:
        columns["switch_time"] = _time_if_any("switch_time", switch_time, "switched")
    if progression_time is not None:
        columns["progression_time"] = _time_if_any(
            "progression_time", progression_time, "progressed"
        )
    if cutoff_time is not None:
        columns["cutoff_time"] = _cutoff_time(cutoff_time)
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values):,}" for name, values in columns.items())
        raise ValueError(f"The lengths differ: {lengths}. Take them all from the same rows.")
    if competing is not None and (both := columns["event"] & columns["competing"]).any():
        raise ValueError(
            f"{both.sum():,} rows have both event and competing, the first at position "
            f"{both.argmax()}. Each rules out the other: flag only whichever came first."
        )
    for name in _TIMING_FIELDS:
        if name in columns and _is_number(time):
            raise ValueError(f"{name} cannot be used with a number for time. {NO_TIMING}")
    check_order_of_times(columns, lambda rows: f"in {named_rows(rows)}")
    y = np.empty(len(columns["time"]), dtype=[(name, _DTYPES[name]) for name in columns])
    for name, values in columns.items():
        y[name] = values
    return y


def check_target(y: Target) -> Array:
    """Return a validated copy of a structured array or data frame with the target's fields."""
    remedy = "Build it with pscausal.make_target(assigned=..., received=..., time=..., event=...)."
    if y is None:
        raise ValueError(
            f"This estimator requires y to be passed, but the target y is None. {remedy}"
        )
    y = materialised("y", y)
    names = _field_names(y)
    if not names:
        raise TypeError(f"y must have the fields {listing(FIELDS)}; it has none. {remedy}")
    if missing := [name for name in FIELDS if name not in names]:
        raise ValueError(f"y lacks {listing(missing)}; it has {listing(names)}. {remedy}")
    return make_target(**{name: y[name] for name in _DTYPES if name in names})


def has_competing(y: Array) -> bool:
    """Say whether a checked target has a competing event."""
    return "competing" in _field_names(y)


def optional_field(y: Array, name: str) -> Array | None:
    """Return a field of a checked target, if it has it."""
    return y[name] if name in _field_names(y) else None


def switch_times(y: Array) -> Array | None:
    """Return a checked target's switch times, if it has that field."""
    return optional_field(y, "switch_time")


def without_switch_times(y: Array) -> Array:
    """Copy a checked target without them, or the progression and cut-off that go with them."""
    kept = [name for name in _field_names(y) if name not in _TIMING_FIELDS]
    return repack_fields(y[kept]).copy()


def named_rows(mask: Array) -> str:
    """Count the marked rows for a message, and give the first few."""
    count, plural = mask.sum(), "s" * int(mask.sum() != 1)
    return f"{count:,} row{plural}, at position{plural} {listing(np.flatnonzero(mask), 5)}"


def survival_target(time: Array, event: Array) -> Array:
    """Build scikit-survival's two-field target."""
    y = np.empty(len(time), dtype=[("event", "?"), ("time", "f8")])
    y["event"], y["time"] = event, time
    return y


def check_survival_target(y: Target, n_rows: int) -> tuple[Array, Array]:
    """Return (time, event) from fields of those names, or from two fields with the event first."""
    y = materialised("y", y)
    names = _field_names(y)
    if y is None:
        raise ValueError("A survival learner requires y to be passed, but the target y is None.")
    if "event" in names and "time" in names:
        names = ("event", "time")
    if len(names) != 2:
        raise ValueError(
            "A survival learner takes y as a structured array of two fields, "
            "the event flag and then the time, as scikit-survival's Surv.from_arrays makes it."
        )
    time, event = as_time(names[1], y[names[1]]), _flag(names[0], y[names[0]])
    check_length("y", len(time), n_rows)
    return time, event


def check_length(name: str, length: int, n_rows: int) -> None:
    """Refuse an input that does not have one entry per row."""
    if length != n_rows:
        raise ValueError(
            f"{name} has {length:,} rows but X has {n_rows:,}. Rows are matched by position: "
            "apply the same row filter to both."
        )


def check_weights(sample_weight: ArrayLike | None, n_rows: int) -> Array:
    """Return the weights as floats, all 1 if there are none."""
    if sample_weight is None:
        return np.ones(n_rows)
    weight = _non_negative("sample_weight", _column("sample_weight", sample_weight))
    check_length("sample_weight", len(weight), n_rows)
    if not weight.any():
        raise ValueError("sample_weight is zero for every row. Give some rows a positive weight.")
    return weight


def check_groups(groups: ArrayLike | None, n_rows: int, rows: Rows = slice(None)) -> Array:
    """Return the cluster labels of some `rows` as integer codes. The others may lack one."""
    values = _series("groups", groups)
    check_length("groups", len(values), n_rows)
    return pd.factorize(_column("groups", values.iloc[rows]))[0]


def as_time(name: str, values: Any) -> Array:
    """Return finite, non-negative times as floats."""
    column = _column(name, values)
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    if column.dtype.kind in "Mb":
        raise TypeError(
            f"{name} holds {'dates' if column.dtype.kind == 'M' else 'booleans'}, not durations. "
            "Pass the length of follow-up, such as the end date minus the start date."
        )
    return _non_negative(name, column)


def _is_number(time: Any) -> bool:
    return pd.api.types.is_scalar(time) or (isinstance(time, np.ndarray) and not time.ndim)


def _times(time: Any, n_rows: int) -> Array:
    if not _is_number(time):
        return as_time("time", time)
    time = time[()] if isinstance(time, np.ndarray) else time
    days = time / pd.Timedelta(days=1) if isinstance(time, timedelta | np.timedelta64) else time
    try:
        return np.full(n_rows, check_number("time", days, 0))
    except ValueError as error:
        raise ValueError(
            f"{error} For a yes-or-no outcome, give the time at which it is seen, or 1 if there is "
            "none. For times to an event, pass the column itself, such as df['days']."
        ) from None


def _time_if_any(name: str, values: Any, verb: str) -> Array:
    """Read the times of something that need not happen, with NaN where it did not."""
    column = plain_values(_series(name, values))
    time, known = np.full(len(column), np.nan), column.notna().to_numpy()
    if not known.any():
        return time
    column = plain_values(column[known])
    if column.dtype.kind in "iufm":
        time[known] = column / pd.Timedelta(days=1) if column.dtype.kind == "m" else column
    else:
        time[known] = as_time(name, column)
    for fault, bad in (("negative", time < 0), ("infinite", np.isinf(time))):
        if bad.any():
            raise ValueError(
                f"{name} is {fault} in {named_rows(bad)}. It runs from assignment, as time "
                f"does. Leave it missing for those who never {verb}."
            )
    return time


def _cutoff_time(values: Any) -> Array:
    if (unknown := plain_values(_series("cutoff_time", values)).isna().to_numpy()).any():
        raise ValueError(f"cutoff_time is missing in {named_rows(unknown)}. {CUTOFF}")
    return as_time("cutoff_time", values)


def check_order_of_times(columns: Mapping[str, Array], who: Callable[[Array], str]) -> None:
    """Refuse a switch or a progression after follow-up, and a cut-off before its end.

    `who` says where, given a mask of the rows.
    """
    time = columns["time"]
    for name in (name for name in _TIMING_FIELDS if name in columns):
        own = columns[name]
        beyond = own - time if name in _IF_LATE else time - own
        if (beyond > 0).any() and (wrong := beyond > tolerance(time, own)).any():
            raise ValueError(
                f"{name} is {'after' if name in _IF_LATE else 'before'} the end of follow-up "
                f"{who(wrong)}; the first has {own[wrong][0]:g} against a time of "
                f"{time[wrong][0]:g}. Check that both are in one unit. "
                + _IF_LATE.get(name, f"{CUTOFF} Censor any later follow-up at the cut-off.")
            )


def _field_names(y: Target) -> tuple[str, ...]:
    if hasattr(y, "columns"):
        return tuple(y.columns)
    return tuple(getattr(getattr(y, "dtype", None), "names", None) or ())


def _series(name: str, values: Any) -> pd.Series:
    values = materialised(name, values)
    if not isinstance(values, pd.Series):
        values = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim != 1:
            raise ValueError(
                f"{name} must hold one value per row, but has shape {values.shape}. "
                "Pass the column itself, such as df['arm']."
            )
        values = pd.Series(values)
    return values


def _column(name: str, values: Any) -> pd.Series:
    values = plain_values(_series(name, values))
    if missing := int(values.isna().sum()):
        raise ValueError(
            f"{name} has {missing:,} missing (NaN) of {len(values):,} values. Fill them in, or "
            "remove those rows from X and y yourself."
        )
    return values


def _non_negative(name: str, column: pd.Series) -> Array:
    if column.dtype.kind in "mMc":
        raise TypeError(f"{name} must hold real numbers, not {column.dtype}. Convert it.")
    try:
        values = column.to_numpy(dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric ({error}). Convert it to numbers.") from None
    for fault, bad in (("infinite or NaN", ~np.isfinite(values)), ("negative", values < 0)):
        if bad.any():
            raise ValueError(
                f"{name} has {bad.sum():,} {fault} of {len(values):,} values, the first at "
                f"position {bad.argmax()}. Correct them, or remove those rows yourself."
            )
    return values


def _flag(name: str, values: Any) -> Array:
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biu":
        flag = values == 1
        if (flag | (values == 0)).all():  # the usual case, and much the fastest
            return flag
    codes, labels = pd.factorize(_column(name, values))
    meanings = [
        bool(label) if label in (0, 1) else FLAG_WORDS.get(str(label).strip().lower())
        for label in labels
    ]
    if None in meanings:
        found = sorted(labels, key=str)
        remedy = (
            f"Say which label means 1, as in {name}=(column == {listing(found[-1:])})."
            if len(found) <= 2
            else "Keep the rows with the two values to compare, and recode those as 0 and 1."
        )
        raise ValueError(
            f"{name} must be a two-valued flag (0/1, true/false or yes/no), but its values are "
            f"{listing(found)}. {remedy}"
        )
    return np.array(meanings, dtype=bool)[codes]
