"""A stratum's weight in its cell where principal ignorability fails."""

import numpy as np
import pytest

from pscausal._formulas.theorems import StratumCurve, weight_in_cell

RNG = np.random.default_rng(0)
SCORES = np.hstack([RNG.uniform(0.01, 0.5, (2, 50)), [[0, 0.3], [0.3, 0]]])
AT, MOVES = RNG.normal(size=(2, 2, 52))
RATIOS = [np.array([[1e-30], [0.5], [1], [7], [1e30]]), np.exp(RNG.normal(size=(3, 52)))]


def tilted(ratio, scores, at, stratum="complier"):
    names = ["complier", "never_taker"]
    curve = StratumCurve(stratum, (0, 0), names[stratum == "complier"], epsilon=ratio)
    return weight_in_cell(curve, *(dict(zip(names, own, strict=True)) for own in (scores, at)))


def weight(ratio, complier, mate):
    return ratio * complier * (complier + mate) / (ratio * complier + mate)


@pytest.mark.parametrize("ratio", RATIOS)
def test_at_the_scores_it_is_the_papers_weight(ratio):
    found = tilted(ratio, SCORES, SCORES)
    np.testing.assert_allclose(found, weight(ratio, *SCORES), rtol=1e-12)


@pytest.mark.parametrize("ratio", [RATIOS[0][1:-1], RATIOS[1]])
def test_elsewhere_it_is_that_weights_tangent(ratio):
    tangent = weight(ratio, *(SCORES + 1e-100j * AT)).imag / 1e-100
    np.testing.assert_allclose(tilted(ratio, SCORES, AT), tangent, atol=1e-12)


@pytest.mark.parametrize("ratio", [RATIOS[0][1:-1], RATIOS[1]])
def test_a_complex_step_gives_its_derivative(ratio):
    def moved(step):
        return tilted(ratio, SCORES + step * MOVES, AT + step * MOVES[::-1])[:, :50]

    slope = (moved(1e-7) - moved(-1e-7)) / 2e-7
    np.testing.assert_allclose(moved(1e-100j).imag / 1e-100, slope, rtol=1e-6, atol=1e-6)


def test_cell_mates_divide_the_cell_between_them():
    both = sum(tilted(RATIOS[1], SCORES, AT, stratum) for stratum in ("complier", "never_taker"))
    np.testing.assert_allclose(both, np.tile(AT.sum(axis=0), (3, 1)), atol=1e-12)
