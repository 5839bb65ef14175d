"""Blends of learners."""

import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from pscausal.learners import (
    CoarsenedTimes,
    CoxPH,
    SurvivalStack,
)
from tests import peers
from tests.helpers import TIMES


def test_the_stack_weights_the_right_learner_and_blends_by_those_weights(crossing):
    learners = [
        ("cox", CoxPH()),
        ("forest", CoarsenedTimes(peers.RandomSurvivalForest(5, random_state=0))),
    ]
    stack = SurvivalStack(learners, random_state=0).fit(*crossing)
    assert stack.weights_.sum() == pytest.approx(1) and stack.weights_["forest"] > 0.9
    assert stack.scores_.idxmax() == "forest"
    blend = sum(
        stack.weights_[name] * clone(m).fit(*crossing).predict_survival([[1]], TIMES)
        for name, m in learners
    )
    assert_allclose(stack.predict_survival([[1]], TIMES), blend)
    assert clone(stack).set_params(cox__alpha=3, forest=CoxPH()).get_params()["cox"].alpha == 3
