import numpy as np
import pandas as pd
import pytest

from tests.helpers import two_field


@pytest.fixture(scope="module")
def tied():
    rng = np.random.default_rng(1)
    x = rng.integers(2, size=2000)
    time = np.floor(rng.exponential(np.exp(-0.5 * x)) * 2)
    return pd.DataFrame({"x": x}), two_field(np.minimum(time, 3), time < 3)


@pytest.fixture(scope="module")
def crossing():
    rng = np.random.default_rng(2)
    x = rng.integers(2, size=(4000, 1))
    failure, censoring = (
        rng.exponential(size=4000) ** (1 / (0.5 + 2.5 * x[:, 0])),
        rng.exponential(3, 4000),
    )
    return x, two_field(np.minimum(failure, censoring), failure < censoring)
