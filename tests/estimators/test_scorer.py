"""`nuisance_scorer`, and the weights of every scorer."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from pscausal import IntentionToTreat, PrincipalSurvival, TrialKFold, nuisance_scorer
from pscausal.datasets import make_trial
from pscausal.learners import CoxPH, survival_log_likelihood
from tests.helpers import two_field

X, Y = make_trial(600, randomized=True, random_state=0)
WEIGHT = np.where(Y["event"], 1.0, 5.0)
SPLITS = list(TrialKFold(2, random_state=0).split(X, Y))
MODEL = PrincipalSurvival(times=2)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def by_hand(model, table=X, weight=WEIGHT):
    """Return the first fold's scores."""
    train, test = SPLITS[0]
    fitted = clone(model).fit(table.iloc[train], Y[train], weight[train])
    return fitted.nuisance_scores(table.iloc[test], Y[test], weight[test])


def first_fold(model, scoring=nuisance_scorer, y=Y, **options):
    found = cross_validate(model, X, y, cv=SPLITS, scoring=scoring, error_score="raise", **options)
    return {key[5:]: values[0] for key, values in found.items() if key.startswith("test_")}


def with_sum(scores):
    return pytest.approx(scores | {"score": sum(scores.values())})


@pytest.mark.parametrize("kind", [PrincipalSurvival, IntentionToTreat])
def test_routed_weights_reach_the_scores(routing, kind):
    model = kind(times=2).set_fit_request(sample_weight=True)
    params = {"sample_weight": WEIGHT}
    assert first_fold(model, params=params) == with_sum(by_hand(model))
    assert first_fold(model, kind.nuisance_scores, params=params) == pytest.approx(by_hand(model))


def test_routed_weights_reach_a_survival_learners_score(routing):
    y, (train, test) = two_field(Y["time"], Y["event"]), SPLITS[0]
    model = CoxPH().set_fit_request(sample_weight=True)
    found = first_fold(model, survival_log_likelihood, y, params={"sample_weight": WEIGHT})
    model.fit(X.iloc[train], y[train], WEIGHT[train])
    assert found["score"] == pytest.approx(model.score(X.iloc[test], y[test], WEIGHT[test]))


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(FunctionTransformer(np.tanh), MODEL),
        make_pipeline(
            make_pipeline("passthrough", FunctionTransformer(np.tanh)),
            make_pipeline(StandardScaler(), None, MODEL),
        ),
        GridSearchCV(make_pipeline(FunctionTransformer(np.tanh), MODEL), {}, cv=2),
    ],
    ids=["pipeline", "nested", "search"],
)
def test_a_pipeline_is_scored_on_what_its_steps_make(model):
    assert first_fold(model) == with_sum(by_hand(MODEL, np.tanh(X), np.ones(600)))


def test_a_search_routes_weights_through_a_pipeline_in_other_processes(routing):
    model = clone(MODEL).set_fit_request(sample_weight=True)
    pipeline = make_pipeline(FunctionTransformer(np.tanh), model)
    grid = {"principalsurvival__covariates": [{"outcome": []}, None]}
    search = GridSearchCV(
        pipeline, grid, scoring=nuisance_scorer, refit="outcome", cv=SPLITS, n_jobs=2
    ).fit(X, Y, sample_weight=WEIGHT)
    expected = by_hand(model, np.tanh(X))["outcome"]
    assert_allclose(search.cv_results_["split0_test_outcome"][1], expected)
    assert search.best_index_ == 1


def test_without_routing_weights_count_or_are_refused():
    search = GridSearchCV(MODEL, {}, scoring=nuisance_scorer, refit="score", cv=SPLITS)
    found = search.fit(X, Y, sample_weight=WEIGHT).cv_results_["split0_test_score"]
    assert_allclose(found, sum(by_hand(MODEL).values()))
    for model, name in (MODEL, ""), (make_pipeline(MODEL), "principalsurvival__"):
        with pytest.raises(ValueError, match="no weights reached.*enable_metadata_routing"):
            first_fold(model, params={f"{name}sample_weight": WEIGHT})


def test_no_covariates_are_scored_and_other_estimators_are_refused():
    model = clone(MODEL).fit(None, Y)
    assert nuisance_scorer(make_pipeline(model), None, Y)["score"] == model.score(None, Y)
    with pytest.raises(TypeError, match="got CoxPH.*survival_log_likelihood"):
        nuisance_scorer(make_pipeline(CoxPH()), X, Y)
    with pytest.raises(NotFittedError):
        nuisance_scorer(MODEL, X, Y)
