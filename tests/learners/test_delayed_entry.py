"""Cox's model on (start, stop] rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal.learners._linear.partial_likelihood import RiskSets, fit_cox
from pscausal.learners._linear.score_residuals import cox_covariance


@pytest.fixture(params=[0, 4], ids=["distinct", "tied"])
def people(request):
    rng, visits = np.random.default_rng(0), request.param
    X = rng.normal(size=(300, 2))
    times = rng.exponential(np.exp(-X[:, 0] / 2)), rng.exponential(size=300)
    time, cut = (np.ceil(t * visits) / visits if visits else t for t in times)
    return X, time, rng.random(300) < 0.7, rng.uniform(0.5, 2, 300), cut


def cut_in_two(time, event, cut):
    twice = np.flatnonzero(cut < time)
    entry, stop = np.r_[0 * time, cut[twice]], np.r_[np.minimum(cut, time), time[twice]]
    return np.r_[: len(time), twice], entry, stop, np.r_[event & (cut >= time), event[twice]]


def fitted(X, stop, event, weight, person, entry=None):
    fit = fit_cox(X, stop, event, weight, entry=entry)
    sets = RiskSets(stop, event, weight, "efron", entry=entry)
    model, sandwich = cox_covariance(fit.linear, sets, X[sets.rows], person[sets.rows])
    return fit.linear.coef, model, sandwich, fit.curves(X[:1]).table(1, fit.jumps)


def test_cutting_follow_up_in_two_changes_nothing(people):
    X, time, event, weight, cut = people
    person, entry, stop, flag = cut_in_two(time, event, cut)
    parts = fitted(X[person], stop, flag, weight[person], person, entry)
    for found, expected in zip(parts, fitted(X, time, event, weight, np.arange(300)), strict=True):
        assert_allclose(found, expected, rtol=1e-6)


def test_a_covariate_that_changes_gets_the_coefficient_and_error_of_lifelines(people):
    lifelines = pytest.importorskip("lifelines")
    X, time, event, _, cut = people
    person, entry, stop, flag = cut_in_two(time, event, cut)
    X = np.column_stack([X[person], entry > 0])
    rows = pd.DataFrame(X, columns=list("abc")).assign(start=entry, stop=stop, event=flag)
    peer = lifelines.CoxTimeVaryingFitter().fit(rows, event_col="event")
    coef, covariance, *_ = fitted(X, stop, flag, np.ones(len(X)), person, entry)
    assert_allclose(coef, peer.params_, atol=1e-6)
    assert_allclose(np.sqrt(covariance.diagonal()), peer.standard_errors_, rtol=1e-5)


def test_the_sandwich_is_the_infinitesimal_jackknife(people):
    X, time, event, weight, cut = people
    person, entry, stop, flag = cut_in_two(time, event, cut)
    X, weight, cluster = np.column_stack([X[person], entry > 0]), weight[person], person % 12
    coef, _, sandwich, _ = fitted(X, stop, flag, weight, cluster, entry)
    nudged = (weight * (1 + 1e-4 * (cluster == k)) for k in range(12))
    moves = [(fit_cox(X, stop, flag, w, entry=entry).linear.coef - coef) / 1e-4 for w in nudged]
    # With ties the score residuals share a time's events equally, and the weights do not.
    assert_allclose(np.square(moves).sum(axis=0), sandwich.diagonal(), rtol=0.02)
