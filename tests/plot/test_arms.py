"""The figure of the randomised arms."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from pscausal import make_target
from pscausal._summaries.arms import compare_arms
from pscausal.plot._arms import draw_arms


def drawn(arm, time, event, *, risk=False):
    y = make_target(assigned=arm, received=arm, time=time, event=event)
    found, ax = compare_arms(y, None, None), Figure((6.4, 3.9), layout="constrained").subplots()
    draw_arms(ax, found, risk=risk, arm_labels=["_old", "$5 or $6"], time_unit="days")
    return found, ax


@pytest.mark.parametrize("risk", [False, True])
def test_the_figure_has_each_step_and_the_numbers_at_risk(risk):
    _, ax = drawn([0, 0, 0, 0, 1, 1], [1, 2, 3, 4, 2, 3], [1, 0, 1, 1, 0, 0], risk=risk)
    curves = ([0, 1, 3, 4], [100, 75, 37.5, 0]), ([0, 3], [100, 100])
    for line, (time, survival) in zip(ax.lines, curves, strict=True):
        assert_allclose(line.get_data(), [time, 100 - np.array(survival) if risk else survival])
    # The limits reach the last event, at which there are none.
    assert max(path.vertices[:, 0].max() for path in ax.collections[0].get_paths()) == 4
    assert ax.get_xticks().tolist() == [0, 1, 2, 3, 4]
    assert "".join(text.get_text() for text in ax.texts[3:]) == "44321" + "22210"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_old", r"\$5 or \$6"]


def test_thinning_keeps_the_file_small_and_moves_no_curve_visibly():
    time = np.random.default_rng(0).exponential(size=100_000)
    found, ax = drawn(np.arange(len(time)) % 2, time, np.ones(len(time)))
    ax.figure.savefig(file := io.BytesIO(), format="svg")
    assert file.tell() < 150_000
    for line, (_, curve) in zip(ax.lines, found.curves.groupby("arm"), strict=True):
        shown = line.get_ydata()[np.searchsorted(line.get_xdata(), curve["time"], "right") - 1]
        assert_allclose(shown, 100 * curve["estimate"], atol=0.5, rtol=0)
