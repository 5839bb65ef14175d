"""Errors that follow from other curves', against those from the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival
from pscausal._inference.implied import Implied
from pscausal._inference.vector import EstimateVector, Violation
from pscausal.datasets import make_trial
from tests.helpers import cell, changed, switching_trial

X, Y = make_trial(600, randomized=True, random_state=0)
ROWS = np.arange(600)
CASES = {
    "default": ((X, Y), {}),
    "weights and clusters": ((X, Y, 1 + ROWS % 3, ROWS % 50), {}),
    "few clusters": ((X, Y, None, ROWS % 4), {}),
    "clipped scores": ((X, Y), {"clip": 0.3}),
    "restricted means": ((X, Y), {"estimand": "rmst"}),
    "repeats": ((X, Y), {"cv": 2, "n_repeats": 2}),
    "a cell without events": ((X, changed(Y, event=Y["event"] & ~cell(Y, 0, 0))), {}),
    "a window": (switching_trial(600), {"window": 2}),
    "principal_outcome": ((X, Y), {"method": "principal_outcome"}),
    "weighting with a competitor": (
        make_trial(600, randomized=True, competing=True, random_state=0),
        {"method": "weighting"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_implied_curves_have_the_covariance_that_the_rows_give(case, monkeypatch):
    data, options = CASES[case]
    model = PrincipalSurvival(times=[1, 3], n_knots=8, random_state=0, **options).fit(*data)
    analysis = model._analysis
    ratio = np.exp(0.1 * analysis.estimand.midpoints)[:, None]
    by_row = np.linspace(0.8, 1.1, len(analysis.sample))
    vector = analysis.vector(
        [
            Violation(0.0, (ratio, 1 / ratio)),
            Violation(0.03 * by_row),
            Violation(0.02, (ratio * by_row, None), on_risk=True),
            Violation(0.05),
            Violation(0.04 * by_row, (None, ratio)),
        ]
    )
    assert Implied.of(vector).kept.mean() < 0.7
    quick = analysis.estimate(vector).estimates.root()
    monkeypatch.setattr(EstimateVector, "pairs", lambda self: iter(()))
    slow = analysis.estimate(vector).estimates.root()
    assert_allclose(quick @ quick.T, slow @ slow.T, rtol=1e-8, atol=1e-13, equal_nan=False)
