"""Learners that nest others, or break scikit-learn's rules."""

import pickle

import numpy as np
import pytest
from catboost import CatBoostClassifier
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import RandomForestClassifier, StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pscausal import PrincipalSurvival
from pscausal.datasets import make_trial
from pscausal.exceptions import LearnerError
from pscausal.learners import (
    CoarsenedTimes,
    CoxPH,
    DiscreteHazard,
    SurvivalStack,
    survival_log_likelihood,
)
from pscausal.learners._adapters.fitting import fit_classifier, fit_survival
from tests import peers
from tests.helpers import TIMES, curves

X, y = make_trial(600, randomized=True, random_state=0)
WEIGHT = np.exp(X.x3.to_numpy())
GROUPS = np.arange(600) % 40
IN_PLACE = StandardScaler(copy=False)


class Scribbler(CoxPH):
    def predict_survival(self, X, times):
        values = super().predict_survival(X, times)
        X *= 2
        return values


@pytest.mark.parametrize("as_array", [True, False])
@pytest.mark.parametrize("learner", [make_pipeline(IN_PLACE, CoxPH()), Scribbler()])
def test_a_learner_that_writes_to_its_input_touches_nobodys_data(learner, as_array):
    table = (10 * X + 50).to_numpy(copy=True) if as_array else 10 * X + 50
    options = {"times": TIMES, "cv": None, "outcome_model": learner, "censoring_model": learner}
    model = PrincipalSurvival(**options).fit(table, y)
    assert_allclose(model.result_.survival().estimate, curves(X, y)[:, 0], atol=1e-7)
    model.predict(table)
    assert_array_equal(table, 10 * X + 50)


def test_a_search_around_a_pipeline_scores_with_the_weights():
    def scores(learner, name):
        search = GridSearchCV(learner, {name: [0, 50]}, scoring=survival_log_likelihood, cv=2)
        fitted = fit_survival(search, X, y["time"], y["event"], WEIGHT, 0).model
        return fitted.cv_results_["mean_test_score"]

    assert_allclose(scores(make_pipeline(CoxPH()), "coxph__alpha"), scores(CoxPH(), "alpha"))


def test_a_search_whose_score_takes_no_weights_says_so():
    search = GridSearchCV(make_pipeline(peers.SurvivalTree(max_depth=1)), {}, cv=2)
    with pytest.warns(UserWarning, match="score takes no sample_weight"):
        fitted = fit_survival(search, X, y["time"], y["event"], WEIGHT, 0).model
    assert 0 < fitted.best_score_ < 1


def test_a_candidate_that_would_ignore_the_weights_is_refused():
    candidates = {"coxph": [CoxPH(), peers.GradientBoostingSurvivalAnalysis()]}
    search = GridSearchCV(make_pipeline(CoxPH()), candidates)
    with pytest.raises(TypeError, match="outcome_model: GradientBoosting.*cannot be weighted"):
        curves(X, y, outcome_model=search, sample_weight=WEIGHT)


def test_stacking_with_its_default_final_estimator_takes_weights():
    stack = StackingClassifier([("logistic", LogisticRegression())], cv=2)
    found = curves(X, y, principal_model=stack, cv=None, sample_weight=1 + X.x1)
    assert_allclose(found[:, 0], curves(X, y, sample_weight=1 + X.x1)[:, 0], atol=0.05)


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: peers.CoxPHFitter(), "penalizer"),
        (lambda: make_pipeline(StandardScaler(), peers.CoxPHFitter()), "coxphfitter__penalizer"),
        (lambda: CoarsenedTimes(peers.CoxPHFitter()), "learner__penalizer"),
        (lambda: SurvivalStack([("cox", peers.CoxPHFitter())], cv=2), "cox__penalizer"),
    ],
)
def test_a_search_reaches_the_options_of_a_lifelines_fitter(build, name):
    learner = build()
    model = PrincipalSurvival(times=1, cv=None, outcome_model=learner, random_state=0)
    flat = clone(model).set_params(**{f"outcome_model__{name}": 1e4}).fit(X[["x4"]], y)
    assert np.ptp(flat.predict(X[["x4"]])) < 1e-3
    assert model.outcome_model is learner


def test_catboost_with_categories_can_be_cloned_and_searched():
    table = X.assign(c=np.where(X.x1 > 0, "a", "b"))
    learner = CatBoostClassifier(5, depth=1, cat_features=["c"], verbose=0, thread_count=1)
    model = clone(PrincipalSurvival(times=TIMES, cv=None, principal_model=learner))
    assert model.fit(table, y).result_.strata().estimate.sum() == pytest.approx(1)
    search = GridSearchCV(learner, {"depth": [1, 2]}, cv=2)
    assert fit_classifier(search, table, y["received"], None, 0).model.best_score_ > 0.5
    assert learner.get_params()["cat_features"] == ["c"]


class WholeGroups(GroupKFold):
    seen = []

    def split(self, X, y=None, groups=None):
        self.seen.append(len(set(zip(np.asarray(X)[:, 0], groups, strict=True))) - len(set(groups)))
        return super().split(X, y, groups)


def by_groups(learner):
    return GridSearchCV(learner, {}, cv=WholeGroups(2))


@pytest.mark.parametrize(
    "options",
    [
        {"principal_model": make_pipeline(by_groups(LogisticRegression()))},
        {"principal_model": CalibratedClassifierCV(LogisticRegression(), cv=WholeGroups(2))},
        {"outcome_model": SurvivalStack([by_groups(CoxPH())], cv=WholeGroups(2))},
        {"outcome_model": DiscreteHazard(by_groups(LogisticRegression()), n_intervals=2)},
    ],
)
def test_an_inner_group_splitter_gets_each_rows_group(options):
    WholeGroups.seen.clear()
    curves(GROUPS[:, None] / 40, y, groups=GROUPS, cv=None, **options)
    assert WholeGroups.seen and not any(WholeGroups.seen)
    with pytest.raises(ValueError, match="WholeGroups, which needs groups"):
        curves(X, y, **options)


def test_a_frozen_model_serves_as_the_propensity_alone_and_is_untouched():
    forest = RandomForestClassifier(3, max_depth=1).fit(X, y["assigned"])
    before, frozen = pickle.dumps(forest), FrozenEstimator(forest)
    model = PrincipalSurvival(times=TIMES, propensity_model=frozen).fit(X, y, 1 + X.x1)
    assert_allclose(model.fitted_scores().propensity, forest.predict_proba(X)[:, 1])
    assert pickle.dumps(forest) == before
    with pytest.raises(TypeError, match="principal_model is fitted anew in each arm"):
        curves(X, y, principal_model=make_pipeline(StandardScaler(), frozen))


def test_a_learner_that_fails_on_a_constant_column_is_told_its_name():
    class Subclass(peers.CoxPHSurvivalAnalysis):
        pass

    with pytest.raises(LearnerError, match="'site' never varies.*covariates"):
        curves(X.assign(site=0), y, outcome_model=Subclass(), cv=None)
