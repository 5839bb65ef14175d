"""`TrialKFold`."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import HalvingGridSearchCV, KFold, cross_validate

from pscausal import PrincipalScores, PrincipalSurvival, TrialKFold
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
    with pytest.raises(ValueError, match="Omit random_state"):
        TrialKFold(shuffle=False, random_state=0)
    with pytest.raises(ValueError, match="as many groups"):
        next(TrialKFold(30).split(X, Y, GROUPS))
    with pytest.raises((TypeError, ValueError), match="make_target"):
        next(TrialKFold().split(X, Y["assigned"]))


@pytest.mark.parametrize(
    "draw",
    [
        lambda: next(TrialKFold(3).split(X, Y))[1],
        lambda: curves(X, Y, cv=2, random_state=None),
        lambda: make_trial(20)[0],
    ],
    ids=["splitter", "estimator", "simulation"],
)
def test_without_a_seed_numpys_global_one_decides(draw):
    np.random.seed(0)  # noqa: NPY002
    first, second = draw(), draw()
    np.random.seed(0)  # noqa: NPY002
    assert_array_equal(draw(), first)
    assert not np.array_equal(first, second)


def test_seeded_folds_leave_the_global_generator_alone():
    before = np.random.get_state()  # noqa: NPY002
    next(TrialKFold(3, random_state=0).split(X, Y))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_a_subclass_splits_in_its_own_way():
    class InOrder(TrialKFold):
        def split(self, X, y=None, groups=None):
            yield from KFold(3).split(X)

    assert_array_equal(curves(X, Y, cv=InOrder(3)), curves(X, Y, cv=KFold(3)))


def test_a_subclass_can_build_on_the_trials_folds():
    class BySite(TrialKFold):
        def split(self, X, y=None, groups=None):
            return super().split(X, y, GROUPS)

    splits = list(TrialKFold(3, random_state=1).split(X, Y, GROUPS))
    found, expected = (
        PrincipalScores(cv=cv).fit_transform(X, Y) for cv in (BySite(3, random_state=1), splits)
    )
    assert_array_equal(found, expected)


def test_both_remedies_that_a_halving_search_advises_work():
    X, y = make_trial(1200, random_state=0)
    grid = {"covariates": [{"outcome": [], "propensity": []}, None]}

    def search(cv):
        model = PrincipalSurvival(times=2)
        return HalvingGridSearchCV(model, grid, cv=cv, random_state=0, refit=False).fit(X, y)

    with pytest.raises(ValueError, match="random_state to an int, or set shuffle=False"):
        search(TrialKFold(2))
    for cv in TrialKFold(2, random_state=0), TrialKFold(2, shuffle=False):
        assert search(cv).best_params_ == {"covariates": None}


def test_unshuffled_folds_are_the_same_for_every_seed():
    cv = TrialKFold(2, shuffle=False)
    expected = curves(X, Y, cv=list(cv.split(X, Y)))
    assert_array_equal(curves(X, Y, cv=cv, random_state=5), expected)
    with pytest.raises(ValueError, match="gives the same one"):
        curves(X, Y, cv=cv, n_repeats=2)
