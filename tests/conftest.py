"""Shared fits. Nothing slow is imported here, since the workers start only after this file."""

import gc
import os

import pytest
from hypothesis import settings

import pscausal

# Before NumPy loads: the workers have a core each, and idle threads spin on the other's.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

settings.register_profile("fixed", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("fixed")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector from walking all the libraries that the tests import."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def _fitted(trial, **options):
    from .helpers import TIMES

    return pscausal.PrincipalSurvival(times=TIMES, random_state=0, **options).fit(*trial)


@pytest.fixture(scope="session")
def trial():
    return pscausal.datasets.make_trial(2000, randomized=True, random_state=0)


@pytest.fixture(scope="session")
def model(trial):
    return _fitted(trial)


@pytest.fixture(scope="session")
def plain(trial):
    return _fitted(trial, inference="influence")
