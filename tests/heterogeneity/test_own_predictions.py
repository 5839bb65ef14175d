"""Subgroups of a fit's own predictions are warned of, and others are not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

from pscausal import ConditionalEffect, IntentionToTreat, PrincipalSurvival
from pscausal.exceptions import InferenceWarning
from pscausal.heterogeneity import projection, subgroups

from .trials import drawn

X, Y = drawn(600)
OWN = "follows what was predicted from these same people's outcomes"


@pytest.fixture(scope="module")
def model():
    return PrincipalSurvival(times=[12, 24], cv=2, random_state=0).fit(X, Y)


def warned(function, *given):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*given)
    return any(OWN in str(w.message) and w.category is InferenceWarning for w in caught)


@pytest.mark.parametrize("function", [subgroups, projection])
@pytest.mark.parametrize(
    "column",
    [
        lambda model: model.predict(X)[:, 1],
        lambda model: -100 * model.predict(X, "never_taker")[:, 0].round(3),
        lambda model: pd.Series(pd.qcut(model.predict(X)[:, 1], 4)),
        lambda model: np.where(model.predict(X)[:, 0] > 0.1, "high", "low"),
        lambda model: X[["x2"]].assign(risk=1 - model.predict_survival(X, 0)[:, 1]),
    ],
    ids=["effects", "rounded", "quartiles", "labels", "risks"],
)
def test_predictions_are_recognised_in_any_form(model, function, column):
    assert warned(function, model, column(model))


def test_so_are_those_of_a_conditional_effect():
    effect = ConditionalEffect(IntentionToTreat(), time=24, random_state=0).fit(X, Y)
    assert warned(subgroups, effect.estimator_, effect.predict(X))
    with pytest.raises(TypeError, match="from a ConditionalEffect its estimator_"):
        subgroups(effect, "x0")


def test_and_those_of_a_tree_with_few_leaves_but_not_the_columns_that_it_cuts():
    tree = DecisionTreeRegressor(max_depth=2, min_samples_leaf=60)
    effect = ConditionalEffect(None, tree, time=24, features=["x1", "x2", "x3"]).fit(X, Y)
    predicted, model = effect.predict(X), effect.estimator_
    assert warned(projection, model, predicted)
    assert warned(subgroups, model, predicted > predicted.mean())
    assert not warned(subgroups, model, X.assign(high=X.x1 > 0, sum=X.x1 + X.x3))


def test_baseline_columns_are_not_taken_for_predictions(model):
    others = {"sum": X.x0 + X.x1, "high": X.x1 > 1, "noise": np.arange(600) % 7, "all": 1}
    others["one"] = np.arange(600) == model.predict(X)[:, 1].argmax()
    assert not warned(subgroups, model, X.assign(**others))
    # With one covariate every prediction is a function of it, and that is no fault of its groups.
    assert not warned(subgroups, PrincipalSurvival(times=24).fit(X[["x1"]], Y), X.x1 > 0)
