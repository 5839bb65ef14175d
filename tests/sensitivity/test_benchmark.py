"""Covariates as yardsticks."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from pscausal import PrincipalSurvival, make_target, sensitivity


def test_a_benchmark_recovers_the_xi_of_a_hidden_confounder():
    rng, n = np.random.default_rng(0), 30_000
    frail, noise, assigned = rng.integers(2, size=(3, n))
    complier = rng.random(n) < expit(1 - 2 * frail)
    failure = rng.exponential(1 / (0.05 + 0.25 * frail))
    y = make_target(assigned=assigned, received=assigned * complier, time=failure, event=np.ones(n))
    model = PrincipalSurvival(times=3, n_knots=8).fit(
        pd.DataFrame({"frail": frail, "noise": noise}), y
    )
    table = sensitivity.benchmark(model).set_index("covariate")
    assert table.xi0["frail"] == pytest.approx(
        np.log((failure[complier] > 3).mean() / (failure[~complier] > 3).mean()), abs=0.03
    )
    assert abs(table.xi0["noise"]) < 0.005 and (table.xi1 == 0).all()
    assert sensitivity.benchmark(model, {"both": ["frail", "noise"]}).xi0[0] == pytest.approx(
        table.xi0["frail"], abs=0.005
    )
