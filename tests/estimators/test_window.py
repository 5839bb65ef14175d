"""A window: its errors, what users see of it, and how it meets the other features."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pscausal import (
    InstrumentalVariable,
    IntentionToTreat,
    PrincipalBalance,
    PrincipalScores,
    PrincipalSurvival,
    describe_strata,
    make_target,
    pool,
    sensitivity,
)
from pscausal._nuisances import prediction
from pscausal.exceptions import ModelWarning, SupportWarning
from pscausal.heterogeneity import projection, subgroups
from pscausal.learners import CoxPH
from tests.helpers import EXACT, changed, logistic_regression, switching_trial

N = 600
X, y = switching_trial(N)
PLAIN = ["assigned", "received", "event", "time"]
WEIGHT = np.random.default_rng(0).uniform(0.5, 2, N)


def fit(data=(X, y), kind=PrincipalSurvival, **options):
    return kind(**{"times": [0.5, 2], "window": 1, "random_state": 0} | options).fit(*data)


def numbers(result):
    return pd.concat([result.strata(), result.survival()])[["estimate", "std_error"]].to_numpy()


@pytest.fixture(scope="module")
def windowed():
    return fit()


@pytest.mark.parametrize("never", [0.0, np.nan])
def test_with_every_switch_at_the_start_it_is_the_fit_without_one(never):
    settled = changed(y, switch_time=never)
    expected = fit((X, y[PLAIN]), window=None, cv=2).result_.effects()
    for window in (1, None):
        assert fit((X, settled), window=window, cv=2).result_.effects().equals(expected)


def _competing(rows):
    return (rows.event == 1) & (np.arange(len(rows)) % 3 == 0)


@pytest.mark.parametrize(
    ("kind", "options", "fields"),
    [
        (PrincipalSurvival, {}, {}),
        (PrincipalSurvival, {"cv": 2, "method": "weighting"}, {}),
        (InstrumentalVariable, {}, {}),
        (
            PrincipalSurvival,
            {"estimand": "rmst"},
            {"competing": _competing, "event": lambda rows: rows.event & ~rows.competing},
        ),
    ],
)
def test_errors_are_finite_differences_in_peoples_weights(kind, options, fields):
    # The variance by clusters is the sum of their squared derivatives, and few are soon done.
    data, cluster = switching_trial(300, **fields), np.arange(300) % 8
    options = options | {"n_knots": None, "monotone": False}

    def under(weight):
        model = fit((*data, weight, cluster), kind, **options, inference="influence")
        return numbers(model.result_)[:, 0]

    weight, start = WEIGHT[:300], under(WEIGHT[:300])
    slopes = [(under(weight * (1 + 1e-6 * (cluster == k))) - start) / 1e-6 for k in range(8)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pscausal._inference.analysis.HANDFUL", 0)
        found = numbers(fit((*data, weight, cluster), kind, **options).result_)[:, 1]
    assert_allclose(found, np.linalg.norm(slopes, axis=0) * np.sqrt(8 / 7), rtol=1e-3)


def test_a_persons_parts_are_one_unit_as_those_of_a_cluster_are(windowed):
    assert_allclose(numbers(fit((X, y, None, np.arange(N))).result_), numbers(windowed.result_))


def test_the_bootstrap_and_a_learner_allow_for_the_switch_model_too(windowed):
    def share(**options):
        return fit(**options).result_.strata().std_error[0]

    completed = windowed.result_.strata().std_error[0]
    assert share(inference="influence") < 0.85 * completed
    assert share(switch_model=CoxPH(), cv=None) == pytest.approx(completed, rel=0.04)
    assert share(n_bootstrap=80) == pytest.approx(completed, rel=0.15)


def test_every_count_is_of_people(windowed):
    tables, result = windowed.diagnostics_, windowed.result_
    assert "600 rows" in result.summary() and len(windowed.fitted_scores()) == N
    assert result.strata().expected_size.sum() == pytest.approx(N)
    assert describe_strata(windowed).expected_size[:3].sum() == pytest.approx(N)
    assert windowed.at_risk(0).n_risk.sum() == tables.cells.rows.sum() == N
    assert tables.cells.events.sum() == y["event"].sum()
    assert set(tables.losses.groupby("nuisance").rows.sum()) == {N}
    assert set(tables.effective_sizes.rows) == set(tables.cells.rows)
    assert subgroups(windowed, "x1").drop_duplicates("level").n_rows.sum() == N
    clipped = fit(propensity_model=0.2, clip=0.3).diagnostics_.clipped
    assert clipped.rows[0] == y["assigned"].sum()

    switch, found = y["switch_time"], tables.switching
    assert found.iloc[:, 3:7].sum(axis=1).equals(found.rows) and found.rows.sum() == N
    assert found.switched_within.sum() == (switch <= 1).sum()
    assert found.switched_after.sum() == (switch > 1).sum()
    assert found.unsettled.sum() == (np.isnan(switch) & (y["time"] < 1)).sum()


def test_the_chance_of_somebody_unsettled_is_that_of_those_who_stayed():
    # The first leaves at 0.2. Of the four who are then followed, one switches.
    target = make_target(
        assigned=[0] * 5 + [1] * 3,
        received=[0, 1, 0, 0, 0, 1, 1, 1],
        time=[0.2, 2, 2, 2, 2, 2, 2, 0.3],
        event=[1, 1, 0, 1, 0, 1, 0, 1],
        switch_time=[None, 0.5, None, None, None, None, None, None],
    )
    model, chance = fit((None, target), times=1), 1 - np.exp(-1 / 4)
    assert_allclose(model.diagnostics_.switching.mean_chance, [chance, 0])
    assert model.result_.strata().estimate[1] == pytest.approx((1 + chance) / 5)


def test_intention_to_treat_is_untouched_and_the_instrument_is_it_over_the_share():
    options = EXACT | {"times": [0.5, 2], "covariates": {"switch": ["x1"]}}
    found = fit(**options).intention_to_treat().result_.effects()
    expected = IntentionToTreat(times=[0.5, 2], **EXACT).fit(X, y[PLAIN]).result_.effects()
    assert found.equals(expected)
    result = fit(kind=InstrumentalVariable, **options).result_
    assert_allclose(result.effects().estimate * result.strata().estimate[0], expected.estimate)


class Unweighted(BaseEstimator):
    """A Cox model that takes no weights, and keeps who it saw."""

    seen = []

    def fit(self, X, y):
        self.seen.append(X.x2.to_numpy())
        self.model_ = CoxPH().fit(X, y)
        return self

    def predict_survival(self, X, times):
        return self.model_.predict_survival(X, times)


def test_learners_get_weighted_parts_or_else_each_person_once(windowed):
    expected = numbers(windowed.result_)
    own = dict.fromkeys(["outcome_model", "censoring_model", "switch_model"], CoxPH())
    logistic = logistic_regression(1e-12, solver="newton-cholesky", tol=1e-10)
    own |= dict.fromkeys(["propensity_model", "principal_model"], logistic)
    assert_allclose(numbers(fit(cv=None, **own).result_)[:, 0], expected[:, 0], atol=1e-6)

    Unweighted.seen.clear()
    result = fit(cv=None, outcome_model=Unweighted()).result_
    assert_allclose(np.sort(np.concatenate(Unweighted.seen)), np.sort(X.x2))
    assert (np.abs(numbers(result)[:, 0] - expected[:, 0]) < 0.2 * expected[:, 1]).all()
    assert "The outcome model takes no weights" in " ".join(result.notes)


def test_a_switch_learner_is_cross_fitted_and_refitted_in_each_replicate():
    Unweighted.seen.clear()
    model = fit(switch_model=Unweighted(), cv=3, n_repeats=2)
    assert len(Unweighted.seen) == 4 * 3 * 2 and sum(map(len, Unweighted.seen)) == 2 * 2 * N
    assert "switch" not in set(model.diagnostics_.checks.nuisance)
    Unweighted.seen.clear()
    fit(switch_model=Unweighted(), cv=None, n_bootstrap=2)
    assert sum(map(len, Unweighted.seen)) == 3 * N


def test_a_switch_model_of_the_wrong_form_is_enough_for_a_warning():
    rng, n = np.random.default_rng(0), 3000
    x, assigned, time = rng.normal(size=n), rng.integers(2, size=n), rng.exponential(2, n)
    switch = rng.exponential(np.exp(2 - x**2))
    switch[(switch > time) | (assigned == 1)] = np.nan
    received = assigned | ~np.isnan(switch)
    target = make_target(
        assigned=assigned, received=received, time=time, event=time > 0, switch_time=switch
    )
    with pytest.warns(ModelWarning, match="the switch model shows curvature in 'x'"):
        fit((pd.DataFrame({"x": x}), target))


@pytest.mark.parametrize("options", [{"cv": 2}, {"n_bootstrap": 3}])
def test_other_times_in_batches_are_a_fresh_fit(options, monkeypatch):
    expected = fit(times=[1, 3], estimand="rmst", **options).result_
    model = pickle.loads(pickle.dumps(fit(**options)))
    monkeypatch.setattr(prediction, "MOST_VALUES", 2_000)
    assert_allclose(numbers(model.result_at([1, 3], "rmst")), numbers(expected))


@pytest.mark.parametrize("n_bootstrap", [0, 3])
def test_values_by_person_reach_both_parts(n_bootstrap):
    options = EXACT | {"n_bootstrap": n_bootstrap}
    model = fit((None, y), **options)
    ones = model.sensitivity(epsilon0=lambda t, X: np.full(N, np.exp(-0.05 * t)), zeta=0.05)
    assert_allclose(numbers(ones), numbers(model.sensitivity(xi0=-0.1, zeta=0.05)))
    by_level = subgroups(model, X.x1, alpha=0.6).query("stratum == 'complier'")
    line = projection(model, X.x1, alpha=0.6).query("stratum == 'complier'").estimate.to_numpy()
    assert_allclose([*line[:2], *(line[:2] + line[2:])], by_level.estimate)
    sizes = by_level.expected_size.to_numpy().reshape(2, 2)
    mean = np.average(by_level.estimate.to_numpy().reshape(2, 2), axis=0, weights=sizes)
    assert_allclose(mean, model.result_.effects().estimate[:2])


def test_a_subgroup_has_its_own_peoples_share():
    # The switch model is as good as fitted in each level, since nobody with x1=0 switches.
    target = changed(y, switch_time=np.where(X.x1 == 1, y["switch_time"], np.nan))
    options = {"covariates": dict.fromkeys(["propensity", "principal", "switch"], ["x1"])}
    sizes = subgroups(fit((X, target), **options), "x1").query("stratum == 'complier'")
    ones = (X.x1 == 1).to_numpy()
    alone = fit((None, target[ones])).result_.strata().expected_size[0]
    assert sizes.expected_size.iloc[-1] == pytest.approx(alone, rel=0.01)


def test_tipping_points_are_where_the_effect_ends(windowed):
    tips = sensitivity.tipping_point(windowed, stratum="complier", parameter="xi0")
    estimate, interval = (windowed.sensitivity(xi0=v).effects().iloc[1] for v in tips.value)
    assert abs(estimate.estimate) < 1e-6
    assert tips.value[1] == 0 or abs(interval.lower) < 1e-5
    assert np.isfinite(sensitivity.benchmark(windowed)[["xi0", "xi1"]]).all(axis=None)


def test_the_transformers_agree_with_the_estimator(windowed):
    scores = PrincipalScores(window=1).fit_transform(X, y)
    assert_allclose(scores, windowed.predict_strata(X))
    balance = PrincipalBalance(propensity_model="logistic", window=1).fit(X, y)
    pd.testing.assert_frame_equal(balance.smd_, windowed.balance())
    pd.testing.assert_frame_equal(balance.smd(X, y), balance.smd_)


def test_a_search_in_a_pipeline_prefers_the_switch_model_that_fits():
    steps = make_pipeline(StandardScaler(), PrincipalSurvival(times=2, window=1))
    grid = {"principalsurvival__covariates": [{"switch": []}, None]}
    search = GridSearchCV(steps, grid, cv=2, refit=False).fit(*switching_trial())
    assert search.best_index_ == 1
    blind, seeing = (fit(covariates=c).nuisance_scores(X, y) for c in ({"switch": []}, None))
    # The other models are scored on one task, so the switch model's own part decides.
    assert seeing["switch"] - blind["switch"] > 10 * abs(seeing["principal"] - blind["principal"])


def test_gaps_reach_the_switch_model_and_only_one_window_is_pooled(windowed):
    model = fit((X.assign(x2=X.x2.mask(X.index % 9 == 0)), y), missing="indicator")
    assert "at time 1 (window)" in pool([model, windowed]).summary()
    with pytest.raises(ValueError, match="differ in window"):
        pool([windowed, fit(window=2)])


def test_a_cell_of_people_who_left_before_they_could_start_is_no_stratum_to_speak_of():
    rng = np.random.default_rng(0)
    assigned, time, start = rng.integers(2, size=N), rng.exponential(3, N), rng.uniform(0, 0.5, N)
    start[(assigned == 0) | (start > time)] = np.nan
    target = make_target(
        assigned=assigned, received=start > 0, time=time, event=time > 0, switch_time=start
    )
    with pytest.warns(SupportWarning, match="but only about 0 would have stayed in it"):
        model = fit((None, target), times=None)
    assert model.result_.strata().estimate[0] > 0.999 and model.times_[-1] > 4
