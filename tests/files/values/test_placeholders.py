"""Values that stand for "unknown" are known by their distance to the rest, or by a label."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pscausal._files.values.distance import far_above, far_out
from tests.files.people import ENTRY, EXIT, PEOPLE, ROWS, assert_people, load, warned


@pytest.mark.parametrize(
    ("code", "n_rows"), [(9999, 1), (9998, 3), (8888, 80), (99999, 3), (32767, 3), (10**6, 40)]
)
def test_a_far_time_stops_the_run_until_it_is_explained(tmp_path, code, n_rows):
    frame = PEOPLE.assign(t=PEOPLE.t.mask(120 - n_rows <= ROWS, code))
    with pytest.raises(ValueError, match=f"'{code}' gives.*{n_rows} rows.*--missing t={code};"):
        load(tmp_path, frame)
    assert_people(load(tmp_path, frame, f"--missing t={code} --drop-incomplete"), ROWS[:-n_rows])
    trial = load(tmp_path, frame, f"--not-missing t={code}")
    assert_array_equal(trial.y["time"], frame.t)
    assert not trial.warnings


def test_a_time_that_may_be_real_is_warned_of(tmp_path):
    trial = load(tmp_path, PEOPLE.assign(t=PEOPLE.t.mask(ROWS == 4, 6543)))
    assert "6,543 or more, where the rest ends at 1,080 (1 rows, first on line 6)" in warned(trial)


def test_a_placeholder_in_a_dropped_row_is_no_fault(tmp_path):
    frame = PEOPLE.assign(t=PEOPLE.t.mask(ROWS == 0, 9999), e=PEOPLE.e.mask(ROWS == 0))
    assert_people(load(tmp_path, frame, "--drop-incomplete"), ROWS[1:])


@pytest.mark.parametrize(
    ("name", "date", "n_rows"),
    [("entry", "1900-01-01", 3), ("entry", "1970-01-01", 1), ("entry", "1899-12-30", 80)]
    + [("t", "9999-09-09", 1), ("t", "2099-12-31", 1), ("t", "2050-01-01", 80)],
)
def test_a_far_date_is_named(tmp_path, name, date, n_rows):
    frame = PEOPLE.assign(entry=ENTRY.astype(str), t=EXIT.astype(str))
    frame.loc[: n_rows - 1, name] = date
    with pytest.raises(ValueError, match=f"In {name}, '{date}'.*--missing {name}={date};"):
        load(tmp_path, frame, "--origin entry")
    options = f"--origin entry --missing {name}={date} --drop-incomplete"
    assert_people(load(tmp_path, frame, options), ROWS[n_rows:])
    assert len(load(tmp_path, frame, f"--origin entry --not-missing {name}={date}").y) == 120


def test_a_stored_date_of_the_year_9999(tmp_path):
    days = PEOPLE.assign(
        entry=22_000 + ROWS, t=(22_000 + ROWS + PEOPLE.t).mask(ROWS < 2, 2_936_436)
    )
    formats = {"variable_format": {"entry": "DATE11", "t": "DATE11"}}
    frame = days.assign(**{name: (days[name] + 137_775) * 86_400.0 for name in ("entry", "t")})
    with pytest.raises(ValueError, match="--missing t=9999-09-09;"):
        load(tmp_path, frame, "--origin entry", "sav", **formats)
    options = "--origin entry --missing t=9999-09-09 --drop-incomplete"
    assert_people(load(tmp_path, frame, options, "sav", **formats), ROWS[2:])


def test_an_origin_after_its_end_is_shown(tmp_path):
    frame = PEOPLE.assign(entry=ENTRY.astype(str).mask(ROWS == 1, "9999-12-31"), t=EXIT)
    with pytest.raises(ValueError, match="On line 3, entry is '9999-12-31'"):
        load(tmp_path, frame, "--origin entry")


@pytest.mark.parametrize("code", [0, 500, 9999])
def test_a_labelled_time_stops_the_run(tmp_path, code):
    frame, labels = PEOPLE.assign(t=PEOPLE.t.mask(ROWS < 2, code)), {"t": {code: "Unknown"}}
    with pytest.raises(ValueError, match=f"{code} = 'Unknown' has a label"):
        load(tmp_path, frame, "", "dta", labels=labels)
    options = "--missing t=Unknown --drop-incomplete"
    assert_people(load(tmp_path, frame, options, "dta", labels=labels), ROWS[2:])
    trial = load(tmp_path, frame, f"--not-missing t={code}", "dta", labels=labels)
    assert_array_equal(trial.y["time"], frame.t)


def test_labels_that_repeat_the_times_are_harmless(tmp_path):
    frame = PEOPLE.assign(t=ROWS % 7 + 1)
    labels = {"t": {k: f"Month {k}" for k in range(1, 8)}}
    assert_array_equal(load(tmp_path, frame, "", "sav", labels=labels).y["time"], frame.t)
    with pytest.raises(ValueError, match="1 = '6 months'.*has a label"):
        load(tmp_path, frame, "", "sav", labels={"t": {k: f"{6 * k} months" for k in range(1, 8)}})


def test_labels_among_measurements_are_pointed_out(tmp_path):
    frame = PEOPLE.assign(w=ROWS % 9 + 1, vas=ROWS % 101)
    labels = {"age": {66: "Not asked"}, "w": {9: "Unknown"}, "vas": {0: "None", 100: "Worst"}}
    trial = load(tmp_path, frame, "--covariates age vas --weights w", "dta", labels=labels)
    assert len(trial.warnings) == 2
    assert "--missing age=66" in warned(trial) and "--missing w=9" in warned(trial)


@pytest.mark.parametrize(
    ("option", "values", "code"),
    [("covariates", PEOPLE.age, code) for code in (999, -99, -9, 4321)]
    + [("subgroups", ENTRY.astype(str), "1900-01-01"), ("weights", 1 + PEOPLE.age / 50, 9999)],
)
def test_far_values_of_other_columns_are_warned_of(tmp_path, option, values, code):
    frame = PEOPLE.assign(x=pd.Series(values).mask(ROWS < 2, code))
    assert f"--missing x={code}" in warned(load(tmp_path, frame, f"--{option} x"))
    assert not load(tmp_path, frame, f"--{option} x --not-missing x={code}").warnings


@pytest.mark.parametrize("n_rows", [20, 60, 500, 5000])
def test_ordinary_follow_up_is_not_far(n_rows):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        long = rng.lognormal(4, 2, n_rows)
        cured = np.where(rng.random(n_rows) < 0.4, rng.integers(1, 29, n_rows), 365)
        visits = [rng.choice(days, n_rows) for days in ([1, 365], [1, 7, 30, 365], [0, 14, 180])]
        for time in (long, long.round(), np.minimum(long, 730), *visits):
            assert far_above(time, last_event=time.max()) is None
            assert far_out(time) is None
        assert far_above(cured, last_event=28) is None


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (PEOPLE.age, [-99, -98, -96]),
        (PEOPLE.age, [-95, -96]),
        (PEOPLE.age, [-1, -2, -3]),
        (PEOPLE.age, [1001, 1002, 1003]),
        (PEOPLE.age, [-99, -98, -97, 997, 998, 999]),
        (PEOPLE.age / 10 - 6, [-95, -96, -97, -98, -99]),
        (PEOPLE.t * 100, [-7, -8, -9]),
        (ROWS % 2, [97, 98, 99]),
        (ROWS % 5 + 1, [8, 9]),
        (ROWS % 11, [77, 88, 99]),
        (ENTRY.astype(str), [f"{year}-01-01" for year in range(2995, 3000)]),
    ],
)
def test_a_cluster_of_codes_is_named_whole(tmp_path, values, codes):
    coded = ROWS % 7 == 0
    frame = PEOPLE.assign(x=np.where(coded, np.resize(np.repeat(codes, 7), 120), values))
    named = re.search(r"--missing x=(\S+);", warned(load(tmp_path, frame, "--covariates x")))[1]
    assert set(named.split(",")) == set(map(str, codes))
    options = f"--covariates x --missing x={named} --missing-covariates indicator"
    trial = load(tmp_path, frame, options)
    assert_array_equal(trial.X.x.isna(), coded)
    assert not trial.warnings


def test_a_cluster_of_codes_in_follow_up_stops_the_run(tmp_path):
    frame = PEOPLE.assign(t=np.where(ROWS % 6 == 0, 995 + ROWS % 5, PEOPLE.t // 3))
    with pytest.raises(ValueError, match="--missing t=995,996,997,998,999;"):
        load(tmp_path, frame)


@pytest.mark.parametrize("n_rows", [100, 2000])
def test_ordinary_measurements_hold_no_codes(n_rows):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        for values in (
            rng.poisson(1.5, n_rows),
            rng.zipf(2.2, n_rows),
            rng.negative_binomial(0.3, 0.15, n_rows),
            99 - rng.negative_binomial(1, 0.3, n_rows),
            rng.normal(15, 10, n_rows).round(),
            rng.gamma(9, 9, n_rows).round() * (rng.random(n_rows) < 0.7),
            *(rng.choice(scale, n_rows) for scale in ([-1, 1], [-2, -1, 1, 2], [1, 2, 4, 8])),
        ):
            assert far_out(values.astype(float)) is None
