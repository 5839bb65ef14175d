"""The check for switching that follows prognosis, and the advice that goes with it."""

import numpy as np
import pandas as pd
import pytest

from pscausal import InstrumentalVariable, PrincipalScores, PrincipalSurvival, make_target
from pscausal.datasets import make_crossover_trial, make_progression_trial
from pscausal.exceptions import TimingWarning
from pscausal.learners import CoxPH
from tests.helpers import changed, study_file

PROGNOSIS = "Switching seems to follow prognosis"


def at_progression(arm_that_switches=0, n=1500):
    """The drug does nothing, and 80% of an arm change treatment when they progress."""
    rng = np.random.default_rng(1)
    arm, age = rng.integers(2, size=n), rng.normal(size=n)
    progression = rng.exponential(9 * np.exp(-0.2 * age))
    death, crosses = progression + rng.exponential(10, n), rng.random(n) < 0.8
    end = rng.uniform(24, 40, n)
    crosses &= (arm == arm_that_switches) & (progression < end)
    return pd.DataFrame({"age": age}), make_target(
        assigned=arm,
        received=arm ^ crosses,
        time=np.minimum(death, end),
        event=death < end,
        switch_time=np.where(crosses, progression, np.nan),
    )


def said(model):
    return " ".join(model.diagnostics_.warnings)


def test_crossover_at_progression_is_warned_of():
    with pytest.warns(
        TimingWarning, match=f"{PROGNOSIS}.*arm 0 who started.*No window or landmark"
    ):
        model = PrincipalSurvival(times=24, window=12).fit(*at_progression())
    assert "Try a later" not in said(model)
    assert PROGNOSIS in model.result_at(18, "rmst").summary()


def test_so_is_stopping_at_progression_under_a_landmark():
    model = InstrumentalVariable(times=24, landmark=6).fit(*at_progression(1))
    assert "arm 1 who stopped" in said(model)


def test_so_are_switchers_who_are_fitter_than_both_arms():
    X, y = make_crossover_trial(3000, hazard_ratio=1, random_state=0)
    spared = (y["assigned"] == 0) & (y["switch_time"] > 0) & (np.arange(3000) % 3 > 0)
    model = PrincipalSurvival(times=12, window=6).fit(X, changed(y, event=y["event"] & ~spared))
    assert "arm 0 who started the treatment then had 0." in said(model)


def test_the_check_takes_weights_clusters_a_competing_event_and_any_covariates():
    X, y = at_progression()
    rng, other = np.random.default_rng(0), y["event"] & (np.arange(len(y)) % 4 == 0)
    y = make_target(**pd.DataFrame(y).assign(event=y["event"] & ~other, competing=other))
    X = X.assign(site=rng.choice(["a", "b", None], len(y)))
    model = PrincipalSurvival(times=24, window=12, missing="indicator")
    assert PROGNOSIS in said(model.fit(X, y, rng.uniform(1, 2, len(y)), np.arange(len(y)) % 60))


@pytest.mark.parametrize("hazard_ratio", [0.4, 1, 2])
@pytest.mark.parametrize("design", ["crossover", "late_start"])
def test_switching_at_random_is_not(design, hazard_ratio):
    X, y = make_crossover_trial(4000, design=design, hazard_ratio=hazard_ratio, random_state=0)
    assert PROGNOSIS not in said(PrincipalSurvival(times=12, window=6).fit(X, y))


def test_nor_is_switching_that_a_covariate_explains():
    rng, n = np.random.default_rng(0), 2000
    arm, frail = rng.integers(2, size=n), rng.integers(2, size=n)
    death, switch = rng.exponential(20 / 4**frail), rng.exponential(30 / 8**frail)
    crosses = (arm == 0) & (switch < np.minimum(death, 6))
    fields = {"assigned": arm, "received": arm | crosses, "time": death, "event": death > 0}
    y = make_target(**fields, switch_time=np.where(crosses, switch, np.nan))
    model = PrincipalSurvival(times=12, window=6, outcome_model=CoxPH(), random_state=0)
    assert PROGNOSIS not in said(model.fit(frail[:, None], y))
    assert PROGNOSIS in said(model.fit(None, y))


