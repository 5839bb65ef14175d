"""Plots of trials in which people switch over time."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival, make_target, plot
from tests.plot.crossover import crossover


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
    X, y = crossover()
    weight = np.exp(X.age.to_numpy() / 3)
    model = PrincipalSurvival(times=2, inference="influence", **{name: 1}).fit(None, y, weight)
    ax, before = drawn(plot.switching, model), drawn(plot.switching, y, sample_weight=weight)
    for line, expected in zip(ax.lines[:-1], before.lines, strict=True):
        assert_allclose(line.get_xydata(), expected.get_xydata())
    assert legend(ax) == [*legend(before), f"{mark}, at 1"] and ax.lines[-1].get_xdata()[0] == 1
    with pytest.raises(ValueError, match="brings its own weights"):
        plot.switching(model, sample_weight=weight)


def test_switching_needs_switch_times(trial, model):
    for source in (trial[1], model):
        with pytest.raises(ValueError, match="no switch times to plot. Pass switch_time="):
            plot.switching(source)
    with pytest.raises(TypeError, match="Result does not show switch times. Pass the target y"):
        plot.switching(model.result_)
