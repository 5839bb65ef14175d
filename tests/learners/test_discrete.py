"""Learners on a coarse time grid."""

import numpy as np
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingClassifier

from pscausal.learners import (
    CoxPH,
    DiscreteHazard,
)
from tests.helpers import logistic_regression
from tests.reference import literal


def test_discrete_hazard_needs_no_proportional_hazards(crossing):
    times = np.array([0.3, 0.7, 1.3])
    truth = np.exp(-(times ** np.array([[0.5], [3]])))
    flexible = DiscreteHazard(
        HistGradientBoostingClassifier(max_iter=60, early_stopping=False), n_intervals=20
    )
    assert_allclose(flexible.fit(*crossing).predict_survival([[0], [1]], times), truth, atol=0.035)
    assert np.abs(CoxPH().fit(*crossing).predict_survival([[0], [1]], times) - truth).max() > 0.1


def test_discrete_hazard_on_discrete_times_is_kaplan_meier(tied):
    y = tied[1]
    model = DiscreteHazard(logistic_regression(tol=1e-10)).fit(np.zeros((2000, 1)), y)
    expected = [literal.kaplan_meier(y["time"], y["event"], u) for u in (0, 0.5, 1, 2, 9)]
    assert_allclose(model.predict_survival([[0]], [0, 0.5, 1, 2, 9])[0], expected, atol=1e-4)
