"""The window or the landmark: its length, whether follow-up allows it, and whom it leaves out."""

import argparse

import numpy as np

from ..._data.target import has_competing
from ..._data.timing import Timing
from ..._utils.typing import Array
from ..values.dates import spelt, typed_days
from .roles import RoleReader

_AS_LENGTH = "Give it as a length of time: with --origin, the days since each person's origin."


def _given(args: argparse.Namespace) -> dict[str, float | str]:
    given = {name: getattr(args, name) for name in ("window", "landmark")}
    return {name: value for name, value in given.items() if value is not None}


def check_timing(args: argparse.Namespace) -> None:
    """Refuse what is wrong whatever the file holds."""
    given = _given(args)
    if len(given) > 1:
        raise ValueError(
            "--window and --landmark are each a whole remedy for late switching. Choose one: a "
            "window keeps everybody, and a landmark only those who reach it."
        )
    if args.switch_time and not given and args.command == "analyze":
        raise ValueError(
            "--switch-time needs --window or --landmark. Only the living can switch, so taking "
            "that for receipt would bias the effects. Pass --window T to take the treatment that "
            "each person would be on at time T, keeping everybody; or --landmark T to analyse "
            "those who reach T. If people switch at progression, run pscausal crossover instead."
        )
    if "window" in given and not args.switch_time:
        raise ValueError(
            "--window needs to know when people switched: name that column with --switch-time. "
            "Without one, use --landmark, with the treatment at that time as --received."
        )
    for name, value in given.items():
        if not isinstance(value, str):
            _check_times(name, value, args)
        elif not args.origin:
            raise ValueError(f"--{name} {value} is a date, but there is no --origin. {_AS_LENGTH}")
        elif len(typed_days(value)) != 1:
            raise ValueError(
                f"--{name} {value} does not name one day. Write it as 2024-12-31, or give the days "
                "since each person's origin."
            )


def _check_times(name: str, length: float, args: argparse.Namespace) -> None:
    if name == "landmark" and (early := [f"{t:g}" for t in args.times or () if t <= length]):
        raise ValueError(
            f"--times {' '.join(early)} is not after the --landmark, {length:g}, which everybody "
            "who is analysed has reached. Times run from assignment: report later ones, or use "
            "--window."
        )


def read_timing(args: argparse.Namespace, y: Array, reader: RoleReader, kept: Array) -> Timing:
    """Return the option as a length of time, if follow-up reaches it."""
    if not (given := _given(args)):
        return Timing()
    ((name, length),) = given.items()
    if isinstance(length, str):
        length = _days_to(name, length, reader, kept)
        _check_times(name, length, args)
    timing = Timing(**{name: length})
    end = timing.histories(y).end
    unit = "days since each person's origin" if args.origin else f"the unit of {args.time}"
    if name == "window" and length > end.max():
        raise ValueError(
            f"--window {length:.10g} is past all follow-up, which ends at {end.max():g}, so "
            f"nobody's treatment is known then. Choose a shorter one, in {unit}."
        )
    for arm in np.unique(y["assigned"]) if name == "landmark" else ():
        if (last := end[y["assigned"] == arm].max()) <= length:
            raise ValueError(
                f"--landmark {length:.10g} leaves nobody in arm {arm}, whose follow-up ends at "
                f"{last:g}. Choose an earlier one, in {unit}."
            )
    if args.received and not args.switch_time:
        reader.remarks.notes.append(
            f"{args.received} was taken for the treatment at the landmark. If it records later "
            "switches too, name their times with --switch-time."
        )
    return timing


def _days_to(name: str, date: str, reader: RoleReader, kept: Array) -> float:
    """Turn a date into a length, which it is only if everybody has one origin."""
    assert reader.start is not None
    origin, starts = reader.columns[reader.args.origin], np.unique(reader.start[kept])
    if len(starts) > 1 or not origin.dates:
        why = f"has {len(starts):,} different values" if len(starts) > 1 else "holds numbers"
        raise ValueError(
            f"--{name} {date} is a date, but {origin.name} {why}, so it is no one length of time. "
            "Give the days since each person's origin."
        )
    if (days := round(float(typed_days(date)[0] - starts[0]), 9)) < 0:
        raise ValueError(
            f"--{name} {date} is before the origin, {spelt(starts[0])}. Choose a later date."
        )
    reader.remarks.notes.append(f"--{name} {date} is {days:g} days after everybody's origin.")
    return days


def left_at_landmark(timing: Timing, y: Array) -> dict[str, Array]:
    """Mark the rows that a landmark leaves out, by the reason."""
    if timing.landmark is None:
        return {}
    left = timing.histories(y).end <= timing.landmark
    ends = {"event": y["event"]} | ({"competing event": y["competing"]} if has_competing(y) else {})
    ends["censored"] = ~np.any(list(ends.values()), axis=0)
    return {f"{why} by the landmark": left & rows for why, rows in ends.items()}
