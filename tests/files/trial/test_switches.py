"""Switch times, windows and landmarks, from the options and the file to the target."""

import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pscausal._cli._arguments import parser
from pscausal._files.trial.load import load_trial
from tests.files.people import ENTRY, EXIT, PEOPLE, ROWS, said, save, warned
from tests.helpers import study_file

MOVED = pd.Series(ROWS % 5 < 2)
WHEN = (PEOPLE.t // 3).where(MOVED)
TRIAL = PEOPLE.assign(d=PEOPLE.z ^ MOVED, x=MOVED * 1, s=WHEN)
DATED = TRIAL.assign(entry=ENTRY, t=EXIT, s=ENTRY + pd.to_timedelta(WHEN, "D"))
TIMED = "--switch-time s --window 100"
FLAGGED, DATES = f"{TIMED} --switched x", f"{TIMED} --origin entry"


def arguments(path, options):
    words = shlex.split(f"--assigned z --time t --event e {options}")
    return parser().parse_args(["analyze", str(path), *words])


@pytest.fixture
def load(tmp_path):
    def read(frame, options, kind="csv", **saving):
        return load_trial(arguments(save(frame, tmp_path / f"trial.{kind}", **saving), options))

    return read


def assert_courses(trial, when=WHEN, received=TRIAL.d):
    assert_array_equal(trial.y["switch_time"], when)
    assert_array_equal(trial.y["received"], received)


def filled(value, frame=TRIAL):
    return frame.assign(s=frame.s.astype(object).where(MOVED, value))


def changed(value, frame=TRIAL):
    """Change the switch on line 7, whose follow-up is 54."""
    return frame.assign(s=frame.s.astype(object).mask(ROWS == 5, value))


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (TRIAL, TIMED),
        (TRIAL, f"{TIMED} --received d"),
        (TRIAL, f"{FLAGGED} --received d"),
        (TRIAL, f"{TIMED} --received z --received-at start"),
        (filled(0), TIMED),
        (filled(999), f"{TIMED} --missing s=999"),
        (filled(PEOPLE.t), f"{TIMED} --switch-at-end ignore"),
        (filled(PEOPLE.t), f"{TIMED} --switch-at-end ignore --received d"),
        (filled(pd.Series(["never", -1, 9999, "1900-01-01", "1,250", ""] * 20)), FLAGGED),
        (TRIAL.assign(x=np.where(MOVED, "Y", "")), f'{FLAGGED} --not-switched-label ""'),
        (TRIAL.assign(x=np.where(MOVED, "left", "kept")), f"{FLAGGED} --switched-label left"),
        (DATED, DATES),
        (DATED.assign(s=DATED.s.dt.strftime("%d/%m/%Y")), DATES),
        (DATED.assign(s=DATED.s.dt.strftime("%Y%m%d")), DATES),
        (filled("1900-01-01", DATED), f"{DATES} --missing s=1900-01-01"),
        (filled("1900-01-01", DATED), f"{DATES} --switched x"),
    ],
)
def test_every_way_to_record_a_switch_gives_one_target(load, frame, options):
    trial = load(frame, options)
    assert_courses(trial)
    assert not trial.warnings and trial.timing.window == 100
    assert "24 in arm 0 to arm 1's treatment; 24 in arm 1 to arm 0's" in said(trial)
    assert ("starts on the treatment assigned" in said(trial)) == ("--received" not in options)


def test_gaps_are_counted(load):
    assert "a gap means no switch (72 rows)" in said(load(filled("#VALUE!"), TIMED))


def test_durations_and_day_counts(load):
    spans = TRIAL.assign(s=pd.to_timedelta(WHEN * 24, "h"))
    assert_courses(load(spans.assign(t=EXIT - ENTRY), TIMED, "parquet"))
    assert_courses(load(spans.assign(entry=ENTRY, t=EXIT), DATES, "parquet"))
    assert_courses(load(spans, f"{TIMED} --time-unit days", "parquet"))
    with pytest.raises(ValueError, match=r"holds durations.*holds numbers.*--time-unit days"):
        load(spans, TIMED, "parquet")
    day = 43831 + ROWS
    assert_courses(load(TRIAL.assign(entry=day, t=day + TRIAL.t, s=day + WHEN), DATES))


