"""Every family of learner, as outcome and as censoring model, against a known truth."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import BaseEstimator
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC
from xgboost import XGBClassifier

from pscausal import IntentionToTreat, make_target
from pscausal.datasets import true_survival
from pscausal.exceptions import LearnerError, LearnerWarning
from pscausal.learners import (
    CoarsenedTimes,
    CoxPH,
    DiscreteHazard,
    SurvivalStack,
    XGBoostSurvival,
    survival_log_likelihood,
)
from tests import peers
from tests.helpers import PENALTY, TIMES, changed, curves, two_field


class Exponential:
    """The two-method interface and nothing else: a constant hazard per value of x."""

    def fit(self, X, y):
        self.rates = {x: y["event"][X.x == x].sum() / y["time"][X.x == x].sum() for x in (0, 1)}

    def predict_survival(self, X, times):
        return np.exp(-np.outer(X.x.map(self.rates), times))


# The candidates differ plainly, so one small split tells them apart.
ONE_SPLIT = ShuffleSplit(1, train_size=200, test_size=200, random_state=0)
FAMILIES = {
    "CoxPH": lambda: CoxPH(),
    "sksurv Cox": lambda: peers.CoxPHSurvivalAnalysis(),
    "Coxnet": lambda: peers.CoxnetSurvivalAnalysis(fit_baseline_model=True, alphas=[0.001]),
    "forest": lambda: peers.RandomSurvivalForest(5, min_samples_leaf=150, max_features=None),
    "coarsened forest": lambda: CoarsenedTimes(
        peers.RandomSurvivalForest(5, min_samples_leaf=150, max_features=None)
    ),
    "boosting": lambda: peers.GradientBoostingSurvivalAnalysis(
        n_estimators=8, learning_rate=1, max_depth=1
    ),
    "componentwise": lambda: make_pipeline(
        StandardScaler(),
        peers.ComponentwiseGradientBoostingSurvivalAnalysis(n_estimators=8, learning_rate=1),
    ),
    "search": lambda: GridSearchCV(
        make_pipeline(StandardScaler(), peers.CoxPHSurvivalAnalysis()),
        {"coxphsurvivalanalysis__alpha": [0.1, 1e5]},
        cv=ONE_SPLIT,
        scoring=survival_log_likelihood,
    ),
    "lifelines Cox": lambda: peers.CoxPHFitter(),
    "lifelines stratified": lambda: peers.CoxPHFitter(strata=["x"]),
    "lifelines Weibull": lambda: peers.WeibullAFTFitter(),
    "lifelines Aalen": lambda: peers.AalenAdditiveFitter(),
    "lifelines pipeline": lambda: make_pipeline(StandardScaler(), peers.LogLogisticAFTFitter()),
    "lifelines search": lambda: GridSearchCV(
        peers.CoxPHFitter(), {"penalizer": [0, 100.0]}, cv=ONE_SPLIT
    ),
    "search over families": lambda: GridSearchCV(
        make_pipeline("passthrough"),
        {"passthrough": [CoxPH(), peers.CoxPHFitter()]},
        cv=ONE_SPLIT,
        scoring=survival_log_likelihood,
    ),
    "xgboost Cox": lambda: XGBoostSurvival(),
    "xgboost AFT": lambda: XGBoostSurvival("aft"),
    "discrete": lambda: DiscreteHazard(LogisticRegression()),
    "stack": lambda: SurvivalStack([CoxPH(), DiscreteHazard(LogisticRegression())]),
    "two methods": lambda: Exponential(),
}


@pytest.fixture(scope="module")
def informative():
    """Events and censoring both hang on x, so an analysis that ignores x is biased."""
    rng = np.random.default_rng(0)
    x, assigned = rng.integers(2, size=(2, 3000))
    failure = rng.exponential(1 / (0.1 + 1.4 * x))
    censoring = rng.exponential(1 / (0.05 + 1.5 * x))
    y = make_target(
        assigned=assigned,
        received=assigned,
        time=np.minimum(failure, censoring),
        event=failure < censoring,
    )
    return (
        pd.DataFrame({"x": x, "noise": rng.normal(size=3000)}),
        y,
        (np.exp(-0.1) + np.exp(-1.5)) / 2,
    )


def mean_error(informative, **options):
    X, y, truth = informative
    options |= {"propensity_model": 0.5, "cv": None, "inference": "influence"}
    model = IntentionToTreat(times=1, random_state=0, **options).fit(X, y)
    return abs(model.result_.survival().estimate.mean() - truth)


def test_the_design_needs_a_right_outcome_or_censoring_model(informative):
    assert mean_error(informative, covariates={"outcome": [], "censoring": []}) > 0.06


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("role", "other"), [("outcome", "censoring"), ("censoring", "outcome")])
def test_each_family_alone_removes_the_bias(informative, family, role, other):
    assert (
        mean_error(informative, covariates={other: []}, **{f"{role}_model": FAMILIES[family]()})
        < 0.025
    )


@pytest.mark.parametrize(
    "peer",
    [lambda: peers.CoxPHSurvivalAnalysis(tol=1e-13), lambda: peers.CoxPHFitter()],
    ids=["sksurv", "lifelines"],
)
def test_foreign_cox_models_give_our_numbers_before_the_first_time_and_after_the_last(trial, peer):
    X, y = trial[0][:600], trial[1][:600]
    options = {"times": [0, 1e-5, 1, 3, 1e3], "cv": None, "inference": "influence"}
    assert_allclose(
        curves(X, y, outcome_model=peer(), censoring_model=peer(), **options),
        curves(X, y, **options),
        atol=2e-4,
    )


@pytest.mark.parametrize(
    "family", ["lifelines Weibull", "xgboost AFT", "xgboost Cox", "discrete", "coarsened forest"]
)
def test_events_at_time_zero_and_heavy_ties(informative, family):
    X, y, _ = informative
    y = changed(y, time=np.minimum(np.floor(y["time"] * 2), 4))
    options = {"times": [0, 1], "cv": None}
    found = curves(X, y, outcome_model=FAMILIES[family](), **options)
    assert_allclose(found[:, 0], curves(X, y, **options)[:, 0], atol=0.02)


def test_a_forest_too_large_to_tabulate_is_read_in_pieces_with_the_same_result(
    informative, monkeypatch
):
    X, y, _ = informative
    options = {"outcome_model": FAMILIES["forest"](), "cv": None, "times": 1}
    whole = curves(X[:800], y[:800], **options)
    monkeypatch.setattr("pscausal.learners._adapters.native._CALL", 40_000)
    assert_allclose(curves(X[:800], y[:800], **options), whole, atol=1e-12)


@pytest.mark.parametrize(
    "classifier",
    [
        make_pipeline(StandardScaler(), LogisticRegression()),
        GridSearchCV(LogisticRegression(), {PENALTY: [0.1, 10]}, scoring="neg_log_loss", cv=2),
        CalibratedClassifierCV(LinearSVC(), cv=2),
        XGBClassifier(n_estimators=20, max_depth=1, n_jobs=1),
    ],
    ids=lambda c: type(c).__name__,
)
def test_any_classifier_for_the_scores(trial, classifier):
    found = curves(*trial, propensity_model=classifier, principal_model=classifier, cv=2)
    assert (np.abs(found[:, 0] - true_survival(TIMES).survival) < 3.5 * found[:, 1]).all()


@pytest.mark.parametrize("frame", [lambda X: X, pl.from_pandas], ids=["pandas", "polars"])
def test_pipelines_select_by_name_and_get_strings_and_nan(trial, frame):
    if frame is pl.from_pandas and sklearn.__version__.startswith("1.7."):
        pytest.skip("this ColumnTransformer cannot find the columns of a recent polars by name")
    X, y = trial
    X = frame(X.assign(x1=np.where(X.x1, "a", "b"), x2=X.x2.mask(X.index % 9 == 0)))
    prepare = make_column_transformer((OneHotEncoder(), ["x1"]), remainder="passthrough")
    scores = make_pipeline(prepare, HistGradientBoostingClassifier(max_iter=15, max_depth=2))
    options = {
        "propensity_model": 0.5,
        "principal_model": scores,
        "censoring_model": XGBoostSurvival(n_estimators=10),
    }
    found = curves(X, y, outcome_model=DiscreteHazard(scores, n_intervals=4), cv=2, **options)
    assert (np.abs(found[:, 0] - true_survival(TIMES).survival) < 3.5 * found[:, 1]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"outcome_model": peers.CoxnetSurvivalAnalysis()}, "fit_baseline_model=True"),
        (
            lambda: {"outcome_model": make_pipeline(peers.RandomSurvivalForest(low_memory=True))},
            "low_memory=False",
        ),
        (
            lambda: {"outcome_model": peers.GradientBoostingSurvivalAnalysis(loss="squared")},
            "loss='coxph'",
        ),
        (lambda: {"outcome_model": peers.FastSurvivalSVM()}, "must predict survival curves"),
        (lambda: {"censoring_model": peers.IPCRidge()}, "censoring_model must predict"),
        (lambda: {"outcome_model": LogisticRegression()}, "DiscreteHazard"),
        (lambda: {"outcome_model": CoxPH}, r"Pass an instance: CoxPH\(\)"),
        (lambda: {"principal_model": LinearSVC()}, "CalibratedClassifierCV"),
        (lambda: {"principal_model": 0.5}, "must be a learner"),
        (
            lambda: {
                "outcome_model": peers.CoxPHSurvivalAnalysis(),
                "sample_weight": np.ones(2000),
            },
            "outcome_model.*no sample_weight",
        ),
        (
            lambda: {
                "principal_model": CalibratedClassifierCV(KNeighborsClassifier()),
                "sample_weight": np.ones(2000),
            },
            "no sample_weight",
        ),
    ],
)
def test_unusable_learners_are_refused_with_what_to_set(trial, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        curves(*trial, **options())


class Faulty(BaseEstimator):
    def __init__(self, fault):
        self.fault = fault

    def fit(self, X, y):
        if self.fault == "boom":
            raise ZeroDivisionError("boom")
        return self

    def predict_survival(self, X, times):
        values = np.tile(np.exp(-times), (len(X), 1))
        return {"shape": values[:, :1], "NaN": values * np.nan, "rises": 1 - values}[self.fault]


@pytest.mark.parametrize("fault", ["boom", "shape", "NaN", "rises"])
def test_a_failing_learner_is_named_with_cell_fold_and_cause(trial, fault):
    with pytest.raises(
        LearnerError, match=rf"censoring model in cell \(assigned=0, received=0\), fold 1.*{fault}"
    ) as caught:
        curves(*trial, censoring_model=Faulty(fault))
    assert fault in str(caught.value.__cause__)


def test_a_learners_own_warning_is_passed_on_once(trial):
    with pytest.warns(LearnerWarning, match="principal model.*ConvergenceWarning") as caught:
        curves(*trial, principal_model=LogisticRegression(max_iter=1))
    assert sum("ConvergenceWarning" in str(w.message) for w in caught) == 1


def test_the_scorer_tells_apart_models_that_concordance_cannot():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 1))
    y = two_field(rng.exponential(np.exp(-X[:, 0])), rng.random(1500) < expit(3))
    right, shrunk = (
        peers.CoxPHSurvivalAnalysis(alpha=alpha).fit(X[:750], y[:750]) for alpha in (0, 2000)
    )
    assert right.score(X[750:], y[750:]) == shrunk.score(X[750:], y[750:])
    assert (
        survival_log_likelihood(right, X[750:], y[750:])
        > survival_log_likelihood(shrunk, X[750:], y[750:]) + 0.1
    )
