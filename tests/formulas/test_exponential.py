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


@pytest.mark.parametrize("largest", [1e-6, 0.5, 31, 800])
def test_the_series_serves_negative_exponents(largest):
    column, row = -(np.linspace(0, 1, 100) ** 4), np.linspace(0, largest, 200)
    values = exp_outer(column, row)
    np.testing.assert_allclose(values, np.exp(np.outer(column, row)), rtol=1e-12)
    assert values.max() == values[0].min() == values[:, 0].min() == 1


@pytest.mark.parametrize("sign, cap", [(1, 4.6), (1, 345), (-1, np.inf)])
def test_a_few_rows_of_high_risk_leave_the_others_their_digits(sign, cap):
    column, row = sign * np.linspace(0, 1, 100), np.linspace(0, 3, 200)
    row[::50] = 5, 40, 600, 1e200
    expected = np.exp(np.minimum(np.outer(column, row), cap))
    np.testing.assert_allclose(exp_outer(column, row, cap), expected, rtol=1e-13)
