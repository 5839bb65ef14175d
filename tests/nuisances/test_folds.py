"""Splitters, backends and limits around the folds and the replicates."""

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import (
    KFold,
    PredefinedSplit,
    RepeatedKFold,
    RepeatedStratifiedKFold,
)

from pscausal import IntentionToTreat, PrincipalSurvival
from pscausal._data.sample import SortedSample
from pscausal._nuisances.folds import make_folds
from tests.helpers import TIMES, cell, curves


@pytest.mark.parametrize("splitter", [RepeatedKFold, RepeatedStratifiedKFold])
def test_our_seed_reaches_a_repeated_splitter(trial, splitter):
    cv = splitter(n_splits=2, n_repeats=1)
    assert_array_equal(curves(*trial, cv=cv), curves(*trial, cv=cv))
    assert cv.random_state is None


@pytest.mark.parametrize("form", ["generator", "list", "predefined"])
def test_intention_to_treat_reuses_fixed_splits(trial, form):
    X, y = trial
    weight, fold = np.arange(len(y)) % 5 > 0, np.arange(len(y)) % 2
    splitter = PredefinedSplit(fold)
    cv = {"generator": splitter.split(), "list": list(splitter.split()), "predefined": splitter}
    model = PrincipalSurvival(times=TIMES, cv=cv[form]).fit(X, y, weight)
    direct = IntentionToTreat(times=TIMES, cv=splitter).fit(X, y, weight)
    assert_allclose(
        model.intention_to_treat().result_.effects().estimate, direct.result_.effects().estimate
    )


def test_a_used_generator_is_explained(trial):
    model = PrincipalSurvival(times=TIMES, cv=KFold(2).split(trial[0])).fit(*trial)
    with pytest.raises(ValueError, match="generator serves one fit"):
        model.fit(*trial)


def test_the_multiprocessing_backend_gives_the_same_numbers(trial):
    with parallel_config(backend="multiprocessing"):
        parallel = curves(*trial, cv=2, n_bootstrap=4, n_jobs=2)
    assert_array_equal(parallel, curves(*trial, cv=2, n_bootstrap=4))


def test_replicates_have_limits(trial):
    with pytest.raises(ValueError, match="limit of 100,000"):
        curves(*trial, n_bootstrap=10**9)
    with pytest.raises(ValueError, match="fewer replicates, times"):
        curves(None, trial[1][:200], n_bootstrap=10**5, times=np.arange(1, 500) / 100)


def test_clusters_of_unequal_size_get_seeded_and_balanced_folds(trial):
    clinic = np.random.default_rng(0).choice(12, 2000, p=np.arange(1, 13) / 78)
    sample = SortedSample.from_target(*trial, groups=clinic)
    repeats = make_folds(3, 20, sample, *trial, clinic, seed=0)
    splits = {frozenset(fold.test.tobytes() for fold in folds) for folds in repeats}
    assert len(splits) > 15
    for fold in (fold for folds in repeats for fold in folds):
        assert not set(sample.cluster[fold.test]) & set(sample.cluster[fold.train])
        assert 0.23 < fold.test.mean() < 0.43
    assert np.isfinite(curves(*trial, groups=clinic, cv=3, n_repeats=3)).all()


def test_a_cell_in_two_clusters_is_never_held_out_whole(trial):
    X, y = trial
    clinic, rare = np.arange(2000) % 10, np.flatnonzero(cell(y, 0, 1))
    clinic[rare] = np.arange(len(rare)) == 0
    sample = SortedSample.from_target(X, y, groups=clinic)
    for folds in make_folds(2, 50, sample, X, y, clinic, seed=0):
        assert all(fold.train[sample.cells[0, 1]].any() for fold in folds)
