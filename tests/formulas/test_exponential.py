import numpy as np
import pytest

from pscausal._formulas.exponential import exp_outer


@pytest.mark.parametrize("largest", [0, 1e-12, 1e-6, 0.49, 0.5, 1, 30, 255, 257, 1e200])
@pytest.mark.parametrize("cap", [4.6, 345])
@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_the_series_equals_numpys_exponential(largest, cap, unit):
    rng = np.random.default_rng(0)
    column = np.append([0, 1], rng.random(150) ** 8) * unit
    row = np.append([0, 1], rng.random(200) ** 8) * largest / unit
    values = exp_outer(column, row, cap)
    np.testing.assert_allclose(values, np.exp(np.minimum(np.outer(column, row), cap)), rtol=1e-12)
    assert (values[0] == 1).all()
    assert (values[:, 0] == 1).all()
