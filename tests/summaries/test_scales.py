"""Hazard ratios in subgroups and in sensitivity analyses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from pscausal import IntentionToTreat, PrincipalSurvival, make_target, plot, sensitivity
from pscausal.datasets import make_trial
from pscausal.heterogeneity import subgroups
from pscausal.learners import CoxPH
from tests.helpers import changed, two_field

X, Y = make_trial(1200, random_state=0)
LIMITS = ["estimate", "lower", "upper", "p_value"]


@pytest.fixture(scope="module")
def model():
    return PrincipalSurvival(times=[1, 3]).fit(X, Y)


def by_group(ratios, rate=0.5, n_rows=3000):
    rng = np.random.default_rng(0)
    assigned, group = rng.integers(2, size=n_rows), rng.integers(len(ratios), size=n_rows)
    with np.errstate(divide="ignore"):
        time = rng.exponential(size=n_rows) / (rate * np.take(ratios, group) ** assigned)
    y = make_target(assigned=assigned, received=assigned, time=np.minimum(time, 2), event=time < 2)
    model = IntentionToTreat(times=2).fit(group[:, None], y)
    return subgroups(model, group, scale="hazard_ratio"), y, group


def test_subgroups_have_coxs_ratios_and_their_test_of_interaction():
    table, y, group = by_group([0.6, 0.8])
    for level, row in table.iterrows():
        own = y[group == level]
        cox = CoxPH().fit(own["assigned"][:, None], two_field(own["time"], own["event"])).coef_[0]
        assert np.log(row.estimate) == pytest.approx(cox, abs=0.01)
    z = np.diff(np.log(table.estimate))[0] / np.hypot(*(table.std_error / table.estimate))
    assert np.log(table.p_interaction[0]) == pytest.approx(np.log(2 * norm.sf(abs(z))), rel=0.05)


def test_a_subgroup_without_events_in_an_arm_is_still_tested():
    table = by_group([0, 1], rate=0.02)[0]
    assert table.estimate[0] == 0
    assert table.upper[0] < 0.2
    assert table.p_interaction[0] < 0.001


def test_everybody_and_no_violation_are_the_summaries(model):
    tables = [model.summaries(time).query("measure == 'hazard_ratio'") for time in (1, 3)]
    expected = np.stack([table[LIMITS] for table in tables], axis=1).reshape(6, -1)
    whole = subgroups(model, np.ones(len(Y)), scale="hazard_ratio")
    for table in (whole, sensitivity.grid(model, scale="hazard_ratio")):
        assert_allclose(table[LIMITS], expected, rtol=0.005, atol=0.005)


def test_a_violation_has_the_ratio_of_its_own_curves(model):
    setting = {"xi0": 0.3, "xi1": -0.2, "zeta": 0.1}
    found = sensitivity.grid(model, [{}, setting], scale="hazard_ratio").query("zeta > 0")[1::2]
    # Without censoring weights and on even steps, this is only near.
    dense = PrincipalSurvival(times=np.linspace(0.03, 3, 100)).fit(X, Y).sensitivity(**setting)
    curves = dense.survival().estimate.to_numpy().reshape(4, 2, -1)
    followed = np.exp(-0.15 * dense.times)
    events, at_risk = -followed * np.diff(curves, prepend=1), followed * curves
    for ratio, d, r in zip(found.estimate, events, at_risk, strict=True):
        expected = d.sum(axis=0) @ (r[1] * ratio / (r[0] + r[1] * ratio))
        assert expected == pytest.approx(d[1].sum(), rel=0.02)


def test_what_is_admissible_does_not_depend_on_the_scale():
    model = PrincipalSurvival(times=[1, 3], estimand="rmst").fit(X, Y)
    edge = sensitivity.bounds(model).upper[0]
    table = sensitivity.grid(model, xi0=[0.99 * edge, 1.01 * edge], scale="hazard_ratio")
    assert table.groupby("xi0").admissible.all().tolist() == [True, False]


@pytest.mark.parametrize("scale", ["hazard_ratio", "difference"])
def test_bounds_give_the_effects_at_their_ends(model, scale):
    table = sensitivity.bounds(model, scale=scale)
    assert table.iloc[::3, :3].reset_index(drop=True).equals(sensitivity.bounds(model))
    own = table[table.parameter == "xi0"]
    ends = np.clip([own.lower[0], own.upper[0]], -5, 5)
    expected = sensitivity.grid(model, xi0=ends, scale=scale).estimate[1::2]
    assert_allclose(np.r_[own.at_lower, own.at_upper], expected)


def test_the_plots_take_the_scale(model):
    (axis,) = plot.forest(subgroups(model, "x1", scale="hazard_ratio"))
    assert axis.get_xscale() == "log"
    assert axis.get_xlabel() == "Hazard ratio, arm 1 / arm 0, up to time 3"
    axes = plot.sensitivity(sensitivity.grid(model, xi0=[0, 0.1], scale="hazard_ratio"))
    assert axes[0, 0].lines[0].get_ydata()[0] == 1


def test_a_yes_or_no_outcome_has_no_hazard_ratio():
    model = PrincipalSurvival().fit(X, changed(Y, time=1.0, event=Y["time"] < 1))
    with pytest.raises(ValueError, match="risk_ratio"):
        subgroups(model, "x1", scale="hazard_ratio")
