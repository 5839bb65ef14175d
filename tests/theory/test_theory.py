"""Reductions, robustness and invariances that the theory demands."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator

from pscausal import PrincipalSurvival
from pscausal.datasets import make_aspirin_trial, make_trial, true_survival
from pscausal.learners import CoxPH
from tests.helpers import EXACT, TIMES, changed, curves, logistic_regression, two_field
from tests.reference import literal


def test_no_censoring_reduces_to_aipw(trial):
    X, y = trial
    y = changed(y, event=True, received=y["assigned"])
    model = PrincipalSurvival(inference="influence", times=TIMES, monotone=False).fit(X, y)
    chance = (
        logistic_regression(solver="newton-cholesky", tol=1e-12)
        .fit(X, y["assigned"])
        .predict_proba(X)
    )
    for arm, rows in model.result_.survival().groupby("arm"):
        fitted = model.predict_survival(X, arm)
        weight = ((y["assigned"] == arm) / chance[:, arm])[:, None]
        terms = fitted + weight * ((y["time"][:, None] > TIMES) - fitted)
        assert_allclose(rows.estimate, terms.mean(axis=0), atol=1e-8)
        assert_allclose(rows.std_error, terms.std(axis=0, ddof=1) / np.sqrt(len(y)), rtol=1e-6)


class Collapsing(BaseEstimator):
    """Curves that fall to exactly 0, as a forest's do, each row at its own time."""

    def fit(self, X, y):
        return self

    def predict_survival(self, X, times):
        return np.maximum(1 - np.outer(np.exp(X["x2"]), times), 0)


def test_without_censoring_the_residual_telescopes_even_through_exact_zeros(trial):
    X, y = trial
    y = changed(y, event=True, received=y["assigned"])
    estimate = curves(
        X, y, outcome_model=Collapsing(), propensity_model=0.5, cv=None, monotone=False
    )[3:, 0]
    fitted = Collapsing().predict_survival(X, TIMES)
    terms = fitted + 2 * y["assigned"][:, None] * ((y["time"][:, None] > TIMES) - fitted)
    assert_allclose(estimate, terms.mean(axis=0), atol=1e-10)


@pytest.mark.parametrize(
    "rounding", [lambda t: t, np.floor, lambda t: np.minimum(np.ceil(t * 2) / 2, 3)]
)
def test_no_covariates_and_full_compliance_give_kaplan_meier(trial, rounding):
    y = trial[1]
    time = rounding(y["time"])
    y = changed(y, received=y["assigned"], time=time, event=y["event"] & (y["time"] < time + 1))
    table = PrincipalSurvival(times=[0, *TIMES]).fit(None, y).result_.survival()
    arms = [y[y["assigned"] == arm] for arm in (0, 1)]
    expected = [literal.kaplan_meier(a["time"], a["event"], u) for a in arms for u in [0, *TIMES]]
    assert_allclose(table.estimate, expected, atol=1e-4)


def test_the_blocked_sum_is_the_literal_one_under_ties_and_events_at_zero():
    X, y = make_trial(160, randomized=True, random_state=3)
    X, y = X[["x2"]], changed(y, received=y["assigned"], time=np.floor(y["time"] * 2) / 2)
    rows, own = X[y["assigned"] == 1], y[y["assigned"] == 1]
    outcome = CoxPH().fit(rows, two_field(own["time"], own["event"]))
    earlier = own["time"] - 0.01 * own["event"]
    censoring = CoxPH().fit(rows[earlier >= 0], two_field(earlier, ~own["event"])[earlier >= 0])

    def curve(model, k):
        return lambda t: model.predict_survival(rows.iloc[[k]].to_numpy(), [t])[0, 0]

    del outcome.feature_names_in_, censoring.feature_names_in_
    residuals = [
        literal.residual(
            curve(outcome, k),
            curve(censoring, k),
            own["time"][own["event"]],
            row["time"],
            row["event"],
            2,
        )
        for k, row in enumerate(own)
    ]
    expected = outcome.predict_survival(X.to_numpy(), [2]).mean() + 2 * np.sum(residuals) / len(y)
    assert curves(X, y, times=2, propensity_model=0.5, **EXACT)[1, 0] == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize("options", [{}, {"cv": 3, "n_repeats": 3}])