def test_a_landmark_that_is_too_early_and_too_late_gets_one_piece_of_advice():
    X, y = make_crossover_trial(4000, hazard_ratio=0.3, random_state=0)
    (text,) = (
        text
        for text in PrincipalSurvival(times=12, landmark=2).fit(X, y).diagnostics_.warnings
        if "landmark" in text
    )
    assert "Assignment affects who reaches" in text and "come after the landmark" in text
    assert text.endswith("No landmark is both early and late enough: use a window.")


@pytest.fixture(scope="module")
def shiva():
    rows = pd.read_csv(study_file("shiva.csv")).groupby("id").last()
    arm, crossed = rows["bras.f"] == "MTA", rows.dco <= rows.tstop
    fields = {"assigned": arm, "received": arm ^ crossed, "time": rows.tstop, "event": rows.event}
    return rows[["agerand"]], make_target(**fields, switch_time=rows.dco.where(crossed))


@pytest.mark.parametrize("timing", ["window", "landmark"])
def test_heavy_crossover_is_named_in_place_of_a_later_time(shiva, timing):
    text = said(PrincipalSurvival(times=365, **{timing: 90}).fit(*shiva))
    assert "Crossover is heavy" in text
    assert "Try a later" not in text and "earlier landmark" not in text


@pytest.mark.parametrize("model", [PrincipalSurvival(times=365), PrincipalScores()])
def test_heavy_crossover_is_named_in_place_of_miscoding(shiva, model):
    with pytest.raises(ValueError, match=r"not above 0\. Crossover is heavy: by time 270, \d+%"):
        model.set_params(window=270).fit(*shiva)


def test_it_is_named_too_if_a_whole_arm_has_switched():
    arm = np.arange(200) % 2
    fields = {"assigned": arm, "received": arm >= 0, "time": np.arange(200) + 9, "event": arm >= 0}
    y = make_target(**fields, switch_time=np.where(arm, np.nan, 2))
    with pytest.raises(ValueError, match=r"is empty\. Crossover is heavy: by time 3, 100%"):
        PrincipalSurvival(window=3).fit(None, y)


def test_reversed_coding_is_still_called_that():
    X, y = make_crossover_trial(500, random_state=0)
    with pytest.raises(ValueError, match="swapped or reversed"):
        PrincipalSurvival(window=6).fit(X, changed(y, received=1 - y["received"]))


@pytest.mark.parametrize("timing", ["window", "landmark"])
def test_switches_that_follow_recorded_progressions_are_seen_though_the_drug_works(timing):
    X, y, _ = make_progression_trial(600, time_ratio=2, random_state=0)
    with pytest.warns(TimingWarning, match=r"follows progression: (\d+) of the \1 .*\.crossover"):
        PrincipalSurvival(times=12, **{timing: 6}).fit(X, y)


def test_progressions_that_have_nothing_to_do_with_switching_change_nothing():
    X, y = make_crossover_trial(1500, random_state=0)
    plain = PrincipalSurvival(times=12, window=6).fit(X, y)
    for seed in range(3):
        onset = np.random.default_rng(seed).exponential(4, len(y))
        onset[onset > y["time"]] = np.nan
        fields = {name: y[name] for name in y.dtype.names}
        more = make_target(**fields, progression_time=onset, cutoff_time=np.full(len(y), 36))
        model = PrincipalSurvival(times=12, window=6).fit(X, more)
        assert model.diagnostics_.warnings == plain.diagnostics_.warnings
        assert model.result_.effects().equals(plain.result_.effects())
    assert (
        model.intention_to_treat()
        .result_.effects()
        .equals(plain.intention_to_treat().result_.effects())
    )