def test_a_large_file_with_decimal_commas(tmp_path):
    frame = pd.concat([TRIAL] * 100, ignore_index=True)
    frame["s"] += frame.index / 2**14
    frame.to_csv(path := tmp_path / "large.csv", sep=";", decimal=",", index=False)
    assert path.stat().st_size > 2**17
    assert_courses(load_trial(arguments(path, TIMED)), frame.s, frame.d)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (changed(None), FLAGGED, r"s: 1 missing \(first on line 7\)\n.*wherever x says"),
        (changed(-2), TIMED, "'-2.0' on line 7|'-2' on line 7"),
        (changed(60), TIMED, r"1 rows \(line 7\).*60 against 54.*--switch-after-end ignore"),
        (changed(999), f"{TIMED} --switch-after-end ignore", "line 7.*--missing s=999"),
        (changed(0), TIMED, "line 7.*--missing s=0.*--not-missing s=0"),
        (filled(5000), f"{TIMED} --switch-after-end ignore", "--missing s=5000"),
        (filled(-1), f"{TIMED} --drop-incomplete", "--missing s=-1"),
        (filled("never"), TIMED, "--missing s=never"),
        (filled(PEOPLE.t), TIMED, "equals the end of follow-up in 72 rows.*--switched"),
        (filled(PEOPLE.t), f"{TIMED} --received d", "equals the end of follow-up"),
        (TRIAL.assign(s=WHEN * 30), f"{TIMED} --switch-after-end ignore", "in one unit.*too many"),
        (changed(pd.Timestamp("2019-12-01"), DATED), DATES, "(?s)line 7.*not before entry"),
        (changed(pd.Timestamp("1900-01-01"), DATED), DATES, "--missing .?s=1900-01-01"),
        (TRIAL.assign(s=DATED.s), TIMED, "s holds dates.*t holds numbers"),
        (TRIAL.assign(s=DATED.s.dt.strftime("%Y%m%d")), TIMED, "s holds dates"),
        (DATED.assign(s=WHEN), DATES, "s holds numbers.*t holds dates"),
        (TRIAL, f"{TIMED} --received z", "48 of the 48.*--received-at start"),
        (TRIAL.assign(d=TRIAL.z ^ (ROWS % 7 == 0)), f"{TIMED} --received d", "--received-at start"),
        (TRIAL, f"{FLAGGED} --received x", "marks just those who switched"),
        (TRIAL, f"{TIMED} --window 2000", "--window 2000 is past all follow-up.*1080.*unit of t"),
        (TRIAL, "--received d --landmark 1075", "--landmark 1075 leaves nobody in arm 0"),
        (DATED, f"{DATES} --window 2020-06-01", "120 different.*days since each person's origin"),
    ],
)
def test_a_fault_names_its_place_and_remedy(load, frame, options, message):
    with pytest.raises(ValueError, match=message):
        load(frame, options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"{TIMED} --landmark 0", "Choose one"),
        ("--switch-time s", "needs --window or --landmark"),
        ("--received d --window 0", "name that column with --switch-time"),
        ("--switched x --window 1", "name that column with --switch-time"),
        ("--received d --switched x", "only one of --switched and --received"),
        ("--received d --landmark 2 --times 1 2 3", "--times 1 2 is not after the --landmark"),
        (f"{TIMED} --window 2020-06-01", "no --origin.*days since each person's origin"),
        (f"{DATES} --window 01/06/2020", "does not name one day"),
        (f"{TIMED} --covariates S", "both --switch-time and a covariate"),
        (f"{FLAGGED} --subgroups x", "both --switched and a subgroup"),
        (f"{FLAGGED} --where x=1", "both --switched and in --where"),
        (f"{TIMED} --switch-time t", "both --switch-time and --time"),
        (f"{TIMED} --received-label 1", "--received-label needs --received"),
        (f"{FLAGGED} --switch-at-end ignore", "Leave out --switch-at-end"),
        ("--received d --switch-after-end ignore", "needs --switch-time"),
    ],
)
def test_faults_of_the_options_come_before_the_file(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        load_trial(arguments(tmp_path / "absent.csv", options))


@pytest.mark.parametrize("options", ["", "--received d", "--received z --received-at start"])
def test_a_switch_after_follow_up_can_be_ignored(load, options):
    trial = load(changed(60), f"{TIMED} --switch-after-end ignore {options}")
    assert_courses(trial, WHEN.mask(ROWS == 5), TRIAL.d.mask(ROWS == 5, TRIAL.z))
    assert "(line 7), which stay on their first" in said(trial) and not trial.warnings


def test_ignoring_it_is_doubted_where_received_already_does(load):
    frame = changed(60).assign(d=TRIAL.d.mask(ROWS == 5, TRIAL.z))
    trial = load(frame, f"{TIMED} --switch-after-end ignore --received d")
    assert "already leaves that switch out" in warned(trial)


@pytest.mark.parametrize("options", [FLAGGED, f"{TIMED} --not-missing s=0"])
def test_a_switch_at_once_is_the_other_treatment(load, options):
    assert_courses(load(changed(0), options), WHEN.mask(ROWS == 5, 0))


def test_a_lone_switch_at_the_end_counts_with_a_warning(load):
    for options, doubted in ((TIMED, True), (f"{TIMED} --switch-at-end count", False)):
        trial = load(changed(54), options)
        assert_courses(trial, WHEN.mask(ROWS == 5, 54))
        assert ("counted as switches" in warned(trial)) == doubted


def test_a_late_start_is_read_with_a_warning_until_confirmed(load):
    took = TRIAL.x & TRIAL.z
    frame = TRIAL.assign(d=took, s=WHEN.where(took == 1))
    for options, doubted in (("", True), ("--received-at end", False)):
        trial = load(frame, f"{TIMED} --received d --switched d {options}")
        assert_courses(trial, frame.s, took)
        assert ("--received-at end" in warned(trial)) == doubted


def test_a_flag_alone_stands_for_receipt_with_a_warning(load):
    trial = load(TRIAL.rename(columns={"x": "stayed"}), "--switched stayed")
    assert_array_equal(trial.y["received"], TRIAL.d)
    assert "made at the start" in warned(trial) and "suggests the opposite" in warned(trial)


def test_a_labelled_switch_time_stops_the_run(load):
    with pytest.raises(ValueError, match="7 = 'Unknown' has a label"):
        load(changed(7).astype({"s": float}), TIMED, "sav", labels={"s": {7: "Unknown"}})


def test_dropping_and_filtering_keep_the_rows_in_step(load):
    frame = changed(None).assign(site=ROWS // 100)
    trial = load(frame, f"{FLAGGED} --drop-incomplete --where site=0")
    kept = (ROWS != 5) & (ROWS < 100)
    assert_courses(trial, WHEN[kept], TRIAL.d[kept])
    assert "chosen by s, which records the treatment taken" in warned(trial)


def test_a_second_file_may_list_only_the_switchers(load, tmp_path):
    people = TRIAL.assign(id=ROWS)
    second = save(people.loc[MOVED, ["id", "s"]][::-1], tmp_path / "second.csv")
    for options, doubted in ((TIMED, True), (FLAGGED, False)):
        trial = load(people.drop(columns="s"), f"{options} --id id --merge '{second}'")
        assert_courses(trial)
        assert ("72 rows without a match" in warned(trial)) == doubted


def test_a_date_serves_where_everybody_has_one_origin(load):
    day = pd.Timestamp("2020-01-01")
    frame = TRIAL.assign(entry=day, **{k: day + pd.to_timedelta(TRIAL[k], "D") for k in "ts"})
    options = "--origin entry --switch-time s --landmark"
    assert load(frame, f"{options} 01MAR2020").timing.landmark == 60
    with pytest.raises(ValueError, match="--times 30 is not after the --landmark, 60"):
        load(frame, f"{options} 2020-03-01 --times 30 90")
    with pytest.raises(ValueError, match="before the origin"):
        load(frame, f"{options} 2019-03-01")


def test_the_flow_says_whom_a_landmark_leaves_out(load):
    frame = TRIAL.assign(e=ROWS % 3)
    trial = load(frame, "--received d --landmark 63 --event-label 1 --competing-label 2")
    assert trial.flow.set_index("step")[["arm 0", "arm 1"]].T.to_dict("list") == {
        "read": [60, 60],
        **dict.fromkeys(["filtered out", "unmatched", "dropped as incomplete"], [0, 0]),
        "event by the landmark": [1, 1],
        "competing event by the landmark": [1, 1],
        "censored by the landmark": [2, 1],
        "analysed": [56, 57],
    }
    assert len(trial.y) == 120  # intention to treat needs everybody


def test_a_switch_time_among_its_neighbours_is_no_code(load):
    frame = TRIAL.assign(s=WHEN.mask(ROWS == 5, 99))  # after this person's follow-up, of 54 days
    with pytest.raises(ValueError, match="s is after the end of follow-up in 1 rows"):
        load(frame, TIMED)
    trial = load(frame.assign(s=frame.s.mask(ROWS == 50, 99)), f"{TIMED} --switch-after-end ignore")
    assert_array_equal(trial.y["switch_time"], WHEN.mask(ROWS == 5).mask(ROWS == 50, 99))


@pytest.mark.parametrize(
    "when",
    [WHEN.mask(ROWS % 10 == 2, 99), WHEN.mask(ROWS > 110, 99), (WHEN // 9).mask(ROWS == 5, 99)],
    ids=["heaped", "heaped within follow-up", "apart"],
)
def test_a_switch_time_unlike_its_neighbours_is_a_code(load, when):
    with pytest.raises(ValueError, match="'99' looks like a code"):
        load(TRIAL.assign(s=when), TIMED)


def test_shivas_fault_is_its_rows_and_not_day_99():
    options = "--assigned bras.f --assigned-label MTA --time tstop --event event --switch-time dco"
    with pytest.raises(ValueError, match="602 rows have 193 values of id") as caught:
        load_trial(arguments(study_file("shiva.csv"), f"{options} --window 90"))
    assert "looks like a code" not in str(caught.value)
