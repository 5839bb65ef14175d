import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from pscausal import make_target
from pscausal.crossover import CensoringWeights, _censoring_weights
from pscausal.datasets import make_progression_trial, true_progression_survival
from pscausal.exceptions import OverlapWarning
from pscausal.learners._linear.partial_likelihood import fit_cox

from ..helpers import logistic_regression


def daily_trial(n, seed):
    """Whole days, with ties of every kind, and a marker that drives both switching and death."""
    rng = np.random.default_rng(seed)
    arm, x = rng.integers(2, size=n), rng.normal(size=n)
    marker = (rng.random((n, 12)) < 0.15).cumsum(axis=1).clip(max=2)
    progression = rng.integers(0, 9, n)

    def first(chance):
        hit = rng.random((n, 12)) < chance
        return np.where(hit.any(axis=1), hit.argmax(axis=1), 99)

    time = first(0.04 * 2.0**marker) + 1
    switch = first((np.arange(12) >= progression[:, None]) * 0.1 * 1.7**marker)
    event, time = time <= 12, np.minimum(time, 12)
    switched = switch <= time
    y = make_target(
        assigned=arm,
        received=arm ^ switched,
        time=time,
        event=event,
        switch_time=np.where(switched, switch, np.nan),
        progression_time=np.where(progression <= time, progression, np.nan),
    )
    person, day = np.nonzero((rng.random((n, 12)) < 0.5) | (np.arange(12) == 0))
    visits = pd.DataFrame({"person": person, "time": day, "marker": marker[person, day]})
    return x[:, None], y, visits


def literal_curve(X, y, visits, arm, clock, last):
    """Build a row for each person and day at risk of a switch, and weight Kaplan-Meier's curve."""
    switch = np.where(y["received"] != y["assigned"], np.nan_to_num(y["switch_time"]), np.inf)
    stop, people, rows = np.minimum(switch, y["time"]), np.flatnonzero(y["assigned"] == arm), []
    origin = np.nan_to_num(y["progression_time"], nan=99) if clock else np.zeros(len(y))
    seen = {i: own.to_numpy() for i, own in visits.groupby("person")}
    for i in people:
        for day in range(int(origin[i]), int(stop[i]) + 1):
            known = seen[i][seen[i][:, 1] <= max(day - 1, origin[i])]
            rows.append((i, day, day - origin[i], day == switch[i], X[i, 0], known[-1, 2]))
    who, day, since, switched, *design = np.array(rows, dtype=float).T
    design = np.array(design).T
    cox = fit_cox(design, since, switched == 1, np.ones(len(who)), entry=since - 1)
    jump = dict(zip(cox.jumps, np.diff(cox.hazard, prepend=0), strict=True))
    hazard = np.exp(cox.linear.predictor(design)) * [jump.get(s, 0) for s in since]
    survival = 1.0
    for t in range(last + 1):
        weight = np.exp(np.bincount(who.astype(int), hazard * (day < t), len(y)))[people]
        died = (y["event"] & (switch >= t) & (y["time"] == t))[people]
        survival *= 1 - weight @ died / (weight @ (stop[people] >= t))
    return survival


@pytest.mark.parametrize("clock", [True, False], ids=["from progression", "from assignment"])
def test_the_curves_are_those_of_a_row_for_each_person_and_day(clock):
    X, y, visits = daily_trial(300, 0)
    given = y if clock else y[["assigned", "received", "event", "time", "switch_time"]]
    model = CensoringWeights(times=9, n_bootstrap=0).fit(X, given, visits=visits)
    expected = [literal_curve(X, y, visits, arm, clock, 9) for arm in (0, 1)]
    assert model.result_.survival().estimate.tolist() == pytest.approx(expected, abs=1e-8)
    assert any("on the day of a visit" in note for note in model.result_.notes)


def test_a_gap_in_a_visit_keeps_the_last_value_and_agreeing_visits_are_one():
    X, y, visits = daily_trial(300, 1)
    same = visits.groupby("person").marker.diff() == 0
    gaps = pd.concat([visits.assign(marker=visits.marker.mask(same)), visits[::7]])
    screening = visits.assign(time=visits.time.replace(0, -14))
    found = [
        CensoringWeights(times=9, n_bootstrap=0).fit(X, y, visits=own).result_.effects().estimate[0]
        for own in (visits, gaps, visits[~same], screening)
    ]
    assert found == pytest.approx([found[0]] * 4, abs=1e-9)


def test_the_adjusted_rows_tile_each_persons_follow_up_and_give_the_curve(small):
    X, y, visits = small
    model = CensoringWeights(times=12, n_bootstrap=0).fit(X, y, visits=visits)
    rows = model.adjusted_data_
    by_person = rows.groupby("person")
    assert (rows.start < rows.stop).all() and rows.start.equals(by_person.stop.shift(fill_value=0))
    assert by_person.stop.last().to_numpy() == pytest.approx(np.fmin(y["time"], y["switch_time"]))
    assert (by_person.event.sum() == y["event"] & np.isnan(y["switch_time"])).all()
    rows = rows[rows.assigned == 0]
    factors = [
        1 - died.weight / rows.weight[(rows.start < died.stop) & (died.stop <= rows.stop)].sum()
        for died in rows[rows.event & (rows.stop <= 12)].itertuples()
    ]
    assert model.result_.survival().estimate[0] == pytest.approx(np.prod(factors))


