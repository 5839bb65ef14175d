"""Building and checking y."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from pscausal import make_target

COLUMNS = {"assigned": [0, 1, 1], "received": [0, 1, 0], "time": [0, 1, 2.5], "event": [1, 0, 1]}


@pytest.mark.parametrize(
    "flag",
    [
        [False, True, True],
        [0.0, 1.0, 1.0],
        ["no", "YES", " yes"],
        ["N", "y", "Y"],
        ["FALSE", "true", "True"],
        ["0", 1, True],
        pd.Series([0, 1, 1], dtype="Int8", index=[9, 9, 2]),
        pd.Series([False, True, True], dtype="boolean"),
        pd.Categorical(["n", "y", "y"], categories=["y", "unused", "n"]),
        pl.Series(["n", "y", "y"]),
    ],
)
def test_flags_in_any_usual_form(flag):
    assert_array_equal(make_target(**(COLUMNS | {"assigned": flag})), make_target(**COLUMNS))


def test_timedeltas_are_days():
    time = pd.to_timedelta([0, 24, 60], unit="h")
    for form in (time, pd.Series(time), time.to_numpy(), list(time.to_pytimedelta())):
        assert_array_equal(make_target(**(COLUMNS | {"time": form})), make_target(**COLUMNS))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"assigned": [1, 2, 2]}, r"assigned.*1, 2.*column == 2"),
        ({"assigned": [0, 1, 2]}, "0, 1, 2.*recode"),
        ({"received": ["drug", "placebo", "drug"]}, "'drug', 'placebo'"),
        ({"event": [1, None, np.nan]}, "event has 2 missing"),
        ({"time": [1, np.inf, 2]}, "time has 1 infinite"),
        ({"time": [-1, -2, 2]}, "time has 2 negative"),
        ({"time": ["1", "soon", "2"]}, "time must be numeric"),
        ({"time": pd.to_datetime(["2020-01-01"] * 3)}, "dates, not durations"),
        ({"time": [1, 2]}, "event has 3, time has 2"),
        ({"event": "died"}, "the column itself"),
    ],
)
def test_bad_targets_name_field_and_remedy(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_target(**(COLUMNS | change))


SEEN = {"assigned": [0, 1], "received": [0, 1], "time": [5, 8], "event": [1, 0]}


def test_progression_and_cutoff_are_fields_only_if_given():
    y = make_target(**SEEN, progression_time=[None, 8], cutoff_time=pd.to_timedelta([9, 8], "D"))
    assert y.dtype.names[4:] == ("progression_time", "cutoff_time")
    assert np.isnan(y["progression_time"][0]) and y["cutoff_time"].tolist() == [9, 8]
    assert len(make_target(**SEEN).dtype.names) == 4


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"cutoff_time": [9, 7]}, "before the end of follow-up in 1 row, at position 1.*Censor"),
        ({"cutoff_time": [None, 9]}, "missing in 1 row, at position 0.*known for everybody"),
        ({"progression_time": [6, 1]}, "after the end of follow-up in 1 row, at position 0"),
        ({"progression_time": [-1, 1]}, "negative.*never progressed"),
        ({"progression_time": [1]}, "lengths differ"),
        ({"progression_time": [1, 1], "time": 5}, "number for time"),
    ],
)
def test_a_progression_or_a_cutoff_out_of_order_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        make_target(**SEEN | fields)
