"""The unadjusted analysis by randomised arm. R's values are from survival 3.8-12."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, chi2_contingency, t

from pscausal import make_target
from pscausal._summaries.arms import compare_arms
from tests.helpers import study_file

ROW = np.arange(120)
ARM, WEIGHT, CLUSTER = ROW % 2, 1 + ROW % 5 / 2, ROW // 3 % 11
TIME = 1 + (7 * ROW**2 + 3 * ROW) % 23 + 3 * ARM
CAUSE = np.array([1, 0, 1, 2, 1, 1, 0])[ROW % 7]


def compared(arm, time, event, weight=None, cluster=None, **fields):
    y = make_target(assigned=arm, received=arm, time=time, event=event, **fields)
    return compare_arms(y, weight, cluster)


def at(found, arm, time):
    rows = found.curves[(found.curves["arm"] == arm) & (found.curves["time"] <= time)]
    return rows[["estimate", "lower", "upper"]].to_numpy()[-1]


def effective(rows):
    sizes = np.bincount(CLUSTER[rows], WEIGHT[rows])
    return sizes.sum() ** 2 / (sizes @ sizes)


def quantile(arm):
    size = effective(arm == ARM)
    return t.ppf(0.975, size - 1) * np.sqrt(size / (size - 1))


def test_shiva_equals_r():
    last = pd.read_csv(study_file("shiva.csv")).groupby("id").tail(1)
    found = compared(last["bras.f"] == "MTA", last["tstop"], last["event"])
    expected = [1.264796, 0.892868, 1.791653, 0.185122]
    assert_allclose([*found.hazard_ratio, found.p_value], expected, atol=5e-7, rtol=0)
    assert [*found.arms["median"], found.median_follow_up] == [236, 205, 436]


def test_immdef_equals_r():
    data = pd.read_csv(study_file("immdef.csv"))
    found = compared(data["imm"], data["progyrs"], data["prog"])
    expected = [0.804821, 0.644079, 1.005680, 0.055635]
    assert_allclose([*found.hazard_ratio, found.p_value], expected, atol=5e-7, rtol=0)


def test_checkmate_has_the_medians_and_limits_of_r():
    data = pd.read_csv(study_file("checkmate214.csv"))
    found = compared(data["arm"], data["time"], data["status"]).arms
    assert_allclose(found.filter(like="median"), [[8.33, 7.04, 10.7], [11.4, 8.67, 16.2]])


def test_opt_has_the_incidences_of_r():
    data = pd.read_csv(study_file("opt.csv"))
    outcome = data["Birth.outcome"].str.strip()
    live, other = outcome == "Live birth", ~outcome.isin(["Live birth", "Lost to FU"])
    for event, rival, risks in (live, other, [0.09360, 0.10785]), (other, live, [0.03688, 0.01469]):
        found = compared(data["Group"] == "T", data["GA.at.outcome"], event, competing=rival)
        assert_allclose([1 - at(found, arm, 258)[0] for arm in (0, 1)], risks, atol=5e-6)


def test_the_limits_of_an_incidence_equal_r():
    # survfit(Surv(time, factor(cause)) ~ 1) in arm 1
    found = compared(ARM, TIME, CAUSE == 1, competing=CAUSE == 2)
    assert_allclose(1 - at(found, 1, 8), [0.1380272109, 0.2628160831, 0.0724898976])
    assert_allclose(1 - at(found, 1, 20), [0.496285616, 0.656082116, 0.375409429])
    assert found.has_competing and not found.robust
    for arm, row in found.arms.iterrows():
        assert list(row[["censored", "events", "competing"]]) == [*np.bincount(CAUSE[arm == ARM])]
        risks = row[["risk", "risk_upper", "risk_lower"]].to_numpy()
        assert_allclose(risks, 1 - at(found, arm, np.inf))


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_errors_with_weights_and_clusters_equal_r_whatever_the_weights_sum_to(scale):
    # coxph and survfit with weights= and cluster=; the test is rscore with ties="breslow".
    found = compared(ARM, TIME, CAUSE == 1, scale * WEIGHT, CLUSTER)
    margin = 0.293631615 * max(quantile(0), quantile(1))
    assert_allclose(np.log(found.hazard_ratio), -0.457925081 + margin * np.array([0, -1, 1]), 1e-6)
    assert_allclose(found.p_value, chi2.sf(chi2.isf(0.137674798, 1) * (1 - 1 / effective(ROW)), 1))
    for time, value, error in (8, 0.8445437142, 0.0424586409), (20, 0.4646477388, 0.0741774032):
        assert_allclose(at(found, 1, time)[:2], value * np.exp([0, -quantile(1) * error / value]))
    found = compared(ARM, TIME, CAUSE == 1, scale * WEIGHT, CLUSTER, competing=CAUSE == 2)
    for time, value, error in (8, 0.1510527322, 0.0412010967), (20, 0.488817109, 0.064675634):
        expected = value * np.exp([0, quantile(1) * error / value])
        assert_allclose(1 - at(found, 1, time)[:2], expected)


def test_the_test_and_the_limits_keep_their_level_with_ten_clusters():
    rng, cluster, misses = np.random.default_rng(0), np.arange(200) // 20, []
    for _ in range(300):
        time = rng.exponential(size=200) / rng.gamma(3, 1 / 3, 10)[cluster]
        found = compared(cluster % 2, np.minimum(time, 1), time < 1, None, cluster)
        (_, lower, upper), arms, risk = found.hazard_ratio, found.arms, 1 - 0.75**3
        covered = (arms["risk_lower"] < risk) & (risk < arms["risk_upper"])
        misses.append([found.p_value < 0.05, not lower < 1 < upper, 1 - covered.mean()])
    # Over 3,000 trials these are 4.9%, 2.4% and 5.3%; 300 leave an error of 1.3 points.
    assert_allclose(np.mean(misses, axis=0), 0.05, atol=0.035)


def test_one_cluster_in_an_arm_gives_no_limits_and_no_test():
    found = compared(ARM, TIME, CAUSE == 1, None, np.where(ARM, 11, CLUSTER))
    assert np.isnan([*found.hazard_ratio[1:], found.p_value, *at(found, 1, 8)[1:]]).all()
    assert np.isfinite([found.hazard_ratio[0], *at(found, 0, 8)]).all()


def test_a_yes_or_no_outcome_has_katz_limits_and_the_chi_square_test():
    event = np.where(ARM, ROW < 30, ROW < 50)
    found = compared(ARM, 1, event)
    margin = 1.959964 * np.sqrt(1 / 15 + 1 / 25 - 2 / 60)
    assert_allclose(found.hazard_ratio, 0.6 * np.exp([0, -margin, margin]), 1e-6)
    pearson = chi2_contingency([[25, 35], [15, 45]], correction=False)[0]
    assert_allclose(found.p_value, chi2.sf(pearson * 119 / 120, 1))
    assert_allclose(found.arms["risk"], [25 / 60, 15 / 60])
    assert found.yes_or_no and found.arms["median"].isna().all()


def test_a_median_is_the_middle_of_a_stay_at_a_half():
    found = compared([0] * 4 + [1] * 4, [1, 2, 6, 7] * 2, [1, 1, 1, 1, 1, 1, 0, 0])
    assert found.arms["median"].tolist() == [4, 2]


@pytest.mark.parametrize("weight", [None, np.array([1.0, 2, 3, 4])])
@pytest.mark.parametrize(
    ("event", "testable"),
    [([0, 0, 0, 0], False), ([1, 1, 0, 0], True), ([1, 1, 1, 1], True), ([0, 0, 1, 1], False)],
)
def test_a_ratio_without_a_finite_estimate_is_undefined(event, testable, weight):
    found = compared([0, 0, 1, 1], [1, 2, 3, 4], event, weight)
    assert np.isnan(found.hazard_ratio).all()
    assert np.isfinite(found.p_value) == testable
    assert found.arms[["risk_lower", "risk_upper"]].isna().all(axis=None)


def test_people_are_at_risk_at_their_own_time_despite_rounding():
    found = compared([0, 0, 1, 1], [0.7 - 0.4, 1, 0.2, 2], [1, 0, 1, 0], np.arange(1.0, 5))
    assert found.at_risk([0, 0.3, 2])["n_risk"].tolist() == [2, 2, 0, 2, 1, 1]
