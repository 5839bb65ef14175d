"""The table of `summaries`."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestClassifier

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival, make_target, pool
from pscausal._summaries import curves as whole_curves
from pscausal._summaries.measures import Steps, _cox_root, _risk_sets
from pscausal.datasets import make_trial
from pscausal.exceptions import SupportWarning
from pscausal.learners import CoxPH
from tests.helpers import changed

X, Y = make_trial(1500, random_state=0)
LIMITS = ["estimate", "lower", "upper", "p_value"]
MEASURES = ["risk_difference", "risk_ratio", "number_needed", "rmst_difference"]
MEASURES += ["median_difference", "hazard_ratio", "event_rate_ratio"]


@pytest.fixture(scope="module")
def model():
    return PrincipalSurvival(times=[1, 3]).fit(X, Y)


def of(table, measure):
    return table[table.measure == measure].reset_index(drop=True)


def two_arms(zero, one, last=10):
    """Follow two lists of times to the `last`."""
    time, assigned = np.concatenate([zero, one]), np.repeat([0, 1], [len(zero), len(one)])
    # Not all to one time, which would be a yes-or-no outcome.
    seen = np.minimum(time, last + assigned)
    y = make_target(assigned=assigned, received=assigned, time=seen, event=time < last)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = IntentionToTreat(times=last).fit(None, y)
        warnings.simplefilter("error")
        return model.summaries().set_index("measure")


def test_the_table_has_each_measure_of_each_stratum(model):
    table = model.summaries()
    named = "stratum time measure arm0 arm1 estimate lower upper p_value note"
    assert table.columns[:10].tolist() == named.split()
    assert table.measure.tolist() == MEASURES * 3
    assert table.stratum.tolist() == np.repeat(model.strata_, 7).tolist()
    assert (table.time == 3).all()


@pytest.mark.parametrize("time", [1, 2.2])
def test_risks_and_means_are_those_of_a_result(model, time):
    table = model.summaries(time)
    for measure in ("risk_difference", "risk_ratio"):
        expected = model.result_at(time).effects(measure)[LIMITS]
        assert_allclose(of(table, measure)[LIMITS], expected, atol=2e-3)
    expected = model.result_at(time, "rmst").effects()[LIMITS[:3]]
    assert_allclose(of(table, "rmst_difference")[LIMITS[:3]], expected, atol=2e-3)


@pytest.mark.parametrize(
    ("estimand", "scale"), [("survival", "risk_ratio"), ("rmst", "difference")]
)
def test_what_the_result_has_is_repeated_to_the_last_digit(estimand, scale):
    model = PrincipalSurvival(times=[1, 3], estimand=estimand).fit(X, Y)
    found = of(model.summaries(1), "rmst_difference" if estimand == "rmst" else scale)
    assert_allclose(found[LIMITS], model.result_.effects(scale)[::2][LIMITS], rtol=1e-12)


def test_a_median_is_the_first_event_time_at_which_the_curve_is_a_half_or_less(model, monkeypatch):
    monkeypatch.setattr(whole_curves, "_MOST", 64)
    found = of(model.summaries(), "median_difference")[["arm0", "arm1"]].to_numpy().ravel()
    times = np.unique(Y["time"][Y["event"] & (Y["time"] <= 3)])
    plain = PrincipalSurvival(times=[1, 3], inference="influence").fit(X, Y)  # the same curves
    curves = plain.result_at(times).survival().estimate.to_numpy().reshape(6, -1)
    assert_allclose(found, [times[c <= 0.5][0] if c[-1] <= 0.5 else np.nan for c in curves])


def test_few_steps_give_the_errors_of_many(model, monkeypatch):
    few = model.summaries()
    monkeypatch.setattr(whole_curves, "_COARSE", 64)
    many = model.summaries()
    smooth = few.measure.isin(["rmst_difference", "hazard_ratio", "event_rate_ratio"])
    assert_allclose((few.upper - few.lower)[smooth], (many.upper - many.lower)[smooth], rtol=0.01)


def test_the_errors_are_the_bootstraps():
    analytic, drawn = (
        IntentionToTreat(times=3, n_bootstrap=n, random_state=0).fit(X[:400], Y[:400]).summaries()
        for n in (0, 200)
    )
    smooth = ~analytic.measure.isin(["number_needed", "median_difference"])
    assert_allclose(*((t.upper - t.lower)[smooth] for t in (analytic, drawn)), rtol=0.12)


def test_a_number_needed_is_the_reciprocal_with_altmans_limits(model):
    table = model.summaries(1, alpha=0.01)
    risk, needed = of(table, "risk_difference"), of(table, "number_needed")
    assert_allclose(
        needed[["estimate", "lower", "upper"]], 1 / risk[["estimate", "upper", "lower"]]
    )
    through = (risk.lower < 0) & (risk.upper > 0)
    assert 0 < through.sum() < 3
    assert needed.note.str.contains("through infinity").equals(through)
    assert needed.note.str.match(r"assign to arm 1 \S+ for one event more").equals(
        risk.estimate > 0
    )


def test_an_arm_without_events_has_a_ratio_of_0_and_the_limit_of_its_count():
    table = two_arms(np.r_[np.linspace(1, 9, 10), np.full(990, 20)], np.full(1000, 20))
    ratios = table.loc[["risk_ratio", "hazard_ratio", "event_rate_ratio"]]
    assert (ratios[["estimate", "lower"]] == 0).all(axis=None)
    # The exact conditional limit for 0 events against 10 is 0.446.
    assert ratios.upper.between(0.38, 0.46).all()
    assert ratios.note.str.contains("arm 1 is estimated at 0").all()


def test_a_trial_without_events_has_no_ratio_and_no_median():
    table = two_arms(np.full(50, 20), np.full(50, 20))
    ratios = table.loc[["risk_ratio", "hazard_ratio", "event_rate_ratio"]]
    assert_allclose(ratios[LIMITS], [[np.nan, 0, np.inf, 1]] * 3)
    assert ratios.note.str.startswith("no ratio").all()
    medians = table.loc["median_difference"]
    assert (medians.arm0_lower, medians.arm0_upper) == (10, np.inf)
    assert "not reached by time 10 under arm 0 or 1" in medians.note
    assert table.note["number_needed"].startswith("the risks are equal")


def test_a_median_that_is_not_reached_still_bounds_the_difference():
    row = two_arms(np.linspace(0.1, 6, 200), np.linspace(0.1, 60, 200)).loc["median_difference"]
    assert np.isnan([row.arm1, row.estimate]).all()
    assert row.lower == pytest.approx(10 - row.arm0_upper)
    assert row.upper == np.inf
    assert row.p_value < 1e-6


def test_a_median_on_a_plateau_is_its_start_and_the_note_gives_its_midpoint():
    row = two_arms(np.r_[1:11, 20:30], np.r_[2:12, 40:50], last=50).loc["median_difference"]
    assert (row.arm0, row.arm1) == (10, 11)
    assert re.findall(r"arm (\d) rests at a half.*?midpoint, ([\d.]+)", row.note) == [
        ("0", "15"),
        ("1", "25.5"),
    ]


def test_a_plateau_that_never_ends_has_no_midpoint():
    note = two_arms(np.r_[1:6, 20:25], np.linspace(1, 9, 11)).note["median_difference"]
    assert note.endswith("arm 0 rests at a half, and its median is where that starts")


def test_a_medians_limit_does_not_move_with_the_other_arm():
    rng = np.random.default_rng(1)
    rng.exponential(10, 30), rng.uniform(1, 9, 19)
    time = rng.exponential(np.tile([20, 80], 150))
    for other in (time[1::2], np.full(150, 99), time[1::2] / 20):
        row = two_arms(time[::2], other, last=24).loc["median_difference"]
        assert row.arm0_lower == pytest.approx(10.39, abs=0.005)


def test_a_medians_limits_are_where_the_curves_own_limits_reach_a_half():
    y = Y[:300]
    model = IntentionToTreat(times=5).fit(None, y)
    row = of(model.summaries(), "median_difference").iloc[0]
    curves = model.result_at(y["time"][y["event"] & (y["time"] <= 5)]).survival()
    for side in ("lower", "upper"):
        reached = curves[curves[side] <= 0.5].groupby("arm").time.min()
        assert reached.tolist() == [row[f"arm0_{side}"], row[f"arm1_{side}"]]


def test_arms_that_are_never_at_risk_together_have_no_hazard_ratio():
    row = two_arms(np.linspace(1, 2, 20), np.linspace(3, 9, 20)).loc["hazard_ratio"]
    assert np.isnan(row.estimate)
    assert row.note.startswith("no ratio")


def test_a_competing_event_gives_fine_and_grays_hazard_ratio():
    y = make_trial(3000, random_state=0, competing=True)[1]
    y = y[(y["event"] | y["competing"])]  # without censoring, a competitor stays at risk for ever
    model = IntentionToTreat(times=2).fit(None, y)
    for competing, cause in enumerate(["event", "competing"]):
        counted = y[cause] & (y["time"] <= 2)
        ended = np.rec.fromarrays([counted, np.where(counted, y["time"], 2)], names="event,time")
        row = of(model.summaries(competing=bool(competing)), "hazard_ratio").iloc[0]
        cox = CoxPH().fit(y["assigned"][:, None], ended).coef_[0]
        assert np.log(row.estimate) == pytest.approx(cox, abs=0.002)
        assert "subdistribution" in row.note


def test_a_landmark_counts_time_at_risk_from_itself():
    later, start = Y["time"] > 0.5, 0.5
    found = PrincipalSurvival(times=3, landmark=start).fit(X, Y).summaries()
    shifted = changed(Y[later], time=Y["time"][later] - start)
    expected = PrincipalSurvival(times=3 - start).fit(X[later], shifted).summaries()
    assert_allclose(found[LIMITS], expected[LIMITS], rtol=1e-6)
    assert found.note.str.endswith("conditional on reaching the landmark at 0.5").all()


def test_no_learner_is_fitted_again(monkeypatch):
    forest = RandomForestClassifier(5, min_samples_leaf=50)
    options = {"principal_model": forest, "outcome_model": CoxPH(), "cv": 2, "random_state": 0}
    model = PrincipalSurvival(times=2, **options).fit(X, Y)
    for kind in (RandomForestClassifier, CoxPH):
        monkeypatch.setattr(kind, "fit", None)
    assert np.isfinite(of(model.summaries(), "hazard_ratio")[LIMITS]).all(axis=None)


def test_a_method_without_errors_says_so():
    model = PrincipalSurvival(times=3, method="weighting", inference="influence").fit(X, Y)
    table = model.summaries()
    assert table[LIMITS[1:]].isna().all(axis=None)
    assert np.isfinite(of(table, "hazard_ratio").estimate).all()
    assert table.note.str.contains("n_bootstrap").all()


def test_the_instrumental_variable_tests_risks_and_means_as_intention_to_treat_does():
    own, whole = (
        kind(times=3).fit(X, Y).summaries(2) for kind in (InstrumentalVariable, IntentionToTreat)
    )
    assert_allclose(own.p_value[:4], whole.p_value[:4], rtol=1e-6)


def test_a_yes_or_no_outcome_has_only_risks():
    y = changed(Y, time=1.0, event=Y["time"] < 1)
    model = PrincipalSurvival().fit(X, y)
    assert model.summaries().measure.tolist() == MEASURES[:3] * 3
    with pytest.raises(ValueError, match="seen at time 1 only"):
        model.summaries(0.5)


def test_a_time_past_follow_up_warns(model):
    with pytest.warns(SupportWarning, match="past the follow-up"):
        model.summaries(1000)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time": [1, 2]}, "one number"),
        ({"time": -1}, "negative"),
        ({"alpha": 5}, "alpha"),
        ({"competing": True}, "no competing event"),
    ],
)
def test_a_bad_question_is_refused(model, given, message):
    with pytest.raises(ValueError, match=message):
        model.summaries(**given)


def test_a_result_says_where_its_hazard_ratio_is(model):
    with pytest.raises(ValueError, match=r"model\.summaries\(\)"):
        model.result_.effects("hazard_ratio")


def test_pooled_hazard_ratios_follow_rubins_rules():
    rng = np.random.default_rng(0)
    flips = [(rng.random(1500) < 0.25) & (Y["assigned"] == 1) for _ in range(8)]
    models = [IntentionToTreat(times=3).fit(None, changed(Y, event=Y["event"] ^ f)) for f in flips]
    logs = np.log(pd.concat(of(m.summaries(), "hazard_ratio") for m in models)[LIMITS[:3]])
    variance = (((logs.upper - logs.lower) / 3.92) ** 2).mean() + 9 / 8 * logs.estimate.var()
    pooled = pool(models)
    row = pooled.effects("hazard_ratio").iloc[0]
    assert np.log(row.estimate) == pytest.approx(logs.estimate.mean(), abs=0.005)
    assert row.std_error / row.estimate == pytest.approx(np.sqrt(variance), rel=0.02)
    assert_allclose(of(pooled.summaries(), "hazard_ratio")[LIMITS], [row[LIMITS].tolist()])


def test_pooled_results_hold_no_data_and_say_what_they_lack(model):
    stored = pickle.dumps(pool([model, model]))
    assert len(stored) < 20_000
    for pooled in (pickle.loads(stored), pool([model.result_] * 2)):
        with pytest.raises(ValueError, match="the fitted models themselves"):
            pooled.summaries()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_without_any_event_the_hazard_ratio_has_no_derivative():
    steps = Steps._make([None] * len(Steps._fields))._replace(
        sizes=np.array([0.4, 0.6]), followed=np.ones((2, 3))
    )
    nudged = np.ones((6, 2, 3)) + 1e-100j * np.eye(6).reshape(6, 2, 3)
    assert_array_equal(_cox_root(*_risk_sets(nudged, steps)), 0)
