"""Warnings about covariates that give the target away, or that stay unbalanced."""

import warnings

import numpy as np
import pytest

from pscausal import IntentionToTreat, PrincipalSurvival
from pscausal.datasets import make_aspirin_trial, make_trial
from pscausal.exceptions import CovariateWarning
from tests.helpers import ROUGH, TIMES

LEAKS = {
    "time": (lambda y: y["time"], "follow-up time"),
    "falling": (lambda y: -np.log(y["time"]), "follow-up time"),
    "whole years": (lambda y: np.floor(y["time"]), "follow-up time"),
    "with gaps": (lambda y: np.where(np.arange(len(y)) % 3, y["time"], np.nan), "follow-up time"),
    "event": (lambda y: ~y["event"], "event flag"),
    "status": (lambda y: np.where(y["event"], "dead", "alive"), "event flag"),
    "dose": (lambda y: y["received"] * (1 + np.arange(len(y)) % 3), "receipt"),
}


def said(model, words):
    return [text for text in model.diagnostics_.warnings if words in text]


@pytest.mark.parametrize("kind", [PrincipalSurvival, IntentionToTreat])
@pytest.mark.parametrize("leak", LEAKS)
def test_a_covariate_that_is_part_of_the_target_is_named(trial, leak, kind):
    X, y = trial
    column, field = LEAKS[leak]
    with pytest.warns(CovariateWarning, match=f"'extra.*' gives away the {field}"):
        try:
            model = kind(times=TIMES).fit(X.assign(extra=column(y)), y)
        except ValueError:  # it is named even where it stops the fit
            assert leak in ("with gaps", "dose")
        else:
            assert "gives away" in model.result_.notes[0]


def test_a_rare_level_without_events_or_a_strong_predictor_is_no_leak(trial):
    X, y = trial
    noise = np.random.default_rng(0).normal(size=len(y))
    X = X.assign(
        rare=~y["event"] & (noise > 1), last=y["time"] == y["time"].max(), sign=y["time"] + noise
    )
    assert not said(PrincipalSurvival(times=TIMES).fit(X, y), "gives away")


def test_a_confounder_that_the_models_miss_is_named_with_its_smd(trial):
    X, y = trial
    flag = np.random.default_rng(0).random(len(y)) < 0.2 + 0.6 * y["received"]
    seen = dict.fromkeys(["propensity", "principal", "outcome", "censoring"], list(X))
    with pytest.warns(CovariateWarning, match="beyond chance, for 'frail'"):
        model = PrincipalSurvival(times=TIMES, covariates=seen).fit(X.assign(frail=flag), y)
    assert f"({model.balance().weighted.max():.2f}, " in said(model, "After weighting")[0]


def test_a_wrong_known_propensity_shows_in_the_arms_balance():
    with pytest.warns(CovariateWarning, match="'x4' .*stratum all"):
        IntentionToTreat(times=TIMES, propensity_model=0.5).fit(*make_trial(2000, random_state=0))


def test_chance_in_small_cells_raises_no_alarm():
    large = alarms = 0
    for seed in range(25):
        model = PrincipalSurvival(times=[12], **ROUGH)
        model.fit(*make_aspirin_trial(500, random_state=seed))
        large += model.balance().weighted.max() > 0.2
        alarms += len(said(model, "After weighting"))
    assert large > 20 and alarms <= 1


def test_an_identifier_that_no_model_reads_does_not_stop_the_checks(trial):
    X, y = trial
    seen = dict.fromkeys(["propensity", "principal", "outcome", "censoring"], list(X))
    X = X.assign(name=[f"p{k}" for k in range(len(y))], days=y["time"] * 365)
    with warnings.catch_warnings(action="ignore"):
        assert said(PrincipalSurvival(times=TIMES, covariates=seen).fit(X, y), "'days' gives away")
