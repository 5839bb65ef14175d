# ruff: noqa: E402
import os

# Before NumPy loads: the workers have a core each, and idle threads spin on the other's.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import pytest
from hypothesis import settings

from pscausal import PrincipalSurvival
from pscausal.datasets import make_trial

from .helpers import TIMES

settings.register_profile("fixed", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("fixed")


@pytest.fixture(scope="session")
def trial():
    return make_trial(2000, randomized=True, random_state=0)


@pytest.fixture(scope="session")
def model(trial):
    return PrincipalSurvival(times=TIMES, random_state=0).fit(*trial)


@pytest.fixture(scope="session")
def plain(trial):
    return PrincipalSurvival(times=TIMES, random_state=0, inference="influence").fit(*trial)
