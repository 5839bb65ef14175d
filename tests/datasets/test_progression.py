import numpy as np
import pytest

from pscausal.datasets import make_progression_trial, true_progression_survival


def test_the_true_curves_are_those_of_a_trial_in_which_switching_does_nothing():
    y = make_progression_trial(200_000, time_ratio=1.7, late_effect=0, random_state=0)[1]
    for row in true_progression_survival([3, 12, 23], time_ratio=1.7).itertuples():
        seen = np.mean(y["time"][y["assigned"] == row.arm] > row.time)
        assert seen == pytest.approx(row.survival, abs=0.005)


@pytest.mark.parametrize(("wait", "both_arms"), [(0, False), (3, True)])
def test_people_switch_after_progression_as_described(wait, both_arms):
    X, y, visits = make_progression_trial(5000, wait=wait, both_arms=both_arms, random_state=0)
    switched = y["received"] != y["assigned"]
    waits = (y["switch_time"] - y["progression_time"])[switched]
    assert waits.min() >= 0 and waits.max() == pytest.approx(wait, abs=0.01)
    shares = [switched[y["assigned"] == arm].mean() for arm in (0, 1)]
    assert shares == pytest.approx([0.5, 0.23 * both_arms], abs=0.05)
    assert len(visits) == len(X) + np.isfinite(y["progression_time"]).sum()
