"""ConditionalEffect: what it learns, its score, and its place among scikit-learn's tools."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.inspection import PartialDependenceDisplay, permutation_importance
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from pscausal import (
    ConditionalEffect,
    InstrumentalVariable,
    IntentionToTreat,
    PrincipalBalance,
    PrincipalSurvival,
    TrialKFold,
)
from pscausal.exceptions import CovariateWarning, InferenceWarning, LearnerError, SupportWarning
from pscausal.heterogeneity import pseudo_outcomes
from tests.helpers import changed

from .trials import DESIGN, drawn, error

TREE = DecisionTreeRegressor(max_depth=2, min_samples_leaf=100)


def fitted(*data, estimator=None, **options):
    return ConditionalEffect(estimator, time=24, random_state=0, **options).fit(*data)


@pytest.fixture(scope="module")
def effect():
    return fitted(*drawn(3000))


def with_site(X):
    return X.assign(site=np.array(["north", "south", "east"])[np.arange(len(X)) % 3])


def test_the_default_finds_an_effect_that_the_outcome_model_misses(effect):
    new = drawn(3000, 1)[0]
    assert error(effect.predict(new), new) < 0.5 * error(effect.estimator_.predict(new)[:, 0], new)
    assert 0.5 < sum(effect.final_model_.parts.values()) <= 1
    assert (effect.stratum_, effect.time_) == ("complier", 24)


def test_so_it_does_for_an_instrument():
    new, found = drawn(3000, 1)[0], fitted(*drawn(3000), estimator=InstrumentalVariable())
    assert error(found.predict(new), new) < 0.6 * error(found.constant_, new)


@pytest.mark.parametrize("seed", range(3))
def test_it_falls_back_to_the_constant_where_the_effect_is_constant(seed):
    X, y = drawn(600, seed, varying=False)
    found = fitted(X, y)
    assert found.constant_ == pytest.approx(found.estimator_.result_.effects().estimate[0])
    assert_allclose(found.predict(X), found.constant_, atol=0.01)


def test_without_features_it_is_the_constant():
    X, y = drawn(600)
    for found, new in ((fitted(None, y), np.empty((2, 0))), (fitted(X, y, features=[]), X[:2])):
        assert_allclose(found.predict(new), [found.constant_] * 2)
        assert found.validate().p_value == 0.5


def test_a_regressor_is_fitted_to_the_pseudo_outcomes_with_their_weights():
    X, y = drawn(600)
    found = fitted(X, y, 1 + np.arange(600) % 3, final_model=LinearRegression())
    table = pseudo_outcomes(found.estimator_)
    assert_allclose(
        found.predict(X), LinearRegression().fit(X, table.outcome, table.weight).predict(X)
    )


def test_the_effect_given_some_features_needs_no_right_principal_model():
    # Without x1 the scores are wrong, and x1 raises both the effect and the chance of refusing.
    design = type(DESIGN)(lambda X: 0.2 + 0 * X.x1, lambda X: 0.7 * (X.x1 > 0), 0, 4)
    X, y = design.draw(30_000, np.random.default_rng(0), True)[:2]
    estimator = PrincipalSurvival(covariates={"principal": []})
    found = fitted(X, y, estimator=estimator, features=["x2"], final_model=LinearRegression())
    table, low = pseudo_outcomes(found.estimator_), X.x2 == 0
    robust = table.numerator[low].sum() / table.denominator[low].sum()
    assert_allclose(found.predict(X[low][:1]), robust, atol=0.006)
    assert np.average(table.outcome[low], weights=table.weight[low]) > robust + 0.02


def test_the_score_is_the_fall_in_the_true_squared_error(effect):
    X, y = drawn(30_000, 2)
    fall = error(effect.constant_, X) ** 2 - error(effect.predict(X), X) ** 2
    assert effect.score(X, y) == pytest.approx(fall, rel=0.1)
    assert fitted(*drawn(600), features=[]).score(X[:500], y[:500]) == 0


def test_rows_that_lack_a_cell_can_be_scored_but_not_those_without_the_stratum(effect):
    X, y = drawn(600, 3)
    kept = (y["assigned"] == 1) | (y["received"] == 0)
    assert effect.score(X[kept], y[kept]) > 0
    with pytest.raises(ValueError, match="give no score"):
        effect.score(X, changed(y, received=1 - y["assigned"]))


def test_a_search_ranks_final_models_as_their_errors_do():
    grid = {"final_model": [DummyRegressor(), TREE, DecisionTreeRegressor()]}
    search = GridSearchCV(
        ConditionalEffect(time=24, random_state=0), grid, cv=TrialKFold(2, random_state=0)
    )
    assert search.fit(*drawn(3000)).cv_results_["rank_test_score"].tolist() == [2, 1, 3]


def test_pipelines_work_around_it_in_its_estimator_and_as_its_final_model():
    X, y = drawn(600)
    X, weight, groups = with_site(X), 1 + np.arange(600) % 2, np.arange(600) // 6
    encode = make_column_transformer(
        (OneHotEncoder(drop="first"), ["site"]), remainder=StandardScaler()
    )
    inner = make_pipeline(encode, PrincipalBalance(), PrincipalSurvival())
    inside = fitted(
        X, y, weight, groups, estimator=inner, final_model=make_pipeline(encode, Ridge())
    )
    around = make_pipeline(encode, ConditionalEffect(final_model=Ridge(), time=24, random_state=0))
    around.fit(X, y, conditionaleffect__sample_weight=weight, conditionaleffect__groups=groups)
    assert_allclose(inside.predict(X), around.predict(X), atol=1e-9)
    assert inside.score(X, y, weight) == pytest.approx(around.score(X, y, weight))
    assert "100 clusters" in inside.estimator_[-1].result_.summary()
    assert inner[-1].times is None and not hasattr(inner[-1], "result_")


def test_cross_val_predict_gives_each_row_the_other_folds_prediction():
    (X, y), folds = drawn(600), TrialKFold(2, random_state=0)
    model = ConditionalEffect(final_model=Ridge(), time=24)
    train, test = next(folds.split(X, y))
    expected = fitted(X.iloc[train], y[train], final_model=Ridge()).predict(X.iloc[test])
    assert_allclose(cross_val_predict(model, X, y, cv=folds)[test], expected)


def test_the_tools_of_inspection_find_the_marker(effect):
    X, y = drawn(3000, 1)
    importance = permutation_importance(effect, X, y, n_repeats=1, random_state=0).importances_mean
    assert importance[0] > 10 * np.abs(importance[1:]).max()
    shown = PartialDependenceDisplay.from_estimator(effect, X[:50], ["x0"], grid_resolution=5)
    assert shown.pd_results[0]["average"].argmax() == 2
    plt.close("all")


def test_routed_weights_and_groups_reach_the_fit_and_an_inner_search():
    X, y = drawn(600)
    weight, groups = 1 + np.arange(600) % 2, np.arange(600) // 6
    final_model = GridSearchCV(Ridge(), {"alpha": [1, 1e4]}, cv=GroupKFold(2))
    expected = fitted(X, y, weight, groups, final_model=final_model).predict(X)
    with sklearn.config_context(enable_metadata_routing=True):
        model = ConditionalEffect(final_model=final_model, time=24, random_state=0)
        model.set_fit_request(sample_weight=True, groups=True).set_score_request(sample_weight=True)
        search = GridSearchCV(model, {"cv": [5]}, cv=TrialKFold(2, random_state=0))
        search.fit(X, y, sample_weight=weight, groups=groups)
    assert np.isfinite(search.best_score_)
    assert_allclose(search.predict(X), expected)


def test_the_default_takes_strings_and_gaps_only_if_the_estimator_does(effect):
    X, y = drawn(3000)
    gappy = with_site(X).assign(x3=X.x3.where(X.x3 < 1))
    found = fitted(gappy, y, estimator=PrincipalSurvival(missing="indicator"))
    assert error(found.predict(gappy), X) < 0.6 * error(found.constant_, X)
    with pytest.raises(ValueError, match="missing values"):
        effect.predict(gappy.drop(columns="site"))


def test_a_yes_or_no_outcome_needs_no_time():
    X, y = drawn(3000)
    y = changed(y, event=y["event"] & (y["time"] < 22), time=1)
    found = ConditionalEffect(IntentionToTreat(), TREE, random_state=0).fit(X, y)
    assert (found.stratum_, found.time_) == ("all", 1) and found.validate().p_value < 1e-6


def test_a_seed_repeats_the_fit_and_later_changes_do_not_reach_it(effect):
    X, y = drawn(600)
    first = ConditionalEffect(final_model=VotingRegressor([("tree", TREE)]), time=24).fit(X, y)
    again = sklearn.clone(first).set_params(random_state=first.seed_).fit(X, y)
    first.set_params(time=3, cv=2, features=[0], final_model=Ridge())
    assert first.validate().groups.equals(pickle.loads(pickle.dumps(again)).validate().groups)
    assert_array_equal(first.predict(X), again.predict(X))


@pytest.mark.parametrize(
    ("options", "kind", "text"),
    [
        ({"final_model": KNeighborsRegressor()}, TypeError, "must take sample_weight.*Ridge"),
        (
            {"final_model": make_pipeline(StandardScaler(), KNeighborsRegressor())},
            TypeError,
            "must take sample_weight",
        ),
        ({"final_model": LogisticRegression()}, TypeError, "must be a regressor"),
        ({"final_model": Ridge}, TypeError, "Pass an instance"),
        ({"final_model": Ridge(alpha=-1)}, LearnerError, "The final model failed"),
        ({"estimator": Ridge()}, TypeError, "estimator must be PrincipalSurvival"),
        ({"stratum": "defier"}, ValueError, "no stratum 'defier'"),
        ({"estimator": PrincipalSurvival(times=12)}, ValueError, "not among the estimator's times"),
        ({"features": ["age"]}, ValueError, "X has no column 'age'"),
        ({"cv": None}, ValueError, "cv must be a number of folds"),
    ],
)
def test_unusable_options_are_refused_by_name(options, kind, text):
    with pytest.raises(kind, match=text):
        fitted(*drawn(600), **options)


def test_few_events_are_warned_of_and_cannot_be_validated_and_none_cannot_be_fitted():
    X, y = drawn(600)
    with pytest.warns(SupportWarning, match="too few to show who benefits: 5 folds need 25"):
        found = fitted(X, changed(y, event=y["event"] & (np.arange(600) < 40)))
    with pytest.raises(ValueError, match="too few to show who benefits"):
        found.validate()
    with pytest.raises(ValueError, match="have 0 events by time 24"):
        found.fit(X, changed(y, event=False))
    assert not hasattr(found, "constant_")


def test_too_few_clusters_for_the_folds_are_refused():
    X, y = drawn(600)
    with pytest.raises(ValueError, match="cv=5 needs as many groups; there are 4. Lower cv"):
        fitted(X, y, None, np.arange(600) % 4)
    with pytest.raises(ValueError, match="of the 12 clusters, and each needs 3. Lower cv"):
        fitted(X, y, None, np.arange(600) % 12).validate()


def test_an_outcome_that_a_pipeline_drops_is_reported_if_the_final_model_reads_it():
    X, y = drawn(600)
    inner = make_pipeline(make_column_transformer(("passthrough", ["x1"])), PrincipalSurvival())
    with pytest.warns(CovariateWarning, match="'died' gives away the event"):
        fitted(X.assign(died=y["event"]), y, estimator=inner)


@pytest.mark.filterwarnings("error::pscausal.exceptions.CovariateWarning")
def test_so_is_a_column_that_it_drops_and_that_predicts_compliance():
    X, y = drawn(3000)
    y = changed(
        y, received=y["assigned"] * (X.x1 + X.x0 / 5 < np.random.default_rng(0).logistic(size=3000))
    )

    def dropping(column):
        kept = make_column_transformer(("drop", [column]), remainder="passthrough")
        return fitted(X, y, estimator=make_pipeline(kept, PrincipalSurvival()), final_model=TREE)

    with pytest.warns(CovariateWarning, match="final model reads 'x1'.*Have the pipeline pass"):
        dropping("x1")
    assert np.isfinite(dropping("x0").constant_)


def test_a_score_at_a_time_that_the_rows_chose_is_warned_of():
    with pytest.warns(InferenceWarning, match="chosen from the training rows.*Set time"):
        ConditionalEffect(final_model=TREE).fit(*drawn(600)).score(*drawn(600, 3))


def test_its_pseudo_outcomes_keep_the_index_that_a_pipeline_loses():
    X, y = drawn(600)
    X, inner = (
        X.set_axis(np.arange(600)[::-1]),
        make_pipeline(StandardScaler(), PrincipalSurvival(times=[24, 30])),
    )
    found = fitted(X, y, estimator=inner, stratum="never_taker", final_model=TREE)
    expected = pseudo_outcomes(found.estimator_[-1], stratum="never_taker", time=24)
    assert pseudo_outcomes(found).equals(expected.set_axis(X.index))
