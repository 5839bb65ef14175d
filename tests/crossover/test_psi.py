"""The two methods that estimate how much a treatment stretches time."""

import numpy as np
import pytest
from scipy.optimize import minimize

from pscausal._data.times import round_times_until
from pscausal._summaries.arms import compare_arms
from pscausal.crossover import RankPreserving, TwoStage
from pscausal.crossover._rank_preserving import crossings
from pscausal.crossover._two_stage import fit_weibull
from pscausal.datasets import make_progression_trial
from pscausal.exceptions import InferenceWarning, SeparationWarning, SupportWarning, TimingWarning

from ..helpers import changed


def test_the_true_late_effect_gives_the_true_psi_and_one_effect_for_all_does_not():
    y = make_progression_trial(8000, time_ratio=2, late_effect=0.2, random_state=0)[1]
    found = [RankPreserving(late_effect=k, n_bootstrap=0).fit(None, y).psi_ for k in (0.2, 1)]
    assert [psi.lower[0] < -np.log(2) < psi.upper[0] for psi in found] == [True, False]


@pytest.mark.parametrize("clustered", [False, True])
def test_every_p_value_of_the_rank_preserving_model_is_the_log_rank_tests(small, clustered):
    y = small[1]
    groups = np.arange(len(y)) // 5 if clustered else None
    model = RankPreserving(n_bootstrap=39, random_state=0).fit(None, y, groups=groups)
    tables = model.result_.effects("risk_ratio"), model.result_.tests(), model.summaries()
    found = np.concatenate([table.p_value for table in tables])
    assert found == pytest.approx(compare_arms(y, None, groups).p_value)


def test_taking_the_other_treatment_from_the_start_is_a_switch_at_once(small):
    y = small[1]
    early = np.isfinite(y["switch_time"]) & (y["switch_time"] < 3)
    found = [
        RankPreserving(n_bootstrap=0).fit(
            None, changed(y, switch_time=np.where(early, at, y["switch_time"]))
        )
        for at in (np.nan, 0, 1e-7)
    ]
    assert [own.psi_.estimate[0] for own in found] == pytest.approx(
        [found[2].psi_.estimate[0]] * 3, abs=1e-5
    )


def test_a_stretch_without_events_is_no_root():
    def z(psi):
        return 0 if psi < -2 else np.sign(np.cos(psi))

    assert crossings(z, np.linspace(-3, 3, 61)) == pytest.approx([-np.pi / 2, np.pi / 2])


def test_several_roots_and_a_missing_limit_are_reported():
    said = []
    for seed in range(12):
        y = make_progression_trial(30, both_arms=True, wait=0, random_state=seed)[1]
        model = RankPreserving(n_bootstrap=0).fit(None, y)
        roots, psi, text = model.diagnostics_.roots, model.psi_, str(model.diagnostics_.warnings)
        assert psi.estimate[0] == pytest.approx(min(roots, key=abs), abs=1e-6)
        assert ("changes sign" in text) == (len(roots) > 1)
        assert ("Psi has no" in text) == np.isinf([psi.lower, psi.upper]).any()
        inside = model.z_curve_.query("abs(z) < 1.95").psi
        assert psi.lower[0] <= inside.min() and inside.max() <= psi.upper[0]
        said.append(text)
    assert "changes sign" in str(said) and "Psi has no" in str(said)
    with pytest.warns(InferenceWarning, match="changes sign"):
        seed = next(k for k, text in enumerate(said) if "changes sign" in text)
        model.fit(None, make_progression_trial(30, both_arms=True, wait=0, random_state=seed)[1])


