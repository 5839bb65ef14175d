"""When a fit warns, and when it does not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival
from pscausal.datasets import make_trial
from pscausal.exceptions import OverlapWarning, SeparationWarning, SupportWarning
from tests.helpers import TIMES, cell, changed, curves


def test_separation_in_a_small_cell_gives_finite_estimates_and_one_warning(trial):
    X, y = trial
    kept = ~cell(y, 0, 1) | (np.cumsum(cell(y, 0, 1)) <= 12)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(X), 15))).add_prefix("n")
    with pytest.warns(SeparationWarning) as caught:
        found = curves(X.join(noise)[kept], y[kept])
    (message,) = [str(w.message) for w in caught if w.category is SeparationWarning]
    assert "outcome model in cell (assigned=0, received=1)" in message
    assert np.isfinite(found).all()


def test_a_weak_instrument_and_late_times_warn_with_the_figure(trial):
    X, y = trial
    received = np.where(np.arange(len(y)) % 25 == 0, y["assigned"], np.arange(len(y)) % 2)
    with pytest.warns(SupportWarning, match=r"complier share is 0\.0"):
        curves(X, changed(y, received=received))
    with pytest.warns(SupportWarning, match=r"run to 500.*ends at \d"):
        curves(X, y, times=[1, 500])


def test_clipping_is_counted_and_a_zero_probability_is_never_divided_by(trial):
    with pytest.warns(OverlapWarning, match="clip=0.3"):
        model = PrincipalSurvival(times=TIMES, clip=0.3).fit(*trial)
    assert model.diagnostics_.clipped.set_index("nuisance").rows["censoring"] > 0
    with pytest.raises(ValueError, match="probability 0.*Set clip"):
        curves(*trial, propensity_model=1e-14, clip=0)


def test_a_covariate_that_gives_the_arm_away_warns(trial):
    X, y = trial
    with pytest.warns(OverlapWarning, match="decide the assignment of 2,000 of 2,000"):
        curves(X.assign(dose=y["assigned"]), y)


@pytest.mark.parametrize("seed", range(4))
def test_a_marginal_model_is_never_called_worse_than_a_constant(seed):
    y = make_trial(800, randomized=True, random_state=seed)[1]
    model = PrincipalSurvival(times=1, cv=5, random_state=0).fit(None, y)
    assert_allclose(model.diagnostics_["losses"].loss, model.diagnostics_.losses.constant_loss)
    assert model.diagnostics_.warnings == []


def test_a_well_behaved_trial_raises_no_warning(trial):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = PrincipalSurvival(times=TIMES).fit(*trial)
    assert model.diagnostics_.warnings == []
    assert model.diagnostics_.cells.rows.sum() == 2000
    assert model.diagnostics_.negative_complier_scores == (model.fitted_scores().complier < 0).sum()
