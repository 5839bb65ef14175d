"""CoxPH and the default logistic model, against other libraries."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival
from pscausal.exceptions import SeparationWarning
from pscausal.learners import CoxPH
from tests import peers
from tests.helpers import logistic_regression, two_field


@pytest.fixture(params=["distinct", "tied"])
def data(trial, request):
    X, y = trial
    return X, two_field(
        y["time"] if request.param == "distinct" else np.floor(y["time"]), y["event"]
    )


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("alpha", [0, 30])
def test_coefficients_match_scikit_survival(data, ties, alpha):
    X, y = (part[:400] for part in data)  # the peer loops over rows in Python
    X = X / X.std(ddof=0)
    peer = peers.CoxPHSurvivalAnalysis(alpha=alpha, ties=ties, tol=1e-14).fit(X, y)
    assert_allclose(CoxPH(alpha=alpha, ties=ties).fit(X, y).coef_, peer.coef_, atol=1e-7)


def test_breslow_curves_match_scikit_survival(data):
    X, y = data
    peer = peers.CoxPHSurvivalAnalysis(tol=1e-14).fit(X, y)
    ours = CoxPH(ties="breslow").fit(X, y).predict_survival(X[:5], peer.unique_times_)
    assert_allclose(ours, peer.predict_survival_function(X[:5], return_array=True), atol=1e-7)


@pytest.mark.filterwarnings("ignore:(?s).*weights are not integers")
def test_weighted_efron_coefficients_match_lifelines(data):
    X, y = data
    weight = np.random.default_rng(0).uniform(0.2, 3, len(X))
    frame = X.assign(time=y["time"], event=y["event"], w=weight)
    peer = peers.CoxPHFitter().fit(
        frame,
        "time",
        "event",
        weights_col="w",
        fit_options={"precision": 1e-12, "r_precision": 1e-15},
    )
    assert_allclose(CoxPH().fit(X, y, weight).coef_, peer.params_, atol=1e-6)


def test_whole_weights_are_repeated_rows_under_breslow(data):
    X, y = data
    weight = np.arange(len(X)) % 3
    rows = np.repeat(np.arange(len(X)), weight)
    weighted, repeated = (
        CoxPH(ties="breslow").fit(X, y, weight),
        CoxPH(ties="breslow").fit(X.iloc[rows], y[rows]),
    )
    assert_allclose(
        weighted.predict_survival(X, [1, 2]), repeated.predict_survival(X, [1, 2]), atol=1e-8
    )


def test_aliased_columns_get_zero_at_any_scale(data):
    X, y = data
    scale = np.array([1e-150, 1e150, 1, 1e-8, 1e8])
    untidy = (X * scale).assign(copy=X.x2 + X.x3, constant=7.0)
    assert_allclose(
        CoxPH().fit(untidy, y).coef_ * [*scale, 1, 1], [*CoxPH().fit(X, y).coef_, 0, 0], atol=1e-8
    )


def test_perfect_separation_is_finite_and_warns():
    X, y = np.arange(40.0)[:, None], two_field(np.arange(40), np.ones(40))
    with pytest.warns(SeparationWarning):
        model = CoxPH().fit(X, y)
    survival = model.predict_survival([[-1e6], [0], [39], [1e6]], [20])[:, 0]
    assert survival[1] < 0.01 and survival[2] > 0.99 and (np.diff(survival) >= 0).all()


def test_curves_are_right_continuous_steps_from_one():
    model = CoxPH(ties="breslow").fit(np.empty((3, 0)), two_field([0, 2, 5], [1, 1, 0]))
    hazard = [0, 1 / 3, 1 / 3, 5 / 6, 5 / 6]
    assert_allclose(
        model.predict_survival(np.empty((1, 0)), [-1, 0, 1.9, 2, 99])[0],
        np.exp(np.negative(hazard)),
    )


def test_levels_are_named_against_the_commonest(data):
    X = pd.DataFrame({"stage": ["I", "II", "II", "III"] * 500})
    model = CoxPH().fit(X, data[1])
    assert model.encoded_names_.tolist() == ["stage=I", "stage=III"]
    assert_allclose(*model.predict(pd.DataFrame({"stage": ["II", "unseen"]})))


def test_the_default_logistic_model_matches_scikit_learn(trial):
    X, y = trial
    weight = np.linspace(0.1, 2, len(X))
    peer = logistic_regression(solver="newton-cholesky", tol=1e-12).fit(X, y["assigned"], weight)
    ours = PrincipalSurvival(times=1).fit(X, y, weight).fitted_scores().propensity
    assert_allclose(ours, peer.predict_proba(X)[:, 1], atol=1e-8)
