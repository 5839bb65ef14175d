"""Balance, profiles and the transformers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pscausal import (
    PrincipalBalance,
    PrincipalScores,
    PrincipalSurvival,
    describe_strata,
    make_target,
)
from pscausal.datasets import make_trial
from tests.helpers import TIMES, logistic_regression


def on(*columns):
    return make_pipeline(
        make_column_transformer(("passthrough", list(columns))),
        logistic_regression(tol=1e-10, solver="newton-cholesky"),
    )


@pytest.fixture
def small():
    """Four rows per arm and x. p1 is 3/4 for both x; p0 is 1/4 where x = 0 and 1/2 where x = 1."""
    X = pd.DataFrame({"x": [0, 0, 0, 0, 1, 1, 1, 1] * 2, "w": [1, 2, 3, 4, 5, 6, 7, 8] * 2})
    received = [1, 0, 0, 0, 1, 1, 0, 0] + [1, 1, 1, 0, 1, 1, 1, 0]
    return X, make_target(
        assigned=[0] * 8 + [1] * 8, received=received, time=[1] * 16, event=[1] * 16
    )


def test_smds_match_a_case_worked_by_hand(small):
    table = PrincipalBalance(on("x")).fit(*small).smd_.set_index(["covariate", "stratum"])
    # w by cell: (0,0) 2 3 4 | 7 8; (0,1) 1 | 5 6; (1,0) 4 | 8; (1,1) 1 2 3 | 5 6 7.
    # Their variances are 6.7, 7, 8 and 5.6, and their means 4.8, 4, 6 and 4.
    # Compliers are 2/3 x = 0; always-takers 1/3; never-takers 1/2.
    expected = {
        "complier": np.array([4.8 - 4, (2 * 3 + 7.5) / 3 - (2 * 2 + 6) / 3])
        / np.sqrt((6.7 + 5.6) / 2),
        "always_taker": np.array([0, (2 + 2 * 6) / 3 - 4]) / np.sqrt((7 + 5.6) / 2),
        "never_taker": np.array([6 - 4.8, 6 - (3 + 7.5) / 2]) / np.sqrt((6.7 + 8) / 2),
    }
    assert_allclose(table.loc["w"], list(expected.values()), atol=1e-8)
    assert_allclose(table.loc["x"].weighted, 0, atol=1e-8)


def test_profiles_match_a_case_worked_by_hand(small):
    table = describe_strata(PrincipalScores(on("x")).fit(*small)).query("covariate == 'x'")
    assert_allclose(table["mean"], [1 / 3, 2 / 3, 1 / 2], atol=1e-8)
    assert_allclose(table.sd**2, [2 / 9, 2 / 9, 1 / 4], atol=1e-8)
    assert_allclose(table.expected_size, [6, 6, 4], atol=1e-7)
    assert_allclose(table.max_asd, (1 / 3) / np.sqrt(2 / 9), atol=1e-7)


@pytest.mark.parametrize("randomized", [True, False])
def test_weighted_smds_vanish_under_a_right_model_only(randomized):
    X, y = make_trial(80_000, randomized=randomized, random_state=0)
    # In the far tails the true weights have no finite variance; the models are right without them.
    kept = (X.x4 + X.x5 < 7).to_numpy()
    X, y = X[kept], y[kept]
    propensity = None if randomized else "logistic"

    def worst(model, propensity=propensity):
        return (
            PrincipalBalance(model, propensity_model=propensity, clip=0.001)
            .fit(X, y)
            .smd_.weighted.max()
        )

    assert worst(None) < 0.06
    assert worst(on("x1", "x2", "x3")) > 0.25
    if not randomized:
        assert worst(None, propensity=None) > 0.25


def test_smds_do_not_depend_on_a_covariates_origin(trial):
    X, y = trial
    assert_allclose(
        *(PrincipalBalance().fit(data, y).smd_.weighted for data in (X, X + 2020)), atol=1e-7
    )


def test_levels_and_gaps_get_rows_of_their_own(trial):
    X, y = trial
    X = pd.DataFrame(
        {
            "sex": pd.Categorical(np.where(X.x1, "M", "F")),
            "lab": X.x4.mask(X.index % 5 == 0),
            "k": 0.1,
        }
    )
    table = PrincipalBalance(HistGradientBoostingClassifier(max_iter=5)).fit(X, y).smd_
    assert list(table) == ["covariate", "stratum", "unweighted", "weighted"]
    assert table.covariate.unique().tolist() == ["sex=F", "sex=M", "lab", "k", "lab missing"]
    assert table.notna().all(axis=None) and (table.query("covariate == 'k'").weighted == 0).all()


def test_a_fitted_estimator_gives_the_transformers_tables(trial, model):
    pd.testing.assert_frame_equal(
        model.balance(), PrincipalBalance(propensity_model="logistic").fit(*trial).smd_
    )
    pd.testing.assert_frame_equal(
        model.balance(adjust_assignment=False), PrincipalBalance().fit(*trial).smd_
    )
    sizes = describe_strata(model).groupby("stratum", sort=False).expected_size.first()
    assert_allclose(sizes, model.result_.strata().expected_size)


def test_balance_passes_x_through_or_emits_the_table(trial):
    X, y = trial
    assert PrincipalBalance().fit_transform(X, y) is X
    pipeline = (
        make_pipeline(StandardScaler(), PrincipalBalance(), PrincipalSurvival(times=TIMES))
        .set_output(transform="pandas")
        .fit(X, y)
    )
    assert pipeline.predict(X).shape == (2000, 3) and pipeline[1].smd_.covariate[0] == "x1"
    emitter = PrincipalBalance(emit="smd").set_output(transform="pandas")
    pd.testing.assert_frame_equal(emitter.fit_transform(X, y), emitter.transform(X, y))
    pd.testing.assert_frame_equal(
        emitter.transform(X[:900], y[:900]), emitter.smd(X[:900], y[:900])
    )
    with pytest.raises(ValueError, match=r"transform\(X, y\)"):
        emitter.transform(X)


def test_a_search_chooses_the_principal_model_by_balance():
    X, y = make_trial(6000, randomized=True, random_state=0)
    candidates = {"principal_model": [DummyClassifier(), on("x1", "x2", "x3"), None]}
    assert GridSearchCV(PrincipalBalance(), candidates, cv=2).fit(X, y).best_index_ == 2


def test_scores_are_features_and_held_out_with_folds(trial, model):
    X, y = trial
    scores = PrincipalScores().set_output(transform="pandas").fit(X, y)
    pd.testing.assert_frame_equal(
        scores.transform(X), model.predict_strata(X), check_column_type=False
    )
    halves = np.arange(1000), np.arange(1000, 2000)
    held_out = PrincipalScores(cv=[halves, halves[::-1]]).fit_transform(X, y)
    assert_allclose(
        held_out[1000:], PrincipalScores().fit(X[:1000], y[:1000]).transform(X[1000:]), atol=1e-9
    )
