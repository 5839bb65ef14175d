"""Files with a row for each visit, and the columns that only `pscausal crossover` reads."""

import shlex

import numpy as np
import pandas as pd
import pytest

from pscausal._cli._arguments import parser
from pscausal._files.trial.load import load_trial
from pscausal.datasets import make_progression_trial
from tests.files.people import said, save, warned

ROLES = "--assigned arm --time stop --event died --switch-time switch --progression-time prog"
LONG = "--cutoff-time cutoff --id id --visit-time start --covariates age severe"
DAYS = {"switch": "switch_time", "prog": "progression_time", "cutoff": "cutoff_time"}


def long_file(n=120):
    """Return (start, stop] rows in whole days, and the X, y and visits that they stand for."""
    X, y, visits = make_progression_trial(n, both_arms=True, random_state=0)
    for name in ("time", *DAYS.values()):
        y[name] = np.ceil(30 * y[name]) + 2 * (name in ("time", "cutoff_time"))
    visits["time"], at = np.ceil(30 * visits.time), visits.person
    stop = visits.groupby("person").time.shift(-1)
    rows = pd.DataFrame({"id": at.map("P{:03}".format), "arm": y["assigned"][at]}).assign(
        start=visits.time,
        stop=stop.fillna(pd.Series(y["time"][at])),
        died=(stop.isna() & y["event"][at]).astype(int),
        age=X.age[at].to_numpy(),
        severe=visits.severe,
        **{name: y[field][at] for name, field in DAYS.items()},
    )
    return rows, X, y, visits


ROWS, X, Y, VISITS = long_file()


def load(folder, frame, options=LONG, kind="csv"):
    path = save(frame, folder / f"trial.{kind}")
    words = shlex.split(f"{ROLES} {options}")
    return load_trial(parser().parse_args(["crossover", str(path), *words]))


def assert_read(trial, people=slice(None), visits=VISITS):
    order, ids = np.argsort(trial.X.index), X.index.map("P{:03}".format)
    pd.testing.assert_frame_equal(pd.DataFrame(trial.y[order]), pd.DataFrame(Y[people]))
    assert trial.X.sort_index().age.to_dict() == X.age.set_axis(ids)[people].to_dict()
    expected = visits.assign(person=ids[visits.person])
    expected = expected[expected.person.isin(ids[people])].to_numpy().tolist()
    assert sorted(trial.visits.to_numpy().tolist()) == expected


@pytest.mark.parametrize("kind", ["csv", "dta", "xlsx", "parquet"])
def test_rows_become_people_and_their_visits(tmp_path, kind):
    trial = load(tmp_path, ROWS.sample(frac=1, random_state=0), kind=kind)
    assert_read(trial)
    assert f"{len(ROWS)} rows are of 120 people" in said(trial) and "from start: severe" in said(
        trial
    )
    assert trial.flow.set_index("step").total["analysed"] == 120 and not trial.warnings


def test_a_persons_values_may_be_on_all_their_rows_or_on_one(tmp_path):
    first, last = ~ROWS.id.duplicated(), ~ROWS.id.duplicated(keep="last")
    final = {name: ROWS.groupby("id")[name].transform("last") for name in ("stop", "died")}
    assert_read(load(tmp_path, ROWS.assign(**final)))
    assert_read(load(tmp_path, ROWS.assign(stop=final["stop"])))
    once = {name: values.where(first) for name, values in final.items()}
    once |= {"age": ROWS.age.where(first), "switch": ROWS.switch.where(last, -9)}
    assert_read(load(tmp_path, ROWS.assign(**once), f"{LONG} --missing switch=-9"))


def test_a_value_that_is_first_measured_later_is_not_carried_back(tmp_path):
    trial = load(tmp_path, ROWS.assign(severe=ROWS.severe.where(ROWS.start > 0)))
    assert_read(trial, visits=VISITS[VISITS.time > 0])


