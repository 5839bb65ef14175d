"""Hazard ratios where risk sets empty, and where many events are tied."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import IntentionToTreat, PrincipalSurvival, heterogeneity, make_target, sensitivity
from pscausal.learners import CoxPH
from tests.helpers import two_field

LIMITS = ["estimate", "lower", "upper"]


def ratio(model, time=None):
    return model.summaries(time).query("measure == 'hazard_ratio'").iloc[0]


def receipt(assigned, draw):
    return np.where(draw < 0.15, 1, np.where(draw < 0.35, 0, assigned))


@pytest.fixture(scope="module")
def dying_out():
    rng, n = np.random.default_rng(2), 400
    x, assigned = rng.normal(size=n), np.arange(n) % 2
    took = receipt(assigned, rng.random(n))
    death = rng.weibull(1.5, n) * 8 / np.exp((0.5 * x - 0.5 * took) / 1.5)
    end = rng.uniform(10, 60, n)
    y = make_target(assigned=assigned, received=took, time=np.fmin(death, end), event=death <= end)
    return PrincipalSurvival(times=36).fit(pd.DataFrame({"x": x}), y)


@pytest.mark.parametrize("time", [33, 36, 500])
def test_steps_after_both_curves_reach_zero_count_for_nothing(dying_out, time):
    row = ratio(dying_out, time)
    assert_allclose(row[[*LIMITS, "p_value"]].astype(float), [0.756, 0.615, 0.93, 0.008], atol=2e-3)


def test_nor_do_they_in_a_sensitivity_analysis(dying_out):
    table = sensitivity.grid(dying_out, xi0=[0, 0.1], scale="hazard_ratio")
    table = table.query("stratum == 'complier'")
    assert (table.upper / table.lower).between(1.4, 1.7).all()


def test_a_subgroup_that_dies_out_keeps_its_limits():
    rng, n = np.random.default_rng(0), 1000
    high, assigned = rng.random(n) < 0.4, np.arange(n) % 2
    took = receipt(assigned, rng.random(n))
    death = rng.weibull(2, n) * np.where(high, 4 * 1.6**took, 30)
    y = make_target(assigned=assigned, received=took, time=death.clip(max=36), event=death <= 36)
    X = pd.DataFrame({"high": high * 1, "x": rng.normal(size=n)})
    model = PrincipalSurvival(times=[8, 24]).fit(X, y)
    table = heterogeneity.subgroups(model, "high", scale="hazard_ratio")
    row = table[(table.stratum == "complier") & (table.level.astype(str) == "1")].iloc[-1]
    assert_allclose(row[LIMITS].astype(float), [0.345, 0.272, 0.44], atol=3e-3)
    assert max(row.p_value, row.p_interaction) < 0.001


@pytest.mark.parametrize(("true_ratio", "visits"), [(0.5, 3), (3, 2), (0.2, 6)])
def test_a_few_visits_give_efrons_ratio(true_ratio, visits):
    rng, n = np.random.default_rng(0), 20_000
    assigned = rng.integers(2, size=n)
    time = np.ceil(rng.exponential(10 / true_ratio**assigned) / 12) * 12
    time, event = time.clip(max=12 * visits), time <= 12 * visits
    y = make_target(assigned=assigned, received=assigned, time=time, event=event)
    efron = np.exp(CoxPH().fit(assigned[:, None], two_field(time, event)).coef_[0])
    found = ratio(IntentionToTreat(times=12 * visits).fit(None, y)).estimate
    assert found == pytest.approx(efron, rel=0.005)
