"""Reporting times."""

import numpy as np

from pscausal import PrincipalSurvival
from tests.helpers import changed


def test_reporting_times_are_sorted_distinct_and_round(trial):
    X, y = trial
    assert PrincipalSurvival(times=[3, 1, 3]).fit(X, y).times_.tolist() == [1, 3]
    assert PrincipalSurvival(times=2).fit(X, y).times_.tolist() == [2]
    times = PrincipalSurvival().fit(X, changed(y, time=np.ceil(y["time"] * 100))).times_
    assert 7 <= len(times) <= 14 and (times % 10 == 0).all()