def test_the_weibull_model_maximises_its_likelihood_written_plainly():
    rng = np.random.default_rng(0)
    x, switched, event = rng.normal(size=200), rng.random(200) < 0.5, rng.random(200) < 0.8
    wait, after = rng.exponential(np.exp(0.3 * x)), switched * rng.exponential(2, size=200)

    def loss(theta):
        coef, psi, shape, intercept = theta
        u, risk = wait + np.exp(psi) * after, np.exp(intercept + coef * x)
        density = np.log(risk * shape * u ** (shape - 1)) + psi * switched
        return (risk * u**shape).sum() - density[event].sum()

    best = minimize(
        loss, [0, 0, 1, 0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}
    )
    fit = fit_weibull(np.c_[x, 2 * x], wait, after, event * 1.0, switched)
    assert [*fit.coef, fit.psi, fit.shape] == pytest.approx([best.x[0], 0, *best.x[1:3]], abs=1e-6)
    steps = 1e-4 * np.eye(4)
    hessian = [
        [sum(a * b * loss(best.x + a * i + b * j) for a in (1, -1) for b in (1, -1)) for i in steps]
        for j in steps
    ]
    expected = np.linalg.inv(np.array(hessian) / 4e-8).diagonal()[:2]
    assert fit.covariance.diagonal()[[0, 2]] == pytest.approx(expected, rel=1e-3)


def test_counting_the_wait_as_treated_overstates_the_effect():
    X, y, visits = make_progression_trial(10000, time_ratio=1, wait=6, random_state=0)
    found = [
        TwoStage(effect_from=start, n_bootstrap=0).fit(X, y, visits=visits).psi_.estimate[0]
        for start in ("switch", "progression")
    ]
    assert abs(found[0]) < 0.07 and found[1] < -0.15


def test_a_level_without_events_is_reported_and_leaves_psi_alone(small):
    X, y, visits = small
    rare = np.asarray(~y["event"] & np.isfinite(y["progression_time"]) & (X.index < 150))
    with pytest.warns(SeparationWarning, match="no events after progression"):
        model = TwoStage(n_bootstrap=0).fit(X.assign(rare=rare), y, visits=visits)
    others = TwoStage(n_bootstrap=0).fit(X[~rare], y[~rare], visits=visits[~rare[visits.person]])
    assert model.psi_.estimate.tolist() == pytest.approx(others.psi_.estimate, abs=1e-5)


def in_whole_months(y):
    return changed(y, **{name: np.ceil(y[name]) for name in y.dtype.names if "time" in name})


def test_a_root_at_the_jump_of_tied_times_leaves_them_tied():
    y = in_whole_months(make_progression_trial(600, time_ratio=1, random_state=24)[1])
    with pytest.warns(InferenceWarning, match="times are coarse"):
        model = RankPreserving(times=12, n_bootstrap=0).fit(None, y)
    assert model.psi_.estimate[0] == 0 and (model.adjusted_data_.time == y["time"]).all()


def test_there_is_a_default_time_however_short_the_adjusted_follow_up():
    assert round_times_until(0.9, np.array([1.0, 2.0])).tolist() == [0.9]


@pytest.mark.parametrize("method", [RankPreserving, TwoStage])
def test_cutoffs_that_would_remove_the_events_are_refused_or_doubted(method, small):
    X, y, _ = small
    for last_contact in (y["time"], y["time"] + 1):
        with pytest.raises(ValueError, match="follows the time of the event for .* last contact"):
            method(n_bootstrap=0).fit(X, changed(y, cutoff_time=last_contact))
    X, y, _ = make_progression_trial(300, time_ratio=5, random_state=0)
    with pytest.warns(SupportWarning, match=r"Recensoring leaves only \d+ of the"):
        method(n_bootstrap=0).fit(X, y)


def test_many_switches_before_progression_raise_a_warning(small):
    X, y, _ = small
    unseen = changed(y, progression_time=np.where(X.index % 3, y["progression_time"], np.nan))
    with pytest.warns(TimingWarning, match="switches come before any progression"):
        TwoStage(n_bootstrap=0).fit(X, unseen)


def test_replicates_whose_follow_up_ends_too_soon_are_counted(small):
    fitted = RankPreserving(n_bootstrap=39, random_state=0).fit(None, small[1])
    last = fitted.diagnostics_.curves.query("curve == 'adjusted'").groupby("arm").time.max().min()
    with pytest.warns(InferenceWarning, match=r"In \d+ of \d+ bootstrap replicates, an arm's"):
        fitted.summaries(last)
