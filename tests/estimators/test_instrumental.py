"""The instrumental variable's limits, and what it says of its assumptions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pscausal import InstrumentalVariable, IntentionToTreat, make_target, pool
from pscausal.datasets import make_trial
from pscausal.exceptions import ModelWarning
from pscausal.heterogeneity import subgroups
from tests.helpers import changed

SCALES = ["difference", "risk_difference", "risk_ratio", "survival_ratio"]


def trial(n_rows, share, seed, effect=1.0, direct=1.0, rate=0.1):
    """The treatment multiplies the hazard by `effect`, and assignment does so by `direct`."""
    rng = np.random.default_rng(seed)
    assigned = rng.integers(0, 2, n_rows)
    stratum = rng.choice(3, n_rows, p=[share, 0.25, 0.75 - share])
    received = np.choose(stratum, [assigned, 1, 0])
    time = rng.exponential(1 / rate, n_rows) / effect**received / direct**assigned
    return make_target(
        assigned=assigned, received=received, time=np.minimum(time, 2), event=time < 2
    )


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_the_p_value_is_that_of_intention_to_treat_on_every_scale(estimand):
    X, y = make_trial(900, random_state=0, competing=True)
    rows = X, y, np.linspace(1, 2, 900), np.arange(900) % 90
    own, whole = (
        kind(times=[1, 2], estimand=estimand).fit(*rows)
        for kind in (InstrumentalVariable, IntentionToTreat)
    )
    for name in ("result_", "competing_result_"):
        result, expected = getattr(own, name), getattr(whole, name).effects()
        for scale in SCALES:
            assert_allclose(result.effects(scale).p_value, expected.p_value, rtol=1e-6)
        assert_allclose(result.decomposition().lower[:2], expected.lower, atol=1e-8)
    found, expected = (subgroups(model, "x1") for model in (own, whole))
    known = found.note == ""
    assert known.any()
    assert_allclose(found.p_value[known], expected.p_value[known], rtol=1e-6)


def test_pooled_imputations_keep_that_p_value():
    X, y = make_trial(900, random_state=0)
    copies = [X.assign(x2=X.x2 + np.random.default_rng(k).normal(size=900)) for k in range(3)]
    own, whole = (
        pool([kind(times=2).fit(copy, y) for copy in copies]).effects()
        for kind in (InstrumentalVariable, IntentionToTreat)
    )
    assert_allclose(own.p_value, whole.p_value, rtol=1e-6)


def test_the_limits_are_anderson_and_rubins():
    y = trial(20_000, 0.03, 0, effect=0.5, rate=0.7)
    effect = InstrumentalVariable(times=1).fit(None, y).result_.effects().iloc[0]
    for limit in effect.lower, effect.upper:
        rest = (y["time"] > 1) - limit * y["received"]
        zero, one = (rest[y["assigned"] == arm] for arm in (0, 1))
        error = np.sqrt(zero.var() / len(zero) + one.var() / len(one))
        assert abs(one.mean() - zero.mean()) / error == pytest.approx(1.96, abs=0.01)


@pytest.mark.parametrize("scale", SCALES)
def test_the_limits_reach_no_effect_at_the_p_value(scale):
    result = InstrumentalVariable(times=1).fit(None, trial(900, 0.5, 1, effect=0.5)).result_
    row = result.effects(scale, alpha=result.effects(scale).p_value[0]).iloc[0]
    null = float(scale.endswith("ratio"))
    assert min(abs(row.lower - null), abs(row.upper - null)) < 1e-7


def test_a_share_that_may_be_nothing_gives_infinite_limits_and_a_note():
    y = trial(400, 0.05, 2)
    result = InstrumentalVariable(times=1).fit(None, y).result_
    assert result.effects()[["lower", "upper"]].to_numpy().tolist() == [[-np.inf, np.inf]]
    assert any("limits are infinite" in note for note in result.notes)
    plain = InstrumentalVariable(times=1, inference="influence").fit(None, y).result_
    assert np.isfinite(plain.effects().upper).all()
    assert not any("infinite" in note for note in plain.notes)


def test_a_curve_out_of_range_by_chance_gets_a_note_and_limits_that_hold_it():
    model = InstrumentalVariable(times=1).fit(None, trial(600, 0.15, 0))
    table = model.result_.survival()
    assert table.estimate.max() > 1
    assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()
    assert any("chance can explain" in note for note in model.result_.notes)
    assert not any("refute" in text for text in model.diagnostics_.warnings)


@pytest.mark.parametrize("inference", ["auto", "influence"])
def test_a_direct_effect_of_assignment_is_refuted(inference):
    y = trial(6000, 0.1, 0, direct=3)
    with pytest.warns(ModelWarning, match="refute the exclusion restriction"):
        InstrumentalVariable(times=1, inference=inference).fit(None, y)


def test_full_compliance_gives_the_limits_of_intention_to_treat():
    y = trial(300, 0.5, 0)
    y = changed(y, received=y["assigned"])
    own, whole = (
        kind(times=[0.01, 1]).fit(None, y).result_.effects()[["lower", "upper"]]
        for kind in (InstrumentalVariable, IntentionToTreat)
    )
    assert_allclose(own, whole, atol=1e-9)


def test_the_bootstrap_of_a_weak_instrument_has_the_analytic_limits():
    y = trial(2000, 0.08, 0, rate=0.7)
    analytic, drawn = (
        InstrumentalVariable(times=1, n_bootstrap=n, random_state=0).fit(None, y).result_.effects()
        for n in (0, 300)
    )
    width = (analytic.upper - analytic.lower)[0]
    assert_allclose(drawn[["lower", "upper"]], analytic[["lower", "upper"]], atol=0.1 * width)
