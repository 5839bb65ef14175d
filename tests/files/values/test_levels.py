"""Which values are one category, and in which order categories come."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pscausal.heterogeneity._levels import levels_of
from tests.files.people import PEOPLE, ROWS, assert_people, load, said, warned

GENOTYPES = np.array(["aa", "Aa", "AA"])
# Most people have one genotype, so only a declaration keeps the others.
RARE = np.where(ROWS < 4, ROWS % 2, 2)


def declaring(tmp_path, kind, options, **columns):
    """Load columns of (codes, names), as a factor or as value labels."""
    if kind == "parquet":
        made = {name: pd.Categorical.from_codes(*pair) for name, pair in columns.items()}
        return load(tmp_path, PEOPLE.assign(**made), options, kind)
    labels = {name: dict(enumerate(map(str, names))) for name, (_, names) in columns.items()}
    frame = PEOPLE.assign(**{name: codes for name, (codes, _) in columns.items()})
    return load(tmp_path, frame, options, kind, labels=labels)


@pytest.mark.parametrize("kind", ["parquet", "dta"])
@pytest.mark.parametrize("names", [GENOTYPES, ["EU", "NA", "AP"], ["mild", "severe", "critical"]])
def test_declared_levels_stay_in_their_order(tmp_path, kind, names):
    trial = declaring(tmp_path, kind, "--subgroups g --covariates g --clusters g", g=(RARE, names))
    assert list(levels_of(trial.subgroups.g)) == list(names)
    assert_array_equal(trial.X.g, np.array(names)[RARE])
    assert_array_equal(trial.clusters, RARE)
    trial = declaring(tmp_path, kind, f"--where g={names[1]}", g=(RARE, names))
    assert_people(trial, [1, 3])
    assert not trial.warnings


def test_a_declared_level_may_be_named_a_gap(tmp_path):
    column = ROWS % 3, ["EU", "NA", "AP"]
    assert "--missing g=NA" in said(declaring(tmp_path, "parquet", "--subgroups g", g=column))
    trial = declaring(tmp_path, "parquet", "--subgroups g --missing g=NA", g=column)
    assert list(levels_of(trial.subgroups.g)) == ["EU", "AP", "missing"]


@pytest.mark.parametrize("kind", ["parquet", "dta"])
def test_flags_of_declared_levels(tmp_path, kind):
    flags = {"z": (PEOPLE.z, ["a", "A"]), "d": (1 - PEOPLE.d, ["A", "a"])}
    flags["e"] = 2 * PEOPLE.e + ROWS % 2, ["N", "n", "Y", "y"]
    assert_people(declaring(tmp_path, kind, "--assigned-label A", **flags))


def test_in_text_only_rare_spellings_are_merged(tmp_path):
    frame = PEOPLE.assign(g=GENOTYPES[ROWS % 3], sex=["male", "Male", "Female"] + ["Male"] * 117)
    trial = load(tmp_path, frame, "--subgroups g sex --clusters g")
    assert_array_equal(trial.subgroups.g, frame.g)
    assert_array_equal(trial.clusters, ROWS % 3)
    assert list(levels_of(trial.subgroups.sex)) == ["Female", "Male"]
    assert "merged: 'male'" in said(trial) and "'AA', 'Aa', 'aa' are kept apart" in said(trial)
    trial = load(tmp_path, frame, "--where g=Aa --where sex=MALE")
    assert_people(trial, ROWS[1::3])
    assert "leaves out 'AA', 'aa'" in warned(trial)


def test_selecting_rows_does_not_make_a_spelling_rare(tmp_path):
    frame = PEOPLE.assign(g=GENOTYPES[(ROWS > 60) * 1], early=ROWS < 63)
    trial = load(tmp_path, frame, "--subgroups g --where early=True")
    assert_array_equal(trial.subgroups.g, frame.g[:63])


def test_flags_in_text_of_several_letter_cases(tmp_path):
    arms = np.array(["a", "A"])
    trial = load(tmp_path, PEOPLE.assign(z=arms[PEOPLE.z], d=arms[PEOPLE.d]), "--assigned-label A")
    assert_people(trial)
    assert not trial.warnings
    words = np.array(["placebo", "drug", "Placebo", "Drug"])
    frame = PEOPLE.assign(z=words[ROWS % 4], d=words[PEOPLE.d])
    trial = load(tmp_path, frame, "--assigned-label drug")
    assert_people(trial)
    assert "'Drug' was taken to mean the same" in warned(trial)
    with pytest.raises(ValueError, match="must have two"):
        load(tmp_path, PEOPLE.assign(z=GENOTYPES[ROWS % 3]), "--assigned-label AA")


def test_codes_come_in_the_order_of_their_numbers(tmp_path):
    frame = PEOPLE.assign(site=ROWS % 3 * 4 + 2)
    trial = load(tmp_path, frame, "--subgroups site --categorical site")
    assert list(levels_of(trial.subgroups.site)) == ["2", "6", "10"]


def test_a_real_value_can_be_named_for_one_column(tmp_path):
    frame = PEOPLE.assign(region=["NA", "EU"] * 60, sex=["NA", "F", "M"] * 40)
    trial = load(tmp_path, frame, "--subgroups region sex --not-missing region=NA")
    assert trial.subgroups.isna().sum().tolist() == [0, 40]
