"""The checks of the default models' form, and when they add up to a warning."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from pscausal import IntentionToTreat, PrincipalSurvival, make_target
from pscausal.datasets import make_trial
from pscausal.exceptions import ModelWarning
from pscausal.learners import CoxPH
from tests.helpers import changed

FIRST = ["x1", "x2", "x3"]
COLUMNS = ["nuisance", "rows", "check", "p_value", "covariate", "departure"]


def fitted(X, y, estimator=PrincipalSurvival, fit=None, **options):
    """Return a fit's checks and the text of its ModelWarning, which is empty without one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = estimator(times=[1], inference="influence", **options).fit(X, y, **fit or {})
    said = "".join(str(w.message) for w in caught if w.category is ModelWarning)
    return model.diagnostics_.checks, said


def simulate(n_rows, extra=lambda a, b: 0, shape=lambda b: 1):
    """Draw a trial in which `extra` enters both the receipt and the hazard."""
    rng = np.random.default_rng(0)
    a, (b, assigned) = rng.normal(size=n_rows), rng.integers(2, size=(2, n_rows))
    predictor = 0.5 * a + b + extra(a, b)
    received = rng.random(n_rows) < expit(3 * assigned - 2 + predictor)
    failure = (rng.exponential(size=n_rows) / np.exp(predictor - 1)) ** (1 / shape(b))
    time, event = np.minimum(failure, 4), failure < 4
    y = make_target(assigned=assigned, received=received, time=time, event=event)
    return pd.DataFrame({"a": a, "b": b}), y


@pytest.mark.parametrize("randomized", [False, True])
def test_wrong_models_are_named_with_their_columns(randomized):
    X, y = make_trial(2000, randomized=randomized, random_state=1)
    checks, said = fitted(X[FIRST], y)
    assert list(checks.columns) == COLUMNS
    assert "principal model shows curvature in 'x" in said
    assert "outcome model shows curvature in 'x" in said
    assert ("propensity model shows" in said) != randomized
    assert "auto_learners()" in said and "'x1'" not in said
    assert set(checks.query("check == 'curvature'").covariate) == {"x2", "x3"}
    assert {"all rows", "arm 0", "cell (assigned=1, received=0)"} < set(checks.rows)


@pytest.mark.parametrize(
    ("wrong", "method", "warns"),
    [
        (["outcome"], "multiply_robust", False),
        (["principal", "censoring"], "multiply_robust", False),
        (["propensity", "censoring"], "multiply_robust", False),
        (["propensity", "principal"], "multiply_robust", True),
        (["outcome"], "weighting", False),
        (["outcome"], "principal_outcome", True),
    ],
)
def test_it_warns_only_when_no_sufficient_set_stands(wrong, method, warns):
    X, y = make_trial(2000, random_state=1)
    checks, said = fitted(X, y, covariates=dict.fromkeys(wrong, FIRST), method=method)
    assert checks.query("nuisance == @wrong[0]").p_value.min() < 1e-4
    assert bool(said) == warns


def test_a_learner_and_a_known_propensity_are_not_tested_and_stand(trial):
    X, y = trial
    checks, said = fitted(X[FIRST], y, propensity_model=0.5, outcome_model=CoxPH(), cv=None)
    assert set(checks.nuisance) == {"principal", "censoring"} and not said


def test_intention_to_treat_is_checked_by_arm():
    X, y = make_trial(2000, random_state=1)
    checks, said = fitted(X[FIRST], y, IntentionToTreat)
    assert set(checks.rows) == {"all rows", "arm 0", "arm 1"}
    assert "(propensity, censoring) or (outcome)" in said


def test_an_interaction_is_found():
    said = fitted(*simulate(4000, extra=lambda a, b: 1.2 * a * b))[1]
    assert "interactions" in said


def test_crossing_hazards_are_laid_to_their_column():
    said = fitted(*simulate(2000, shape=lambda b: 1 + b), method="principal_outcome")[1]
    assert "the outcome model shows non-proportional hazards in 'b'" in said


def test_a_certain_but_tiny_departure_does_not_warn_in_a_large_trial():
    options = {"method": "principal_outcome"}
    checks, said = fitted(*simulate(100_000, extra=lambda a, b: 0.04 * a**2), **options)
    bends = checks.query("nuisance == 'outcome' and check == 'curvature'")
    assert bends.p_value.min() < 1e-3 and not said
    assert_allclose(bends.departure.mean(), 0.04 * np.sqrt(2), atol=0.02)


def test_copies_in_one_cluster_are_no_further_evidence():
    X, y = make_trial(400, random_state=2)
    rows = np.repeat(np.arange(400), 10)
    assert fitted(X.iloc[rows], y[rows])[0].p_value.min() < 1e-6
    checks, said = fitted(X.iloc[rows], y[rows], fit={"groups": rows})
    assert checks.p_value.min() > 1e-3 and not said


def test_folds_units_and_the_scale_of_weights_make_no_difference(trial):
    X, y = trial
    weight = np.random.default_rng(0).lognormal(size=len(y))
    plain = fitted(X, y, fit={"sample_weight": weight})[0]
    other = fitted(1e3 * X + 1e6, y, fit={"sample_weight": 7 * weight}, cv=2, random_state=0)[0]
    pd.testing.assert_frame_equal(plain, other, atol=1e-4)


def test_a_square_that_the_model_has_is_not_tested(model):
    tested = set(model.diagnostics_["checks"].query("check == 'curvature'").covariate)
    assert tested == {"x4", "x5"}
    assert pickle.loads(pickle.dumps(model)).diagnostics_.checks.equals(model.diagnostics_.checks)


def test_models_without_columns_or_events_have_no_checks(trial):
    X, y = trial
    for table in (None, X[["x1"]] * 0):
        checks, said = fitted(table, y)
        assert checks.empty and list(checks.columns) == COLUMNS and not said
    few = changed(y, event=y["event"] & (np.arange(len(y)) < 20) & (y["assigned"] == 1))
    assert "outcome" not in set(fitted(X, few)[0].nuisance)


def test_of_many_columns_the_strongest_are_tested():
    X, y = simulate(1500, extra=lambda a, b: 0.5 * a**2)
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(len(X), 50))).add_prefix("n")
    checks, said = fitted(noise.join(X), y)
    assert checks.groupby(["nuisance", "rows", "check"]).size().max() == 31
    assert "curvature in 'a'" in said
