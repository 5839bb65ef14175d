"""What every survival learner that docs/learners.md lists must do, as the estimator calls it."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from pscausal._formulas.curves import just_before
from pscausal._formulas.residual import censoring_target
from pscausal.learners import (
    CoarsenedTimes,
    CoxPH,
    DiscreteHazard,
    SurvivalStack,
    XGBoostSurvival,
    survival_log_likelihood,
)
from pscausal.learners._adapters.fitting import fit_survival
from tests import peers
from tests.helpers import logistic_regression, two_field
from tests.reference import literal

N = 160
TIMES = np.array([0.3, 0.7, 1.2])
TREE = {"max_depth": 1, "min_samples_leaf": 1}
SPLINE = {"baseline_estimation_method": "spline", "n_baseline_knots": 2}
PIECEWISE = {"baseline_estimation_method": "piecewise", "breakpoints": [1.5]}
COXNET = {"fit_baseline_model": True, "alphas": [1e-4]}

STEPS = {
    "CoxPH": lambda: CoxPH(),
    "xgboost Cox": lambda: XGBoostSurvival(n_estimators=5),
    "xgboost AFT": lambda: XGBoostSurvival("aft", n_estimators=5),
    "discrete": lambda: DiscreteHazard(
        logistic_regression(1e-6, solver="newton-cholesky", tol=1e-9)
    ),
    "stack": lambda: SurvivalStack([CoxPH(), CoxPH(alpha=1)], cv=2),
    "coarsened": lambda: CoarsenedTimes(peers.SurvivalTree(**TREE)),
    "sksurv Cox": lambda: peers.CoxPHSurvivalAnalysis(),
    "sksurv Efron": lambda: peers.CoxPHSurvivalAnalysis(ties="efron"),
    "Coxnet": lambda: peers.CoxnetSurvivalAnalysis(**COXNET),
    "Coxnet normalized": lambda: peers.CoxnetSurvivalAnalysis(normalize=True, **COXNET),
    "boosting": lambda: peers.GradientBoostingSurvivalAnalysis(n_estimators=4, subsample=0.8),
    "componentwise": lambda: peers.ComponentwiseGradientBoostingSurvivalAnalysis(n_estimators=9),
    "tree": lambda: peers.SurvivalTree(**TREE),
    "forest": lambda: peers.RandomSurvivalForest(10, **TREE),
    "forest of all rows": lambda: peers.RandomSurvivalForest(3, bootstrap=False, **TREE),
    "extra trees": lambda: peers.ExtraSurvivalTrees(10, **TREE),
    "lifelines Cox": lambda: peers.CoxPHFitter(),
    "lifelines strata": lambda: peers.CoxPHFitter(strata=["group"]),
    "Aalen": lambda: peers.AalenAdditiveFitter(),
    "hazardous": lambda: peers.SurvivalBoost(
        n_iter=6,
        learning_rate=0.5,
        max_leaf_nodes=6,
        n_horizons_per_observation=10,
        ipcw_strategy="kaplan-meier",
    ),
}
SMOOTH = {
    "spline": lambda: peers.CoxPHFitter(**SPLINE),
    "spline strata": lambda: peers.CoxPHFitter(strata=["group"], **SPLINE),
    "piecewise strata": lambda: peers.CoxPHFitter(strata=["group"], **PIECEWISE),
    "Weibull": lambda: peers.WeibullAFTFitter(),
    "log-normal": lambda: peers.LogNormalAFTFitter(),
    "log-logistic": lambda: peers.LogLogisticAFTFitter(),
    "piecewise exponential": lambda: peers.PiecewiseExponentialRegressionFitter([1.5]),
}
FAMILIES = STEPS | SMOOTH
UNWEIGHTED = {
    *("sksurv Cox", "sksurv Efron", "Coxnet", "Coxnet normalized"),
    *("boosting", "componentwise", "hazardous"),
}
every_family = pytest.mark.parametrize("family", FAMILIES)


def sample():
    rng = np.random.default_rng(0)
    # Eighths stay exact after a shift, also in the single precision of trees.
    X = pd.DataFrame({"group": rng.integers(2, size=N), "z": np.round(rng.normal(size=N) * 8) / 8})
    failure = rng.exponential(np.exp(0.3 - 0.6 * X.group - 0.7 * X.z))
    censoring = rng.exponential(4, N)
    return X, np.minimum(failure, censoring), failure < censoring


def predict(model, X, times=TIMES):
    return model.curves(X).table(len(X), times)


@cache
def fitted(family):
    return fit_survival(FAMILIES[family](), *sample(), None, 0)


@every_family
def test_a_rows_curve_does_not_depend_on_the_other_rows(family):
    X, model = sample()[0], fitted(family)
    whole = predict(model, X)
    assert np.ptp(whole[1]) > 0.01
    for rows in (np.arange(N)[::-1], [7], [5, 0, 5, 3]):
        assert_allclose(predict(model, X.iloc[rows]), whole[:, rows], atol=1e-9)
        assert_allclose(model.curves(X).at(np.array(rows), TIMES), whole[:, rows], atol=1e-9)


@every_family
def test_shifting_a_covariate_changes_nothing(family):
    X, time, event = sample()
    years = X.assign(z=X.z + 2000)
    model = fit_survival(FAMILIES[family](), years, time, event, None, 0)
    assert_allclose(predict(model, years), predict(fitted(family), X), atol=1e-5)


@every_family
def test_the_seed_fixes_the_result_and_nothing_of_the_users_is_touched(family):
    data, learner = sample(), FAMILIES[family]()
    before = pickle.dumps(learner)
    found = predict(fit_survival(learner, *data, None, 0), data[0])
    assert_array_equal(found, predict(fitted(family), sample()[0]))
    assert pickle.dumps(learner) == before
    pd.testing.assert_frame_equal(data[0], sample()[0])
    assert_array_equal(data[1:], sample()[1:])


@every_family
def test_left_limits_of_censoring_at_tied_times(family):
    rng = np.random.default_rng(1)
    X = pd.concat([sample()[0]] * 3, ignore_index=True)
    failure, censoring = rng.integers(3, 12, len(X)), np.minimum(rng.integers(3, 8, len(X)), 6)
    time, event = censoring_target(np.minimum(failure, censoring) * 1.0, failure <= censoring)
    model, ties = fit_survival(FAMILIES[family](), X, time, event, None, 0), np.arange(3.0, 7)
    left = predict(model, X, just_before(ties))
    if family in SMOOTH:
        assert_allclose(left, predict(model, X, ties), atol=1e-9)
        return
    assert_allclose(left, predict(model, X, ties - 1), atol=1e-9)
    # exp(-hazard) lies above the product limit by up to 0.06 here; a step is 0.2.
    limits = [literal.kaplan_meier(time, event, u) for u in ties - 1]
    assert_allclose(left.mean(axis=1), limits, atol=0.07)


@every_family
def test_weights_act_as_repeated_rows_or_are_refused(family):
    X, time, event = sample()
    weight = np.where(time > 0.8, 3, 1) * (np.arange(N) % 20 > 0)
    if family in UNWEIGHTED:
        with pytest.raises(TypeError, match="sample_weight"):
            fit_survival(FAMILIES[family](), X, time, event, weight * 1.0, 0)
        return
    rows = np.repeat(np.arange(N), weight)
    found = predict(fit_survival(FAMILIES[family](), X, time, event, weight * 1.0, 0), X)
    copies = predict(
        fit_survival(FAMILIES[family](), X.iloc[rows], time[rows], event[rows], None, 0), X
    )
    assert (copies - predict(fitted(family), X)).mean() > 0.1
    # Copies are ties, and change the knots, the intervals and the draws of a bootstrap.
    assert_allclose(found.mean(axis=1), copies.mean(axis=1), atol=0.03)


@pytest.mark.parametrize("family", ["sksurv Cox", "Coxnet normalized", "lifelines Cox", "Weibull"])
def test_a_constant_column_is_named_and_has_no_effect(family):
    X, time, event = sample()
    with pytest.warns(UserWarning, match="'site'.*constant"):
        model = fit_survival(FAMILIES[family](), X.assign(site=1), time, event, None, 0)
    assert_allclose(predict(model, X.assign(site=0)), predict(fitted(family), X), atol=1e-9)


@pytest.mark.parametrize("family", ["sksurv Cox", "lifelines Cox"])
def test_only_constant_columns_give_the_marginal_curve(family):
    X, time, event = sample()
    with pytest.warns(UserWarning, match="constant"):
        model = fit_survival(FAMILIES[family](), X * 0, time, event, None, 0)
    expected = [literal.kaplan_meier(time, event, u) for u in TIMES]
    assert_allclose(predict(model, X)[:, 0], expected, atol=0.005)


@pytest.mark.parametrize("family", ["lifelines strata", "spline strata"])
def test_strata_may_be_a_category_with_unused_levels(family):
    X, time, event = sample()
    named = X.assign(group=pd.Categorical.from_codes(X.group, ["a", "b", "unused"]))
    model = fit_survival(FAMILIES[family](), named, time, event, None, 0)
    assert_allclose(predict(model, named), predict(fitted(family), X), atol=1e-4)


def test_normalized_coxnet_is_the_cox_model_at_a_small_penalty():
    X = sample()[0]
    expected = predict(fitted("sksurv Cox"), X)
    assert_allclose(predict(fitted("Coxnet normalized"), X), expected, atol=0.01)


def test_scoring_a_users_fitted_model_survives_a_year_and_refuses_a_wrong_baseline():
    X, time, event = sample()
    y = two_field(time, event)
    near, far = (
        survival_log_likelihood(peers.CoxPHSurvivalAnalysis().fit(X + s, y), X + s, y)
        for s in (0, 100)
    )
    assert far == pytest.approx(near)
    with pytest.raises(ValueError, match="normalize=False"):
        survival_log_likelihood(
            peers.CoxnetSurvivalAnalysis(normalize=True, **COXNET).fit(X, y), X, y
        )


def test_a_search_around_sksurvs_cox_keeps_its_options_and_its_score():
    X, time, event = sample()
    search = GridSearchCV(peers.CoxPHSurvivalAnalysis(), {"alpha": [0.1, 1e3]}, cv=2)
    found = fit_survival(search, X, time, event, None, 0).model.cv_results_["mean_test_score"]
    assert_allclose(found, search.fit(X, two_field(time, event)).cv_results_["mean_test_score"])


def test_survival_boost_is_seeded_where_its_trees_hold_out_rows_at_random():
    learner = FAMILIES["hazardous"]().set_params(n_iter=1, n_horizons_per_observation=70)
    X, time, event = sample()
    first, second = (
        predict(fit_survival(learner, X, np.ceil(time), event, None, 0), X) for _ in range(2)
    )
    assert_array_equal(first, second)


def test_the_generalized_gamma_model_has_an_intercept():
    X, time, event = sample()
    learner = peers.GeneralizedGammaRegressionFitter()
    years = X.assign(z=X.z + 2000)
    found = predict(fit_survival(learner, years, time, event, None, 0), years).mean(axis=1)
    assert_allclose(found, [literal.kaplan_meier(time, event, u) for u in TIMES], atol=0.03)


@pytest.mark.parametrize(
    "learner", [lambda: peers.CoxTimeVaryingFitter(), lambda: peers.CRCSplineFitter(3)]
)
def test_lifelines_fitters_that_need_other_data_are_refused(learner):
    with pytest.raises(TypeError, match="Use CoxPHFitter"):
        fit_survival(learner(), *sample(), None, 0)
