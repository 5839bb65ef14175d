"""Plots of trials in which people switch over time."""

import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival, make_target, plot
from pscausal.datasets import make_crossover_trial


def drawn(draw, source, **options):
    return draw(source, ax=Figure().subplots(), **options)[0]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_switching_is_one_minus_the_weighted_kaplan_meier_curve():
    y = make_target(
        assigned=[0, 0, 0, 0, 0, 1, 1],
        received=[1, 0, 1, 0, 1, 1, 0],
        time=[5, 2, 4, 6, 9, 3, 7],
        event=[1, 1, 0, 0, 0, 1, 0],
        switch_time=[1, None, 3, None, 8, None, 0],
    )
    options = {"sample_weight": [2, 1, 1, 4, 0, 1, 1], "arm_labels": "AB", "time_unit": "days"}
    ax = drawn(plot.switching, pd.DataFrame(y), **options)
    assert_allclose(ax.lines[0].get_xydata(), [[0, 0], [1, 2 / 8], [3, 0.4], [6, 0.4]])
    assert ax.get_xlabel() == "Time (days)" and legend(ax) == [
        "Assigned A, first treated as A: 2 of 4 switched",
        "Assigned B, first treated as A: 0 of 1 switched",
        "Assigned B, first treated as B: 0 of 1 switched",
    ]


@pytest.mark.parametrize(
    ("name", "mark"), [("window", "End of the window"), ("landmark", "Landmark")]
)
def test_a_model_shows_everybody_randomised_and_marks_its_option(name, mark):
    X, y = make_crossover_trial(900, hazard_ratio=1, random_state=0)
    weight = X.age.to_numpy()
    model = PrincipalSurvival(times=12, inference="influence", **{name: 6}).fit(None, y, weight)
    ax, before = drawn(plot.switching, model), drawn(plot.switching, y, sample_weight=weight)
    for line, expected in zip(ax.lines[:-1], before.lines, strict=True):
        assert_allclose(line.get_xydata(), expected.get_xydata())
    assert legend(ax) == [*legend(before), f"{mark}, at 6"] and ax.lines[-1].get_xdata()[0] == 6
    with pytest.raises(ValueError, match="brings its own weights"):
        plot.switching(model, sample_weight=weight)


def test_switching_needs_switch_times(trial, model):
    for source in (trial[1], model):
        with pytest.raises(ValueError, match="no switch times to plot. Pass switch_time="):
            plot.switching(source)
    with pytest.raises(TypeError, match="Result does not show switch times. Pass the target y"):
        plot.switching(model.result_)


@pytest.mark.parametrize(("estimand", "start"), [("survival", 1), ("rmst", 7)])
def test_curves_start_at_the_landmark_and_say_that_they_are_conditional(estimand, start):
    _, y = make_crossover_trial(900, hazard_ratio=1, random_state=0)
    options = {"estimand": estimand, "inference": "influence"}
    model = PrincipalSurvival(times=[12, 18, 24], landmark=7, **options).fit(None, y)
    for draw, options, value in [
        (plot.effects, {}, 0),
        (plot.survival, {"risk": True}, 0),
        (plot.survival, {"at_risk": True}, start),
    ]:
        ax = drawn(draw, model, strata="complier", **options)
        assert ax.lines[-1].get_xydata()[0].tolist() == [7, value]
        assert "conditional on reaching time 7" in ax.get_ylabel()
        low, high = ax.get_xlim()
        assert 7 - low == pytest.approx(high - 36)  # which is the end of follow-up
    assert ax.get_xticks().tolist() == [7, 18, 24, 36]
    reached = (y["time"] > 7) & (y["assigned"] == 0) & ~(y["switch_time"] <= 7)
    assert ax.texts[2].get_text() == f"{reached.sum()}\n0\n0"
    table = model.result_.effects()
    assert drawn(plot.forest, table, landmark=7).get_xlabel().endswith("on reaching time 7")
    with pytest.raises(ValueError, match="landmark=24 is not before time 24"):
        plot.forest(table, landmark=24)
