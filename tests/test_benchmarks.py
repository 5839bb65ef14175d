"""The benchmarks' check passes a figure within its Monte Carlo margin, and fails any other."""

import numpy as np
import pytest

from benchmarks.harness import check

# The mean is 0.5 and its error 0.0503, so the margin is 3.39 × 0.0503 = 0.170.
TRIALS = np.arange(100) % 2


@pytest.mark.parametrize(("low", "high"), [(0.66, 0.9), (0.1, 0.34)])
def test_a_figure_within_the_margin_agrees(low, high, capsys):
    check({"rate": (TRIALS, low, high)})
    assert "| 0.1704 | True |" in capsys.readouterr().out


@pytest.mark.parametrize(
    "claim",
    [
        (TRIALS, 0.68, 0.9),
        (TRIALS, 0.1, 0.32),
        (np.tile(TRIALS, 4), 0.66, 0.9),
        (np.append(TRIALS, np.nan), 0, 1),
    ],
    ids=["too low", "too high", "more trials", "a missing value"],
)
def test_a_figure_beyond_the_margin_fails_by_name(claim):
    with pytest.raises(SystemExit, match=r"disagrees on: second\.$"):
        check({"first": (TRIALS, 0.5, 0.5), "second": claim})
