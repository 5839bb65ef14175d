"""Weights and clusters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pscausal.datasets import make_trial, true_survival
from pscausal.exceptions import InferenceWarning
from pscausal.learners import CoxPH
from tests.helpers import TIMES, curves


@pytest.mark.parametrize(
    "options", [{}, {"cv": 2, "outcome_model": CoxPH(alpha=20)}, {"n_bootstrap": 3}]
)
def test_rescaled_weights_change_nothing(trial, options):
    weight = np.random.default_rng(0).uniform(0.5, 2, 2000)
    assert_allclose(
        curves(*trial, sample_weight=1e5 * weight, **options),
        curves(*trial, sample_weight=weight, **options),
        atol=1e-9,
    )
    assert_allclose(
        curves(*trial, sample_weight=np.full(2000, 7), **options),
        curves(*trial, **options),
        atol=1e-9,
    )


def test_sampling_weights_undo_biased_sampling_and_zero_weights_leave_rows_out(trial):
    X, y = make_trial(30_000, randomized=True, random_state=0)
    chance = np.where(y["event"] & (y["time"] < 2), 0.3, 0.9)
    kept = np.random.default_rng(0).random(len(y)) < chance
    truth = true_survival(TIMES).survival
    weighted = curves(X[kept], y[kept], sample_weight=1 / chance[kept])
    assert (np.abs(weighted[:, 0] - truth) < 3.5 * weighted[:, 1]).all()
    assert np.abs(curves(X[kept], y[kept])[:, 0] - truth).max() > 0.1
    assert_allclose(curves(X, y, sample_weight=kept / chance), weighted)


def test_tripling_rows_within_clusters_leaves_clustered_errors_alone(trial):
    X, y = trial
    groups, rows = np.arange(2000) // 4, np.tile(np.arange(2000), 3)
    clustered = curves(X, y, groups=groups)[:, 1]
    assert_allclose(curves(X.iloc[rows], y[rows], groups=groups[rows])[:, 1], clustered, rtol=0.02)
    assert_allclose(curves(X.iloc[rows], y[rows])[:, 1] * np.sqrt(3), clustered, rtol=0.15)
    resampled = curves(X.iloc[rows], y[rows], groups=groups[rows], n_bootstrap=60)[:, 1]
    assert np.mean(resampled / clustered) == pytest.approx(1, abs=0.1)
    assert_allclose(curves(X, y, groups=np.arange(2000)), curves(X, y))


def test_few_clusters_warn(trial):
    with pytest.warns(InferenceWarning, match="only 8 clusters"):
        curves(*trial, groups=np.arange(2000) % 8)
