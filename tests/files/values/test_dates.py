"""Dates in every spelling, their zones, and the options that name one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.files.people import ENTRY, EXIT, PEOPLE, ROWS, assert_people, load, said, save, warned

EARLY = ENTRY[ROWS % 12].set_axis(ROWS)  # 1 to 12 January, which read either way


def dated(form, entry=ENTRY, end=EXIT):
    if form:
        entry, end = entry.dt.strftime(form), end.dt.strftime(form)
    return PEOPLE.assign(entry=entry, t=end)


@pytest.mark.parametrize(
    "form",
    ["%d-%b-%y", "%d%b%y", "%m/%d/%y", "%d.%m.%y", "%b %d, %y", "%Y.%m.%d", "%Y-%b-%d"]
    + ["%m/%d/%Y %I:%M %p", "%d%b%Y:%H:%M:%S", "%d. %B %Y", "%Y-%m-%dT%H:%M:%S.%fZ"],
)
def test_spellings_of_dates(tmp_path, form):
    trial = load(tmp_path, dated(form), "--origin entry --covariates entry")
    assert_people(trial)
    assert_array_equal(trial.X.entry, 18_262 + ROWS)
    assert ("two digits were taken as 2020 to 2023" in said(trial)) == ("%y" in form)
    assert not trial.warnings


def test_two_digit_years_stay_together_and_in_the_past(tmp_path):
    born = pd.Series(pd.date_range("1931-01-13", "2004-12-20", periods=120)).dt.normalize()
    trial = load(tmp_path, PEOPLE.assign(born=born.dt.strftime("%d-%b-%y")), "--covariates born")
    assert_array_equal(trial.X.born, (born - pd.Timestamp(0)).dt.days)
    assert "taken as 1931 to 2004" in said(trial)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (dated("%m/%d/%y", EARLY, EARLY + pd.DateOffset(months=1)), "the day or the month first"),
        (dated("%d/%m/%y").replace("05/01/20", "31/02/20"), "'31/02/20' on line 6"),
        (dated("%y-%m-%d"), "the year or the day first"),
        (dated("%d/%m/%Y").replace("05/01/2020", "31/02/2020"), "'31/02/2020' on line 6"),
    ],
)
def test_dates_that_are_open_or_impossible_are_never_guessed(tmp_path, frame, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, frame, "--origin entry")


def test_twelve_hour_clocks(tmp_path):
    end = EXIT + pd.to_timedelta(ROWS % 24, "h")
    trial = load(tmp_path, dated("%m/%d/%Y %I:%M %p", end=end), "--origin entry")
    assert_allclose(trial.y["time"], PEOPLE.t + ROWS % 24 / 24, atol=1e-9)


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_follow_up_is_the_time_between_two_instants(tmp_path, kind):
    entry = ENTRY.dt.tz_localize("UTC").dt.tz_convert("America/St_Johns")
    end = EXIT.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata")
    assert_people(load(tmp_path, dated(None, entry, end), "--origin entry", kind))
    trial = load(
        tmp_path, dated(None, end=EXIT.dt.tz_localize("Asia/Tokyo")), "--origin entry", kind
    )
    assert_people(trial)
    assert "t has a time zone and entry has none" in warned(trial)


@pytest.mark.parametrize(
    ("kind", "form"),
    [(kind, None) for kind in ("csv", "dta", "sav", "xlsx", "parquet")]
    + [("csv", form) for form in ("%d/%m/%Y", "%d-%b-%y", "%Y%m%d", "%m/%d/%Y 09:30")],
)
def test_options_match_a_date_in_any_spelling(tmp_path, kind, form):
    words = "2020-01-13,14JAN2020,15.01.2020,1/16/20,20200117,Jan 18, 2020"
    options = f"--origin entry --missing 'entry={words}' --drop-incomplete"
    assert_people(load(tmp_path, dated(form), options, kind), np.delete(ROWS, range(12, 18)))
    trial = load(tmp_path, dated(form), f"--origin entry --where 'entry={words}'", kind)
    assert_people(trial, ROWS[12:18])


def test_a_typed_date_follows_the_columns_order_or_is_refused(tmp_path):
    options = "--origin entry --missing entry=01/02/2020 --drop-incomplete"
    assert_people(load(tmp_path, dated("%d/%m/%Y"), options), np.delete(ROWS, 31))
    with pytest.raises(ValueError, match="'01/02/2020' could have the day or the month first"):
        load(tmp_path, dated(None), options)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%Y %H:%M"])
def test_the_files_other_dates_settle_the_order(tmp_path, form):
    switch = (ENTRY + pd.Timedelta(days=3)).where(ROWS.clip(30, 36) == ROWS)
    frame = dated(form).assign(s=switch.dt.strftime(form))
    options = "--origin entry --switch-time s --window 90 --received-at start"
    trial = load(tmp_path, frame, options)
    assert_array_equal(trial.y["switch_time"], np.where(switch.isna(), np.nan, 3))
    assert "read as 2020-02-03, in the order of the file's other dates" in said(trial)
    trial = load(tmp_path, dated(form, entry=EARLY), "--origin entry")
    assert_array_equal(trial.y["time"], (EXIT - EARLY).dt.days)


def test_rows_that_are_left_out_still_show_the_order(tmp_path):
    frame = PEOPLE.assign(seen=ENTRY.dt.strftime("%m/%d/%Y"), early=ROWS < 12)
    trial = load(tmp_path, frame, "--covariates seen --where early=True")
    assert_array_equal(trial.X.seen, 18_262 + ROWS[:12])


def test_dates_that_disagree_or_are_written_otherwise_settle_nothing(tmp_path):
    seen = EARLY.dt.strftime("%d/%m/%Y")
    mixed = dated("%d/%m/%Y").assign(t=EXIT.dt.strftime("%m/%d/%Y"))
    other = save(pd.DataFrame({"id": ROWS, "seen": seen}), tmp_path / "other.csv")
    for frame, options in (
        (mixed.assign(seen=seen), ""),
        (dated("%d.%m.%Y").assign(seen=seen), ""),
        (dated("%d/%b/%Y").assign(seen=seen), ""),
        (dated("%d/%m/%Y").assign(id=ROWS), f"--id id --merge '{other}'"),
    ):
        with pytest.raises(ValueError, match="'seen'.*could have the day or the month first"):
            load(tmp_path, frame, f"--origin entry --covariates seen {options}")
