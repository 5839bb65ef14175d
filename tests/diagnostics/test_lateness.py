"""The warning for late receipt without switch times."""

import numpy as np
import pytest

from pscausal import IntentionToTreat, PrincipalSurvival, make_target
from pscausal._data.sample import SortedSample
from pscausal._diagnostics.timing import late_receipt
from pscausal.exceptions import TimingWarning


def crossover(seed, latest, ratio=1.0, step=0.0, n_rows=2000):
    rng = np.random.default_rng(seed)
    assigned, willing = rng.integers(2, size=n_rows), rng.random(n_rows) < 0.3
    death = rng.exponential(3, n_rows) / np.where(willing, ratio, 1)
    crossed = willing & (rng.uniform(0, latest, n_rows) < death)
    time = np.minimum(np.ceil(death / step) * step if step else death, 4)
    return make_target(assigned=assigned, received=assigned | crossed, time=time, event=death < 4)


def alarms(y, groups=None):
    return bool(late_receipt(SortedSample.from_target(np.empty((len(y), 0)), y, None, groups)))


@pytest.mark.parametrize("step", [0, 0.25])
def test_it_tells_late_receipt_from_settled_receipt_with_another_hazard(step):
    assert np.mean([alarms(crossover(seed, 2, step=step)) for seed in range(40)]) >= 0.9
    assert np.mean([alarms(crossover(seed, 0, 0.3, step)) for seed in range(100)]) <= 0.02


def test_copies_within_clusters_are_no_further_evidence():
    trials = [crossover(seed, 0, n_rows=200) for seed in range(30)]
    assert any(alarms(np.tile(y, 10)) for y in trials)
    assert not any(alarms(np.tile(y, 10), np.tile(np.arange(200), 10)) for y in trials)


def test_a_fit_warns_unless_it_ignores_receipt_or_waits_for_it():
    y = crossover(0, 2)
    with pytest.warns(TimingWarning, match="looks late.*assigned=0 and received=1.*set a window"):
        PrincipalSurvival(times=3).fit(None, y)
    for model in (IntentionToTreat(times=3), PrincipalSurvival(times=3, landmark=2)):
        assert not model.fit(None, y).diagnostics_.warnings
