"""Options, refits and edge cases that all estimators share."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

from pscausal import PrincipalBalance, PrincipalSurvival, make_target
from pscausal.datasets import make_trial
from pscausal.learners import CoxPH
from pscausal.report._contents import gather
from tests.helpers import TIMES, cell, changed, curves, two_field


def test_a_cell_without_events_has_survival_one_and_says_so(trial):
    X, y = trial
    y = changed(y, event=np.where(cell(y, 0, 1), False, y["event"] | cell(y, 1, 0)))
    result = PrincipalSurvival(times=TIMES).fit(X, y).result_
    rows = result.survival(band=True).query("stratum == 'always_taker' and arm == 0")
    assert_array_equal(rows[["estimate", "std_error", "upper"]], [[1, 0, 1]] * 3)
    assert (np.diff([1, *rows.lower]) < 0).all()  # ever fewer are left at risk
    assert any("Nobody in cell (assigned=0, received=1)" in note for note in result.notes)


def test_before_any_event_the_effect_is_zero_with_p_value_one(trial):
    result = PrincipalSurvival(times=[0, 1]).fit(*trial).result_
    first = result.effects(band=True).query("time == 0")
    assert_array_equal(first[["estimate", "std_error", "p_value"]], [[0, 0, 1]] * 3)
    assert result.tests().notna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [-1]}, "negative"),
        ({"times": []}, "empty"),
        ({"times": np.arange(6000)}, "limits are 5,000 times"),
        ({"method": "robust"}, "method must be one of"),
        ({"estimand": "mean"}, "estimand must be"),
        ({"clip": 0.7}, "clip must be"),
        ({"n_knots": 0}, "n_knots"),
        ({"n_bootstrap": 1}, "n_bootstrap"),
        ({"n_repeats": 3}, "cross-fitting, which is off"),
        ({"cv": 1}, "cv must be"),
        ({"cv": "five"}, "cv must be"),
        ({"propensity_model": 1}, "known propensity"),
        ({"covariates": ["x1"]}, "must be a dict"),
        ({"covariates": {"outcomes": ["x1"]}}, "Did you mean 'outcome'"),
        ({"covariates": {"outcome": ["X1"]}}, "Did you mean 'x1'"),
        ({"propensity_model": 0.5, "covariates": {"propensity": ["x1"]}}, "known propensity"),
        ({"sample_weight": np.ones(3)}, "sample_weight has 3 rows"),
        ({"sample_weight": -np.ones(2000)}, "negative"),
        ({"groups": np.zeros(2000)}, "one cluster"),
        ({"groups": [None] * 2000}, "groups has 2,000 missing"),
    ],
)
def test_bad_options_name_cause_and_remedy(trial, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        curves(*trial, **options)


def test_a_failed_refit_leaves_no_stale_result(trial):
    X, y = trial
    model = PrincipalSurvival(times=TIMES).fit(X, y)
    with pytest.raises(ValueError, match="one arm"):
        model.fit(X, changed(y, assigned=0))
    assert not hasattr(model, "result_")
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_memory_is_far_below_rows_by_distinct_times():
    X, y = make_trial(40_000, random_state=0)
    tracemalloc.start()
    PrincipalSurvival(times=TIMES).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # one cell's rows × times would be 800 MB


def test_those_who_leave_at_a_time_are_still_at_risk_then():
    time, arm = np.tile(np.repeat([0, 6, 12], [10, 10, 80]), 2), np.repeat([0, 1], 100)
    y = make_target(assigned=arm, received=arm, time=time, event=time < 12)
    counts = PrincipalSurvival(times=[0, 6, 12]).fit(None, y).at_risk().query("assigned == 0")
    assert counts.n_risk.tolist() == [100, 90, 80] and counts.at_risk.tolist() == [90, 80, 0]


def test_a_fit_is_asked_with_the_options_that_it_was_fitted_with(trial):
    X, y = (part[:500] for part in trial)

    def fitted():
        options = {"covariates": {"outcome": ["x1"]}, "propensity_model": LogisticRegression()}
        return PrincipalSurvival(times=2, cv=2, n_bootstrap=3, random_state=0, **options).fit(X, y)

    same, other = fitted(), fitted()
    other.covariates["outcome"].append("x2")
    other.set_params(estimand="rmst", clip=0.3, propensity_model__max_iter=1, inference="influence")
    for ask in (
        lambda model: model.intention_to_treat().result_.effects(),
        lambda model: model.sensitivity(xi0=0.1).effects(),
    ):
        assert_frame_equal(ask(other), ask(same))
    assert gather(other, None, tables=False, step=print).fit.model.clip == 0.01

    balance = PrincipalBalance(propensity_model="logistic").fit(X, y)
    before = balance.smd(X, y)
    assert_frame_equal(balance.set_params(propensity_model=None).smd(X, y), before)


@pytest.mark.parametrize("missing", ["error", "indicator"])
def test_nothing_in_a_row_of_weight_zero_counts(trial, missing):
    X, y = trial[0][:500].assign(site=np.resize(["a", "b"], 500)), trial[1][:500]
    weight, groups = np.arange(500) > 1, np.arange(500.0) % 50
    X.loc[0, ["x2", "site"]], X.loc[1, "x3"], groups[0] = (np.nan, "c"), np.inf, np.nan
    model = PrincipalSurvival(times=2, missing=missing).fit(X, y, weight, groups)
    absent = PrincipalSurvival(times=2, missing=missing).fit(X[2:], y[2:], groups=groups[2:])
    assert_frame_equal(model.result_.effects(), absent.result_.effects())
    assert model.score(X, y, weight) == pytest.approx(absent.score(X[2:], y[2:]))
    balance = PrincipalBalance(missing=missing).fit(X, y, weight)
    assert_frame_equal(balance.smd(X, y, weight), balance.smd(X[2:], y[2:]))
    target = two_field(y["time"], y["event"])
    assert_allclose(CoxPH().fit(X, target, weight).coef_, CoxPH().fit(X[2:], target[2:]).coef_)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("options", [{"cv": 2}, {"n_bootstrap": 3}])
def test_a_seed_gives_one_result_however_tied_rows_are_sorted(trial, options, clustered):
    X = trial[0][["x1", "x2"]][:400].round().assign(site=np.resize(["a", "b", "c"], 400))
    y, groups = changed(trial[1][:400], time=np.ceil(trial[1]["time"][:400])), np.arange(400) % 40

    def fitted(rows):
        return curves(X.iloc[rows], y[rows], groups=groups[rows] if clustered else None, **options)

    assert_allclose(fitted(np.random.default_rng(0).permutation(400)), fitted(np.arange(400)))
