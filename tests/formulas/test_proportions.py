"""Limits of a proportion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pscausal._intervals.binomial import beta_quantile, room_above, student


@pytest.mark.parametrize("z", [0.3, 1.96, 2.8, 4.5])
def test_the_quantiles_are_exact_also_in_the_tails(z):
    a, b = np.meshgrid([1, 2.5, 20, 4000], [0.6, 10, 50, 4000])
    assert_allclose(beta_quantile(a, b, z), stats.beta.ppf(stats.norm.cdf(z), a, b))
    freedom = np.array([1, 2, 4, 9, 40, np.inf])
    assert_allclose(student(z, freedom), stats.t.ppf(stats.norm.cdf(z), freedom))


@pytest.mark.parametrize("size", [10, 30, 200])
def test_exact_coverage_of_a_binomial(size):
    share, truths = np.arange(size + 1) / size, np.linspace(0.003, 0.997, 300)[:, None]
    upper, lower = share + room_above(share, size, 1.96), share - room_above(1 - share, size, 1.96)
    chance = stats.binom.pmf(np.arange(size + 1), size, truths)
    coverage = (chance * ((lower <= truths) & (truths <= upper))).sum(axis=1)
    assert coverage.min() > 0.91 and 0.945 < coverage.mean() < 0.975
    assert upper[0] == pytest.approx(1 - 0.025 ** (1 / size), rel=0.02)
