"""The labels of covariates and subgroups, from the file and from --label."""

import shlex

import pyreadstat
import pytest

from pscausal._cli._arguments import parser
from pscausal._files.trial.labels import column_labels
from pscausal._files.trial.load import load_trial
from tests.files.formats.test_rfiles import frame, ints, pairs, vector
from tests.files.people import PEOPLE, ROWS, load

WIDE = PEOPLE.assign(sex=ROWS // 2 % 2, sbp=110 + ROWS % 41, id=ROWS)
WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


def write(path, data=WIDE, **labels):
    WRITERS[path.suffix[1:]](data, str(path), column_labels=[labels.get(n) for n in data])
    return path


def labels_of(path, options):
    words = shlex.split(f"--assigned z --received d --time t --event e {options}")
    return load_trial(parser().parse_args(["analyze", str(path), *words])).labels["labels"]


@pytest.mark.parametrize("kind", WRITERS)
def test_the_files_labels_are_the_default_under_the_names_typed(kind, tmp_path):
    path = write(tmp_path / f"a.{kind}", age=" Âge  (years)", sex="Sex", sbp="sbp", e="Death")
    found = labels_of(path, "--covariates AGE SBP id --subgroups sex")
    assert found == {"AGE": "Âge (years)", "sex": "Sex"}


def test_rs_label_is_read_if_it_is_one_string(tmp_path):
    labels = {"age": ["Age"], "sex": ["a", "b"], "sbp": [1.0]}
    columns = {
        name: vector(WIDE[name].tolist(), **({"label": labels[name]} if name in labels else {}))
        for name in WIDE
    }
    path = tmp_path / "a.RData"
    path.write_bytes(b"RDX2\nX\n" + ints(2, 0, 0) + pairs({"trial": frame(**columns)}))
    assert labels_of(path, "--covariates age sex sbp") == {"age": "Age"}


def test_a_merged_column_brings_its_label(tmp_path):
    first = write(tmp_path / "a.dta", WIDE.drop(columns="sbp"), age="Age")
    second = write(tmp_path / "b.sav", WIDE[["id", "age", "sbp"]][::-1], age="No", sbp="Pressure")
    options = f"--merge {shlex.quote(str(second))} --id id --covariates age sbp"
    assert labels_of(first, options) == {"age": "Age", "sbp": "Pressure"}


def test_the_option_replaces_or_removes_the_files_label(tmp_path):
    path = write(tmp_path / "a.sav", age="Age", sex="Sex", sbp="Pressure")
    options = "--covariates age sex sbp --label 'AGE=Age >= 40' --label sex= --label sbp=sbp"
    assert labels_of(path, options) == {"age": "Age >= 40"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--covariates age --subgroups sex", {"age": "Entry (age)", "sex": "Entry (sex)"}),
        ("--covariates age", {"age": "Entry"}),
        ("--covariates age sex --label sex=Sex", {"age": "Entry", "sex": "Sex"}),
        ("--covariates age sbp --label age=SBP", {"age": "SBP (age)"}),
        ("--covariates sex --subgroups SEX", {"sex": "Entry", "SEX": "Entry"}),
        ("--covariates sex --subgroups SEX --label sex=F", {"sex": "F", "SEX": "F"}),
    ],
)
def test_no_two_columns_are_shown_alike(options, expected, tmp_path):
    assert labels_of(write(tmp_path / "a.dta", age="Entry", sex="Entry"), options) == expected


def test_names_may_differ_in_case_alone_or_hold_an_equals_sign(tmp_path):
    data = WIDE.rename(columns={"sbp": "AGE", "sex": "age>=65"})
    options = "--covariates age AGE age>=65 --label AGE=Pressure --label age>=65=Old"
    assert load(tmp_path, data, options).labels["labels"] == {"AGE": "Pressure", "age>=65": "Old"}
    with pytest.raises(ValueError, match="'AGE', which is not among"):
        load(tmp_path, data, "--covariates age --label AGE=Pressure")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--covariates age --label agee=Age", "not among the covariates.*Did you mean 'age'"),
        ("--label age=Age", "Add it to --covariates"),
        ("--label E=Death", "column of --event. Name the event with --event-name"),
        ("--label z=Arm", "column of --assigned. Name the arms with --arm-names"),
        ("--covariates age --label age=A --label AGE=B", "two labels, 'A' and 'B'"),
    ],
)
def test_a_wrong_label_is_refused_before_the_file_is_opened(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        labels_of(tmp_path / "absent.csv", options)


def test_the_demos_columns_are_checked_alike():
    args = parser().parse_args(["demo", "--label", "AGE=Years", "--label", "age=Years"])
    assert column_labels(args, PEOPLE.columns, {"t": "Days"}) == {"age": "Years", "t": "Days"}
    with pytest.raises(ValueError, match="--event-name"):
        column_labels(args, ["sex"])
