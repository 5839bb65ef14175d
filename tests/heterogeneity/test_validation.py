"""validate, against its formulas written out on given folds."""

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.linear_model import LinearRegression

from pscausal import ConditionalEffect, plot
from pscausal.heterogeneity import pseudo_outcomes
from tests.helpers import changed

from .trials import drawn

ROWS = np.arange(3000)
WEIGHT, CLUSTER = 1 + ROWS % 3, ROWS // 10
FOLDS = [(ROWS[k != CLUSTER % 4], ROWS[k == CLUSTER % 4]) for k in range(4)]


@pytest.fixture(scope="module")
def effect():
    X, y = drawn(3000)
    model = ConditionalEffect(final_model=LinearRegression(), time=24, cv=FOLDS, random_state=0)
    return model.fit(X.assign(x0=X.x0.abs()), y, WEIGHT, CLUSTER)


@pytest.fixture(scope="module")
def checked(effect):
    return effect.validate(thresholds=[0, 0.3])


@pytest.fixture(scope="module")
def people(effect):
    """Return the tested people, with N and D weighted, and what was predicted in sequence."""
    X = drawn(3000)[0].assign(x0=lambda X: X.x0.abs())
    rows = pseudo_outcomes(effect.estimator_).assign(fold=CLUSTER % 4, cluster=CLUSTER, theta=0.0)
    rows = rows.assign(N=WEIGHT * rows.numerator, D=WEIGHT * rows.denominator)
    for k in (1, 2, 3):
        known, own = rows.fold < k, rows.fold == k
        model = LinearRegression().fit(X[known], rows.outcome[known], rows.weight[known])
        theta, (N, D) = model.predict(X[own]), rows.loc[own, ["N", "D"]].to_numpy().T
        rows.loc[own, "theta"], rows.loc[own, "centred"] = theta, theta - theta @ D / D.sum()
        rows.loc[own, "residual"] = N - D * N.sum() / D.sum()
    return rows[rows.fold > 0]


def ratio(top, bottom, cluster):
    value = top.sum() / bottom.sum()
    return value, np.linalg.norm((top - value * bottom).groupby(cluster).sum()) / bottom.sum()


def test_each_fold_is_predicted_from_those_before_it_and_their_statistics_are_summed(
    checked, people
):
    assert checked.predictions.index.equals(people.index)
    assert_allclose(checked.predictions.predicted, people.theta)
    g = (people.residual * people.centred).groupby([people.fold, people.cluster]).sum()
    by_fold = g.groupby("fold").agg(lambda g: g.sum() / np.linalg.norm(g) * np.sqrt(74 / 75))
    assert checked.statistic == pytest.approx(by_fold.sum() / np.sqrt(3))
    assert checked.p_value == pytest.approx(norm.sf(checked.statistic)) and checked.p_value < 1e-6


def test_groups_are_quantiles_of_the_stratum_within_each_fold(checked, people):
    people = people.assign(group=checked.predictions.group)
    for _, fold in people.groupby("fold"):
        assert fold.sort_values("theta").group.is_monotonic_increasing
        assert_allclose(fold.groupby("group").weight.sum() / fold.weight.sum(), 0.25, atol=0.003)
    for (_, own), row in zip(people.groupby("group"), checked.groups.itertuples(), strict=True):
        assert_allclose((row.estimate, row.std_error), ratio(own.N, own.D, own.cluster))
        assert row.predicted == pytest.approx(np.average(own.theta, weights=own.weight))
        assert row.n_rows == len(own) and 1.96 < (row.upper - row.estimate) / row.std_error < 2


def test_calibration_is_the_slope_of_the_projection(checked, people):
    expected = ratio(people.residual * people.centred, people.D * people.centred**2, people.cluster)
    assert_allclose(checked.calibration[["estimate", "std_error"]].iloc[0], expected)
    assert checked.calibration.lower[0] < 1 < checked.calibration.upper[0]