def test_updating_the_weights_at_fewer_times_hardly_moves_a_curve(monkeypatch):
    X, y, visits = make_progression_trial(2500, random_state=0)
    model = CensoringWeights(times=[6, 12, 24], n_bootstrap=0)
    usual = model.fit(X, y, visits=visits).result_.survival().estimate
    monkeypatch.setattr(_censoring_weights, "_MOST_UPDATES", 10**6)
    assert (
        0 < (model.fit(X, y, visits=visits).result_.survival().estimate - usual).abs().max() < 2e-4
    )


def test_a_largest_weight_is_kept_and_noted(small):
    X, y, visits = small
    model = CensoringWeights(max_weight=2, n_bootstrap=0).fit(X, y, visits=visits)
    assert model.adjusted_data_.weight.max() == pytest.approx(2)
    assert any("weight was cut to 2 for" in note for note in model.result_.notes)


def test_people_of_a_kind_who_all_switch_raise_a_warning():
    X, y, visits = make_progression_trial(1000, wait=0, random_state=0)
    assert not CensoringWeights(n_bootstrap=0).fit(X, y, visits=visits).diagnostics_.warnings
    all_of = (y["assigned"] == 0) & np.isfinite(y["progression_time"]) & (X.ecog == 0)
    y["switch_time"][all_of], y["received"][all_of] = y["progression_time"][all_of], 1
    with pytest.warns(OverlapWarning, match="stand for only .* people who all switch"):
        CensoringWeights(n_bootstrap=0).fit(X, y, visits=visits)


@pytest.mark.parametrize("wait", [0, 3])
def test_a_classifier_removes_the_bias_given_the_columns_as_they_are(wait):
    X, y, visits = make_progression_trial(6000, wait=wait, time_ratio=1, random_state=2)
    words = visits.assign(severe=visits.severe.map({0: "mild", 1: "severe"}))
    encode = make_column_transformer(
        (OneHotEncoder(drop="first"), ["severe"]), remainder="passthrough"
    )
    classifier = make_pipeline(encode, logistic_regression(1, solver="newton-cholesky"))
    model = CensoringWeights(times=14, switch_model=classifier, n_bootstrap=0, random_state=0)
    found, blind = (
        own.fit(X, y, visits=seen).result_.survival().estimate[0]
        for own, seen in ((model, words), (CensoringWeights(times=14, n_bootstrap=0), None))
    )
    truth = true_progression_survival(14, time_ratio=1).survival[0]
    assert abs(found - truth) < 0.025 < truth - blind


class Forgetful(ClassifierMixin, BaseEstimator):
    """Fails if it is asked about somebody whom it was trained on."""

    def fit(self, X, y):
        self.seen_, self.classes_ = set(X["unit"]), np.array([0, 1])
        return self

    def predict_proba(self, X):
        assert not self.seen_ & set(X["unit"])
        return np.full((len(X), 2), 0.5)


@pytest.mark.parametrize("size", [1, 5], ids=["people", "clusters"])
def test_a_classifier_never_predicts_somebody_it_saw_even_in_a_resample(small, size):
    X, y, visits = small
    X, groups = X.assign(unit=X.index // size), None if size == 1 else X.index // size
    model = CensoringWeights(switch_model=Forgetful(), n_bootstrap=3, random_state=0)
    assert model.fit(X, y, groups=groups, visits=visits).diagnostics_.bootstrap_failures.empty
    # With one risk for all, the weights are those of a Cox model without covariates.
    plain = CensoringWeights(times=model.times_, n_bootstrap=0).fit(None, y)
    assert model.result_.effects().estimate.tolist() == pytest.approx(
        plain.result_.effects().estimate
    )


def test_a_death_on_the_day_of_a_switch_counts():
    rng, arm = np.random.default_rng(0), np.arange(20_000) % 2
    death, switch = np.ceil(rng.exponential([[12], [10]], (2, len(arm))))
    switched = (arm == 0) & (switch <= death)
    y = make_target(
        assigned=arm,
        received=arm | switched,
        time=death,
        event=death > 0,
        switch_time=np.where(switched, switch, np.nan),
    )
    found = CensoringWeights(times=12, n_bootstrap=0).fit(None, y).result_.survival().estimate[0]
    assert found == pytest.approx(np.exp(-1), abs=0.02)  # 0.41 if those deaths are left out


class Sure(Forgetful):
    """Is sure that one person will switch."""

    def predict_proba(self, X):
        chance = np.where(X["unit"] == X["marked"], 0.5, 0.1)
        return np.c_[1 - chance, chance]


def test_a_large_weight_that_is_gone_by_the_reporting_time_raises_a_warning(small):
    X, y, _ = small
    stays = (y["received"] + y["assigned"] == 0) & (y["time"] > y["progression_time"] + 2)
    X = X.assign(unit=X.index, marked=np.flatnonzero(stays & (y["time"] < 10))[0])
    with pytest.warns(OverlapWarning, match="carry the weight in arm 0"):
        model = CensoringWeights(times=12, switch_model=Sure(), n_bootstrap=0).fit(X, y)
    assert model.diagnostics_.at_risk.max_weight.max() < 4


def test_a_measurement_that_has_not_been_made_can_be_marked(small):
    X, y, visits = small
    model = CensoringWeights(missing="indicator", n_bootstrap=0)
    terms = model.fit(X, y, visits=visits[visits.person % 5 > 0]).diagnostics_.models
    assert (terms.query("term == 'severe missing'").std_error > 0).tolist() == [True, True]
