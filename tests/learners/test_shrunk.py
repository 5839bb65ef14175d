"""The spline and linear candidates, and `auto_learners`."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logit

from pscausal import PrincipalSurvival, make_target
from pscausal.datasets import make_trial
from pscausal.exceptions import LearnerWarning
from pscausal.learners import CoxPH, auto_learners
from pscausal.learners._shrunk import ShrunkCox, ShrunkLogistic
from tests.helpers import cell, curves, logistic_regression, two_field

SHAPES = {
    "line": lambda X: 0.8 * X[:, 0] - 0.5 * X[:, 1],
    "curve": lambda X: 0.6 * X[:, 0] ** 2 - 0.6,
    "corner": lambda X: 1.6 * (X[:, 0] > 0) * (X[:, 1] > -0.5) - 0.5,
}


def error(kind, shape, n_rows, n_columns, seed=0, **options):
    """Return the spread of the error in the log odds, or the log hazard, of new rows."""
    rng = np.random.default_rng(seed)
    X, new = rng.normal(size=(2, n_rows, n_columns))
    if kind is ShrunkLogistic:
        model = kind(**options).fit(X, rng.random(n_rows) < expit(SHAPES[shape](X)))
        found = logit(model.predict_proba(new)[:, 1])
    else:
        y = two_field(rng.exponential(np.exp(-SHAPES[shape](X))), rng.random(n_rows) < 0.8)
        found = np.log(-np.log(kind(**options).fit(X, y).predict_survival(new, 0.1)[:, 0]))
    return np.std(found - SHAPES[shape](new))


@pytest.mark.parametrize("kind", [ShrunkLogistic, ShrunkCox])
@pytest.mark.parametrize(("shape", "n_columns"), [("curve", 4), ("corner", 4), ("line", 60)])
def test_the_spline_finds_a_shape_or_the_few_columns_that_matter(kind, shape, n_columns):
    flexible, linear = (error(kind, shape, 2000, n_columns, splines=s) for s in (True, False))
    assert flexible < 0.7 * linear


@pytest.mark.parametrize("kind", [ShrunkLogistic, ShrunkCox])
def test_on_a_line_the_spline_is_as_a_rule_the_linear_model(kind):
    errors = [[error(kind, "line", 500, 3, k, splines=s) for s in (False, True)] for k in range(20)]
    assert np.mean(np.abs(np.diff(errors)) < 0.005) >= 0.7


def test_with_many_rows_the_ridge_fades():
    X, y = make_trial(20_000, random_state=0)
    found, expected = (
        kind.fit(X, y["assigned"]).predict_proba(X)
        for kind in (ShrunkLogistic(), logistic_regression(tol=1e-8))
    )
    assert_allclose(found, expected, atol=0.005)
    ended = two_field(y["time"], y["event"])
    assert_allclose(
        *(k.fit(X, ended).predict_survival(X, 1) for k in (ShrunkCox(), CoxPH())), atol=0.01
    )


def test_weights_count_as_copies():
    X, y = make_trial(400, random_state=0)
    weight = np.arange(400) % 3
    rows = np.repeat(np.arange(400), weight)
    found = ShrunkLogistic().fit(X, y["assigned"], weight).predict_proba(X)
    assert_allclose(
        found, ShrunkLogistic().fit(X.iloc[rows], y["assigned"][rows]).predict_proba(X), atol=0.005
    )


@pytest.mark.parametrize("splines", [False, True])
def test_separation_outliers_and_no_columns_give_moderate_chances(splines):
    X = np.linspace(-1, 1, 200)[:, None]
    model = ShrunkLogistic(splines=splines).fit(np.c_[X, np.ones(200)], X[:, 0] > 0)
    assert_array_equal(model.predict_proba([[1e9, 5]]), model.predict_proba([[1, 1]]))
    assert model.predict_proba([[1, 1]])[0, 0] > 1e-9
    empty = np.empty((200, 0))
    assert_allclose(
        ShrunkLogistic(splines=splines).fit(empty, X[:, 0] > 0.5).predict_proba(empty)[0, 1], 0.25
    )


def untidy(n_rows=700):
    X, y = make_trial(n_rows, random_state=0, competing=True)
    rng = np.random.default_rng(0)
    X = X.assign(
        x2=X.x2.mask(rng.random(n_rows) < 0.2),
        site=rng.choice(["a", "b", "rare", None], n_rows, p=[0.5, 0.39, 0.01, 0.1]),
        # Not recorded at all in one cell.
        grade=pd.Series(rng.choice(["low", "high"], n_rows)).mask(cell(y, 0, 1)),
        kind=pd.Categorical(rng.integers(3, size=n_rows)),
        date=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=n_rows), "D"),
    )
    return X, y, rng.uniform(0.5, 2, n_rows), np.arange(n_rows) % 70


def test_the_preset_takes_untidy_data_and_no_order_or_number_of_jobs_matters():
    X, y, weight, groups = untidy()
    options = {"cv": 2, **auto_learners()}
    model = PrincipalSurvival(times=[1, 2, 3], random_state=0, **options).fit(X, y, weight, groups)
    assert not model.diagnostics_.selection.note.str.startswith("failed").any()
    order = np.random.default_rng(1).permutation(len(y))
    rows = {"sample_weight": weight[order], "groups": groups[order]}
    found = curves(X.iloc[order], y[order], **rows, n_jobs=2, **options)
    assert_allclose(found, model.result_.survival()[["estimate", "std_error"]], atol=1e-8)


def test_the_preset_takes_a_yes_or_no_outcome():
    X, y = make_trial(1000, randomized=True, random_state=0)
    y = make_target(assigned=y["assigned"], received=y["received"], time=1, event=y["time"] < 1)
    found, expected = (curves(X, y, times=1, **o) for o in ({"cv": 2, **auto_learners()}, {}))
    assert (np.abs(found - expected)[:, 0] < expected[:, 1]).all()


def test_the_preset_removes_the_bias_of_missing_squares():
    X, y = make_trial(3000, random_state=0)
    right = curves(X, y)[:6, 0]
    wrong, found = (
        curves(X.iloc[:, :3], y, **o)[:6, 0] for o in ({}, {"cv": 3, **auto_learners()})
    )
    assert np.abs(found - right).max() < 0.4 * np.abs(wrong - right).max()


def test_without_xgboost_the_preset_says_so_and_goes_on(monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    with pytest.warns(LearnerWarning, match="pip install xgboost"):
        found = auto_learners()
    assert all(list(candidates) == ["spline", "linear"] for candidates in found.values())
