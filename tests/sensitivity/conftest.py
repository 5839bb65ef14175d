import pytest

from pscausal import PrincipalSurvival
from pscausal.datasets import make_aspirin_trial


@pytest.fixture(scope="session")
def aspirin():
    return PrincipalSurvival(times=[12, 24, 36], n_knots=8).fit(
        *make_aspirin_trial(6000, random_state=0)
    )
