"""Sensitivity analysis, on trials whose latent strata are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from pscausal import PrincipalSurvival, make_target, sensitivity
from pscausal.exceptions import SensitivityWarning
from tests.helpers import TIMES, changed

TAKES = {"complier": (0, 1), "always_taker": (1, 1), "never_taker": (0, 0), "defier": (1, 0)}
# For tests of estimates. Where the models are right, plain errors are as good as completed ones.
QUICK = {"n_knots": 32, "inference": "influence"}


def latent_trial(xi0=0.0, xi1=0.0, zeta=0.0, slope=0.0, estimand="survival"):
    """Return X, y and the true curves. With x = 1, xi and zeta are 1 + slope times as large."""
    n, rng = 80_000, np.random.default_rng(0)
    x, assigned = rng.integers(2, size=(2, n))
    factor = 1 + slope * x
    complier, always = 0.45 - 0.3 * x, 0.1 + 0.2 * x
    defier = zeta * factor * complier
    chances = np.array([complier, always, 1 - complier - always - defier, defier])
    stratum = (rng.random(n) > chances.cumsum(axis=0)[:3]).sum(axis=0)
    takes = np.array(list(TAKES.values()))[stratum].T
    # Strata that share a cell share a hazard, but for the compliers' tilt of xi * t / 3.
    hazard = 0.3 + 0.4 * x + 0.35 * takes + 0.05 * np.arange(2)[:, None]
    potential = rng.exponential(
        1 / (hazard - (stratum == 0) * factor * np.array([[xi0], [xi1]]) / 3)
    )
    failure, censoring = np.choose(assigned, potential), rng.exponential(8 - 3 * x)
    y = make_target(
        assigned=assigned,
        received=np.choose(assigned, takes),
        time=np.minimum(failure, censoring),
        event=failure < censoring,
    )
    value = np.minimum if estimand == "rmst" else np.greater
    truth = [
        value(potential[arm, stratum == g], u).mean()
        for g in np.unique(stratum)
        for arm in (0, 1)
        for u in TIMES
    ]
    return pd.DataFrame({"x": x}), y, np.array(truth)


def z_scores(result, truth):
    table = result.survival()
    return np.abs(table.estimate - truth[: len(table)]) / table.std_error


@pytest.mark.parametrize(
    ("violation", "estimand"),
    [
        ({"xi0": 0.5, "xi1": -0.7}, "survival"),
        ({"zeta": 0.35}, "survival"),
        ({"xi0": -0.6, "xi1": 0.6, "zeta": 0.3}, "survival"),
        ({"xi0": 0.6, "xi1": -0.9}, "rmst"),
    ],
)
def test_the_true_parameters_remove_the_bias(violation, estimand):
    X, y, truth = latent_trial(**violation, estimand=estimand)
    model = PrincipalSurvival(times=TIMES, estimand=estimand, **QUICK).fit(X, y)
    corrected = z_scores(model.sensitivity(**violation), truth)
    assert z_scores(model.result_, truth).max() > 7
    assert len(corrected) == len(truth) and corrected.max() < 3.5


def test_functions_of_time_and_covariates_remove_a_bias_that_numbers_cannot():
    X, y, truth = latent_trial(xi0=-0.3, xi1=-0.3, zeta=0.1, slope=3)
    model = PrincipalSurvival(times=TIMES, **QUICK).fit(X, y)

    def epsilon(t, X):
        return np.exp(-0.3 * (1 + 3 * X.x) * t / 3)

    result = model.sensitivity(
        epsilon0=epsilon, epsilon1=epsilon, zeta=lambda X: 0.1 * (1 + 3 * X.x)
    )
    assert z_scores(result, truth).max() < 3.5
    assert z_scores(model.sensitivity(xi0=-0.3, xi1=-0.3, zeta=0.1), truth).max() > 7


@pytest.mark.parametrize(
    "options",
    [{}, {"n_bootstrap": 3}, {"principal_model": LogisticRegression(), "cv": 2, "n_repeats": 2}],
)
def test_no_violation_is_the_fit_and_functions_equal_their_numbers(trial, options):
    X, y = trial
    model = PrincipalSurvival(times=TIMES, n_knots=8, random_state=0, **options).fit(X, y)
    pd.testing.assert_frame_equal(model.sensitivity().effects(), model.result_.effects())

    def epsilon(t, given):
        assert given.equals(X)
        return np.exp(0.3 * (t / 5) ** 2)

    pd.testing.assert_frame_equal(
        model.sensitivity(epsilon1=epsilon, zeta=lambda X: np.full(len(X), 0.1)).effects(),
        model.sensitivity(xi1=0.3, eta1=2, t_max=5, zeta=0.1).effects(),
    )


def test_the_corrected_rmst_is_the_area_under_the_corrected_curve(trial):
    fine, violation = np.linspace(0, 3, 151), {"xi0": 0.5, "xi1": -0.8, "eta1": 0.5}
    curve = (
        PrincipalSurvival(times=fine, monotone=False, inference="influence")
        .fit(*trial)
        .sensitivity(**violation)
        .survival()
    )
    means = (
        PrincipalSurvival(times=3, estimand="rmst", inference="influence")
        .fit(*trial)
        .sensitivity(**violation)
        .survival()
    )
    assert_allclose(
        means.estimate, np.trapezoid(curve.estimate.to_numpy().reshape(6, -1), fine), atol=3e-3
    )


def test_one_sided_noncompliance_allows_no_defiers_and_leaves_xi1_idle(trial):
    X, y = trial
    model = PrincipalSurvival(times=TIMES).fit(
        X, changed(y, received=y["received"] * y["assigned"])
    )
    with pytest.raises(ValueError, match="zeta must be 0"):
        model.sensitivity(zeta=0.01)
    with pytest.warns(SensitivityWarning, match="xi1 has no effect"):
        assert_allclose(
            model.sensitivity(xi1=1).effects().estimate, model.result_.effects().estimate
        )
    assert set(sensitivity.tipping_point(model).parameter) == {"xi0"}


def test_replicates_in_which_zeta_is_inadmissible_are_counted(trial):
    model = PrincipalSurvival(times=1, n_bootstrap=30, random_state=0).fit(None, trial[1])
    zeta = 0.98 * sensitivity.bounds(model).upper[2]
    with pytest.warns(SensitivityWarning, match="inadmissible in up to"):
        table = sensitivity.grid(model, zeta=[0, zeta])
    none, some = table.groupby("zeta").n_inadmissible.max()
    assert none == 0 and 5 < some < 25 and table.notna().all(axis=None)
    with pytest.warns(SensitivityWarning, match=f"up to {some} of 30"):
        model.sensitivity(zeta=zeta)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"xi0": np.nan}, "xi0 must be"),
        ({"xi0": 1, "eta0": 0}, "eta0 must be"),
        ({"zeta": -0.1}, "zeta must be"),
        ({"xi1": lambda t, X: 1}, "as epsilon1"),
        ({"epsilon0": lambda t, X: -1}, "positive"),
        ({"epsilon0": lambda t, X: [1, 2]}, "each of the 2,000 rows"),
        ({"epsilon0": lambda t, X: 1, "xi0": 1}, "either"),
    ],
)
def test_bad_parameters_are_refused(model, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.sensitivity(**arguments)


@pytest.mark.parametrize("method", ["multiply_robust", "weighting", "principal_outcome"])
@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_on_the_scale_of_risk_the_ratio_is_of_risks(trial, method, estimand):
    model = PrincipalSurvival(times=2, method=method, estimand=estimand, monotone=False)
    model.fit(None, trial[1])
    result = model.sensitivity(xi_scale="risk", epsilon0=lambda t, X: 0.8)
    risk = result.risk().query("arm == 0").set_index("stratum").estimate
    assert risk.complier / risk.never_taker == pytest.approx(0.8, abs=2e-3)
    table = sensitivity.grid(model, xi0=[1e-9, 0.1], xi_scale="risk")
    assert_allclose(table.estimate[:3], model.result_.effects().estimate, atol=1e-8)
    assert_allclose(table.estimate[3:], model.sensitivity(0.1, xi_scale="risk").effects().estimate)


def test_bounds_and_tipping_points_on_the_scale_of_risk(trial):
    model = PrincipalSurvival(times=3, monotone=False).fit(*trial)
    upper = sensitivity.bounds(model, xi_scale="risk").upper[0]
    assert model.sensitivity(upper - 1e-6, xi_scale="risk").risk().estimate.max() == pytest.approx(
        1, abs=1e-5
    )
    tip = sensitivity.tipping_point(model, "xi0", stratum="complier", xi_scale="risk").value[0]
    assert model.sensitivity(tip, xi_scale="risk").effects().estimate[0] == pytest.approx(
        0, abs=1e-6
    )
