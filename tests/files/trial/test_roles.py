"""Follow-up, covariates, subgroups and known chances, and the advice on their gaps."""

import os
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pscausal._cli._arguments import parser
from pscausal._files.trial.load import load_trial
from pscausal._files.values import columns
from tests.files.people import ENTRY, EXIT, PEOPLE, ROWS, assert_people, load, said, warned


@pytest.mark.parametrize(
    ("kind", "form"),
    [(kind, None) for kind in ("csv", "xpt", "dta", "sav", "xlsx", "parquet")]
    + [("csv", form) for form in ("%d/%m/%Y", "%d%b%Y", "%m/%d/%Y %H:%M")],
)
def test_dates_need_an_origin(tmp_path, kind, form):
    entry, end = (dates.dt.strftime(form) if form else dates for dates in (ENTRY, EXIT))
    frame = PEOPLE.assign(entry=entry, t=end)
    with pytest.raises(ValueError, match="holds dates.*--origin entry"):
        load(tmp_path, frame, "", kind)
    trial = load(tmp_path, frame, "--origin entry", kind)
    assert_people(trial)
    assert trial.labels["time_unit"] == "days"


def test_dates_stored_as_numbers(tmp_path):
    counts = PEOPLE.assign(entry=43831 + ROWS, t=43831 + ROWS + PEOPLE.t)
    assert "--origin" in warned(load(tmp_path, counts))
    assert_people(load(tmp_path, counts, "--origin entry"))
    packed = PEOPLE.assign(entry=ENTRY.dt.strftime("%Y%m%d"), t=EXIT.dt.strftime("%Y%m%d"))
    with pytest.raises(ValueError, match="holds dates"):
        load(tmp_path, packed)
    assert_people(load(tmp_path, packed, "--origin entry"))


@pytest.mark.parametrize(
    ("end", "options", "message"),
    [
        (PEOPLE.t, "", "but t does not"),
        (EXIT, "--time-unit months", "mislabel"),
        (EXIT.mask(ROWS == 5, ENTRY[0]), "", "1 unusable.*line 7"),
        (EXIT.astype(str).mask(ROWS == 5, "2021-03"), "", "'2021-03' on line 7"),
    ],
)
def test_dates_that_give_no_follow_up(tmp_path, end, options, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, PEOPLE.assign(entry=ENTRY, t=end), f"--origin entry {options}")


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_of_covariates(tmp_path, kind):
    three = ROWS % 3 + 1
    frame = PEOPLE.assign(site=three, ecog=three, educ=three, pain=ROWS % 10, smoke=ROWS % 2)
    frame.loc[7, ["smoke", "age"]] = -99
    labels = {
        "site": {1: "101", 2: "205", 3: "999"},
        "ecog": {1: "0", 2: "1", 3: "2+"},
        "educ": {1: "Low", 2: "Unknown", 3: "Unknown"},
        "pain": {0: "No pain", 9: "Worst"},
        "smoke": {-99: "Refused", 0: "No", 1: "Yes"},
        "age": {-99: "Refused"},
    }
    options = f"--covariates {' '.join(labels)} --missing-covariates indicator"
    trial = load(tmp_path, frame, f"{options} --missing smoke=-99", kind, labels=labels)
    for name in ("site", "ecog", "educ"):
        assert trial.X[name][:3].tolist() == list(labels[name].values())
    assert_array_equal(trial.X.pain, ROWS % 10)
    assert set(trial.X.smoke.dropna()) == {"No", "Yes"} and pd.isna(trial.X.smoke[7])
    assert len(trial.warnings) == 1 and "--missing age=-99" in warned(trial)
    trial = load(tmp_path, frame, f"{options} --missing Refused", kind, labels=labels)
    assert trial.X.isna().sum().sum() == 2


def test_codes_stored_as_text_or_declared_categories(tmp_path):
    codes = np.array(["001", "017", "205"])[ROWS % 3]
    for kind, site in (("xpt", codes), ("parquet", pd.Categorical(codes))):
        assert (
            load(tmp_path, PEOPLE.assign(site=site), "--covariates site", kind).X.site[2] == "205"
        )
    trial = load(tmp_path, PEOPLE.assign(site=codes), "--covariates site")
    assert trial.X.site[1] == 17 and "--categorical site" in said(trial)


