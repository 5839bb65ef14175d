"""Table 1, by randomised arm."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival, describe_arms
from pscausal.datasets import make_crossover_trial, make_trial

pytestmark = pytest.mark.filterwarnings("ignore::pscausal.exceptions.PscausalWarning")
N = 400
Y = make_trial(N, random_state=0)[1]
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": np.where(RNG.random(N) < 0.1, np.nan, RNG.normal(60, 9, N)),
        "stage": pd.Categorical(RNG.choice(["low", "high", None], N), ["low", "high"]),
        "site": RNG.choice(["b", "a"], N),
        "male": RNG.integers(2, size=N),
        "smokes": RNG.random(N) < 0.3,
    }
)


def described(table, weight=None, **options):
    # No model reads a column, so that any kind can be described.
    unread = {"outcome": [], "censoring": [], "propensity": []}
    model = IntentionToTreat(times=[1], covariates=unread, **options)
    return describe_arms(model.fit(table, Y, weight))


def labels(table):
    return [" ".join(row).strip() for row in table[["covariate", "statistic", "level"]].to_numpy()]


def test_the_numbers_are_those_of_each_arm():
    found = described(X)
    assert labels(found) == [
        *("age mean", "age missing", "stage count low", "stage count high", "stage missing"),
        *("site count a", "site count b", "male count 1", "smokes count True"),
    ]
    for arm, own in X.groupby(Y["assigned"].astype(int)):
        age, stage = own["age"], own["stage"]
        numbers = found.filter(like=f"arm{arm}").to_numpy()
        assert_allclose(numbers[0], [age.count(), np.nan, age.mean(), age.std()])
        assert_allclose(numbers[1, :2], [age.isna().sum(), 100 * age.isna().mean()])
        low = (stage == "low").sum()
        assert_allclose(numbers[2], [low, 100 * low / stage.count(), np.nan, np.nan])
    age, male = (X[name].groupby(Y["assigned"]) for name in ("age", "male"))
    assert_allclose(found["smd"][0], np.ptp(age.mean()) / np.sqrt(age.var().mean()))
    assert_allclose(found["smd"][7], np.ptp(male.mean()) / np.sqrt(male.var(ddof=0).mean()))


def test_weights_move_all_but_the_counts_and_only_their_ratios_matter():
    weight = 1.0 + 3 * X["male"].to_numpy()
    found = described(X, weight)
    pd.testing.assert_frame_equal(found, described(X, weight / 1000))
    assert found[["arm0_n", "arm1_n"]].equals(described(X)[["arm0_n", "arm1_n"]])
    rows = (Y["assigned"] == 1) & X["age"].notna()
    assert_allclose(found["arm1_mean"][0], np.average(X["age"][rows], weights=weight[rows]))
    assert_allclose(found["arm1_sd"][0] ** 2, np.cov(X["age"][rows], aweights=weight[rows]))
    rows = Y["assigned"] == 0
    share = np.average(X["male"][rows], weights=weight[rows])
    assert_allclose(found["arm0_percent"][7], 100 * share)


@pytest.mark.parametrize(
    ("kind", "timing"), [(PrincipalSurvival, "window"), (InstrumentalVariable, "landmark")]
)
def test_a_window_or_a_landmark_leaves_nobody_out(kind, timing):
    table, y = make_crossover_trial(600, random_state=0)
    found = describe_arms(kind(times=[2], **{timing: 1}).fit(table, y))
    assert found.equals(describe_arms(IntentionToTreat(times=[2]).fit(table, y)))


def test_only_the_known_propensity_is_left_out():
    odd = pd.DataFrame(
        {
            "chance": 0.5,
            "day": pd.Timestamp("1970-01-11") + pd.to_timedelta(X["male"], "D"),
            "wait": pd.to_timedelta(X["male"], "D"),
            "note": [None, *(f"note {k}" for k in range(1, N))],
            "mixed": [1, "x"] * (N // 2),
            "lists": [[1], [2]] * (N // 2),
            "flag": pd.array([True, False, None, True] * (N // 4), "boolean"),
            "empty": np.nan,
        }
    )
    model = IntentionToTreat(
        times=[1], propensity_model="chance", covariates={"outcome": [], "censoring": []}
    )
    found = describe_arms(model.fit(odd, Y))
    assert labels(found) == [
        *("day mean days since 1970-01-01", "wait mean days"),
        *("note count any of 399 values", "note missing", "mixed count 1", "mixed count x"),
        *("lists count [1]", "lists count [2]", "flag count True", "flag missing"),
        *("empty mean", "empty missing"),
    ]
    assert_allclose(found["arm0_mean"][0], 10 + found["arm0_mean"][1])
    assert (found["arm0_n"] + found["arm1_n"]).tolist()[-4:] == [200, 100, 0, 400]


def test_the_kind_of_table_makes_no_difference():
    plain = X.drop(columns="stage")
    expected = described(plain)
    assert described(pl.DataFrame(plain.to_dict("list"))).equals(expected)
    assert described(plain.to_numpy()).iloc[:, 1:].equals(expected.iloc[:, 1:])
    assert described(None).empty and described(None).dtypes.equals(expected.dtypes)
