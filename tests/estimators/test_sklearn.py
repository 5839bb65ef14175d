"""The scikit-learn contract."""

import pickle
from unittest import SkipTest

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import estimator_checks_generator

from pscausal import (
    ConditionalEffect,
    InstrumentalVariable,
    IntentionToTreat,
    PrincipalBalance,
    PrincipalScores,
    PrincipalSurvival,
    make_target,
)
from pscausal.datasets import make_trial
from pscausal.learners import (
    CoarsenedTimes,
    CoxPH,
    DiscreteHazard,
    SurvivalStack,
    XGBoostSurvival,
    boosted_learners,
)
from tests.helpers import ROUGH, TIMES, changed, curves, small_blend, two_field


def _trial_target(y):
    """Make a valid trial of the length of a check's plain y."""
    rows = np.arange(len(y))
    return make_target(assigned=rows % 2, received=rows % 2, time=1 + rows % 5, event=rows % 3 > 0)


def _survival_target(y):
    labels = pd.factorize(np.ravel(y), sort=True)[0]
    return two_field(1 + labels, np.ones(len(labels)))


def translating(kind, convert):
    """Subclass an estimator so that it takes the plain y with which the checks call it."""

    def translated(y):
        return y if y is None or np.asarray(y).dtype.names else convert(np.asarray(y))

    def fit(self, X, y, sample_weight=None, groups=None):
        return kind.fit(self, X, translated(y), sample_weight)

    def fit_transform(self, X, y=None):
        return kind.fit_transform(self, X, translated(y))

    def score(self, X, y):
        return kind.score(self, X, translated(y))

    methods = {f.__name__: f for f in (fit, fit_transform, score) if hasattr(kind, f.__name__)}
    made = type(f"Checked{kind.__name__}", (kind,), methods | {"__module__": __name__})
    globals()[made.__name__] = made  # for pickle
    return made


