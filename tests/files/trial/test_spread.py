"""A person's values on several rows, as REDCap exports them, are joined by --id."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.files.people import PEOPLE, ROWS, assert_people, load, said, save

NAMED = PEOPLE.assign(record_id=ROWS + 1, site=ROWS % 3)
EVENTS = {"baseline": ["z", "age", "site"], "dosing": ["d"], "close": ["t", "e"]}


def export(events=EVENTS, people=NAMED):
    parts = (people[["record_id", *own]].assign(redcap_event_name=k) for k, own in events.items())
    return pd.concat(parts).sort_values("record_id", kind="stable").reset_index(drop=True)


@pytest.mark.parametrize("kind", ["csv", "sav", "parquet"])
@pytest.mark.parametrize(
    "events",
    [EVENTS, {"baseline": ["z", "d", "age"], "close": ["z", "t", "e"]}]
    + [{"close": ["z", "d", "t", "e"], "baseline": ["age"]}],
)
def test_the_advice_for_spread_values_works(tmp_path, events, kind):
    frame = export(events)
    with pytest.raises(ValueError, match="spread over several rows.*Pass --id record_id to join"):
        load(tmp_path, frame, "--covariates age", kind)
    trial = load(tmp_path, frame, "--covariates age --id record_id", kind)
    assert_people(trial)
    assert_array_equal(trial.X.age, PEOPLE.age)
    assert "joined into one" in said(trial) and not trial.warnings
    assert trial.flow.total.tolist() == [len(frame), 0, len(frame) - 120, 0, 0, 120]


def test_blanks_are_not_taken_for_censoring_or_dropped(tmp_path):
    frame = export().rename(columns={"record_id": "nummer"})
    with pytest.raises(ValueError, match="Pass --id nummer"):
        load(tmp_path, frame, "--censored-label 0 '' --not-received-label 0 '' --drop-incomplete")


def test_a_condition_chooses_people_unless_it_is_on_their_events(tmp_path):
    assert_people(load(tmp_path, export(), "--id record_id --where site=1"), ROWS[1::3])
    with pytest.raises(ValueError, match="spread over.*rows that hold 'z'.*Leave that condition"):
        load(tmp_path, export(), "--id record_id --where redcap_event_name=close")


def test_two_values_of_one_person_are_never_chosen_between(tmp_path):
    interim = export({"interim": ["t", "e"]}, NAMED.assign(t=5, e=0))
    frame = pd.concat([export(), interim])
    message = "one person's e is '1' on line 7 and '0' on line 363.*--where redcap_event_name="
    with pytest.raises(ValueError, match=message):
        load(tmp_path, frame, "--id record_id")
    options = "--id record_id --where redcap_event_name=baseline,dosing,close"
    assert_people(load(tmp_path, frame, options))


def test_joined_people_may_be_incomplete_or_merged(tmp_path):
    other = save(NAMED[["record_id"]].assign(bmi=20 + ROWS % 9)[::-1], tmp_path / "other.csv")
    frame = export().drop(index=5)
    options = f"--id record_id --merge '{other}' --covariates bmi"
    with pytest.raises(ValueError, match=r"(?s)1 of 120 rows.*t: 1 missing"):
        load(tmp_path, frame, options)
    trial = load(tmp_path, frame, f"{options} --drop-incomplete")
    assert_people(trial, ROWS[ROWS != 1])
    assert_array_equal(trial.X.bmi, 20 + ROWS[ROWS != 1] % 9)


def test_repeated_rows_are_not_joined(tmp_path):
    for again in (NAMED, NAMED.assign(t=None)):
        with pytest.raises(ValueError, match="Each person needs one row"):
            load(tmp_path, pd.concat([NAMED, again]), "--id record_id")
