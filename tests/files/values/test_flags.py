"""Which value is the arm, the receipt and the event."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.files.people import PEOPLE, ROWS, assert_people, load, said, warned

E = PEOPLE.e.to_numpy()


def advice(error):
    assert "--drop-incomplete" not in str(error.value)
    return re.search(r"pass (--.*?)\. ", str(error.value))[1]


def test_the_meaning_is_always_said_with_counts(tmp_path):
    trial = load(tmp_path, PEOPLE)
    assert "In e, '1' means the event (80 rows); '0' means censoring (40 rows)." in trial.notes
    assert "'1' means arm 1 (60 rows)" in said(trial) and not trial.warnings


@pytest.mark.parametrize("kind", ["csv", "xpt"])
def test_cnsr_needs_a_label_and_its_positive_codes_are_censored(tmp_path, kind):
    frame = PEOPLE.assign(CNSR=(1 - E) * (1 + ROWS % 4))
    with pytest.raises(ValueError, match="censoring flag.*--event-label 0"):
        load(tmp_path, frame, "--event cnsr", kind)
    assert_people(load(tmp_path, frame, "--event CNSR --event-label 0", kind))
    turned = load(tmp_path, PEOPLE.assign(CNSR=1 - E), "--event CNSR --event-label 1", kind)
    assert "--event-label 0" in warned(turned)


@pytest.mark.parametrize("name", ["cens", "Censored", "os_cens", "oscens", "alive"])
def test_names_like_censoring_warn_until_the_event_is_named(tmp_path, name):
    frame = PEOPLE.assign(**{name: E, "licensed": E})
    assert "--event-label 0" in warned(load(tmp_path, frame, f"--event {name}"))
    assert not load(tmp_path, frame, f"--event {name} --event-label 1").warnings
    assert not load(tmp_path, frame, "--event licensed").warnings


@pytest.mark.parametrize("kind", ["csv", "xpt", "xlsx"])
@pytest.mark.parametrize("drop", ["", "--drop-incomplete"])
@pytest.mark.parametrize(
    ("name", "yes", "no", "expected"),
    [
        ("e", "Y", "", '--event-label Y --censored-label ""'),
        ("d", 1, np.nan, '--received-label 1 --not-received-label ""'),
    ],
)
def test_one_value_and_blanks_are_never_dropped(tmp_path, kind, drop, name, yes, no, expected):
    frame = PEOPLE.assign(**{name: np.where(PEOPLE[name], yes, no)})
    with pytest.raises(ValueError) as error:
        load(tmp_path, frame, drop, kind)
    assert advice(error) == expected
    assert_people(load(tmp_path, frame, expected, kind))


@pytest.mark.parametrize("every", [9, 60])
def test_a_second_kind_of_censoring_is_named_not_dropped(tmp_path, every):
    frame = PEOPLE.assign(CNSR2=(1 - E) * (1 + (ROWS % every == 0)))
    with pytest.raises(ValueError, match="--competing-label") as error:
        load(tmp_path, frame, "--event CNSR2 --event-label 0")
    assert advice(error) == "--event-label 0 --censored-label 1 2"
    assert_people(load(tmp_path, frame, f"--event CNSR2 {advice(error)}"))
    assert_people(load(tmp_path, frame, "--event CNSR2 --censored-label 1 2"))


def test_several_values_for_the_event_and_its_competitor(tmp_path):
    frame = PEOPLE.assign(e=np.array(["well ", "MI", "Stroke", "lost", "died", "stroke"])[ROWS % 6])
    options = "--event-label mi stroke --competing-label died"
    with pytest.raises(ValueError, match="--censored-label lost well"):
        load(tmp_path, frame, options)
    y = load(tmp_path, frame, f"{options} --censored-label well lost").y
    assert_array_equal(y["event"], np.isin(ROWS % 6, [1, 2, 5]))
    assert_array_equal(y["competing"], ROWS % 6 == 4)
    with pytest.raises(ValueError, match="two meanings"):
        load(tmp_path, frame, f"{options} --censored-label died")
    with pytest.raises(ValueError, match="no 'dead': correct --competing-label"):
        load(tmp_path, frame, "--event-label mi stroke --competing-label dead")
    y = load(tmp_path, PEOPLE.assign(e=ROWS % 3), "--competing-label 2").y
    assert_array_equal(y["event"] + 2 * y["competing"], ROWS % 3)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_a_typed_code_matches_the_code_before_any_label(tmp_path, kind):
    frame, labels = PEOPLE.assign(e=2 - E), {"e": {1: "No", 2: "Yes"}}
    for typed in ("1", "no"):
        trial = load(tmp_path, frame, f"--event-label {typed}", kind, labels=labels)
        assert_people(trial)
        assert "1 = 'No' means the event" in said(trial)
    trial = load(tmp_path, frame, "--event-label 1", kind, labels={"e": {1: "0", 2: "1"}})
    assert_people(trial)
    assert "type its code, 2" in warned(trial)


def test_receipt_follows_the_arms_labels_and_not_their_codes(tmp_path):
    labels = {"z": {1: "Placebo", 2: "Drug"}, "d": {1: "Drug", 2: "Placebo"}}
    frame = PEOPLE.assign(z=PEOPLE.z + 1, d=2 - PEOPLE.d)
    trial = load(tmp_path, frame, "--assigned-label 2", "dta", labels=labels)
    assert_people(trial)
    assert trial.labels["arm_labels"] == ["Placebo", "Drug"]


def test_repeated_label_options_add_up(tmp_path):
    frame = PEOPLE.assign(
        z=np.array(["placebo", "low", "placebo", "high"])[ROWS % 4],
        d=np.array(["none", "none", "pill", "patch", "drip"])[ROWS % 5],
        e=np.array(["well", "stroke", "infarct"])[ROWS % 3],
    )
    options = (
        "--assigned-label low --assigned-label high --event-label stroke --event-label infarct "
        "--received-label pill patch --received-label drip"
    )
    trial = load(tmp_path, frame, options)
    assert_people(trial)
    assert trial.labels["arm_labels"] == ["placebo", "high or low"]


@pytest.mark.parametrize(
    ("name", "zero", "one"),
    [
        ("e", "Dead", "Alive"),
        ("e", "Died", "Survived"),
        ("e", "Event", "No event"),
        ("e", "Relapsed", "Did not relapse"),
        ("e", "Recurrence", "Recurrence-free"),
        ("e", "Rezidiv", "kein Rezidiv"),
        ("e", "Not alive", "Alive"),
        ("d", "Treated", "Untreated"),
        ("d", "Took it", "Didn't take it"),
        ("z", "Invited", "Not invited"),
        ("z", "Aspirin", "Placebo"),
    ],
)
def test_a_label_that_denies_its_role_warns_until_the_value_is_named(tmp_path, name, zero, one):
    option = {"e": "--event-label", "d": "--received-label", "z": "--assigned-label"}[name]
    frame, labels = PEOPLE.assign(**{name: 1 - PEOPLE[name]}), {name: {0: zero, 1: one}}
    assert f"pass {option} 0" in warned(load(tmp_path, frame, "", "sav", labels=labels))
    trial = load(tmp_path, frame, f"{option} 0", "sav", labels=labels)
    assert_people(trial)
    assert not trial.warnings
    assert not load(tmp_path, PEOPLE, "", "sav", labels={name: {0: one, 1: zero}}).warnings


def test_negations_in_the_name_of_an_event_are_told_from_denials(tmp_path):
    labels = {"e": {0: "Censored", 1: "Non-fatal stroke"}}
    assert not load(tmp_path, PEOPLE, "", "sav", labels=labels).warnings
    for name, denies in {"survived": 1, "NoEvent": 1, "not_alive": 0, "survival_event": 0}.items():
        assert len(load(tmp_path, PEOPLE.assign(**{name: E}), f"--event {name}").warnings) == denies


@pytest.mark.parametrize("options", ["", "--assigned-label Drug"])
def test_receipt_in_the_arms_words_outranks_codes_of_zero_and_one(tmp_path, options):
    labels = {"z": {0: "Placebo", 1: "Drug"}, "d": {0: "Drug", 1: "Placebo"}}
    assert_people(load(tmp_path, PEOPLE.assign(d=1 - PEOPLE.d), options, "dta", labels=labels))
