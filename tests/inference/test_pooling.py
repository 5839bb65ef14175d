"""Rubin's rules."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pscausal import IntentionToTreat, PrincipalSurvival, make_target, pool
from pscausal.datasets import make_trial
from tests.helpers import TIMES

X, y = make_trial(600, randomized=True, random_state=0, competing=True)


def fits(count=4, kind=PrincipalSurvival, **options):
    rng = np.random.default_rng(0)
    copies = (X.assign(x4=X.x4.mask(X.x1 == 1, rng.normal(size=600))) for _ in range(count))
    return [kind(**({"times": TIMES, "random_state": 0} | options)).fit(copy, y) for copy in copies]


@pytest.mark.parametrize("options", [{}, {"n_bootstrap": 10}])
def test_plain_errors_follow_rubin_and_barnard(options):
    models = fits(inference="influence", **options)
    tables, found = [m.result_.effects(alpha=0.2) for m in models], pool(models).effects()
    estimates = np.array([t.estimate for t in tables])
    between = 1.25 * estimates.var(axis=0, ddof=1)
    total = np.mean([t.std_error**2 for t in tables], axis=0) + between
    lost = between / total
    freedom = 1 / (lost**2 / 3 + 1 / (599 * 600 / 602 * (1 - lost)))
    assert_allclose(found[["estimate", "std_error"]].T, [estimates.mean(axis=0), np.sqrt(total)])
    assert_allclose(found.upper - found.estimate, stats.t.isf(0.025, freedom) * np.sqrt(total))
    assert_allclose(found.p_value, 2 * stats.t.sf(np.abs(found.estimate) / np.sqrt(total), freedom))


def test_identical_copies_give_the_single_fit(model):
    result = pool([model, model.result_, model])
    for view in (
        lambda r: r.risk(band=True),
        lambda r: r.effects("risk_ratio"),
        lambda r: r.strata(),
    ):
        assert_allclose(
            view(result).select_dtypes("number"),
            view(model.result_).select_dtypes("number"),
        )
    assert_allclose(result.tests().p_value, model.result_.tests().p_value)
    assert "pooled over 3 imputations" in result.summary()
    with pytest.raises(ValueError, match="already pooled"):
        pool([result, result])


@pytest.mark.parametrize("imputed", [False, True])
def test_a_restricted_mean_without_events_pools_to_its_ceiling(imputed):
    rng, arm = np.random.default_rng(0), np.arange(400) % 2
    time = np.where(arm, rng.exponential(30, 400), 9)
    target = make_target(assigned=arm, received=arm, time=np.minimum(time, 3), event=time < 3)
    copies = rng.normal(size=(400, 1)) + imputed * rng.normal(0, 0.01, (3, 400, 1))
    models = [PrincipalSurvival(times=0.7, estimand="rmst").fit(x, target) for x in copies]
    one, pooled = models[0].result_, pool(models)
    assert pooled.survival().estimate[0] == 0.7
    assert pooled.effects("risk_ratio").estimate[0] == np.inf
    assert pooled.survival().lower[0] == pytest.approx(one.survival().lower[0], abs=1e-4 * imputed)


def test_other_violations_clusters_and_weights_are_refused_by_name(trial, model):
    with pytest.raises(ValueError, match="t_max=3.*t_max=20"):
        pool([model.sensitivity(xi0=0.2, t_max=t_max) for t_max in (None, 3, 20)])
    for name, given in (("clusters", "groups"), ("having weights", "sample_weight")):
        other = PrincipalSurvival(times=TIMES).fit(*trial, **{given: 1 + np.arange(2000) % 40})
        with pytest.raises(ValueError, match=f"differ in {name}"):
            pool([model, other])


def test_default_limits_widen_and_agree_with_their_p_values():
    models = fits()
    result = pool(m.competing_result_ for m in models)
    assert result.effects().std_error.mean() > np.mean(
        [m.competing_result_.effects().std_error for m in models]
    )
    for alpha in (0.05, 0.4, 0.8):
        table = result.effects("risk_ratio", alpha)
        assert_array_equal(table.p_value <= alpha, (table.lower > 1) | (table.upper < 1))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"times": [1, 2]}, "times"),
        ({"estimand": "rmst"}, "estimand"),
        ({"kind": IntentionToTreat}, "strata"),
        ({"method": "weighting"}, "method"),
        ({"inference": "influence"}, "inference"),
        ({"clip": 0.05}, "clip"),
        ({"monotone": False}, "monotone"),
        ({"n_bootstrap": 2}, "having a bootstrap"),
    ],
)
def test_models_that_differ_are_refused_by_name(options, name):
    with pytest.raises(ValueError, match=rf"differ in {name}.*models\[1\]"):
        pool(fits(1) + fits(1, **options))


def test_one_fit_is_refused(model):
    with pytest.raises(ValueError, match="at least two"):
        pool([model])
    with pytest.raises(TypeError, match="a list of fits"):
        pool(model)
