"""The tables and tests of a result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from pscausal import IntentionToTreat, PrincipalSurvival
from pscausal.exceptions import InferenceWarning
from tests.helpers import TIMES

LIMITS = ["estimate", "std_error", "lower", "upper"]


def test_tables_are_tidy(model):
    result = model.result_
    for table, columns in [
        (result.survival(), ["stratum", "arm", "time", *LIMITS]),
        (result.effects(), ["stratum", "time", *LIMITS, "p_value"]),
        (result.strata(), ["stratum", *LIMITS, "expected_size"]),
        (result.tests(), ["hypothesis", "statistic", "p_value"]),
    ]:
        assert list(table) == columns and table.index.tolist() == list(range(len(table)))
    assert repr(result) == result.summary() and "<table" in result._repr_html_()
    table = result.effects()
    table.loc[:, "estimate"] = 9.0
    assert result.effects().estimate.max() < 1


@pytest.mark.parametrize("scale", ["risk_ratio", "survival_ratio"])
def test_ratios_are_of_the_reported_curves_with_limits_on_the_log_scale(plain, scale):
    values = plain.result_.survival().estimate.to_numpy().reshape(3, 2, 3)
    values = 1 - values if scale == "risk_ratio" else values
    table = plain.result_.effects(scale)
    assert_allclose(table.estimate, (values[:, 1] / values[:, 0]).ravel())
    assert_allclose(
        table.upper, table.estimate * np.exp(norm.isf(0.025) * table.std_error / table.estimate)
    )
    assert_allclose(table.lower * table.upper, table.estimate**2)


def test_an_undefined_ratio_is_explained(trial):
    result = PrincipalSurvival(inference="influence", times=[0, 1]).fit(*trial).result_
    with pytest.warns(InferenceWarning, match="3 of 6 values of the risk_ratio"):
        table = result.effects("risk_ratio", band=True)
    assert table.upper.isna().tolist() == [True, False] * 3


def test_the_decomposition_adds_up_to_intention_to_treat(trial, model):
    table, effects = model.result_.decomposition(), model.result_.effects()
    parts = (
        effects.estimate.to_numpy().reshape(3, 3)
        * model.result_.strata().estimate.to_numpy()[:, None]
    )
    assert_allclose(table.estimate, [*parts.ravel(), *parts.sum(axis=0)])
    overall = model.intention_to_treat().result_.effects()
    assert overall.equals(IntentionToTreat(times=TIMES).fit(*trial).result_.effects())
    assert_allclose(table.estimate[9:], overall.estimate, atol=0.01)
    assert_allclose(table.std_error[9:], overall.std_error, rtol=0.08)
