"""Which rows are analysed: conditions, identifiers, a second file, and the count of it all."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.files.people import ENTRY, PEOPLE, ROWS, assert_people, load, said, save, warned

NAMED = PEOPLE.assign(id=ROWS + 1)
TWO = pd.concat([NAMED.assign(PARAMCD="PFS", t=1), NAMED.assign(PARAMCD="OS")])


def flow(trial):
    return trial.flow.set_index("step").T.to_dict("list")


@pytest.mark.parametrize("name", ["USUBJID", "id", "patient_id", "Subject", "record_id", "PatNo"])
def test_a_repeated_identifier_is_warned_of(tmp_path, name):
    frame = TWO.rename(columns={"id": name, "PARAMCD": "visit"})
    text = warned(load(tmp_path, frame))
    assert f"240 rows have 120 values of {name}: '1' is on line 2 and on line 122" in text
    assert "--where visit=" in text
    assert not load(tmp_path, frame, "--where visit=OS").warnings


def test_other_repeats_are_not(tmp_path):
    frame = PEOPLE.assign(STUDYID="A", SITEID=ROWS % 20, patient=ROWS % 2, id=ROWS // 2)
    assert not load(tmp_path, frame, "--clusters id").warnings
    assert not load(tmp_path, PEOPLE.assign(USUBJID=ROWS, SUBJID=ROWS % 40)).warnings
    assert "'OS', 'PFS'" in warned(load(tmp_path, TWO.drop(columns="id")))


def test_dates_and_columns_with_a_role_are_no_identifiers(tmp_path):
    entry = ENTRY[ROWS // 3].set_axis(ROWS)
    frame = NAMED.assign(rand=entry, t=entry + pd.to_timedelta(PEOPLE.t, "D"))
    assert not load(tmp_path, frame, "--origin rand").warnings
    assert not load(tmp_path, NAMED.assign(screening=entry)).warnings
    assert not load(tmp_path, NAMED.assign(PT=10 + ROWS % 15), "--covariates PT").warnings
    assert "40 values of rand" in warned(load(tmp_path, NAMED.assign(rand=ROWS // 3)))


def test_id_allows_one_row_per_person(tmp_path):
    with pytest.raises(ValueError, match="line 2 and on line 122.*--where PARAMCD="):
        load(tmp_path, TWO, "--id id")
    assert_people(load(tmp_path, TWO, "--id id --where paramcd=os"))
    with pytest.raises(ValueError, match="blank in 1 rows, first on line 5"):
        load(tmp_path, NAMED.assign(id=NAMED.id.mask(ROWS == 3)), "--id id")


def test_two_of_three_arms(tmp_path):
    arms = np.array(["Placebo", "Drug, high", "Drug"])
    frame = PEOPLE.assign(z=arms[PEOPLE.z], d=arms[PEOPLE.d], set=1)
    frame = pd.concat([frame, frame[:30].assign(z="Drug", t="junk"), frame[:3].assign(set=None)])
    with pytest.raises(ValueError, match="must have two.*--where"):
        load(tmp_path, frame, "--assigned-label Drug")
    options = "--where 'z=Drug, high,Placebo' --where set=1 --assigned-label 'drug, high'"
    trial = load(tmp_path, frame, options)
    assert_people(trial)
    assert flow(trial)["read"] == [62, 61, 30, 153]
    assert flow(trial)["filtered out"] == [2, 1, 30, 33]


def test_rows_of_weight_zero_are_not_counted_as_analysed(tmp_path):
    frame = pd.concat([PEOPLE] * 3)[:300].assign(w=np.arange(300) % 3)
    steps = flow(load(tmp_path, frame, "--weights w"))
    assert steps["weight 0"] == [50, 50, 0, 100]
    assert steps["analysed"] == [100, 100, 0, 200]


def test_a_row_is_left_out_for_one_reason_only(tmp_path):
    frame = PEOPLE.assign(w=ROWS % 4, e=PEOPLE.e.mask(ROWS == 8))
    steps = flow(load(tmp_path, frame, "--weights w --landmark 63 --drop-incomplete"))
    totals = {step: counts[-1] for step, counts in steps.items() if counts[-1]}
    assert totals == {
        "read": 120,
        "dropped as incomplete": 1,
        "weight 0": 29,
        "event by the landmark": 3,
        "censored by the landmark": 2,
        "analysed": 85,
    }


def test_conditions_that_are_wrong_or_unwise(tmp_path):
    assert_people(load(tmp_path, PEOPLE, "--where z=1,0"))
    with pytest.raises(ValueError, match="no row has 'DFS'. Choose from 'OS', 'PFS'"):
        load(tmp_path, TWO, "--where PARAMCD=OS,DFS")
    with pytest.raises(ValueError, match="No row meets every"):
        load(tmp_path, TWO, "--where PARAMCD=OS --where PARAMCD=PFS")
    assert "after assignment" in warned(load(tmp_path, PEOPLE, "--where d=1"))


@pytest.mark.parametrize("kind", ["csv", "xpt", "xlsx"])
def test_a_second_file_is_matched_by_identifier(tmp_path, kind):
    other = save(NAMED[["id", "age"]][::-1], tmp_path / f"other.{kind}")
    options = f"--merge '{other}' --id id --covariates age --where PARAMCD=OS"
    trial = load(tmp_path, TWO.drop(columns="age"), options)
    assert_people(trial)
    assert_array_equal(trial.X.age, PEOPLE.age)


def test_the_second_file_may_be_the_long_one(tmp_path):
    other = save(TWO.drop(columns="age"), tmp_path / "other.csv")
    first, options = NAMED[["id", "age"]], f"--merge '{other}' --id id"
    with pytest.raises(ValueError, match="line 122 of other.csv.*--where PARAMCD="):
        load(tmp_path, first, options)
    assert_people(load(tmp_path, first, f"{options} --where PARAMCD=OS"))
    with pytest.raises(ValueError, match="Neither file has a column 'agee'"):
        load(tmp_path, first, f"{options} --covariates agee")
    with pytest.raises(ValueError, match="No row that is kept has the same id"):
        load(tmp_path, first.assign(id=-first.id), f"{options} --where PARAMCD=OS")


def test_unmatched_rows_are_counted_and_never_lost_silently(tmp_path):
    baseline = NAMED.assign(id=ROWS + 4, age=PEOPLE.age.mask(ROWS == 0))[["id", "age"]]
    other = save(baseline, tmp_path / "other.csv")
    first, options = NAMED.drop(columns="age"), f"--merge '{other}' --id id --covariates age"
    with pytest.raises(ValueError, match=r"(?s)line 2 of other.csv.*3 unmatched in other.csv"):
        load(tmp_path, first, options)
    trial = load(tmp_path, first, f"{options} --drop-incomplete")
    assert_people(trial, ROWS[4:])
    assert flow(trial)["unmatched"] == [2, 1, 0, 3]
    assert flow(trial)["dropped as incomplete"] == [0, 1, 0, 1]
    assert "3 rows of other.csv have no match" in warned(trial)
    trial = load(tmp_path, first, f"{options} --missing-covariates indicator")
    assert_people(trial)
    assert "3 rows have no match" in said(trial) and trial.X.age.isna().sum() == 4


def test_a_file_of_deaths_alone_is_no_reason_to_drop_the_living(tmp_path):
    other = save(NAMED.query("e == 1")[["id", "e"]], tmp_path / "deaths.csv")
    first, options = NAMED.drop(columns="e"), f"--merge '{other}' --id id"
    with pytest.raises(ValueError, match='--censored-label ""') as error:
        load(tmp_path, first, options)
    assert "--drop-incomplete" not in str(error.value)
    assert_people(load(tmp_path, first, f"{options} --censored-label ''"))


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "last",
    [
        {"z": "Total", "t": PEOPLE.t.sum(), "e": 80},
        {"z": "Insgesamt", "t": PEOPLE.t.sum()},
        {"z": 60, "d": 72, "e": 80},
        {"id": "Mean", "t": 544.5},
        {"e": 80},
    ],
)
def test_a_row_of_totals_is_named(tmp_path, kind, last):
    frame = pd.concat([NAMED.astype(object), pd.DataFrame([last], dtype=object)])
    with pytest.raises(ValueError, match="(line|row) 122 looks like a row of totals"):
        load(tmp_path, frame, "--id id", kind)
    assert_people(load(tmp_path, frame, "--drop-incomplete", kind))


def test_a_person_without_an_arm_is_no_row_of_totals(tmp_path):
    with pytest.raises(ValueError, match=r"z: 1 missing \(first on line 121"):
        load(tmp_path, PEOPLE.assign(z=PEOPLE.z.mask(ROWS == 119)))


@pytest.mark.parametrize(("first", "second"), [("csv", "csv"), ("csv", "dta"), ("xpt", "xlsx")])
def test_padded_identifiers_match_plain_ones(tmp_path, first, second):
    other = save(NAMED[["id", "age"]][::-1], tmp_path / f"other.{second}")
    padded = NAMED.drop(columns="age").assign(id=NAMED.id.map("{:03}".format))
    trial = load(tmp_path, padded, f"--merge '{other}' --id id --covariates age", first)
    assert_array_equal(trial.X.age, PEOPLE.age)
    assert "without its leading zeros in 99 rows, as '001' with '1'" in said(trial)


def test_zeros_that_tell_two_people_apart_are_kept(tmp_path):
    frame = NAMED.assign(id=["0" * (k % 2) + str(k // 2) for k in ROWS])
    other = save(frame[["id", "age"]][::-1], tmp_path / "other.csv")
    trial = load(tmp_path, frame.drop(columns="age"), f"--merge '{other}' --id id --covariates age")
    assert_array_equal(trial.X.age, PEOPLE.age)
    assert "leading zeros" not in said(trial)


def test_options_read_codes_as_spelt(tmp_path):
    frame = pd.concat([PEOPLE] * 5).assign(code=[f"{k // 9}.{k % 9 + 1}" for k in range(600)])
    frame.iloc[20:40, -1] = "1.1"
    with pytest.raises(ValueError, match="no row has '1.10'"):
        load(tmp_path, frame, "--where code=1.10")
    assert "1.10 matched no value" in said(
        load(tmp_path, frame, "--covariates code --missing 1.10")
    )


def test_an_error_says_that_people_repeat(tmp_path):
    frame = pd.concat([NAMED.assign(visit="end"), NAMED[["id"]].assign(visit="harms")])
    with pytest.raises(ValueError, match="(?s)120 missing.*120 values of id.*--where visit="):
        load(tmp_path, frame)
    assert_people(load(tmp_path, frame, "--where visit=end"))