def test_targeting_compares_the_top_share_with_everybody(checked, people):
    top = people[checked.predictions.group > 2]
    curve = checked.targeting.set_index("share").estimate
    assert curve[0.5] == pytest.approx(top.N.sum() / top.D.sum() - people.N.sum() / people.D.sum())
    assert checked.area.estimate[0] == pytest.approx(curve.sum() / 10) and checked.area.lower[0] > 0


def test_a_rules_gain_is_against_assigning_nobody_and_everybody(checked, people):
    for row in checked.rules.itertuples():
        chosen = people.theta > row.threshold
        top = people.N * (1 * chosen - (row.against == "everybody"))
        assert_allclose((row.estimate, row.std_error), ratio(top, people.D, people.cluster))
        assert row.share == pytest.approx(np.average(chosen, weights=people.weight))
    assert len(checked.rules) == 4


def test_a_good_event_turns_the_benefit_round(effect, checked):
    turned = effect.validate(event_is="good")
    assert turned.statistic == pytest.approx(checked.statistic)
    assert_allclose(turned.groups.estimate, -checked.groups.estimate[::-1])
    assert turned.rules.share[0] == pytest.approx(1 - checked.rules.share[0])
    assert "sign turned" in repr(turned) and "sign turned" not in repr(checked)


def test_constant_predictions_find_nothing_and_their_groups_are_drawn_by_lot():
    found = ConditionalEffect(time=24, features=[], random_state=0).fit(*drawn(3000)).validate()
    assert (found.statistic, found.p_value) == (0, 0.5)
    assert found.calibration.note[0] == "the predictions vary too little"
    # The rows are sorted by cell and time inside, which must not show in the groups.
    assert found.groups.lower.max() < found.groups.upper.min()
    assert found.rules.estimate[1] == 0 and found.rules.share[1] == 1


def test_one_seed_does_not_draw_the_same_lots_in_every_trial():
    model = ConditionalEffect(time=24, features=[], random_state=2)
    found = [model.fit(*drawn(600, seed, False)).validate().groups for seed in range(12)]
    z = np.array([(own.estimate - own.estimate.mean()) / own.std_error for own in found])
    assert np.abs(z.mean(axis=0)).max() < 3 * np.sqrt(0.75 / 12)


def test_a_time_past_follow_up_is_refused():
    with pytest.raises(ValueError, match="no effect to validate at time 99 .past follow-up"):
        ConditionalEffect(time=99, features=[]).fit(*drawn(600)).validate()


def test_a_group_with_too_few_events_has_a_note_in_place_of_an_estimate():
    X, y = drawn(600)
    y = changed(y, event=y["event"] & (X.x0 > 0.3) & (np.arange(600) < 400))
    model = ConditionalEffect(
        final_model=LinearRegression(), time=24, features=["x0"], random_state=0
    )
    found = model.fit(X, y).validate()
    lacking = found.groups[found.groups.note != ""]
    assert len(lacking) and lacking.note.str.startswith("too few events").all()
    assert lacking[["estimate", "lower", "upper", "p_value"]].isna().all(axis=None)
    assert "too few events" in [text.get_text() for text in plot.benefit(found)[0].texts]
    plt.close("all")


def test_parallel_folds_change_nothing(effect, checked):
    with joblib.parallel_config("threading"):
        found = effect.set_params(n_jobs=2).validate(thresholds=[0, 0.3])
    effect.set_params(n_jobs=None)
    pd.testing.assert_frame_equal(found.predictions, checked.predictions)


def test_the_plot_draws_the_tables(checked):
    groups, curve = plot.benefit(checked)
    assert_allclose(groups.lines[0].get_ydata(), checked.groups.estimate)
    assert_allclose(groups.lines[1].get_ydata(), checked.groups.predicted)
    assert_allclose(curve.lines[0].get_ydata(), [*checked.targeting.estimate, 0])
    plt.close("all")
    with pytest.raises(TypeError, match="validate"):
        plot.benefit(checked.groups)


@pytest.mark.parametrize(
    "options",
    [{"n_groups": 1}, {"n_groups": 500}, {"thresholds": []}, {"event_is": "nice"}, {"alpha": 2}],
)
def test_unusable_options_are_refused_by_name(effect, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        effect.validate(**options)