CHECKED = [
    *(
        translating(kind, _trial_target)(times=[1, 2])
        for kind in (PrincipalSurvival, IntentionToTreat, InstrumentalVariable)
    ),
    translating(ConditionalEffect, _trial_target)(PrincipalSurvival(times=[1, 2])),
    translating(PrincipalScores, _trial_target)(),
    translating(PrincipalBalance, _trial_target)(),
    translating(CoxPH, _survival_target)(ties="breslow", alpha=1),
    translating(XGBoostSurvival, _survival_target)(n_estimators=3),
    translating(DiscreteHazard, _survival_target)(LogisticRegression()),
    translating(CoarsenedTimes, _survival_target)(CoxPH()),
    translating(SurvivalStack, _survival_target)([CoxPH()]),
]
# The checks that do not apply, each with its reason and the estimators that it excuses.
PREDICTORS = {PrincipalSurvival, IntentionToTreat}
BY_TIME = "the check wants one prediction per row, and there is one per row and time", PREDICTORS
AS_ROWS = (
    "the trial made from y hangs on row order, and weights are sampling weights",
    PREDICTORS | {ConditionalEffect},
)
PLAIN_Y = "a regressor's y is checked as a number, and this one is a trial", {ConditionalEffect}
UNTOUCHED = "transform passes X on untouched", {PrincipalBalance}
EXCEPTIONS = {
    "check_estimators_empty_data_messages": (
        "no covariates is valid input, and gives marginal curves",
        {type(estimator).__base__ for estimator in CHECKED},
    ),
    "check_estimator_sparse_array": BY_TIME,
    "check_estimator_sparse_matrix": BY_TIME,
    "check_sample_weight_equivalence_on_dense_data": AS_ROWS,
    "check_sample_weight_equivalence_on_sparse_data": AS_ROWS,
    "check_supervised_y_2d": PLAIN_Y,
    "check_supervised_y_no_nan": PLAIN_Y,
    "check_estimators_nan_inf": UNTOUCHED,
    "check_transformer_data_not_an_array": UNTOUCHED,
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", CHECKED, ids=lambda e: type(e).__name__)
def test_scikit_learns_own_checks(estimator, monkeypatch):
    small_blend(monkeypatch)
    failed, passed = {}, 0
    for instance, check in estimator_checks_generator(estimator, mark=None):
        try:
            check(instance)
            passed += 1
        except SkipTest:
            pass
        except Exception as error:
            failed[check.func.__name__] = str(error)[:300]
    kind = type(estimator).__base__
    excused = {name for name, (_, kinds) in EXCEPTIONS.items() if kind in kinds}
    assert {name: text for name, text in failed.items() if name not in excused} == {}
    assert passed >= 30 and not is_classifier(estimator)


def test_predictions_are_consistent_and_near_the_truth():
    X, y = make_trial(20_000, randomized=True, random_state=0)
    model = PrincipalSurvival(times=TIMES, cv=2, random_state=0).fit(X, y)
    new = X.head(200)
    assert_allclose(
        model.predict(new, "never_taker"),
        model.predict_survival(new, 1, "never_taker") - model.predict_survival(new, 0),
    )
    truth = np.exp(-np.outer(np.exp(-0.5 - 0.3 * new.x4 + 0.2 * new.x5), TIMES))
    assert_allclose(model.predict_survival(new, 1), truth, atol=0.04)
    strata = model.predict_strata(new)
    assert_allclose(strata.sum(axis=1), 1)
    assert (strata >= 0).all(axis=None)
    assert_allclose(
        strata.always_taker, 1 / (1 + np.exp(0.5 - 0.5 * new.x4 - 0.4 * new.x5)), atol=0.04
    )
    with pytest.raises(ValueError, match="stratum must be one of"):
        model.predict(new, "defier")
    with pytest.raises(ValueError, match="feature names"):
        model.predict(new[new.columns[::-1]])


def test_predictions_average_the_fold_models(trial):
    X, y = trial
    halves = np.arange(1000), np.arange(1000, 2000)
    model = PrincipalSurvival(times=TIMES, cv=[halves, halves[::-1]]).fit(X, y)
    parts = [
        PrincipalSurvival(times=TIMES).fit(X.iloc[rows], y[rows]).predict(X) for rows in halves
    ]
    assert_allclose(model.predict(X), np.mean(parts, axis=0), atol=1e-9)


def test_the_score_is_a_sum_that_does_not_depend_on_reporting_options(trial, model):
    X, y = make_trial(500, randomized=True, random_state=1)
    parts = model.nuisance_scores(X, y)
    assert list(parts) == ["propensity", "principal", "outcome", "censoring"]
    assert model.score(X, y) == pytest.approx(sum(parts.values()))
    other = PrincipalSurvival(times=[0.2], n_knots=5, estimand="rmst", propensity_model=0.5).fit(
        *trial
    )
    assert other.nuisance_scores(X, y) == pytest.approx(parts | {"propensity": np.log(0.5)})
    one_sided = PrincipalSurvival(times=1).fit(
        trial[0], changed(trial[1], received=trial[1]["received"] * trial[1]["assigned"])
    )
    assert -np.inf < one_sided.score(X, y) < model.score(X, y) - 1


@pytest.mark.parametrize("nuisance", ["propensity", "principal", "outcome", "censoring"])
def test_a_search_over_a_pipeline_prefers_the_right_model(nuisance):
    X, y = make_trial(3000, random_state=0)
    pipeline = make_pipeline(
        StandardScaler().set_output(transform="pandas"), PrincipalSurvival(times=1, **ROUGH)
    )
    candidates = [{nuisance: ["x1", "x2", "x3"]}, {nuisance: ["x1", "x2", "x3", "x4", "x5"]}]
    assert (
        GridSearchCV(pipeline, {"principalsurvival__covariates": candidates}, cv=3, refit=False)
        .fit(X, y)
        .best_index_
        == 1
    )


def test_the_nan_tag_follows_the_learners():
    assert not get_tags(PrincipalSurvival(outcome_model=XGBoostSurvival())).input_tags.allow_nan
    assert get_tags(PrincipalSurvival(**boosted_learners())).input_tags.allow_nan


def test_nested_parameters_and_pickling(trial):
    X, y = trial
    model = clone(
        PrincipalSurvival(times=TIMES, outcome_model=CoxPH(), cv=2).set_params(
            outcome_model__alpha=5
        )
    )
    assert model.get_params()["outcome_model__alpha"] == 5
    restored = pickle.loads(pickle.dumps(model.fit(X, y)))
    assert not hasattr(model.outcome_model, "coef_")
    assert_array_equal(restored.predict(X), model.predict(X))
    assert (
        restored.sensitivity(xi0=0.1)
        .effects(band=True)
        .equals(model.sensitivity(xi0=0.1).effects(band=True))
    )


@pytest.mark.parametrize(
    "model",
    [
        PrincipalSurvival(outcome_model={"a": CoxPH(alpha=1), "b": CoxPH(alpha=9)}),
        PrincipalScores(principal_model={"a": make_pipeline(LogisticRegression())}),
        IntentionToTreat(outcome_model=SurvivalStack([CoxPH(), CoarsenedTimes(CoxPH())])),
    ],
    ids=["candidates", "pipeline", "stack"],
)
def test_setting_the_parameters_that_it_has_changes_nothing(model):
    before = model.get_params()
    after = model.set_params(**before).get_params()
    assert [name for name in before if before[name] is not after[name]] == []


def test_one_change_among_all_the_parameters_is_kept():
    candidates = {"a": make_pipeline(StandardScaler(), CoxPH()), "b": CoxPH()}
    model, name = PrincipalSurvival(outcome_model=candidates), "outcome_model__a__coxph__alpha"
    assert model.set_params(**model.get_params() | {name: 5}).get_params()[name] == 5
    assert model.outcome_model["b"] is candidates["b"]


def test_metadata_routing_carries_weights_and_groups(trial):
    X, y = trial
    weight, groups = np.linspace(1, 3, 2000), np.arange(2000) % 100
    options = {"outcome_model": make_pipeline(StandardScaler(), CoxPH()), "cv": None}
    with sklearn.config_context(enable_metadata_routing=True):
        model = (
            PrincipalSurvival(times=TIMES, **options)
            .set_fit_request(sample_weight=True, groups=True)
            .set_score_request(sample_weight=True)
        )
        found = cross_validate(
            model,
            X,
            y,
            cv=GroupKFold(2),
            params={"sample_weight": weight, "groups": groups},
            return_estimator=True,
            return_indices=True,
        )
    rows = found["indices"]["train"][0]
    expected = curves(
        X.iloc[rows], y[rows], sample_weight=weight[rows], groups=groups[rows], **options
    )
    assert_allclose(found["estimator"][0].result_.survival()[["estimate", "std_error"]], expected)
