"""Other times and estimands from the fitted models."""

import tracemalloc
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival, make_target, pool
from pscausal._nuisances import crossfit, prediction
from pscausal.datasets import make_trial
from pscausal.exceptions import SupportWarning
from pscausal.learners import DiscreteHazard
from tests.helpers import changed, switching_trial

X, y = make_trial(500, randomized=True, random_state=0, competing=True)
SINGLE = y[["assigned", "received", "event", "time"]]
WEIGHT, GROUPS, OTHER = 1 + np.arange(500) % 3, np.arange(500) % 40, [0.3, 1, 2.5]
DISCRETE = DiscreteHazard(LogisticRegression(), n_intervals=4)


def assert_same(found, expected):
    assert (found.estimand, found.notes) == (expected.estimand, expected.notes)
    for view in (lambda r: r.survival(0.5, band=True), lambda r: r.effects(alpha=0.5)):
        assert view(found).time.equals(view(expected).time)
        numbers = [view(r).select_dtypes("number") for r in (found, expected)]
        assert_allclose(*numbers, atol=1e-7)


@pytest.fixture(
    scope="module",
    params=[
        (PrincipalSurvival, {}, (X, SINGLE), "rmst"),
        (PrincipalSurvival, {"estimand": "rmst", "n_knots": None}, (X, y, WEIGHT), "survival"),
        (PrincipalSurvival, {"cv": 2, "n_repeats": 2}, (X, SINGLE, None, GROUPS), None),
        (PrincipalSurvival, {"n_bootstrap": 3, "method": "weighting"}, (X, y), None),
        (IntentionToTreat, {"outcome_model": DISCRETE, "n_knots": 32}, (X, y), None),
        (InstrumentalVariable, {"inference": "influence"}, (X, SINGLE, WEIGHT, GROUPS), "rmst"),
    ],
    ids=["to rmst", "from rmst", "repeats", "bootstrap", "learner", "instrumental"],
)
def fits(request):
    """Return a fit at another time, a fresh one at those asked for, and what to ask of them."""
    kind, options, data, estimand = request.param
    fresh = kind(times=OTHER, random_state=0, **options)
    fresh.set_params(estimand=estimand or "survival").fit(*data)
    model = kind(times=4, random_state=0, **options).fit(*data).set_params(clip=0.4)
    return model, fresh, data, estimand


@pytest.mark.parametrize("in_batches", [False, True])
def test_it_is_a_fresh_fit_without_the_fitting(fits, in_batches, monkeypatch):
    model, fresh, data, estimand = fits
    monkeypatch.setattr(crossfit, "fit_fold", None)
    if in_batches:
        monkeypatch.setattr(prediction, "MOST_VALUES", 2_000)
    assert_same(model.result_at(OTHER[::-1], estimand), fresh.result_)
    if data[1] is y:
        assert_same(model.result_at(OTHER, estimand, competing=True), fresh.competing_result_)
    assert model.times_.tolist() == [4]


def test_a_time_meets_the_rows_that_differ_from_it_by_rounding():
    visits = changed(SINGLE, time=np.ceil(SINGLE["time"] * 10) * 0.1)
    assert 3 * 0.1 > 0.3
    found = PrincipalSurvival(times=2).fit(X, visits).result_at(0.3)
    assert_same(found, PrincipalSurvival(times=0.3).fit(X, visits).result_)
    assert pool([found, found]).times.tolist() == [0.3]


def test_new_times_get_their_own_warnings_and_bad_requests_a_remedy(model):
    with pytest.warns(SupportWarning, match="past the follow-up"):
        assert any("past the follow-up" in note for note in model.result_at([1, 1e4]).notes)
    with pytest.raises(ValueError, match="Pass competing="):
        model.result_at(1, competing=True)
    with pytest.raises(ValueError, match="estimand must be"):
        model.result_at(1, "mean")
    with pytest.raises(ValueError, match="limits are 5,000 times"):
        model.result_at(np.arange(6000))


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_as_many_times_as_the_fit_has_are_predicted_once_in_a_trial_of_any_size(
    estimand, monkeypatch
):
    trial, timed = switching_trial(600)
    other = timed["event"] & (np.arange(600) % 3 == 0)
    timed = make_target(**pd.DataFrame(timed).assign(event=timed["event"] ^ other, competing=other))
    data = trial, timed, 1 + np.arange(600) % 2, np.arange(600) % 50
    model = PrincipalSurvival(times=[1, 2], window=0.5, random_state=0).fit(*data)
    fresh = PrincipalSurvival(times=[0.7, 3], window=0.5, estimand=estimand, random_state=0).fit(
        *data
    )
    monkeypatch.setattr(prediction, "MOST_VALUES", 100)
    monkeypatch.setattr(prediction, "predict_fold", spy := Mock(wraps=prediction.predict_fold))
    assert_same(model.result_at([0.7, 3], estimand), fresh.result_)
    assert spy.call_count == 1


def test_memory_does_not_grow_with_rows_by_times(monkeypatch):
    model = IntentionToTreat(times=1).fit(*make_trial(40_000, random_state=0))
    monkeypatch.setattr(prediction, "MOST_VALUES", 2**17)
    tracemalloc.start()
    model.result_at(np.linspace(0.05, 5, 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 32e6  # which one curve of every row would take