def test_user_missing_values_are_gaps(tmp_path):
    frame = PEOPLE.assign(age=PEOPLE.age.mask(ROWS < 6, 999))
    declared = {"missing_ranges": {"age": [999]}}
    with pytest.raises(ValueError, match="--missing-covariates indicator.*--drop-incomplete"):
        load(tmp_path, frame, "--covariates age", "sav", **declared)
    trial = load(
        tmp_path, frame, "--covariates age --missing-covariates indicator", "sav", **declared
    )
    assert_array_equal(trial.X.age.isna(), ROWS < 6)


def test_a_code_for_one_column_spares_the_others(tmp_path):
    frame = PEOPLE.assign(age=PEOPLE.age.mask(ROWS == 0, 999))
    options = "--covariates age --drop-incomplete --missing"
    assert_people(load(tmp_path, frame, f"{options} AGE=998,999"), ROWS[1:])
    assert "matched 1 in t, 1 in age" in warned(load(tmp_path, frame, f"{options} 999"))
    with pytest.raises(ValueError, match="no column 'agee'"):
        load(tmp_path, frame, f"{options} agee=999")


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("t", PEOPLE.e == 0),
        ("e", ROWS == 3),
        ("d", ROWS == 3),
        ("age", PEOPLE.e == 0),
        ("age", ROWS % 4 == 0),
    ],
)
def test_dropping_is_not_advised_where_it_selects_on_outcome_or_arm(tmp_path, name, rows):
    frame = PEOPLE.assign(**{name: PEOPLE[name].mask(rows)})
    with pytest.raises(ValueError, match="could bias") as error:
        load(tmp_path, frame, "--covariates age")
    assert "--drop-incomplete" not in str(error.value)
    assert "can bias" in warned(load(tmp_path, frame, "--covariates age --drop-incomplete"))


def test_subgroups_keep_their_gaps_and_chances_are_checked(tmp_path):
    frame = PEOPLE.assign(sex=["F", "M", None] * 40, p=0.3 + ROWS / 400)
    trial = load(tmp_path, frame, "--subgroups sex --propensity p")
    assert list(trial.X) == ["p"] and trial.subgroups.sex.isna().sum() == 40
    with pytest.raises(ValueError, match="strictly between 0 and 1"):
        load(tmp_path, frame, "--propensity age")
    with pytest.raises(ValueError, match="both --received and a subgroup"):
        load(tmp_path, frame, "--subgroups d")


def test_too_many_covariates_are_refused_before_any_is_read(tmp_path):
    with pytest.raises(ValueError, match="2,001 columns, and the limit is 2,000"):
        load(tmp_path, PEOPLE, "--covariates " + " ".join(f"x{k}" for k in range(2001)))


def test_distinct_numbers_are_not_tidied_one_by_one(tmp_path, monkeypatch):
    calls, key = [], columns.label_key
    monkeypatch.setattr(columns, "label_key", lambda value: calls.append(value) or key(value))
    frame = PEOPLE.assign(x=ROWS + 0.37, w=[*(ROWS[1:] + 0.37), "refused"], id=ROWS)
    options = "--covariates x w --missing refused --missing-covariates indicator --clusters id"
    assert_people(load(tmp_path, frame, options))
    assert len(calls) < len(ROWS) / 2


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no pipes with a name")
def test_dates_from_a_pipe_need_an_origin():
    out, into = os.pipe()
    os.write(into, PEOPLE.assign(entry=ENTRY, t=EXIT).head(20).to_csv(index=False).encode())
    os.close(into)
    command = f"analyze /dev/fd/{out} --assigned z --received d --time t --event e"
    with open(out), pytest.raises(ValueError, match="holds dates.*--origin COLUMN"):
        load_trial(parser().parse_args(command.split()))


@pytest.mark.parametrize("failure", [MemoryError, ValueError])
def test_a_failed_search_for_an_origin_does_not_replace_the_error(tmp_path, monkeypatch, failure):
    monkeypatch.setattr("pscausal._files.trial.roles.read_columns", Mock(side_effect=failure))
    with pytest.raises(ValueError, match="holds dates.*--origin COLUMN"):
        load(tmp_path, PEOPLE.assign(entry=ENTRY, t=EXIT))
