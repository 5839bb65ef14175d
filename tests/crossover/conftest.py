import pytest

from pscausal.crossover import CensoringWeights, RankPreserving, TwoStage
from pscausal.datasets import make_progression_trial


@pytest.fixture(scope="session")
def small():
    return make_progression_trial(300, both_arms=True, random_state=0)


@pytest.fixture(params=[RankPreserving, TwoStage, CensoringWeights], scope="session")
def kind(request):
    return request.param


@pytest.fixture(scope="session")
def fitted(kind, small):
    X, y, visits = small
    return kind(times=[6, 12], n_bootstrap=39, random_state=0).fit(X, y, visits=visits)
