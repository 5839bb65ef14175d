"""Times that differ by rounding alone are one time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pscausal import IntentionToTreat, PrincipalSurvival, make_target, sensitivity
from pscausal._data.ties import merge_ties
from pscausal.datasets import make_crossover_trial
from tests.helpers import ROUGH, changed, curves


def from_ages(time, dtype=float):
    entry = np.random.default_rng(0).integers(300, 850, len(time)) / 10
    return (entry + time).round(1).astype(dtype) - entry.astype(dtype)


FORMS = {
    "ages": from_ages,
    "single-precision ages": lambda time: from_ages(time, np.float32),
    "single precision": lambda time: time.astype(np.float32),
    "sums": lambda time: (time + 0.1 + 0.2) - 0.3,
}


@pytest.fixture(scope="module", params=["survival", "rmst"])
def in_tenths(trial, request):
    """Return some options, and the curves that they give when times are whole tenths."""
    X, y = trial
    options = {"times": [0, 0.3, 0.6, 1.7], "estimand": request.param}
    return options, curves(X, changed(y, time=y["time"].round(1)), **options)


@pytest.mark.parametrize("form", FORMS)
def test_round_off_changes_no_estimate(trial, in_tenths, form):
    (X, y), (options, clean) = trial, in_tenths
    noisy = curves(X, changed(y, time=FORMS[form](y["time"].round(1))), **options)
    slack = 1e-5 if options["estimand"] == "rmst" and "single" in form else 1e-10
    assert_allclose(noisy, clean, atol=slack)


def test_an_event_at_a_reporting_time_counts():
    time = np.tile([60.7 - 60.1, *[2.0] * 7], 2)
    arm = np.repeat([0, 1], 8)
    y = make_target(assigned=arm, received=arm, time=time, event=time < 1)
    table = IntentionToTreat(times=0.6).fit(None, y).result_.survival()
    assert_allclose(table.estimate, 7 / 8)


@pytest.mark.parametrize("form", FORMS)
def test_default_times_ignore_round_off(trial, form):
    X, y = trial
    clean = np.ceil(y["time"] * 2)
    fits = [
        PrincipalSurvival(**ROUGH).fit(X, changed(y, time=t)) for t in (clean, FORMS[form](clean))
    ]
    assert_array_equal(fits[0].times_, fits[1].times_)


def test_reporting_times_are_matched_to_rounding(trial):
    model = PrincipalSurvival(times=[0.1 + 0.2, 0.3, 0.1 * 7]).fit(*trial)
    assert len(model.times_) == 2
    assert len(sensitivity.tipping_point(model, "zeta", stratum="complier", time=0.7)) == 2


def test_real_differences_stay():
    seconds = np.array([1e8, 1e8 + 1, 1e8 + 2, 16_777_215, 16_777_216])
    assert_array_equal(merge_ties(seconds), seconds)
    dense = np.linspace(1, 1.01, 5000).astype(np.float32).astype(float)
    assert_array_equal(merge_ties(dense), dense)


@pytest.fixture(scope="module")
def visits():
    """Switches are seen at visits, a tenth of a year apart."""
    X, y = make_crossover_trial(400, random_state=0)
    switch = np.ceil(y["switch_time"] / 1.2) / 10
    time = np.maximum(y["time"] / 12, np.nan_to_num(switch) + 0.01)
    return X, changed(y, time=time, switch_time=switch)


def test_single_precision_switches_at_the_end_of_a_window_count(visits):
    X, y = visits
    y = changed(y, switch_time=y["switch_time"].astype(np.float32))
    share = PrincipalSurvival(times=1, window=0.3).fit(X, y).result_.strata().estimate[0]
    assert share == pytest.approx(0.781, abs=5e-4)


@pytest.mark.parametrize("window", [0.3, 0.7])
def test_a_single_precision_window_may_be_a_reporting_time(visits, window):
    X, y = visits
    y = changed(y, time=np.ceil(y["time"] * 10) / 10)
    found, expected = (curves(X, y, times=window, window=w) for w in (np.float32(window), window))
    assert_allclose(found, expected, atol=1e-6)


def test_a_single_precision_switch_at_the_end_of_follow_up_is_within_it():
    given = {"assigned": [0, 1], "received": [1, 1], "time": [0.3, 0.9], "event": [1, 1]}
    assert len(make_target(**given, switch_time=np.float32([0.3, np.nan]))) == 2
