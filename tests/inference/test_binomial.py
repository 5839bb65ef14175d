"""The default limits and tests, in small cells, large ones and few clusters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival, make_target
from pscausal.datasets import make_trial
from pscausal.exceptions import InferenceWarning
from pscausal.heterogeneity import projection
from pscausal.learners import CoxPH
from tests.helpers import TIMES, cell, changed, curves

SCALES = {"difference": 0, "risk_ratio": 1, "survival_ratio": 1}
SMALL = make_trial(160, randomized=True, random_state=4)


def two_by_two(events, rows, **options):
    assigned = np.repeat([0, 1], rows)
    event = np.concatenate([np.arange(n) < k for k, n in zip(events, rows, strict=True)])
    y = make_target(assigned=assigned, received=assigned, time=np.where(event, 0.5, 2), event=event)
    return IntentionToTreat(times=1, random_state=0, **options).fit(None, y).result_


@pytest.mark.parametrize("n_bootstrap", [0, 100])
@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_no_event_in_twenty_is_no_evidence_against_25_in_400(n_bootstrap, estimand):
    result = two_by_two([0, 25], [20, 400], n_bootstrap=n_bootstrap, estimand=estimand)
    fisher = stats.fisher_exact([[0, 20], [25, 375]]).pvalue
    assert result.effects().p_value[0] == pytest.approx(fisher, abs=0.2)
    assert result.tests().p_value[0] == result.effects().p_value[0]
    assert result.survival().lower[0] < 0.9
    with pytest.warns(InferenceWarning, match="infinite"):
        ratio = result.effects("risk_ratio").iloc[0]
    assert 0.1 < ratio.lower < 1 and ratio.upper == np.inf


def test_no_event_in_either_arm_still_gives_intervals():
    result = two_by_two([0, 0], [20, 400])
    bounds = 1 - 0.025 ** (1 / np.array([400, 20]))
    assert_allclose(result.effects()[["lower", "upper"]].iloc[0], bounds * [-1, 1], rtol=0.02)
    assert result.effects().p_value[0] == 1


@pytest.mark.parametrize(
    "model",
    [
        PrincipalSurvival(times=[0.1, 1, 3]),
        PrincipalSurvival(times=[0.1, 1, 3], estimand="rmst", method="weighting"),
        PrincipalSurvival(times=[0.1, 1, 3], n_bootstrap=30, random_state=0),
        InstrumentalVariable(times=[0.1, 1, 3]),
    ],
)
@pytest.mark.parametrize("groups", [None, np.arange(160) % 12])
def test_an_interval_and_its_p_value_agree_on_every_scale(model, groups):
    result = model.fit(SMALL[0][["x2"]], SMALL[1], groups=groups).result_
    for scale, null in SCALES.items():
        table = result.effects(scale)
        assert (table.upper > table.lower).all()
        assert_allclose(table.p_value, result.effects().p_value)
        for row, p_value in table.p_value[table.p_value.between(1e-6, 0.99)].items():
            for factor in (0.999, 1.001):
                found = result.effects(scale, alpha=p_value * factor).loc[row]
                if found.estimate > 0 or not null:
                    assert (found.lower <= null <= found.upper) == (factor < 1)
            if row > 3:
                break
        band = result.effects(scale, band=True)
        assert ((band.lower <= table.lower) & (band.upper >= table.upper)).all()
    table = result.decomposition(alpha=0.3)
    assert_array_equal(table.p_value <= 0.3, (table.lower > 0) | (table.upper < 0))


def test_in_a_large_trial_the_limits_are_normal():
    result = (
        PrincipalSurvival(times=TIMES)
        .fit(*make_trial(30_000, randomized=True, random_state=0))
        .result_
    )
    for table in (
        result.survival(),
        result.strata(),
        result.effects("risk_ratio"),
        result.effects(),
    ):
        assert_allclose((table.upper - table.lower) / table.std_error, 2 * 1.96, rtol=0.01)


@pytest.mark.parametrize("method", ["weighting", "principal_outcome", "propensity_outcome"])
def test_singly_robust_errors_are_the_bootstraps(trial, method):
    analytic, resampled = (curves(*trial, method=method, n_bootstrap=n)[:, 1] for n in (0, 60))
    assert np.median(resampled / analytic) == pytest.approx(1, abs=0.1)


def test_a_singly_robust_method_has_no_errors_if_it_rests_on_a_users_learner(trial):
    assert np.isnan(curves(*trial, method="principal_outcome", outcome_model=CoxPH())[:, 1]).all()
    assert (curves(*trial, method="weighting", outcome_model=CoxPH())[:, 1] > 0).all()


@pytest.mark.parametrize("n_clinics", [1, 3])
def test_a_cell_in_few_clusters_gets_no_smaller_error_and_a_warning(trial, n_clinics):
    X, y = trial
    clinic = np.arange(2000) % 45
    y = changed(y, received=y["received"] & ~(cell(y, 0, 1) & (clinic >= n_clinics)))
    match = f"always_taker estimate under arm 0 rests on {n_clinics} of the 45 clusters"
    with pytest.warns(InferenceWarning, match=match):
        clustered = PrincipalSurvival(times=TIMES).fit(None, y, groups=clinic).result_.survival()
    alone = PrincipalSurvival(times=TIMES).fit(None, y).result_.survival()
    rows = (alone.stratum == "always_taker") & (alone.arm == 0)
    assert (clustered.std_error >= alone.std_error * (1 - 1e-9))[rows].all()
    assert (clustered.upper - clustered.lower > alone.upper - alone.lower)[rows].all()


def test_the_exclusion_test_keeps_its_size_with_few_always_takers_and_events():
    rejected = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        assigned, kind = rng.integers(2, size=900), rng.choice(3, 900, p=[0.64, 0.06, 0.3])
        time = rng.exponential(60, 900)
        y = make_target(
            assigned=assigned,
            received=np.choose(kind, [assigned, 1, 0]),
            time=np.minimum(time, 10),
            event=time < 10,
        )
        result = PrincipalSurvival(times=[1, 3, 9], random_state=0).fit(None, y).result_
        rejected.append(result.tests().p_value.iloc[-1] < 0.05)
    assert sum(rejected) <= 7  # more has a chance of 1% at the right size


def test_two_clusters_get_students_quantile_far_into_the_tail(trial):
    model = IntentionToTreat(times=2).fit(*trial, groups=np.arange(2000) % 2)
    for alpha in (0.05, 1e-3, 1e-6):
        row = projection(model, "x2", alpha=alpha).iloc[1]
        quantile = (row.upper - row.estimate) / row.std_error / np.sqrt(2)
        assert quantile == pytest.approx(stats.t.isf(alpha / 2, 1))
    statistic = abs(row.estimate) / row.std_error / np.sqrt(2)
    assert row.p_value == pytest.approx(2 * stats.t.sf(statistic, 1))


@pytest.mark.parametrize("events", [0, 1, 4])
def test_copies_within_clusters_are_no_further_evidence_of_a_low_risk(events):
    arm, event = np.repeat([0, 1], 100), np.isin(np.arange(200), [*range(events), *range(190, 200)])
    y = make_target(assigned=arm, received=arm, time=2 - event, event=event)

    def upper(copies, *, clustered):
        groups = np.repeat(np.arange(200), copies) if clustered else None
        model = IntentionToTreat(times=1.5).fit(None, np.repeat(y, copies), groups=groups)
        return model.result_.risk().upper[0]

    assert upper(5, clustered=True) == pytest.approx(upper(1, clustered=True), rel=1e-3)
    assert upper(5, clustered=True) == pytest.approx(upper(1, clustered=False), rel=0.03)
    if not events:
        assert upper(5, clustered=True) == pytest.approx(1 - 0.025 ** (1 / 100))


def test_clusters_without_an_event_count_once_each_however_unequal():
    person = np.repeat(np.arange(200), 1 + np.arange(200) % 4)
    arm, event = person >= 100, person >= 190
    y = make_target(assigned=arm, received=arm, time=2 - event, event=event)
    upper = IntentionToTreat(times=1.5).fit(None, y, groups=person).result_.risk().upper[0]
    assert upper == pytest.approx(1 - 0.025 ** (1 / (250**2 / 750)))
