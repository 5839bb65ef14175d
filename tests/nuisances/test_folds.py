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
from tests.helpers import TIMES, curves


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
        curves(*trial, n_bootstrap=10**5, times=np.arange(1, 500) / 100)
