"""Restricted means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival
from tests.helpers import curves


@pytest.mark.parametrize("method", ["multiply_robust", "principal_outcome", "propensity_outcome"])
def test_rmst_is_exactly_the_area_under_the_step_curve(trial, method):
    X, y = trial[0][:300], trial[1][:300]
    steps = np.unique([0, 2, *y["time"][y["time"] < 2]])
    options = {"n_knots": None, "monotone": False, "method": method}
    area = curves(X, y, times=steps, **options)[:, 0].reshape(6, -1)[:, :-1] @ np.diff(steps)
    assert_allclose(curves(X, y, times=2, estimand="rmst", **options)[:, 0], area, atol=1e-10)


@pytest.mark.parametrize("method", ["multiply_robust", "weighting"])
def test_rmst_is_the_area_under_a_fine_curve_however_many_times_are_reported(trial, method):
    fine = np.linspace(0, 3, 301)
    area = np.trapezoid(
        curves(*trial, times=fine, monotone=False, method=method)[:, 0].reshape(6, -1), fine
    )
    alone = curves(*trial, times=3, estimand="rmst", method=method)[:, 0]
    assert_allclose(alone, area, atol=2e-3)
    assert_allclose(
        curves(*trial, times=fine[::10], estimand="rmst", method=method)[30::31, 0],
        alone,
        atol=3e-4,
    )


def test_rmst_has_its_own_ceiling_and_predictions(trial):
    model = PrincipalSurvival(times=[0, 3], estimand="rmst").fit(*trial)
    table = model.result_.survival()
    assert table.eval("0 <= lower <= estimate <= upper <= time").all() and table.estimate.max() > 1
    fine = PrincipalSurvival(times=np.linspace(0, 3, 101)).fit(*trial)
    area = np.trapezoid(fine.predict(trial[0][:5]), fine.times_)
    assert_allclose(model.predict(trial[0][:5])[:, 1], area, atol=5e-3)
