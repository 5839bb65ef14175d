"""The default errors are the infinitesimal jackknife's, with the default models refitted."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyClassifier

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival
from pscausal._inference.correction import NuisanceCorrection
from pscausal._inference.covariance import covariance_root
from pscausal._inference.vector import Violation
from pscausal._nuisances.fitting import fit_fold
from pscausal._nuisances.prediction import join_folds, predict_fold
from pscausal.datasets import make_trial
from pscausal.learners import CoxPH
from tests.helpers import changed, curves

N = 150
X, y = make_trial(N, randomized=True, random_state=3)
X = X[["x1", "x2", "x3"]]
TIED = changed(y, time=np.round(y["time"] * 2) / 2)
CENSORED = changed(TIED, event=y["event"] & (np.arange(N) % 3 == 0))
WEIGHT = np.random.default_rng(0).uniform(0.5, 2, N)
# A level without an event, and one that decides the receipt.
SEPARATED = X.assign(a=~y["event"] & (X.x2 > 0.5), b=(y["received"] == 1) & (X.x3 > 1))


def raw_under(analysis, vector, weight):
    """Refit every model under other weights, on the same knots."""
    fit, knots = analysis.fit, analysis.fit.spec.knots(analysis.sample)
    sample, folds = replace(fit.sample, weight=weight), fit.folds[0]
    parts = [predict_fold(fit.spec, sample, f, fit_fold(fit.spec, sample, f), knots) for f in folds]
    predicted = join_folds(folds, parts)
    return vector.estimate(predicted, sample)


def assert_matches_differences(analysis, vector):
    """Compare each entry's influence values with central differences, along random directions."""
    sample, predicted = analysis.sample, analysis.fit.predictions[0]
    raw, terms = (
        vector.estimate(predicted, sample),
        vector.terms(predicted.of_cause(vector.cause), slice(None)),
    )
    plain = terms.copy()
    NuisanceCorrection(analysis.fit, 0, vector).add_to(terms, slice(0, len(sample)))
    assert np.abs(terms - plain).max() > 1e-3
    below = np.array(vector.denominator)
    influence = (terms - raw[:, None] * terms[below]) / (raw[below] * sample.weight.sum())[:, None]
    for direction in np.random.default_rng(1).normal(size=(3, len(sample))):
        up, down = (
            raw_under(analysis, vector, sample.weight + h * direction) for h in (1e-6, -1e-6)
        )
        scale = np.linalg.norm(influence, axis=1) + 1e-3
        assert_allclose((up - down) / 2e-6 / scale, influence @ direction / scale, atol=1e-4)


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
@pytest.mark.parametrize(
    ("kind", "options", "data"),
    [
        (PrincipalSurvival, {}, (X, y)),
        (PrincipalSurvival, {"n_knots": 5}, (X, TIED, WEIGHT)),
        (PrincipalSurvival, {"n_knots": 7, "clip": 0.45}, (X, CENSORED, WEIGHT)),
        (PrincipalSurvival, {"n_knots": None}, (SEPARATED, TIED, WEIGHT)),
        (PrincipalSurvival, {"cv": 3}, (X, TIED)),
        (PrincipalSurvival, {"propensity_model": DummyClassifier(strategy="uniform")}, (X, TIED)),
        (PrincipalSurvival, {"propensity_model": 0.5}, (None, TIED)),
        (PrincipalSurvival, {"method": "weighting", "clip": 0.45}, (X, CENSORED, WEIGHT)),
        (PrincipalSurvival, {"method": "principal_outcome"}, (X, y)),
        (PrincipalSurvival, {"method": "propensity_outcome"}, (X, TIED)),
        (IntentionToTreat, {}, (X, TIED, WEIGHT)),
        (InstrumentalVariable, {"cv": 2}, (X, y)),
    ],
)
def test_influence_values_are_derivatives_by_the_rows_weights(kind, options, data, estimand):
    model = kind(times=[0.5, 1.2, 2], estimand=estimand, random_state=0, **options).fit(*data)
    if data[0] is SEPARATED:
        assert {"principal", "outcome"} <= {name for name, _ in model._fit.models[0][0].separated}
    if "clip" in options:
        assert (model.diagnostics_.clipped.rows > 0).all()
    assert_matches_differences(model._analysis, model._analysis.vector())


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
@pytest.mark.parametrize("method", ["multiply_robust", "weighting"])
def test_so_are_those_under_violations(estimand, method):
    model = PrincipalSurvival(times=[1, 2], estimand=estimand, method=method).fit(X, TIED, WEIGHT)
    times, by_row = model._analysis.estimand.midpoints[:, None], np.linspace(0, 1, N)
    violations = [
        Violation(0.1, (np.exp(0.3 * times), None)),
        Violation(0.2 * by_row, (None, np.exp(-times * by_row))),
    ]
    assert_matches_differences(model._analysis, model._analysis.vector(violations))


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
@pytest.mark.parametrize(
    ("options", "ties"),
    [
        ({}, False),
        ({"n_knots": None, "cv": 2}, True),
        ({"n_knots": 5, "clip": 0.45}, False),
        ({"method": "weighting", "clip": 0.45}, True),
        ({"method": "principal_outcome"}, False),
    ],
)
def test_so_are_those_of_either_competing_cause_in_a_subgroup(estimand, options, ties):
    table, target = make_trial(400, randomized=True, random_state=1, competing=True)
    if ties:
        target["time"] = np.round(target["time"] * 2) / 2
    model = PrincipalSurvival(times=[1, 4], estimand=estimand, random_state=0, **options)
    analysis = model.fit(table[["x1", "x2"]], target, 1 + table.x1)._analysis
    for cause in (0, 1):
        ratio = np.exp(0.2 * analysis.estimand.midpoints[:, None])
        vector = analysis.vector([Violation(0.05, (ratio, None), on_risk=True)], cause)
        vector.add(Violation(), np.arange(400) % 3 > 0)
        assert_matches_differences(analysis, vector)


