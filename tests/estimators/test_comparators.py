"""Intention to treat and the instrumental variable."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival, make_target
from tests.helpers import TIMES, changed

LIMITS = ["estimate", "std_error", "lower", "upper"]


def exclusion_trial(n_samples, seed):
    """Treatment halves the hazard, and assignment does nothing else."""
    rng = np.random.default_rng(seed)
    x, assigned, stratum = (
        rng.normal(size=n_samples),
        rng.integers(2, size=n_samples),
        rng.choice(3, n_samples, p=[0.5, 0.2, 0.3]),
    )
    received = np.choose(stratum, [assigned, 1, 0])
    failure, censoring = rng.exponential(2 + 2 * received), rng.exponential(8 * np.exp(0.3 * x))
    return x[:, None], make_target(
        assigned=assigned,
        received=received,
        time=np.minimum(failure, censoring),
        event=failure < censoring,
    )


def test_tests_reject_what_is_false_and_keep_what_is_true(plain):
    table = (
        PrincipalSurvival(inference="influence", times=TIMES, random_state=0)
        .fit(*exclusion_trial(6000, 0))
        .result_.tests()
    )
    assert dict(zip(table.hypothesis, table.p_value < 0.01, strict=True)) == {
        "no effect: complier": True,
        "no effect: always_taker": False,
        "no effect: never_taker": False,
        "equal effects across strata": True,
        "exclusion restriction": False,
    }
    effects = plain.result_.effects()
    largest = (
        (effects.estimate.abs() / effects.std_error).groupby(effects.stratum, sort=False).max()
    )
    assert_allclose(
        plain.result_.tests().statistic[[0, 1, 2, 4]], [*largest, largest.iloc[1:].max()]
    )


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_full_compliance_makes_the_three_estimators_agree(trial, estimand):
    X, y = trial[0], changed(trial[1], received=trial[1]["assigned"])
    kinds = {
        PrincipalSurvival: "complier",
        IntentionToTreat: "all",
        InstrumentalVariable: "complier",
    }
    tables = [kind(times=TIMES, estimand=estimand).fit(X, y).result_.effects() for kind in kinds]
    for table, stratum in zip(tables, kinds.values(), strict=True):
        assert set(table.stratum) == {stratum}
        assert_allclose(table[LIMITS], tables[0][LIMITS], atol=1e-12)


def test_the_instrumental_variable_is_the_ratio_with_the_right_errors():
    X, y = exclusion_trial(4000, 1)
    result = InstrumentalVariable(times=TIMES).fit(X, y).result_
    share = PrincipalSurvival(times=TIMES).fit(X, y).result_.strata().estimate[0]
    assert result.strata().estimate[0] == pytest.approx(share)
    assert_allclose(
        result.effects().estimate * share,
        IntentionToTreat(times=TIMES).fit(X, y).result_.effects().estimate,
    )
    table = result.survival()
    assert (
        np.abs(table.estimate - np.exp(-table.time / (2 + 2 * table.arm))) < 3 * table.std_error
    ).all()


def test_the_instrumental_errors_include_the_shares_uncertainty():
    """Where treatment alone decides the outcome, the ratio is exact though its parts are not."""
    X, y = exclusion_trial(2000, 2)
    y = changed(y, time=1 + 2 * y["received"], event=True)
    table = InstrumentalVariable(times=2).fit(None, y).result_.effects()
    assert table.estimate[0] == pytest.approx(1)
    overall = IntentionToTreat(times=2).fit(None, y).result_.effects()
    assert table.std_error[0] < 0.01 * overall.std_error[0]
