"""Conditional effects, with any combination of the other features."""

import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from pscausal import ConditionalEffect
from pscausal.heterogeneity import pseudo_outcomes
from tests.helpers import small_blend

from .cases import Case

pytestmark = pytest.mark.parametrize("seed", range(int(os.environ.get("PSCAUSAL_SEEDS", 6))))


def case_of(seed, **fixed):
    estimator = ("principal", "instrumental", "principal", "by_assignment")[seed % 4]
    return Case.of(seed, estimator=estimator, rate=0.5, n_bootstrap=0, **fixed)


def test_the_terms_give_the_fits_own_effect_and_the_score(seed):
    case = case_of(seed, monotone=False)
    case = case.but(folds=case.features["folds"] and 2)  # the median of repeats is no mean
    estimator, (X, y, weight, groups) = case.analysis()
    effect = ConditionalEffect(estimator, LinearRegression()).fit(X, y, weight, groups)
    table, model = pseudo_outcomes(effect.estimator_), effect.estimator_
    N, D = (table[name] * case.rows.weight[table.index] for name in ("numerator", "denominator"))
    expected = model.result_.effects().estimate[1]
    assert_allclose([N.sum() / D.sum(), effect.constant_], expected)
    theta, score = effect.predict(X.loc[table.index]), effect.score(X, y, weight)
    literal = (2 * N * (theta - expected) - D * (theta**2 - expected**2)).sum() / D.sum()
    # New rows are given all the folds' models, and the fit's own rows only one each.
    assert np.isfinite(score) and (model.diagnostics_.cross_fitted or np.isclose(score, literal))


def test_the_order_of_rows_and_rows_of_weight_zero_change_nothing(seed, monkeypatch):
    small_blend(monkeypatch)
    case = case_of(seed, weighted=True)
    absent = Case.of(seed + 1000, 40, **case.features).rows.assign(weight=0.0, x=np.nan)
    mixed = case.but(pd.concat([case.rows, absent]).sample(frac=1, random_state=seed))
    found = []
    for estimator, data in (case.analysis(), mixed.analysis()):
        effect = ConditionalEffect(estimator, cv=3, random_state=seed).fit(*data)
        checked = effect.validate()
        values = checked.groups[["estimate", "lower"]].to_numpy().ravel()
        found.append([*effect.predict(case.rows[["x", "site"]]), checked.statistic, *values])
    assert_allclose(*found, atol=1e-7)