def test_dates_and_a_second_file_with_a_row_a_person(tmp_path):
    entry = pd.Timestamp("2020-01-01") + pd.to_timedelta(VISITS.person * 3, "D")
    dates = {k: entry + pd.to_timedelta(ROWS[k], "D") for k in ("start", "stop", *DAYS)}
    dated = ROWS.assign(entry=entry, **dates)
    assert_read(load(tmp_path, dated, f"{LONG} --origin entry"))
    people = dated.drop(columns=["start", "severe"]).groupby("id", as_index=False).last()
    options = f"{LONG} --origin entry --merge {save(people, tmp_path / 'people.csv')}"
    assert_read(load(tmp_path, dated[["id", "start", "severe"]], options))


def test_people_who_are_left_out_take_their_visits_with_them(tmp_path):
    rows = ROWS.assign(age=ROWS.age.mask(ROWS.id == "P003"), site=VISITS.person % 4 > 0)
    trial = load(tmp_path, rows, f"{LONG} --drop-incomplete --where site=True")
    assert_read(trial, (X.index % 4 > 0) & (X.index != 3))


def edited(column, value, which="last"):
    """Change one row of the person who has the file's first two."""
    assert ROWS.id[1] == "P000" != ROWS.id[2]
    rows = ROWS.astype({column: object})
    rows.loc[{"first": [0], "last": [1], "both": [0, 1]}[which], column] = value
    return rows


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            edited("arm", 1 - ROWS.arm[0]),
            "arm has two values for person 'P000': .* line 2 .* line 3",
        ),
        (edited("cutoff", 1, "both"), "before the end of follow-up for person 'P000'"),
        (edited("cutoff", None, "both"), "cutoff: 1 missing .*\n.*known for everybody"),
        (edited("prog", ROWS.stop[1] + 1, "both"), "after the end of follow-up for person 'P000'"),
        (edited("prog", 0, "both"), "prog is 0 for 1 .*--missing prog=0.*--not-missing prog=0"),
        (edited("stop", None), r"stop: 1 missing \(first on line 3"),
        (edited("start", None), "visits of person 'P000' cannot be used. start: 1 missing"),
        (edited("severe", "high"), "visits of person 'P000' .*'high' on line 3"),
        (edited("id", None), "blank in 1 rows, first on line 3"),
        (edited("died", 0).assign(died=lambda d: d.died.mask(d.index == 0, 1)), "event on line 2"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_fault_names_the_person_or_the_line(tmp_path, rows, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, rows)


@pytest.mark.parametrize("options", ["", "--id id", "--visit-time start"])
def test_rows_of_visits_are_never_taken_for_people(tmp_path, options):
    with pytest.raises(ValueError, match="--visit-time"):
        load(tmp_path, ROWS, options)


def test_a_file_with_a_row_a_person_needs_no_identifier(tmp_path):
    people = ROWS.groupby("id").last()
    trial = load(tmp_path, people, "--cutoff-time cutoff --covariates age severe")
    pd.testing.assert_frame_equal(pd.DataFrame(trial.y), pd.DataFrame(Y))
    assert trial.visits is None and trial.X.index[0] == "line 2"
    trial = load(tmp_path, people.assign(prog=people.prog.fillna(people.stop)), "")
    assert "Everybody has a value of prog" in warned(trial)


def test_a_row_without_a_time_may_hold_the_baseline(tmp_path):
    baseline = ROWS.groupby("id", as_index=False)[["arm", "age"]].first()
    assert_read(load(tmp_path, pd.concat([ROWS.assign(age=np.nan), baseline])))


def test_a_condition_that_cuts_follow_up_short_is_pointed_out(tmp_path):
    trial = load(tmp_path, ROWS.assign(used=ROWS.index != 1), f"{LONG} --where used=True")
    assert "leaves out the last rows of person 'P000'" in warned(trial)


def test_a_flag_in_place_of_the_switch_times_is_pointed_out(tmp_path):
    assert "If switch is a flag" in warned(
        load(tmp_path, ROWS.assign(switch=ROWS.switch.notna() * 1))
    )
