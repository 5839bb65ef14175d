"""Plain normal and percentile limits, and bands."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from pscausal import PrincipalSurvival
from pscausal._intervals.estimates import Covariance, Estimates, PercentileInterval, Resamples
from pscausal.datasets import make_trial, true_survival
from pscausal.exceptions import InferenceWarning
from tests.helpers import TIMES, curves


@pytest.fixture(scope="module")
def bootstrapped(trial):
    return PrincipalSurvival(
        inference="influence", times=TIMES, n_bootstrap=299, random_state=0
    ).fit(*trial)


def test_analytic_intervals_and_p_values_are_normal(plain):
    table = plain.result_.effects(alpha=0.1)
    assert_allclose(table.upper, table.estimate + norm.ppf(0.95) * table.std_error)
    assert_allclose(table.p_value, 2 * norm.sf(np.abs(table.estimate) / table.std_error))
    with pytest.raises(ValueError, match="alpha must be"):
        plain.result_.effects(alpha=95)


def test_bootstrap_and_analytic_errors_agree_under_correct_models(plain, bootstrapped):
    for view in (
        lambda r: r.survival(),
        lambda r: r.effects("risk_ratio"),
        lambda r: r.strata(),
        lambda r: r.decomposition(),
    ):
        analytic, resampled = view(plain.result_), view(bootstrapped.result_)
        assert_array_equal(analytic.estimate, resampled.estimate)
        ratio = resampled.std_error / analytic.std_error
        assert ratio.between(0.85, 1.15).all() and ratio.mean() == pytest.approx(1, abs=0.06)
        assert (np.abs(resampled.upper - analytic.upper) < 0.7 * analytic.std_error).all()


def test_bootstrap_p_values_agree_with_percentile_intervals(bootstrapped):
    for alpha in (0.02, 0.05, 0.3, 0.7):
        table = bootstrapped.result_.effects(alpha=alpha)
        assert_array_equal(table.p_value <= alpha, (table.lower > 0) | (table.upper < 0))


@pytest.mark.parametrize("table", ["effects", "survival", "strata", "decomposition"])
def test_a_level_beyond_the_replicates_warns(bootstrapped, table):
    method, least = getattr(bootstrapped.result_, table), 2 / (bootstrapped.n_bootstrap + 1)
    with pytest.warns(InferenceWarning, match="at least 1,999 bootstrap") as caught:
        method(alpha=0.001)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        method(alpha=least)


@pytest.mark.parametrize("method", ["weighting", "principal_outcome", "propensity_outcome"])
def test_singly_robust_plain_errors_come_from_the_bootstrap_only(trial, plain, method):
    result = (
        PrincipalSurvival(inference="influence", times=TIMES, method=method).fit(*trial).result_
    )
    assert (
        result.effects(band=True)[["std_error", "lower", "upper", "p_value"]].isna().all(axis=None)
    )
    assert "bootstrap" in result.summary()
    with pytest.warns(InferenceWarning, match="n_bootstrap"):
        assert result.tests().p_value.isna().all()
    ratio = curves(*trial, method=method, n_bootstrap=40)[:, 1] / plain.result_.survival().std_error
    # They differ in efficiency, so single errors may be far from the multiply robust ones.
    assert (ratio > 0).all() and 0.75 < ratio.median() < 1.25


def test_bands_lie_between_pointwise_and_bonferroni_limits_and_repeat(trial, plain, bootstrapped):
    point, band = plain.result_.effects(), plain.result_.effects(band=True)
    critical = (band.upper - band.estimate) / band.std_error
    assert critical.between(2.15, norm.isf(0.025 / 3)).all()
    assert_array_equal(point.p_value, band.p_value)
    assert (
        PrincipalSurvival(inference="influence", times=TIMES, random_state=0)
        .fit(*trial)
        .result_.effects(band=True)
        .equals(band)
    )
    wide, narrow = bootstrapped.result_.effects(band=True), bootstrapped.result_.effects()
    assert ((wide.lower <= narrow.lower) & (wide.upper >= narrow.upper)).all()
    assert_allclose(wide.upper - wide.lower, band.upper - band.lower, rtol=0.2)


def test_bands_cover_whole_curves_where_pointwise_limits_do_not():
    times = np.arange(1, 9) / 2
    truth, covered = true_survival(times).survival, {True: [], False: []}
    for seed in range(60):
        result = (
            PrincipalSurvival(times=times, random_state=seed)
            .fit(*make_trial(1000, randomized=True, random_state=seed))
            .result_
        )
        for band in covered:
            table = result.survival(band=band)
            covered[band].append(
                truth.between(table.lower, table.upper).to_numpy().reshape(6, -1).all(axis=1)
            )
    assert 0.91 < np.mean(covered[True]) < 0.985 and np.mean(covered[False]) < 0.87


def test_percentile_limits_hold_an_estimate_that_no_replicate_reaches():
    replicates = Resamples(np.linspace([0.1, 0.1], [0.3, 0.3], 199))
    estimates = Estimates(np.array([-0.1, 0.05]), np.ones(2), replicates, 0, PercentileInterval())
    assert estimates.interval(0.05)[0].tolist() == [-0.1, 0.05]
    assert estimates.p_value().tolist() == [0.5, 0.01]


def test_limits_hold_a_raw_estimate_that_is_out_of_range():
    estimates = Estimates(np.array([1.07, -0.02]), np.ones(2), Covariance([np.eye(2) / 10]), 0)
    lower, upper = estimates.interval(0.05, bounded=True)
    assert (upper[0], lower[1]) == (1.07, -0.02)
