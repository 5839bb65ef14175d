"""Missing covariates by indicator, and a known propensity for each row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalBalance, PrincipalScores, PrincipalSurvival
from tests.helpers import TIMES, curves

GAP = np.arange(2000) % 7 == 0


@pytest.fixture
def gappy(trial):
    X = trial[0]
    return X.assign(x2=X.x2.mask(GAP), x1=X.x1.map({0: "a", 1: "b"}).mask(np.roll(GAP, 1)))


def test_the_indicator_is_a_filled_column_with_a_marker_or_a_level(trial, gappy):
    by_hand = gappy.assign(x2=gappy.x2.fillna(9), marker=GAP, x1=gappy.x1.fillna("none"))
    assert_allclose(curves(gappy, trial[1], missing="indicator"), curves(by_hand, trial[1]))
    scores = PrincipalScores(missing="indicator").fit_transform(gappy, trial[1])
    assert_allclose(scores, PrincipalScores().fit_transform(by_hand, trial[1]), atol=1e-9)


def test_balance_shows_the_markers_and_new_gaps_are_predicted(trial, gappy):
    model = PrincipalSurvival(times=TIMES, missing="indicator").fit(gappy, trial[1])
    for table in (model.balance(), PrincipalBalance(missing="indicator").fit(gappy, trial[1]).smd_):
        assert {"x1 missing", "x2 missing"} <= set(table.covariate)
    at_mean = model.predict(gappy.assign(x3=gappy.x3.mean()))
    assert_allclose(model.predict(gappy.assign(x3=np.nan)), at_mean)


def test_the_error_for_a_gap_offers_both_remedies(trial, gappy):
    with pytest.raises(ValueError, match="'x2' .286 rows.*missing='indicator'.*pscausal.pool"):
        curves(gappy, trial[1])
    with pytest.raises(ValueError, match="missing must be one of"):
        curves(gappy, trial[1], missing="drop")


def test_a_column_of_known_propensities_is_used_and_hidden_from_other_models(trial):
    X, y = trial
    assert_allclose(
        curves(X.assign(p=0.4), y, propensity_model="p"), curves(X, y, propensity_model=0.4)
    )
    chance = pd.Series(np.where(GAP, 0.3, 0.6))
    model = PrincipalSurvival(times=TIMES, propensity_model="p").fit(X.assign(p=chance), y)
    assert_allclose(model.fitted_scores().propensity, chance)
    assert_allclose(
        model.predict(X.assign(p=0.5)), PrincipalSurvival(times=TIMES).fit(X, y).predict(X)
    )
    assert not model.diagnostics_.cross_fitted
    assert model.intention_to_treat().diagnostics_.overlap.minimum[0] == 0.3
    assert len(PrincipalBalance(propensity_model="p").fit(X.assign(p=chance), y).smd_) == 18


@pytest.mark.parametrize("bad", [0, 1.5, np.nan, "half"])
def test_an_impossible_known_propensity_is_refused(trial, bad):
    X = trial[0].assign(p=pd.Series(0.5, range(2000), object).mask(GAP, bad))
    with pytest.raises(ValueError, match="column 'p'.*286 rows"):
        curves(X, trial[1], propensity_model="p", missing="indicator")
