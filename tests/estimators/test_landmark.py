"""A landmark, and what is refused of either remedy for switching."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import (
    InstrumentalVariable,
    IntentionToTreat,
    PrincipalScores,
    PrincipalSurvival,
    make_target,
    sensitivity,
)
from pscausal.datasets import make_crossover_trial
from pscausal.exceptions import CovariateWarning, TimingWarning
from pscausal.heterogeneity import subgroups
from pscausal.learners import CoxPH
from tests.helpers import changed, switching_trial

X, y = switching_trial(800)
PLAIN = ["assigned", "received", "event", "time"]
REACHED = y["time"] > 1
AT_LANDMARK = changed(y, received=y["received"] ^ (y["switch_time"] > 1))[PLAIN]


@pytest.fixture(scope="module")
def model():
    return PrincipalSurvival(times=[2, 3], landmark=1, random_state=0).fit(X, y)


@pytest.mark.parametrize("kind", [PrincipalSurvival, InstrumentalVariable])
def test_it_is_the_fit_to_those_who_reach_it_by_their_treatment_then(kind):
    weight, site = 1.0 + X.x1, np.arange(800) % 40
    given = X[REACHED], AT_LANDMARK[REACHED], weight[REACHED], site[REACHED]
    expected = kind(times=[2, 3], cv=2, random_state=0).fit(*given)
    for target in (y, AT_LANDMARK):
        found = kind(times=[2, 3], cv=2, random_state=0, landmark=1).fit(X, target, weight, site)
        pd.testing.assert_frame_equal(found.result_.effects(), expected.result_.effects())
    pd.testing.assert_frame_equal(subgroups(found, X.x1), subgroups(expected, "x1"))


def test_every_result_says_what_it_is_conditional_on(model):
    for result in (model.result_, model.result_at(4, "rmst"), model.sensitivity(xi0=0.1)):
        assert "conditional on reaching the landmark at 1" in result.summary()
    left, table = y[~REACHED & (y["assigned"] == 0)], model.diagnostics_.landmark
    assert table.loc[0, ["events", "censored"]].tolist() == [
        left["event"].sum(),
        (~left["event"]).sum(),
    ]
    assert table.rows.sum() == 800 and table.reached.sum() == REACHED.sum()
    assert f"leaves out {len(left)} of {table.rows[0]} in arm 0" in model.result_.notes[0]


@pytest.mark.parametrize("listed", [False, True])
def test_intention_to_treat_covers_everybody(listed):
    odd = np.arange(800) % 2 == 1
    cv = [(odd, ~odd), (~odd, odd)]
    model = PrincipalSurvival(times=2, landmark=1, cv=iter(cv) if listed else None, random_state=0)
    found = model.fit(X, y).intention_to_treat().result_.effects()
    expected = IntentionToTreat(times=2, cv=2 if listed else None, random_state=0).fit(X, y)
    assert found.equals(expected.result_.effects())


def test_the_clock_is_the_original_one_but_a_violation_starts_at_the_landmark():
    options = {"estimand": "rmst", "n_knots": None}
    found = PrincipalSurvival(times=3, landmark=1, **options).fit(X, y)
    later = changed(AT_LANDMARK, time=y["time"] - 1)[REACHED]
    expected = PrincipalSurvival(times=2, **options).fit(X[REACHED], later)
    assert_allclose(found.result_.survival().estimate, expected.result_.survival().estimate + 1)
    ours, theirs = (m.sensitivity(xi0=0.2).effects().estimate for m in (found, expected))
    assert_allclose(ours, theirs)
    assert_allclose(found.result_.risk().upper, expected.result_.risk().upper)
    assert_allclose(found.predict_survival(X, 1), expected.predict_survival(X, 1) + 1)
    for question in (sensitivity.bounds, sensitivity.worst_case, sensitivity.tipping_point):
        ours, theirs = (question(m).select_dtypes(float) for m in (found, expected))
        shared = ours.columns.difference(["time"])
        assert_allclose(ours[shared], theirs[shared], atol=1e-6)


def test_the_limits_of_a_restricted_mean_allow_for_no_event_before_it():
    X, columns = make_crossover_trial(1200, random_state=1)
    y = make_target(**{name: columns[name] for name in PLAIN})
    model = PrincipalSurvival(times=18, landmark=12, estimand="rmst").fit(X, y)
    limits = ["estimate", "lower", "upper", "p_value"]
    assert_allclose(
        model.result_.effects()[limits].iloc[0], [0.244, 0.026, 0.476, 0.028], atol=5e-4
    )
    summary = PrincipalSurvival(times=18, landmark=12).fit(X, y).summaries()
    row = summary[summary.measure == "rmst_difference"].iloc[0]
    assert row.p_value == pytest.approx(0.028, abs=5e-4)
    assert_allclose([row.arm0, row.arm1], model.result_.survival().estimate[:2], atol=1e-6)


@pytest.mark.parametrize("kind", [PrincipalSurvival, InstrumentalVariable])
def test_a_ratio_of_restricted_means_counts_the_time_up_to_it(kind):
    model = kind(times=3, landmark=1, estimand="rmst").fit(X, y)
    zero, one = model.result_.survival().estimate[:2]
    ratio, gap = model.result_.effects("survival_ratio").iloc[0], model.result_.effects().iloc[0]
    assert ratio.estimate == pytest.approx(one / zero)
    assert ratio.upper == pytest.approx(1 + gap.upper / zero, abs=0.02)
    whole = subgroups(model, np.ones(800), scale="survival_ratio").iloc[0]
    assert_allclose([whole.estimate, whole.lower], [ratio.estimate, ratio.lower])


def test_default_times_follow_it():
    times = PrincipalSurvival(landmark=1).fit(None, y).times_
    assert 1 < times[0] <= 1.5 and 7 <= len(times) <= 14


def test_the_scores_are_fitted_to_those_who_reach_it_and_given_for_all():
    expected = PrincipalScores().fit(X[REACHED], AT_LANDMARK[REACHED]).transform(X)
    assert_allclose(PrincipalScores(landmark=1).fit_transform(X, y), expected)


def test_held_out_rows_short_of_it_are_not_scored(model):
    assert model.score(X, y) == pytest.approx(model.score(X[REACHED], y[REACHED]))


@pytest.mark.parametrize("late_covariate", [False, True])
def test_an_effect_on_reaching_it_is_warned_of(late_covariate):
    hastened = changed(AT_LANDMARK, time=y["time"] * np.where(y["assigned"], 1, 0.5))
    table = X.assign(x2=X.x2.where(hastened["time"] > 1)) if late_covariate else X
    with pytest.warns(TimingWarning, match="Assignment affects who reaches the landmark"):
        PrincipalSurvival(times=2, landmark=1).fit(table, hastened)
    twice = np.concatenate([AT_LANDMARK, changed(AT_LANDMARK, assigned=1 - y["assigned"])])
    twice["received"] = twice["assigned"]
    assert not PrincipalSurvival(times=2, landmark=1).fit(None, twice).diagnostics_.warnings


def test_many_later_switches_are_warned_of_if_they_precede_a_reporting_time():
    model = PrincipalSurvival(times=1, window=1).fit(None, y)
    assert not model.diagnostics_.warnings
    later = ((y["switch_time"] > 1) & (y["switch_time"] < 3)).sum()
    with pytest.warns(TimingWarning, match=f"{later} of the .* come after the window"):
        model.result_at(3)


def test_times_that_rounding_moved_off_the_limit_are_on_it():
    grid = changed(y, **{name: np.ceil(y[name] * 10) / 10 for name in ("time", "switch_time")})
    blurred = changed(
        grid, time=grid["time"] + 60 - 60, switch_time=grid["switch_time"] * 3 / 3 + 7 - 7
    )
    for option in ("window", "landmark"):
        exact, found = (
            PrincipalSurvival(times=2, **{option: at}).fit(X, target)
            for at, target in ((0.6, grid), (0.1 * 6, blurred))
        )
        assert_allclose(found.result_.effects().estimate, exact.result_.effects().estimate)
        assert found.diagnostics_.switching.iloc[:, :7].equals(
            exact.diagnostics_.switching.iloc[:, :7]
        )


def test_a_switch_time_among_the_covariates_is_a_leak():
    with pytest.warns(CovariateWarning, match="'when' gives away the time of switching"):
        model = PrincipalSurvival(times=2, window=1, missing="indicator")
        model.fit(X.assign(when=y["switch_time"]), y)


@pytest.mark.parametrize(
    ("options", "target", "message"),
    [
        ({}, y, r"switch after the start in \d+ rows, at positions 1, .*window=T.*landmark=T"),
        ({"window": 1, "landmark": 1}, y, "both given"),
        ({"window": 70}, y, r"window=70 is past all follow-up, which ends at 6\.9"),
        ({"window": -1}, y, "window must be a number at least 0"),
        ({"landmark": "1"}, y, "landmark must be a number"),
        ({"window": 1}, y[PLAIN], "Pass switch_time="),
        ({"landmark": 70}, y, "leaves nobody in arm 0"),
        ({"landmark": 1, "times": [0.5, 1, 2]}, y, r"times 0\.5, 1\.0 are not after landmark=1"),
        ({"landmark": 1, "switch_model": CoxPH()}, y, "switch_model is for a window"),
        ({"landmark": 1, "covariates": {"switch": []}}, y, "is for a window"),
        ({"window": 0}, changed(y, received=1, switch_time=y["time"]), "treatment at time 0"),
    ],
)
def test_bad_options_are_refused(options, target, message):
    with pytest.raises(ValueError, match=message):
        PrincipalSurvival(**options).fit(X, target)


def test_other_times_must_follow_it_too(model):
    with pytest.raises(ValueError, match="not after landmark=1"):
        model.result_at(1)


def test_switch_times_are_read_as_follow_up_is():
    days = pd.to_timedelta([10, 20, 30], unit="D")

    def read(switch_time):
        flags = dict.fromkeys(["assigned", "received", "event"], [0, 1, 1])
        return make_target(**flags, time=days, switch_time=switch_time)["switch_time"]

    for given in (
        [None, 0, 30],
        days.where([False, True, True]) * [1, 0, 1],
        pd.array([None, 0, 30]),
    ):
        assert_allclose(read(given), [np.nan, 0, 30])
    for given, message in (
        ([1, -99, None], "negative in 1 row, at position 1"),
        (-days, "negative in 3 rows"),
        (
            [11, None, 31],
            "after the end of follow-up in 2 rows, at positions 0, 2; the first has 11",
        ),
        ([None, None, np.inf], "infinite in 1 row, at position 2"),
        (["never", 1, 2], "must be numeric"),
        (pd.to_datetime(["2020-01-01", None, None]), "holds dates"),
        ([1, 2], "lengths differ"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            read(given)
