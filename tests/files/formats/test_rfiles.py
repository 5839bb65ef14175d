"""R's files, written here byte by byte so that the tests need no R."""

import struct

import numpy as np
import pandas as pd
import pytest

from pscausal._files.formats.dispatch import read_columns


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


NULL, GLOBAL, UNBOUND, BASE_NAMESPACE = map(ints, (254, 253, 252, 250))
HAS_ATTRIBUTES, HAS_TAG = 1 << 9, 1 << 10


def char(text):
    return ints(9, len(text)) + text.encode()


def symbol(name):
    return ints(1) + char(name)


def pairs(named):
    return b"".join(ints(2 | HAS_TAG) + symbol(k) + v for k, v in named.items()) + NULL


def vector(values, classes=(), **attributes):
    """Write numbers, strings, or a list of objects that are written already."""
    if isinstance(values[0], bytes):
        kind, body = 19, b"".join(values)
    elif isinstance(values[0], str):
        kind, body = 16, b"".join(map(char, values))
    else:
        kind, body = 14, np.asarray(values, ">f8").tobytes()
    attributes |= {"class": classes} if classes else {}
    rest = pairs({k: vector(v) for k, v in attributes.items()}) if attributes else b""
    return ints(kind | HAS_ATTRIBUTES * bool(rest), len(values)) + body + rest


def compact(name, state):
    return ints(238) + pairs({"": symbol(name)}) + state + NULL


def frame(**columns):
    return vector(list(columns.values()), ["data.frame"], names=list(columns))


@pytest.fixture
def read(tmp_path):
    def run(objects, names, **options):
        (path := tmp_path / "data").write_bytes(b"RDX2\nX\n" + ints(2, 0, 0) + pairs(objects))
        return read_columns(path, names, **options)

    return run


PROMISE = ints(5 | HAS_TAG) + GLOBAL + UNBOUND + symbol("x")
FUNCTION = ints(3 | HAS_TAG) + BASE_NAMESPACE + NULL + symbol("x")
OTHERS = {
    "an argument of a glm": PROMISE,
    "a function of base R": FUNCTION,
    "compiled code": ints(21, 1) + vector([0]) + ints(1, 3) + FUNCTION,
    "raw bytes": ints(24, 3) + b"abc",
    "a package": ints(248, 0, 1) + char("package:stats"),
    "a package's own vector": compact("mapped", vector([1])),
}


@pytest.mark.parametrize("other", OTHERS)
def test_other_objects_do_not_hide_the_table(read, other):
    objects = {"before": OTHERS[other], "d": frame(t=vector([3, 4])), "after": OTHERS[other]}
    assert read(objects, ["t"]).columns["t"].values.tolist() == [3, 4]


def test_an_object_that_cannot_be_passed_is_blamed_and_not_a_password(read):
    with pytest.raises(ValueError, match="WEAKREF.*only R can read.*saveRDS") as error:
        read({"weak": ints(23), "d": frame(t=vector([3]))}, ["t"])
    assert "password" not in str(error.value)


def test_a_falling_sequence_keeps_its_last_values(read):
    table = frame(id=compact("compact_intseq", vector([4, 4, -1])))
    assert read({"d": table}, ["id"]).columns["id"].values.tolist() == [4, 3, 2, 1]


def period(**parts):
    zeros = {part: [0, 0] for part in ("year", "month", "day", "hour", "minute")}
    return vector([30, np.nan], ["Period"], **zeros | parts)


@pytest.mark.parametrize(
    "column",
    [
        period(day=[2, np.nan], hour=[11, np.nan], minute=[59.5, np.nan]),
        vector([216_000, np.nan], ["Duration"]),
        vector([216_000, np.nan], ["hms", "difftime"], units=["secs"]),
        vector([60, np.nan], ["difftime"], units=["hours"]),
    ],
    ids=["Period", "Duration", "hms", "difftime"],
)
def test_lengths_of_time_are_days(read, column):
    source = read({"d": frame(t=column)}, ["t"])
    assert source.columns["t"].values.tolist() == [pd.Timedelta(days=2.5), pd.NaT]
    assert "read in days" in source.notes[0]


REFUSED = {
    "Period, with months": period(month=[1, 0]),
    "Period, with parts": period(day=[1]),
    "Interval": vector([1, 2], ["Interval"]),
    "class units": vector([1, 2], ["units"]),
    "novel/numeric": vector([1, 2], ["novel", "numeric"]),
    "difftime": vector([1, 2], ["difftime"], units=["fortnights"]),
    "Surv": vector([1, 2, 0, 1], ["Surv"], dim=[2, 2]),
    "a list": vector([vector([1]), vector([2])]),
    "class Model": ints(25 | HAS_ATTRIBUTES) + pairs({"class": vector(["Model"])}),
    "cannot be one": vector([np.inf, 1], ["Date"]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_class_that_is_not_understood_stops_only_a_run_that_uses_it(read, message):
    span = vector([1, 2], ["Duration"])
    objects = {"d": frame(odd=REFUSED[message], t=vector([3, 4], ["AsIs"]), span=span)}
    with pytest.raises(ValueError, match=f"'odd'.*{message}"):
        read(objects, ["t", "odd"])
    source = read(objects, ["t"], optional=lambda name: True)
    assert (list(source.columns), source.notes) == (["t", "span"], [])


@pytest.mark.parametrize(("zone", "hour"), [("Asia/Tokyo", 9), ("", 0), ("UTC+3", 0), ("No", 0)])
def test_an_instant_is_the_same_in_any_zone(read, zone, hour):
    table = frame(at=vector([0], ["POSIXct", "POSIXt"], tzone=[zone]))
    moment = read({"d": table}, ["at"]).columns["at"].values[1]
    assert (moment, moment.hour) == (pd.Timestamp(0, tz="UTC"), hour)


def test_a_damaged_column_does_not_stop_a_run_without_it(read):
    table = frame(t=vector([1, 2]), bad=vector([1, 7], ["factor"], levels=["a"]))
    assert list(read({"trial": table}, ["t"], optional=["bad"]).columns) == ["t"]
