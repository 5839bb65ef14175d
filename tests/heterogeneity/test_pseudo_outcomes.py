"""The terms of each person's effect, against the formulas and the fit's own estimates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pscausal import IntentionToTreat, PrincipalSurvival
from pscausal.heterogeneity import pseudo_outcomes
from tests.helpers import changed

from .trials import drawn


@pytest.mark.parametrize("stratum", ["complier", "always_taker", "never_taker"])
def test_the_outcome_corrects_the_plug_in_effect_by_the_terms_of_theorem_2(trial, model, stratum):
    table = pseudo_outcomes(model, stratum=stratum, time=2)
    plug_in = model.predict(trial[0], stratum)[:, 1]
    score = model.fitted_scores()[stratum].clip(lower=0.02)
    assert_allclose(table.weight, score)
    assert_allclose(
        table.outcome, plug_in + (table.numerator - plug_in * table.denominator) / score
    )
    effect = model.result_.effects().set_index(["stratum", "time"]).estimate[stratum, 2]
    assert table.numerator.mean() / table.denominator.mean() == pytest.approx(effect)


def test_intention_to_treat_without_censoring_gives_the_doubly_robust_learners_outcome():
    X, y = drawn(600)
    y = changed(y, event=True)
    model = IntentionToTreat(times=20, propensity_model=0.5).fit(X, y)
    zero, one = (model.predict_survival(X, arm)[:, 0] for arm in (0, 1))
    alive, arm = y["time"] > 20, y["assigned"]
    table = pseudo_outcomes(model)
    assert_allclose(table.outcome, one - zero + 2 * np.where(arm, alive - one, zero - alive))
    assert_allclose(table[["weight", "denominator"]], 1)


def test_rows_keep_their_order_and_index_and_those_not_analysed_are_absent():
    X, y = drawn(600)
    X, weight = X.set_axis([f"p{k}" for k in range(600, 0, -1)]), np.arange(600) % 3
    analysed = (weight > 0) & (y["time"] > 3)
    model = PrincipalSurvival(times=24, landmark=3)
    table = pseudo_outcomes(model.fit(X, y, weight))
    assert table.index.equals(X.index[analysed])
    score = model.fitted_scores().complier.clip(lower=0.02)
    assert_allclose(table.weight, score * weight[analysed] / weight[analysed].mean())
    plain = pseudo_outcomes(model.fit(X.to_numpy(), y, weight))
    assert plain.index.tolist() == np.flatnonzero(analysed).tolist()
    assert_allclose(plain, table)


def test_a_cross_fitted_rows_first_guess_is_from_the_other_folds():
    (X, y), halves = drawn(600), (np.arange(300), np.arange(300, 600))
    table = pseudo_outcomes(PrincipalSurvival(times=24, cv=[halves, halves[::-1]]).fit(X, y))[300:]
    plug_in = PrincipalSurvival(times=24).fit(X[:300], y[:300]).predict(X[300:])[:, 0]
    expected = plug_in + (table.numerator - plug_in * table.denominator) / table.weight
    assert_allclose(table.outcome, expected)


def test_what_the_fit_does_not_hold_is_refused(trial, model):
    X, y = trial
    one_sided = PrincipalSurvival(times=1).fit(
        X, changed(y, received=y["received"] * y["assigned"])
    )
    with pytest.raises(ValueError, match=r"no stratum 'always_taker'.*no always-takers.*Choose"):
        pseudo_outcomes(one_sided, stratum="always_taker")
    with pytest.raises(ValueError, match="time=1.5 is not among the estimator's times"):
        pseudo_outcomes(model, time=1.5)
    with pytest.raises(ValueError, match="singly robust"):
        pseudo_outcomes(PrincipalSurvival(times=1, method="principal_outcome").fit(X, y))
