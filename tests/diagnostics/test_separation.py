"""Separation is a note where it is harmless, and names its columns."""

import warnings

import numpy as np
import pytest

from pscausal import PrincipalScores, PrincipalSurvival
from pscausal.datasets import make_aspirin_trial
from pscausal.exceptions import SeparationWarning
from pscausal.learners import CoxPH
from tests.helpers import cell, changed


def fitted(X, y, **options):
    """Return a fit and the text of its SeparationWarning, which is empty without one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = PrincipalSurvival(times=[1], inference="influence", **options).fit(X, y)
    return model, "".join(str(w.message) for w in caught if w.category is SeparationWarning)


def sites(y, share):
    """Label rows by site; 'north' takes a share of them, but nobody treated in arm 0."""
    rng = np.random.default_rng(0)
    north = (rng.random(len(y)) < share) & ~cell(y, 0, 1)
    return np.where(north, "north", rng.choice(["east", "west"], len(y), p=[0.7, 0.3]))


def test_the_demo_has_a_note_and_no_warning():
    model, _ = fitted(*make_aspirin_trial(random_state=0))
    assert model.diagnostics_.warnings == []
    ((nuisance, rows, cause, warned),) = model.diagnostics_.separation.to_numpy()
    assert (nuisance, rows, warned) == ("outcome", "cell (assigned=0, received=1)", False)
    assert "'hispanic=1'" in cause and "'prior_aspirin=none'" in cause
    assert "'hispanic=1'" in str(model.result_.summary())


@pytest.mark.parametrize("cv", [None, 3])
def test_a_rare_level_is_a_note_and_a_common_one_a_warning(trial, cv):
    X, y = trial
    model, said = fitted(X.assign(site=sites(y, 0.08)), y, cv=cv, random_state=0)
    assert not said and "from 'site=north'" in model.diagnostics_.separation.cause[0]
    said = fitted(X.assign(site=sites(y, 0.45)), y, cv=cv, random_state=0)[1]
    assert "the principal model in arm 0 predicts" in said and "from 'site=north'." in said
    assert "Merge a rare level" in said and "flag" not in said


def test_the_rows_set_apart_are_counted_and_a_reference_level_is_named(trial):
    X, y = trial
    site = sites(y, 0.7)
    count = ((site == "north") & (y["assigned"] == 0)).sum()
    said = fitted(X.assign(site=site), y)[1]
    assert f"predicts {count} rows perfectly from 'site at its commonest level'." in said


def test_a_rare_flag_that_holds_the_events_warns(trial):
    X, y = trial
    event = y["event"] & (np.arange(len(y)) % 8 == 0)
    stay = event | (np.arange(len(y)) % 50 == 1)
    said = fitted(X.assign(admitted=stay), changed(y, event=event))[1]
    assert "outcome model" in said and "'admitted=0'" in said and "flag" in said


@pytest.mark.parametrize("field", ["received", "time"])
def test_a_continuous_column_that_separates_is_suspected_of_leaking(trial, field):
    X, y = trial
    level = y[field] + (X.x1 + X.x2.abs() % 1) / 3 if field == "received" else y["time"]
    said = fitted(X.assign(level=np.where(y["assigned"] == 0, level, X.x2 * X.x3)), y)[1]
    assert "'level'" in said and "measured before assignment" in said and "Merge" not in said


def test_few_events_are_a_note_and_few_rows_too_a_warning(trial):
    X, y = trial
    few = np.arange(len(y)) % 200 == 0
    model, said = fitted(X, changed(y, event=~few))
    assert not said and "5 columns for" in str(model.result_.summary())
    assert not fitted(X, changed(y, event=few))[1]
    said = fitted(X[:50], changed(y, event=np.arange(len(y)) % 7 == 0)[:50])[1]
    assert "has 5 columns for" in said and "fewer covariates" in said


def test_transformers_warn_by_the_same_rule(trial):
    X, y = trial
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        PrincipalScores().fit(X.assign(site=sites(y, 0.08)), y)
    with pytest.warns(SeparationWarning, match="'site=north'"):
        PrincipalScores().fit(X.assign(site=sites(y, 0.45)), y)


def test_a_cox_learner_names_its_column_and_is_reported_by_the_estimator(trial):
    X, y = trial
    X = X.assign(rare=~y["event"] & (X.x2 > 1))
    with pytest.warns(SeparationWarning, match="from 'rare=1'.*Drop a rare flag"):
        CoxPH().fit(X, y[["event", "time"]])
    assert "reported separation" in fitted(X, y, outcome_model=CoxPH(), cv=None)[1]
