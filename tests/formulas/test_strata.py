"""Patterns of noncompliance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival
from tests.helpers import TIMES, changed, curves


@pytest.mark.parametrize(
    ("receipt", "strata", "words"),
    [
        (np.minimum, ("complier", "never_taker"), "no always-takers"),
        (np.maximum, ("complier", "always_taker"), "no never-takers"),
        (lambda z, s: z, ("complier",), "perfect compliance"),
    ],
)
def test_the_pattern_of_compliance_is_detected(trial, receipt, strata, words):
    X, y = trial
    model = PrincipalSurvival(times=TIMES).fit(
        X, changed(y, received=receipt(y["assigned"], y["received"]))
    )
    assert model.strata_ == tuple(model.predict_strata(X)) == strata
    assert words in model.result_.summary()
    assert model.result_.effects().notna().all(axis=None)
    assert model.result_.strata().estimate.sum() == pytest.approx(1)


def test_the_two_one_sided_patterns_mirror_each_other(trial):
    X, y = trial
    y = changed(y, received=y["assigned"] * y["received"])
    mirrored = changed(y, assigned=1 - y["assigned"], received=1 - y["received"])
    assert_allclose(
        curves(X, mirrored).reshape(2, 2, 3, 2)[:, ::-1],
        curves(X, y).reshape(2, 2, 3, 2),
        atol=1e-9,
    )


def test_one_arm_and_reversed_coding_are_refused_with_the_cause(trial):
    X, y = trial
    for bad, message in [
        (changed(y, assigned=1), "one arm"),
        (changed(y, received=1 - y["received"]), "complier share is -0.*reversed"),
        (changed(y, received=1 - y["assigned"]), "no compliers.*reversed"),
    ]:
        with pytest.raises(ValueError, match=message):
            curves(X, bad)
