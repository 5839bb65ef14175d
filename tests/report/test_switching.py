"""Reports of fits with a window or a landmark."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival, make_target
from pscausal._estimators.finished import finished
from pscausal.datasets import make_crossover_trial
from pscausal.report import _refits
from tests.helpers import changed

X, Y = make_crossover_trial(900, hazard_ratio=1, random_state=0)
X = X[["age", "severe"]]
QUICK = {"times": 24, "n_knots": 8, "inference": "influence"}
# Everybody starts as assigned, and these are on the other treatment at time 5.
SWITCHED = Y["switch_time"] <= 5
SEEN = make_target(
    assigned=Y["assigned"], received=Y["assigned"] ^ SWITCHED, time=Y["time"], event=Y["event"]
)


def first_effect(result):
    return result.effects().loc[0, ["estimate", "lower", "upper"]].to_numpy(float)


@pytest.mark.parametrize("option", [{"window": 5, "covariates": {"switch": []}}, {"landmark": 5}])
def test_every_further_fit_has_the_right_people_and_treatment(option, monkeypatch):
    weight = X.age.to_numpy()
    model = PrincipalSurvival(**QUICK, **option).fit(X, Y, weight)
    fit = finished(model, PrincipalSurvival)
    found, kept = _refits.comparators(fit), Y["time"] > option.get("landmark", -1)
    by_treatment = changed(SEEN, assigned=SEEN["received"])
    for name, rows in {"Per protocol": kept & ~SWITCHED, "As treated": kept}.items():
        expected = IntentionToTreat(**QUICK).fit(X[rows], by_treatment[rows], weight[rows])
        assert_allclose(first_effect(found[name].result), first_effect(expected.result_))
    expected = InstrumentalVariable(**QUICK, **option).fit(X, Y, weight).result_
    assert_allclose(first_effect(found["Instrumental variable"].result), first_effect(expected))
    monkeypatch.setattr(_refits, "FEW_KNOTS", 8)
    assert_allclose(first_effect(_refits._lighter(fit).result_), first_effect(model.result_))


@pytest.mark.filterwarnings("ignore::pscausal.exceptions.TimingWarning")
def test_a_window_is_counted_described_and_varied(text_of):
    text = text_of(PrincipalSurvival(**QUICK | {"inference": "auto"}, window=5).fit(None, Y))
    own, later = Y["assigned"] == 0, Y["switch_time"] > 5
    unsettled = np.isnan(Y["switch_time"]) & (Y["time"] < 5)
    assert (
        f"Assigned to Arm 0: n = {own.sum()}, {SWITCHED[own].sum()} switched within the window, "
        f"{later[own].sum()} switched after it, {unsettled[own].sum()} unsettled"
    ) in text
    assert f"Another {unsettled.sum()} left follow-up" in text and "select on survival" in text
    assert "also allow for the fitting of the switch model" in text and "outcome and switch" in text
    assert "settled before events" not in text and "(refitted)" not in text
    window = np.ceil(10 * np.nanquantile(Y["switch_time"], 0.5, method="inverted_cdf")) / 10
    other = PrincipalSurvival(times=24, n_knots=8, window=window).fit(None, Y).result_
    row = text.partition(f"Window to time {window:g} {(Y['switch_time'] <= window).sum()} ")[2]
    shown = [float(word.strip("()").replace("−", "-")) for word in row.split()[:8] if word != "to"]
    share = other.strata().loc[0, ["estimate", "lower", "upper"]]
    sign = -1 if "compliers, the risk" in text else 1
    effect = (sign * first_effect(other))[[0, sign, 2 * sign]]
    assert_allclose(shown, 100 * np.r_[share.to_numpy(float), effect], atol=0.051)


def test_a_landmark_is_kept_apart_from_intention_to_treat(text_of):
    model = PrincipalSurvival(**QUICK, landmark=5).fit(None, SEEN)
    text, left = text_of(model, time_unit="months"), SEEN[(Y["time"] <= 5) & (Y["assigned"] == 1)]
    assert f"Of 900 participants, {(Y['time'] > 5).sum()} reached the landmark at 5 months" in text
    assert (
        f"Left out: n = {len(left)} ({len(left) / Y['assigned'].sum():.1%}), "
        f"{left['event'].sum()} with the event, {(~left['event']).sum()} censored"
    ) in text
    assert "is not the intention-to-treat estimate" in text and "Among all 900, from" in text
    assert "Intention to treat, split" not in text and "no other landmark can be tried" in text
    assert "from 1 at the landmark (5 months)" in text and "switch model" not in text


def test_unlike_and_failed_refits_are_said_in_words(text_of, monkeypatch):
    model = PrincipalSurvival(**QUICK, window=5, cv=2, random_state=0).fit(None, Y)
    monkeypatch.setattr(_refits, "_rounded_up", lambda time: 0.0)
    fit = PrincipalSurvival.fit

    def picky(self, *data):
        if self.window == 0:
            raise ValueError("Too few rows.")
        return fit(self, *data)

    monkeypatch.setattr(PrincipalSurvival, "fit", picky)
    text = text_of(model)
    assert "Window to time 0 could not be estimated: Too few rows." in text
    assert "The main analysis differs" in text and "Window to time 5 (refitted)" in text
    assert "switch model alone was fitted to everybody" in text and "taken as known" in text


def test_gaps_among_those_left_out_are_explained(text_of):
    gappy = X.assign(age=X.age.where(Y["time"] > 5))
    model = PrincipalSurvival(**QUICK, landmark=5).fit(gappy, Y)
    with pytest.raises(ValueError, match=r"did not reach the landmark.*missing='indicator'"):
        text_of(model)
