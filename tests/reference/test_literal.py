"""The package against the paper's formulas, on trials whose design is itself drawn at random."""

import numpy as np
import pytest
from scipy.special import expit

from pscausal import PrincipalSurvival, make_target
from tests.helpers import EXACT
from tests.reference import literal

METHODS = ["multiply_robust", "weighting", "principal_outcome", "propensity_outcome"]


def random_trial(seed):
    """Draw X, Z, S, U and delta, with confounded assignment and informative covariates."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rng.integers(250, 350), rng.integers(1, 4)))

    def predictor():
        return X @ rng.uniform(-0.5, 0.5, X.shape[1])

    Z = (rng.random(len(X)) < expit(predictor())).astype(int)
    S = (rng.random(len(X)) < expit(predictor() + rng.uniform(1.5, 2.5) * (Z - 0.5))).astype(int)
    T = rng.weibull(rng.uniform(0.7, 2), len(X)) * np.exp(predictor() + 0.4 * S - 0.2 * Z)
    C = rng.exponential(rng.uniform(1.5, 3) * np.exp(predictor()))
    return X, Z, S, np.minimum(T, C), T < C


@pytest.mark.parametrize("seed", range(6))
def test_theorems_1_and_2_as_the_paper_prints_them(seed):
    X, Z, S, U, delta = trial = random_trial(seed)
    y = make_target(assigned=Z, received=S, time=U, event=delta)
    times = [np.median(U) + 1e-4]
    found = {
        method: PrincipalSurvival(times=times, method=method, **EXACT).fit(X, y).result_.survival()
        for method in METHODS
    }
    assert len(found["multiply_robust"]) == 6
    for place, row in found["multiply_robust"].iterrows():
        expected = literal.estimates(*trial, row.arm, row.stratum, row.time)
        assert row.std_error == pytest.approx(expected["std_error"], abs=1e-8)
        for method in METHODS:
            assert found[method].estimate[place] == pytest.approx(expected[method], abs=1e-8)
