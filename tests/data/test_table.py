"""Covariates as users pass them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from pscausal import PrincipalSurvival
from tests.helpers import TIMES, cell, curves

UNTIDY = {
    "strings": lambda X, y: X.assign(x1=np.where(X.x1, "a", "b")),
    "categories": lambda X, y: X.assign(x1=pd.Categorical(X.x1, categories=[5.0, 1.0, 0.0])),
    "booleans": lambda X, y: X.assign(x1=X.x1 > 0),
    "nullable": lambda X, y: X.convert_dtypes(),
    "objects": lambda X, y: X.astype(object),
    "constant": lambda X, y: X.assign(k=0.1, s="same"),
    "duplicate": lambda X, y: X.assign(again=X.x2 * 3 - X.x3),
    "duplicate name": lambda X, y: pd.concat([X, X.x2], axis=1),
    "all dummies": lambda X, y: pd.get_dummies(X, columns=["x1"]),
    "year and dollars": lambda X, y: X.assign(x1=X.x1 + 2019, x2=X.x2 * 3e4 + 5e4),
    "dates": lambda X, y: X.assign(x1=pd.Timestamp("2020-01-01") + pd.to_timedelta(X.x1, unit="D")),
    "index": lambda X, y: X.set_axis(np.arange(len(X))[::-1] // 3),
    "array": lambda X, y: X.to_numpy(),
    "mixed lists": lambda X, y: X.assign(x1=np.where(X.x1, "a", "b")).to_numpy().tolist(),
    "sparse": lambda X, y: sparse.csr_array(X.to_numpy()),
    "polars": lambda X, y: pl.from_pandas(X.assign(x1=np.where(X.x1, "a", "b"))),
}


@pytest.mark.parametrize("form", UNTIDY)
def test_untidy_covariates_give_the_tidy_estimates(trial, model, form):
    X, y = trial
    tidy = model.result_.survival()[["estimate", "std_error"]]
    assert_allclose(curves(UNTIDY[form](X, y), y), tidy, atol=1e-8)


def test_a_data_frame_serves_as_y_and_inputs_are_not_modified(trial):
    X, y = trial
    frame, weight = pd.DataFrame(y).assign(other=1), np.linspace(1, 2, len(y))
    before = X.copy(), frame.copy(), weight.copy()
    assert_array_equal(curves(X, frame, sample_weight=weight), curves(X, y, sample_weight=weight))
    assert X.equals(before[0]) and frame.equals(before[1]) and (weight == before[2]).all()


def test_later_changes_to_the_inputs_do_not_reach_the_model(trial):
    X, y = trial[0].to_numpy().copy(), trial[1].copy()
    model = PrincipalSurvival(times=TIMES).fit(X, y)
    before = model.balance()
    X[:], y["assigned"] = 0, 0
    assert model.balance().equals(before)


def test_a_column_constant_in_a_cell_is_left_out_there(trial):
    X, y = trial
    extra = X.assign(k=np.where(cell(y, 0, 1), 1.0, np.sin(np.arange(len(X)))))
    fits = [
        PrincipalSurvival(times=TIMES).fit(data, y).predict_survival(data, 0, "always_taker")
        for data in (X, extra)
    ]
    assert_allclose(*fits, atol=1e-10)


@pytest.mark.parametrize("cv", [None, 3])
def test_a_level_in_one_cell_or_fold_only(trial, cv):
    X, y = trial
    site = np.array(["a", "b"] * 1000, dtype=object)
    site[np.flatnonzero(cell(y, 0, 1))[0]] = "lonely"
    assert_allclose(curves(X.assign(site=site), y, cv=cv), curves(X, y, cv=cv), atol=0.01)


def test_missing_covariates_are_refused_only_where_a_default_learner_needs_them(trial):
    X, y = trial
    gappy = X.assign(a=X.x2.mask(X.index < 3), b=["u", None] * 1000)
    with pytest.raises(ValueError, match=r"'a' \(3 rows\), 'b' \(1,000 rows\).*Impute"):
        curves(gappy, y)
    chosen = dict.fromkeys(["propensity", "principal", "outcome", "censoring"], list(X))
    assert_array_equal(curves(gappy, y, covariates=chosen), curves(X, y))


@pytest.mark.parametrize(
    "empty", [None, np.empty((2000, 0)), pd.DataFrame(), pd.DataFrame(index=range(2000))]
)
def test_no_covariates_in_any_form(trial, empty):
    X, y = trial
    nothing = dict.fromkeys(["propensity", "principal", "outcome", "censoring"], [])
    assert_allclose(curves(empty, y), curves(X, y, covariates=nothing))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X[:-1], "y has 2,000 rows but X has 1,999"),
        (lambda X: X.x1, "two dimensions"),
        (lambda X: X.assign(id=[f"P{k}" for k in X.index]), "'id'.*identifier"),
        (lambda X: X.assign(x2=X.x2.mask(X.index == 0, np.inf)), "'x2'.*infinite"),
        (lambda X: X.assign(x2=["?", *X.x2[1:]]), r"'x2' mixes.*'\?'"),
        (lambda X: np.zeros((2000, 2001)), "limits are 2,000 columns"),
    ],
)
def test_bad_covariates_name_cause_and_remedy(trial, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        curves(change(trial[0]), trial[1])
