"""People with several rows, and stacked copies, are known from the values."""

import numpy as np
import pandas as pd
import pytest

from pscausal._files.trial import selection
from tests.files.people import PEOPLE, ROWS, assert_people, load, said, warned


def visits(every, people=PEOPLE):
    """One row for each visit that a person lived to, and one for the end."""
    rows = people.assign(simid=ROWS[: len(people)]).loc[people.index.repeat(-(-people.t // every))]
    day = (rows.groupby("simid").cumcount() + 1) * every
    return rows.assign(t=np.minimum(rows.t, day), e=rows.e * (day >= rows.t))


def stacked(copies, people=PEOPLE):
    parts = (people.assign(copy=k, age=people.age + k * (ROWS % 4 == 0)) for k in range(copies))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    "frame",
    [
        visits(400),
        visits(50).sample(frac=1, random_state=0),
        visits(20, PEOPLE[:20].drop(columns="age")).assign(
            simid=lambda rows: "P-" + rows.simid.astype(str)
        ),
        visits(50).assign(e=lambda rows: np.arange(len(rows)) % 7 // 6),
        visits(50).assign(t=lambda rows: rows.t + rows.simid / 200),
        pd.concat([PEOPLE, PEOPLE[:40].assign(t=5)]).rename_axis("simid").reset_index(),
        PEOPLE.assign(simid=ROWS)[:40]
        .loc[np.repeat(ROWS[:40], 10 + ROWS[:40] % 23)]
        .drop(columns="age"),
    ],
    ids=["few", "many", "few people", "recurrent", "own days", "some people", "one outcome"],
)
def test_repeated_people_are_told_from_the_values(tmp_path, frame):
    text = warned(load(tmp_path, frame))
    assert f"{len(frame):,} rows have {frame.simid.nunique()} values of simid" in text


def test_clusters_do_not_make_visits_people(tmp_path):
    assert "values of simid" in warned(load(tmp_path, visits(50), "--clusters simid"))


@pytest.mark.parametrize(("n_rows", "n_clinics"), [(60, 25), (500, 25), (600, 60)])
def test_clinics_are_not_people(tmp_path, n_rows, n_clinics):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        clinic, time = np.arange(n_rows) % n_clinics, np.ceil(rng.exponential(5000, n_rows))
        end = 300 + clinic * seed
        frame = pd.DataFrame({"clinic": clinic, "t": np.minimum(time, end), "e": time < end})
        for z in (clinic % 2, rng.integers(0, 2, n_rows)):
            dose = z * rng.integers(1, 50, n_rows)
            assert not load(tmp_path, frame.assign(z=z, d=z, dose=dose)).warnings


def test_small_clusters_need_to_be_named(tmp_path):
    frame = PEOPLE.assign(home=ROWS % 40)
    assert "pass --clusters home" in warned(load(tmp_path, frame))
    assert not load(tmp_path, frame, "--clusters home").warnings


@pytest.mark.parametrize("copies", [2, 5, 20])
def test_stacked_copies_are_warned_of(tmp_path, copies):
    text = warned(load(tmp_path, stacked(copies), "--covariates age"))
    assert f"come {copies} times" in text and "--where copy=" in text and "pool" in text
    trial = load(tmp_path, stacked(copies), "--covariates age --where copy=1")
    assert_people(trial)
    assert not trial.warnings


def test_copies_with_few_outcomes_or_imputed_ones(tmp_path):
    frame = stacked(5, PEOPLE.assign(t=1))
    assert "come 5 times" in warned(load(tmp_path, frame, "--covariates age"))
    frame = stacked(5).assign(t=lambda rows: rows.t + rows["copy"] * (rows.t % 5 == 0))
    assert "come 5 times" in warned(load(tmp_path, frame.drop(columns="copy")))


def test_unnamed_columns_cause_no_error_and_no_note(tmp_path):
    frame = visits(400).assign(nested=lambda rows: [[1]] * len(rows))
    assert "values of simid" in warned(load(tmp_path, frame, "", "parquet"))
    assert "age" not in said(load(tmp_path, PEOPLE, "", "sav", missing_ranges={"age": [40]}))


def test_of_a_large_file_the_first_columns_are_searched(tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "_SMALL_FILE", 0)
    frame = visits(400).assign(**dict.fromkeys("abcfgh", 0))
    assert "values of simid" in warned(load(tmp_path, frame))
    assert not load(tmp_path, frame.iloc[:, ::-1]).warnings
