"""Tipping points."""

import numpy as np
import pytest

from pscausal import PrincipalSurvival, sensitivity
from tests.helpers import TIMES


@pytest.mark.parametrize(("n_bootstrap", "tolerance"), [(0, 1e-6), (40, 2e-3)])
def test_the_effect_or_its_interval_is_zero_at_the_tipping_point_and_not_before(
    trial, n_bootstrap, tolerance
):
    model = PrincipalSurvival(times=TIMES, n_bootstrap=n_bootstrap, random_state=0).fit(*trial)
    table = sensitivity.tipping_point(model, "xi0", stratum="complier", time=2)
    for column, value in zip(["estimate", "upper"], table.value, strict=True):
        effects = sensitivity.grid(model, xi0=[value, 0.9 * value, -value]).query(
            "stratum == 'complier' and time == 2"
        )
        assert abs(effects[column].iloc[0]) < tolerance and (effects[column].iloc[1:] < 0).all()


def test_no_tipping_point_is_said_in_words(model, aspirin):
    row = sensitivity.tipping_point(model, "xi1", stratum="never_taker").iloc[0]
    assert np.isnan(row.value) and row.note.startswith("none")
    row = sensitivity.tipping_point(aspirin, "xi0", stratum="always_taker").iloc[1]
    assert row.value == 0 and "without any violation" in row.note
