"""The trials with switching, against their own potential outcomes and the estimator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival
from pscausal._formulas.strata import TAKES
from pscausal.datasets import make_crossover_trial, true_crossover_survival
from pscausal.datasets._crossover import DESIGNS


@pytest.mark.parametrize("design", DESIGNS)
def test_the_truth_matches_counts_of_potential_outcomes(design):
    trial, rng = replace(DESIGNS[design], hazard_ratio=0.3), np.random.default_rng(0)
    X, switch, failure = trial.people(500_000, rng)
    dropout = rng.exponential(100 * np.exp(0.02 * (X.age - 60) - 0.4 * X.severe))
    for name, at in ("window", 6), ("window", 3), ("landmark", 4):
        takes = np.c_[[*trial.first]] ^ (switch <= at)
        assert (takes[0] <= takes[1]).all()
        reached = np.minimum(failure, dropout) > (at if name == "landmark" else 0)
        table = true_crossover_survival([5, 24], design=design, hazard_ratio=0.3, **{name: at})
        assert_allclose(table.groupby(["arm", "time"]).share.sum(), 1)
        for stratum, arm, time, survival, share in table.to_numpy():
            own = (takes[0] == TAKES[stratum][0]) & (takes[1] == TAKES[stratum][1])
            alive = failure[arm, own & reached[arm]] > time
            for hits, chance in (alive, survival), (own[reached[arm]], share):
                assert abs(hits.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / len(hits))


@pytest.mark.parametrize("design", DESIGNS)
def test_a_window_recovers_the_truth(design):
    X, y = make_crossover_trial(30_000, design=design, random_state=0)
    result = PrincipalSurvival(times=[3, 12, 24], window=6).fit(X, y).result_
    truth, curves = true_crossover_survival([3, 12, 24], design=design), result.survival()
    assert curves.stratum.tolist() == truth.stratum.tolist()
    for found, true in (curves, truth.survival), (result.strata(), truth.share[::6].to_numpy()):
        assert (np.abs(found.estimate - true) < 3.5 * found.std_error).all()


def test_only_a_treatment_that_works_changes_who_reaches_a_landmark():
    idle, active = (
        true_crossover_survival(landmark=6, hazard_ratio=ratio).set_index(["arm", "stratum"])
        for ratio in (1, 0.6)
    )
    pd.testing.assert_frame_equal(idle.sort_index().loc[0], idle.sort_index().loc[1])
    assert np.ptp(active.xs("always_taker", level="stratum").share) > 0.005


@pytest.mark.parametrize(
    ("design", "shares"),
    [("crossover", [55, 28, 17]), ("late_start", [69, 31]), ("early_stop", [66, 34])],
)
def test_the_shares_are_as_documented(design, shares):
    assert (100 * true_crossover_survival(12, design=design).share[::2]).round().tolist() == shares


def test_a_seed_repeats_the_trial():
    first, again, other = (make_crossover_trial(50, random_state=seed) for seed in (1, 1, 2))
    assert first[0].equals(again[0]) and first[1].tobytes() == again[1].tobytes()
    assert not first[0].equals(other[0])


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (make_crossover_trial, {"n_samples": 0}, "n_samples must be a whole number"),
        (make_crossover_trial, {"design": "late"}, "design must be one of 'crossover'"),
        (make_crossover_trial, {"hazard_ratio": 0}, "hazard_ratio must be a number above 0"),
        (true_crossover_survival, {"window": 6, "landmark": 6}, "both given"),
        (true_crossover_survival, {"window": -1}, "window must be a number at least 0"),
        (true_crossover_survival, {"landmark": 12}, "times must be after the landmark"),
        (true_crossover_survival, {"times": 50, "landmark": 36}, "leaves nobody"),
    ],
)
def test_bad_options_are_refused(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(**options)
