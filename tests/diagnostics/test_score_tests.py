"""The fast score tests against their definitions, written out one event at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm

from pscausal.learners._linear.partial_likelihood import RiskSets
from pscausal.learners._linear.score_residuals import cox_tests, logistic_tests

RNG = np.random.default_rng(0)
COLUMNS, WEIGHT = RNG.normal(size=(2, 80)), RNG.uniform(0.5, 2, 80)
FLAG, TIME, PREDICTOR = RNG.random(80) < 0.6, RNG.exponential(size=80), [0.3, -0.2] @ COLUMNS


def assert_net_of(own, tests, parts, information):
    """Compare with (terms, rows) score parts whose first `own` terms are the model's."""
    slopes = np.linalg.solve(information[:own, :own], information[:own, own:]).T
    net = parts[own:] - slopes @ parts[:own]
    left = (information[own:, own:] - slopes @ information[:own, own:]).diagonal()
    assert_allclose(tests.score, net.sum(axis=1))
    assert_allclose(tests.information, left)
    cluster = np.arange(net.shape[1]) // 8
    for term, values in enumerate(net):
        assert_allclose(tests.contributions(term), values, atol=1e-12)
        sandwiches = values @ values, np.sum(np.bincount(cluster, values) ** 2)
        error = np.sqrt(max(left[term] * tests.inflation, *sandwiches))
        assert_allclose(tests.p_value(term, cluster), 2 * norm.sf(abs(values.sum()) / error))


def test_logistic_scores_match_their_definition():
    design, chance = np.vstack([np.ones(80), COLUMNS, COLUMNS**2]), expit(PREDICTOR)
    tests = logistic_tests(COLUMNS, COLUMNS**2, PREDICTOR, FLAG, WEIGHT)
    information = design * WEIGHT * chance * (1 - chance) @ design.T
    assert_net_of(3, tests, design * WEIGHT * (FLAG - chance), information)


@pytest.mark.parametrize("time", [TIME, np.ceil(3 * TIME)])
def test_cox_scores_match_their_definition_under_efrons_rule(time):
    parts, information = np.zeros((6, 80)), np.zeros((6, 6))
    for now in np.unique(time[FLAG]):
        tied = FLAG & (time == now)
        rank = (WEIGHT[FLAG & (time < now)].sum() + WEIGHT[tied].sum() / 2) / WEIGHT[FLAG].sum()
        design = np.vstack([COLUMNS, COLUMNS**2, COLUMNS * (rank - 0.5)])
        for k in range(tied.sum()):
            risk = WEIGHT * np.exp(PREDICTOR) * (time >= now) * (1 - tied * k / tied.sum())
            share, mass = risk / risk.sum(), WEIGHT[tied].mean()
            centred = design - (design @ share)[:, None]
            parts += centred * (WEIGHT * tied / tied.sum() - mass * share)
            information += mass * (centred * share) @ centred.T
    sets = RiskSets(time, FLAG, WEIGHT, "efron")
    columns = COLUMNS[:, sets.rows]
    tests = cox_tests(columns, columns**2, np.eye(2), PREDICTOR[sets.rows], sets)
    assert_net_of(2, tests, parts[:, sets.rows], information)
