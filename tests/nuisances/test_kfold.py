"""`TrialKFold`."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.model_selection import cross_validate

from pscausal import PrincipalSurvival, TrialKFold
from pscausal.datasets import make_crossover_trial, make_trial
from tests.helpers import cell, curves

X, Y = make_trial(300, random_state=0, competing=True)
GROUPS = np.arange(300) % 25


@pytest.mark.parametrize("groups", [None, GROUPS])
def test_they_are_the_folds_of_an_estimator_with_that_seed(groups):
    splits = list(TrialKFold(3, random_state=7).split(X, Y, groups))
    expected = curves(X, Y, groups=groups, cv=3, random_state=7)
    for cv, seed in (splits, 0), (TrialKFold(3), 7), (TrialKFold(3, random_state=7), 0):
        assert_array_equal(curves(X, Y, groups=groups, cv=cv, random_state=seed), expected)
    for train, test in splits if groups is not None else ():
        assert not set(groups[train]) & set(groups[test])


def test_no_training_set_loses_a_cell_of_two():
    own = np.flatnonzero(cell(Y, 0, 1))
    pair = [own[Y[name][own]][0] for name in ("event", "competing")]
    for n_rows in range(250, 270):
        y = Y[np.append(np.setdiff1d(np.arange(n_rows), own), pair)]
        for train, _ in TrialKFold(3, random_state=0).split(None, y):
            assert cell(y[train], 0, 1).any()


def test_a_cross_validation_routes_clusters_and_takes_switch_times():
    table, y = make_crossover_trial(300, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        model = PrincipalSurvival(times=12, window=6).set_fit_request(groups=True)
        found = cross_validate(
            model, table, y, cv=TrialKFold(2), params={"groups": GROUPS}, return_indices=True
        )
    assert np.isfinite(found["test_score"]).all()
    assert not set.intersection(*(set(GROUPS[rows]) for rows in found["indices"]["test"]))


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="n_splits"):
        TrialKFold(1)
    with pytest.raises(ValueError, match="as many groups"):
        next(TrialKFold(30).split(X, Y, GROUPS))
    with pytest.raises((TypeError, ValueError), match="make_target"):
        next(TrialKFold().split(X, Y["assigned"]))
