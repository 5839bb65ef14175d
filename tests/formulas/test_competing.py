"""An event and its competitor."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pscausal import (
    InstrumentalVariable,
    IntentionToTreat,
    PrincipalSurvival,
    make_target,
    plot,
    sensitivity,
)
from pscausal.datasets import make_trial, true_survival
from pscausal.learners import CoxPH
from tests import peers
from tests.helpers import TIMES, cell, changed, curves

X, y = make_trial(1200, randomized=True, random_state=0, competing=True)
TIED = changed(y, time=np.round(y["time"] * 2) / 2)
FIELDS = ["assigned", "received", "event", "time"]


def aalen_johansen(target, times):
    survival, incidence, found = 1.0, np.zeros(2), []
    for time in np.union1d(target["time"], times):
        now, at_risk = target[target["time"] == time], max((target["time"] >= time).sum(), 1)
        hazards = np.array([now["event"].sum(), now["competing"].sum()]) / at_risk
        incidence, survival = incidence + survival * hazards, survival * (1 - hazards.sum())
        if time in times:
            found.append(incidence)
    return np.transpose(found)


class ProductLimit:
    def fit(self, X, y):
        self.y_ = y
        return self

    def predict_survival(self, X, times):
        jumps = np.unique(self.y_["time"])
        hazard = [
            self.y_["event"][self.y_["time"] == t].sum() / (self.y_["time"] >= t).sum()
            for t in jumps
        ]
        curve = np.append(1, np.cumprod(1 - np.array(hazard)))
        return np.tile(curve[np.searchsorted(jumps, times, side="right")], (len(X), 1))


@pytest.mark.parametrize("target", [y, TIED], ids=["continuous", "tied"])
@pytest.mark.parametrize("tree", [False, True])
def test_without_censoring_f_plus_h_is_the_event_by_u(target, tree):
    learner = peers.SurvivalTree(max_depth=4) if tree else None
    target = changed(target, competing=~target["event"])
    fit = PrincipalSurvival(times=TIMES, outcome_model=learner, random_state=0).fit(X, target)._fit
    sample, record = fit.sample, fit.predictions[0]
    for own, flag in ((record, sample.event), (record.of_cause(1), sample.competing)):
        for key, rows in sample.cells.items():
            happened = (flag & (sample.time <= np.array(TIMES)[:, None]))[:, rows]
            assert_allclose(1 - (own.survival[key] + own.residual)[:, rows], happened, atol=1e-9)


@pytest.mark.parametrize("target", [y[:300], TIED[:300]], ids=["continuous", "tied"])
def test_without_covariates_it_is_aalen_johansen_and_the_causes_sum_to_one(target):
    options = {"times": TIMES, "n_knots": None, "cv": None, "propensity_model": 0.5}
    options |= dict.fromkeys(["outcome_model", "censoring_model"], ProductLimit())
    model = IntentionToTreat(**options).fit(X[:300], target)
    risks = [r.risk().estimate.to_numpy() for r in (model.result_, model.competing_result_)]
    expected = [aalen_johansen(target[target["assigned"] == arm], TIMES) for arm in (0, 1)]
    assert_allclose(risks, np.hstack(expected), atol=1e-10)
    either = changed(target, event=target["event"] | target["competing"])[FIELDS]
    neither = IntentionToTreat(**options).fit(X[:300], either).result_.survival().estimate
    assert_allclose(sum(risks) + neither, 1, atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": {"outcome": ["x1"]}},
        {"covariates": {"principal": ["x1"], "censoring": ["x1"]}},
        {"method": "weighting"},
        {"method": "principal_outcome"},
        {"method": "propensity_outcome"},
    ],
)
def test_both_incidences_are_unbiased_if_a_sufficient_set_is_right(options):
    data = make_trial(20_000, randomized=True, random_state=1, competing=True)
    model, truth = (
        PrincipalSurvival(times=TIMES, **options).fit(*data),
        true_survival(TIMES, competing=True),
    )
    for result, true in (
        (model.result_, truth.risk),
        (model.competing_result_, truth.competing_risk),
    ):
        table = result.risk()
        assert (np.abs(table.estimate - true) < 3.5 * table.std_error).all()


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_blocks_are_within_a_twentieth_of_an_error_of_the_exact_sum(estimand):
    for times in (TIMES, 3):
        exact, blocked = (
            curves(X, y, n_knots=n, estimand=estimand, times=times) for n in (None, 256)
        )
        assert (np.abs(exact - blocked).max(axis=1) < 0.05 * exact[:, 1]).all()


def test_time_lost_is_the_area_under_the_incidence():
    steps = np.arange(7) / 2
    area, risk = (
        PrincipalSurvival(times=times, estimand=estimand, monotone=False)
        .fit(X, TIED)
        .competing_result_.risk()
        for times, estimand in ((3, "rmst"), (steps[:-1], "survival"))
    )
    assert_allclose(area.estimate, risk.estimate.to_numpy().reshape(6, -1).sum(axis=1) / 2)


@pytest.mark.parametrize("options", [{}, {"estimand": "rmst"}, {"outcome_model": CoxPH()}])
def test_a_competitor_that_never_occurs_changes_nothing(options):
    never = changed(y, competing=False)
    plain = curves(X, never[FIELDS], n_knots=None, **options)
    assert_allclose(curves(X, never, n_knots=None, **options), plain, atol=1e-9)
    assert (PrincipalSurvival(**options).fit(X, never).competing_result_.risk().estimate == 0).all()


def test_a_cell_in_which_the_event_never_occurs_has_no_risk_but_an_interval():
    target = changed(y, event=y["event"] & ~cell(y, 0, 1))
    table = PrincipalSurvival(times=TIMES).fit(X, target).result_.risk()
    rows = table.query("stratum == 'always_taker' and arm == 0")
    assert (rows.estimate == 0).all() and (rows.upper > 0).all()


@pytest.mark.parametrize("kind", [PrincipalSurvival, InstrumentalVariable])
@pytest.mark.parametrize("options", [{}, {"n_bootstrap": 8}])
def test_the_competitors_result_is_the_fit_with_the_causes_swapped(kind, options):
    model = kind(times=TIMES, random_state=0, **options)
    other = pickle.loads(pickle.dumps(model.fit(X, y))).competing_result_.effects()
    swapped = model.fit(X, changed(y, event=y["competing"], competing=y["event"])).result_.effects()
    assert_allclose(other.iloc[:, 2:], swapped.iloc[:, 2:], atol=1e-3)


def test_everything_else_reads_the_competing_event():
    model = PrincipalSurvival(times=TIMES, cv=2, random_state=0).fit(X, y)
    assert "without the event" in model.result_.summary()
    assert "Without the competing event" in plot.survival(model.competing_result_)[0].get_ylabel()
    assert model.intention_to_treat().competing_result_.risk().estimate.between(0.03, 0.4).all()
    censored = PrincipalSurvival(times=TIMES).fit(X, y[FIELDS])
    assert (model.predict_survival(X, 0) - censored.predict_survival(X, 0)).mean() > 0.01
    assert model.score(X, y) > model.score(
        X, changed(y, event=y["competing"], competing=y["event"])
    )
    assert sensitivity.benchmark(model, ["x4"], xi_scale="risk").xi0.abs().max() > 0.01
    counts = model.at_risk([0, 2]).groupby("time").sum()
    assert_array_equal(counts[["at_risk", "events", "censored", "competing"]].sum(axis=1), 1200)
    assert counts.competing[2] == (y["competing"] & (y["time"] <= 2)).sum()
    assert model.diagnostics_.cells.competing.sum() == y["competing"].sum()
    assert not hasattr(censored, "competing_result_")
    with pytest.raises(ValueError, match="competing event if and only if"):
        model.score(X, y[FIELDS])


def test_a_row_with_both_flags_is_refused():
    with pytest.raises(ValueError, match="1 rows have both.*position 1"):
        make_target(assigned=[0, 1], received=[0, 1], time=[1, 2], event=[0, 1], competing=[1, 1])