def test_the_reported_errors_are_the_clustered_sums_of_those_derivatives():
    groups, options = np.arange(N) % 25, {"times": 1, "monotone": False, "n_knots": None}
    estimates_only = options | {"inference": "influence"}
    slopes = [
        np.subtract(
            *(
                curves(X, y, sample_weight=WEIGHT * (1 + h * (groups == g)), **estimates_only)[:, 0]
                for h in (1e-5, -1e-5)
            )
        )
        / 2e-5
        for g in range(25)
    ]
    found = curves(X, y, sample_weight=WEIGHT, groups=groups, **options)[:, 1]
    assert_allclose(found, np.sqrt(np.square(slopes).sum(axis=0) * 25 / 24), rtol=1e-4)


def test_a_users_learner_adds_nothing():
    learners = dict.fromkeys(["propensity_model", "principal_model"], DummyClassifier())
    learners |= dict.fromkeys(["outcome_model", "censoring_model"], CoxPH())
    assert_allclose(curves(X, y, **learners), curves(X, y, inference="influence", **learners))


def test_runs_of_rows_add_up_to_the_whole(monkeypatch):
    monkeypatch.setattr("pscausal._inference.correction.MANY_TIMES", np.inf)
    analysis = (
        PrincipalSurvival(times=[1, 2], cv=2).fit(*make_trial(9000, random_state=0))._analysis
    )
    vector, sample, predicted = analysis.vector(), analysis.sample, analysis.fit.predictions[0]
    assert_matches_differences(analysis, vector)
    correction, raw = NuisanceCorrection(analysis.fit, 0, vector), analysis.raw(vector)[0]
    terms, below = vector.terms(predicted, slice(None)), vector.denominator
    correction.add_to(terms, slice(0, 9000))
    influence = (terms - raw[:, None] * terms[below]) / raw[below][:, None]
    root = covariance_root(vector, predicted, sample, raw, correction)
    assert_allclose(root @ root.T, influence @ influence.T / 9000 / 8999, atol=1e-12)


@pytest.mark.parametrize(
    ("seed", "options"), [(1, {"cv": 2}), (14, {}), (2, {"estimand": "rmst"}), (3, {"n_knots": 20})]
)
def test_few_knots_move_the_errors_by_under_a_hundredth(seed, options, monkeypatch):
    data = make_trial(1500, randomized=True, random_state=seed, competing=seed == 3)
    quick = curves(*data, times=[1, 3, 5], **options)
    monkeypatch.setattr("pscausal._inference.correction.MANY_TIMES", np.inf)
    exact = curves(*data, times=[1, 3, 5], **options)
    assert (quick[:, 0] == exact[:, 0]).all() and (quick[:, 1] != exact[:, 1]).any()
    assert_allclose(quick[:, 1], exact[:, 1], rtol=0.01)


@pytest.mark.parametrize("size", [1, 7, 1500])
def test_a_clusters_rows_are_summed_across_chunks(size):
    data, groups = make_trial(4500, random_state=0), np.arange(4500) % (4500 // size)
    model = PrincipalSurvival(times=np.linspace(1, 3, 40), inference="influence")
    analysis = model.fit(*data, groups=groups)._analysis
    vector, sample, predicted = analysis.vector(), analysis.sample, analysis.fit.predictions[0]
    assert predicted.rows_at_once(len(vector)) < 1000
    raw, below = analysis.raw(vector)[0], vector.denominator
    terms = vector.terms(predicted, slice(None))
    influence = (terms - raw[:, None] * terms[below]) / raw[below][:, None] / 4500
    summed = np.array([np.bincount(sample.cluster, own) for own in influence])
    root, n_units = covariance_root(vector, predicted, sample, raw), sample.n_clusters
    assert_allclose(root @ root.T, summed @ summed.T * n_units / (n_units - 1), atol=1e-12)