def test_shares_sum_to_one_and_effects_are_differences_of_the_reported_curves(options):
    X, y = make_trial(400, random_state=1)
    result = (
        PrincipalSurvival(times=np.linspace(0.1, 5, 40), random_state=0, **options)
        .fit(X, y)
        .result_
    )
    assert result.strata().estimate.sum() == pytest.approx(1, abs=1e-12)
    table = result.survival(band=True)
    values = table.estimate.to_numpy().reshape(3, 2, -1)
    assert_allclose(result.effects().estimate, (values[:, 1] - values[:, 0]).ravel(), atol=1e-15)
    assert (np.diff(values) <= 0).all()
    assert table.eval("0 <= lower <= estimate <= upper <= 1").all()
    assert "monotone=False" in result.summary()


@pytest.fixture(scope="module")
def large():
    return make_trial(60_000, random_state=7)


def errors(large, wrong, **options):
    found = curves(
        *large, covariates=dict.fromkeys(wrong, ["x1", "x2", "x3"]), n_knots=64, **options
    )
    return np.abs(found[:, 0] - true_survival(TIMES).survival.to_numpy()), found[:, 1]


@pytest.mark.parametrize(
    "wrong", [[], ["outcome"], ["principal", "censoring"], ["propensity", "censoring"]]
)
def test_triple_robustness(large, wrong):
    error, std_error = errors(large, wrong)
    assert (error < 3.5 * std_error).all()
    assert error.max() < 0.025


@pytest.mark.parametrize(
    "wrong",
    [
        ["propensity", "principal"],
        ["propensity", "outcome"],
        ["propensity", "principal", "outcome"],
    ],
)
def test_bias_is_real_where_the_theory_promises_nothing(large, wrong):
    assert errors(large, wrong, inference="influence")[0].max() > 0.05


@pytest.mark.parametrize(
    ("method", "unused", "needed"),
    [
        ("weighting", ["outcome"], "principal"),
        ("principal_outcome", ["propensity", "censoring"], "outcome"),
        ("propensity_outcome", ["principal", "censoring"], "outcome"),
    ],
)
def test_singly_robust_methods_need_exactly_their_own_models(large, method, unused, needed):
    options = {"method": method, "inference": "influence"}
    assert errors(large, unused, **options)[0].max() < 0.025
    assert errors(large, [needed], **options)[0].max() > 0.04


SMALL = make_trial(300, randomized=True, random_state=5)
TIED = SMALL[0], changed(SMALL[1], time=np.floor(SMALL[1]["time"] * 4) / 4)


@cache
def usual(tied, **options):
    return curves(*(TIED if tied else SMALL), **options)


@given(st.permutations(range(300)), st.booleans())
def test_row_order_does_not_matter(order, tied):
    X, y = TIED if tied else SMALL
    assert_allclose(curves(X.iloc[order], y[order]), usual(tied), atol=1e-9)


@given(
    st.lists(
        st.tuples(st.floats(-12, 12), st.floats(-1e4, 1e4), st.booleans()), min_size=5, max_size=5
    )
)
def test_covariate_scale_and_origin_do_not_matter(changes):
    X, y = SMALL
    power, shift, flip = np.array(changes).T
    assert_allclose(curves((X + shift) * 10**power * (1 - 2 * flip), y), usual(False), atol=1e-8)


@given(st.floats(1e-6, 1e6), st.booleans(), st.sampled_from(["survival", "rmst"]))
def test_time_unit_does_not_matter(unit, tied, estimand):
    X, y = TIED if tied else SMALL
    found = curves(
        X,
        changed(y, time=y["time"] * unit),
        times=np.multiply(TIMES, unit),
        estimand=estimand,
        n_knots=40,
    )
    assert_allclose(
        found / (unit if estimand == "rmst" else 1),
        usual(tied, estimand=estimand, n_knots=40),
        atol=1e-8,
    )


def test_true_survival_matches_four_million_draws():
    table = true_survival([1, 5])
    expected = [0.695, 0.245, 0.528, 0.065, 0.458, 0.059, 0.543, 0.105, 0.747, 0.293, 0.694, 0.194]
    assert_allclose(table.survival, expected, atol=1e-3)
    assert_allclose(table.share[::4], [0.216, 0.380, 0.404], atol=1e-3)


def test_the_aspirin_trial_is_shaped_like_adaptable():
    X, y = make_aspirin_trial(random_state=1)
    assert (len(X), y["time"].max()) == (15_076, 38)
    assert y["event"].mean() == pytest.approx(0.065, abs=0.005)
    shares = PrincipalSurvival().fit(X, y).result_.strata().estimate
    assert_allclose(shares, [0.59, 0.06, 0.35], atol=0.015)
