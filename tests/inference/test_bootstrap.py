"""The bootstrap."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival
from pscausal.datasets import make_trial
from pscausal.exceptions import BootstrapError, InferenceWarning
from pscausal.learners import CoxPH
from tests.helpers import TIMES, changed, curves


def test_resampling_by_counts_equals_repeating_the_rows(trial):
    cox = CoxPH(ties="breslow")  # Efron's rule would count the copies as ties
    options = {"n_bootstrap": 5, "cv": None}
    assert_allclose(
        curves(*trial, outcome_model=cox, censoring_model=cox, **options),
        curves(*trial, **options),
        atol=1e-7,
    )


def with_always_takers(y, count):
    received = y["received"] * y["assigned"]
    received[np.flatnonzero(y["assigned"] == 0)[:count]] = 1
    return changed(y, received=received)


def test_failed_replicates_are_counted_and_above_a_tenth_are_an_error(trial):
    y = trial[1][:400]
    with pytest.warns(InferenceWarning, match=r"\d+ of 100 bootstrap replicates failed.*lost cell"):
        model = PrincipalSurvival(times=1, n_bootstrap=100, random_state=0).fit(
            None, with_always_takers(y, 3)
        )
    failed = model.diagnostics_.bootstrap_failures.replicates.sum()
    assert f"from {100 - failed} bootstrap replicates" in model.result_.summary()
    with pytest.raises(
        BootstrapError, match=r"more than 10%.*lost cell \(assigned=0, received=1\)"
    ):
        curves(None, with_always_takers(y, 1), n_bootstrap=50)


def test_bootstrap_memory_is_flat_in_the_replicates():
    X, y = make_trial(4000, random_state=0)
    kept = []
    # Seeded, since the peak follows a resample's largest cell. The first fit pays for imports.
    for n_bootstrap in (2, 4, 40):
        tracemalloc.start()
        model = PrincipalSurvival(times=TIMES, n_bootstrap=n_bootstrap, random_state=1).fit(X, y)
        kept.append(tracemalloc.get_traced_memory())
        tracemalloc.stop()
        del model
    assert (np.subtract(kept[2], kept[1]) < 36 * 8 * 4000 / 4).all()  # under a quarter column each


def test_resamples_and_folds_depend_on_neither_cluster_labels_nor_row_order(trial):
    X, y = trial
    groups, options = np.arange(2000) % 50, {"cv": 2, "n_bootstrap": 3}
    relabelled = [f"site {group}" for group in groups[::-1]]
    assert_allclose(
        curves(X[::-1], y[::-1], groups=relabelled, **options),
        curves(X, y, groups=groups, **options),
    )
