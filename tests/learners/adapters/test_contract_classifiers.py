"""What every classifier that docs/learners.md lists must do, as the estimator calls it."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostClassifier
from lightgbm import LGBMClassifier
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn import ensemble
from sklearn.calibration import CalibratedClassifierCV
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBClassifier

from pscausal.learners import boosted_learners
from pscausal.learners._adapters.fitting import fit_classifier
from tests.helpers import PENALTY, logistic_regression

N = 300
LOGISTIC = make_pipeline(StandardScaler(copy=False), logistic_regression(1e-4))
STUMP = DecisionTreeClassifier(max_depth=1)
SEARCH = {"scoring": "neg_log_loss", "cv": 2}
FAMILIES = {
    "pipeline": LOGISTIC,
    "forest": ensemble.RandomForestClassifier(12, max_depth=2),
    "extra trees": ensemble.ExtraTreesClassifier(8, max_depth=2),
    "boosting": ensemble.GradientBoostingClassifier(n_estimators=8, max_depth=1, subsample=0.8),
    "histogram boosting": ensemble.HistGradientBoostingClassifier(max_iter=5, max_depth=1),
    "bagging": ensemble.BaggingClassifier(LOGISTIC, 8),
    "voting": ensemble.VotingClassifier([("a", LOGISTIC), ("b", STUMP)], voting="soft"),
    "stacking": ensemble.StackingClassifier([("a", LOGISTIC), ("b", STUMP)], cv=2),
    "calibrated": CalibratedClassifierCV(LOGISTIC, cv=2),
    "grid search": GridSearchCV(LOGISTIC, {f"logisticregression__{PENALTY}": [1e-4, 10]}, **SEARCH),
    "random search": RandomizedSearchCV(STUMP, {"max_depth": [1, 2]}, n_iter=1, **SEARCH),
    "neighbours": make_pipeline(
        StandardScaler(), KNeighborsClassifier(N - 100, weights="distance")
    ),
    "xgboost": XGBClassifier(n_estimators=8, max_depth=1, subsample=0.8, n_jobs=1),
    "preset": boosted_learners(n_estimators=8)["principal_model"],
    "LightGBM": LGBMClassifier(n_estimators=8, num_leaves=2, verbose=-1, n_jobs=1),
    "CatBoost": CatBoostClassifier(
        25, 0.5, depth=1, cat_features=["group"], verbose=0, thread_count=1
    ),
}
every_family = pytest.mark.parametrize("family", FAMILIES)


def sample():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"group": rng.integers(2, size=N), "z": np.round(rng.normal(size=N) * 8) / 8})
    return X, (rng.random(N) < expit(X.group + X.z - 1).to_numpy()).astype(int)


@cache
def fitted(family):
    return fit_classifier(FAMILIES[family], *sample(), None, 0)


@every_family
def test_a_rows_chance_does_not_depend_on_the_other_rows(family):
    X = sample()[0]
    whole = fitted(family).probability(X)
    assert np.ptp(whole) > 0.05
    for rows in (np.arange(N)[::-1], [7], [5, 0, 5, 3]):
        assert_allclose(fitted(family).probability(X.iloc[rows]), whole[rows], atol=1e-6)


@every_family
def test_shifting_a_covariate_changes_nothing(family):
    X, label = sample()
    years = X.assign(z=X.z + 2000)
    found = fit_classifier(FAMILIES[family], years, label, None, 0).probability(years)
    assert_allclose(found, fitted(family).probability(X), atol=1e-5)


@every_family
def test_the_seed_fixes_the_result_and_nothing_of_the_users_is_touched(
    family, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (X, label), before = sample(), pickle.dumps(FAMILIES[family])
    found = fit_classifier(FAMILIES[family], X, label, None, 0).probability(X)
    assert_array_equal(found, fitted(family).probability(sample()[0]))
    assert pickle.dumps(FAMILIES[family]) == before and not list(tmp_path.iterdir())
    pd.testing.assert_frame_equal(X, sample()[0])


@pytest.mark.parametrize("family", ["forest", "xgboost", "CatBoost"])
def test_another_seed_gives_another_model(family):
    X, label = sample()
    other = fit_classifier(FAMILIES[family], X, label, None, 1).probability(X)
    assert np.abs(other - fitted(family).probability(X)).max() > 1e-3


@every_family
def test_weights_act_as_repeated_rows_or_are_refused(family):
    X, label = sample()
    weight = 1 + 2 * label
    if family == "neighbours":
        with pytest.raises(TypeError, match="KNeighborsClassifier takes no sample_weight"):
            fit_classifier(FAMILIES[family], X, label, weight * 1.0, 0)
        return
    rows = np.repeat(np.arange(N), weight)
    found = fit_classifier(FAMILIES[family], X, label, weight * 1.0, 0).probability(X)
    copies = fit_classifier(FAMILIES[family], X.iloc[rows], label[rows], None, 0).probability(X)
    assert (copies - fitted(family).probability(X)).mean() > 0.15
    assert found.mean() == pytest.approx(copies.mean(), abs=0.03)
