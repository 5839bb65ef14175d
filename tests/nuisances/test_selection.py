"""Choosing among candidates."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from pscausal import PrincipalScores, PrincipalSurvival, TrialKFold
from pscausal.datasets import make_crossover_trial, make_trial
from pscausal.exceptions import LearnerError, LearnerWarning
from pscausal.learners import CoxPH
from tests import peers
from tests.helpers import cell, changed, curves

X, Y = make_trial(1200, random_state=0)
FLAT, SEEN = CoxPH(alpha=1e9), []


def fit(X=X, y=Y, sample_weight=None, groups=None, **options):
    options = {"times": 2, "cv": 2, "random_state": 0} | options
    return PrincipalSurvival(**options).fit(X, y, sample_weight, groups)


def chosen(model):
    return model.diagnostics_.selection.query("chosen")


class Spy(ClassifierMixin, BaseEstimator):
    """Notes the units that it was fitted on, and those that it is asked about."""

    def fit(self, X, y, sample_weight=None):
        self.seen_, self.classes_ = set(X["unit"]), np.array([0, 1])
        return self

    def predict_proba(self, X):
        SEEN.append((self.seen_, set(X["unit"])))
        return np.full((len(X), 2), 0.5)


class Fixed(ClassifierMixin, BaseEstimator):
    def __init__(self, chance):
        self.chance = chance

    def fit(self, X, y, sample_weight=None):
        return self

    def predict_proba(self, X):
        return np.tile([1 - self.chance, self.chance], (len(X), 1))


def test_the_better_candidate_is_used_as_if_it_had_been_passed():
    options = {"flat": DummyClassifier(), "logistic": LogisticRegression()}
    table = fit(propensity_model=options).diagnostics_.selection
    assert table.columns[:6].tolist() == ["nuisance", "rows", "fold", "candidate", "loss", "chosen"]
    assert table[["fold", "chosen"]].to_numpy().tolist() == [[1, 0], [1, 1], [2, 0], [2, 1]]
    assert (table.loss[1::2].to_numpy() < table.loss[::2]).all()
    found, expected = (
        curves(X, Y, cv=2, propensity_model=given) for given in (options, options["logistic"])
    )
    assert_array_equal(found, expected)


def test_survival_candidates_are_chosen_cell_by_cell():
    # Only in one cell does a covariate matter.
    own = cell(Y, 1, 1)
    time = np.random.default_rng(0).exponential(np.where(own, np.exp(-1.5 * X.x2), 1))
    y = changed(Y, time=time, event=True)
    found = chosen(fit(X[["x2"]], y, times=1, outcome_model={"flat": FLAT, "cox": CoxPH()}))
    special = found.rows == "cell (assigned=1, received=1)"
    assert (found.candidate[special] == "cox").all()
    assert (found.candidate[~special] == "flat").all()


def test_a_tie_within_noise_goes_to_the_earlier():
    near = {"first": Fixed(0.49), "second": Fixed(0.5)}
    y = make_trial(1200, randomized=True, random_state=0)[1]
    for order in (near, dict(reversed(near.items()))):
        assert set(chosen(fit(y=y, propensity_model=order)).candidate) == {next(iter(order))}


def test_the_loss_is_weighted():
    y = make_trial(1200, randomized=True, random_state=0)[1]
    options = {"half": Fixed(0.5), "most": Fixed(0.8)}
    for weight, best in (None, "half"), (1 + 3.0 * y["assigned"], "most"):
        assert set(chosen(fit(X, y, weight, propensity_model=options)).candidate) == {best}


@pytest.mark.parametrize("case", ["rows", "clusters", "bootstrap", "window"])
def test_choosing_sees_neither_the_rows_to_predict_nor_a_held_out_unit(case):
    (table, y), options = (X, Y), {"n_bootstrap": 2} if case == "bootstrap" else {}
    if case == "window":
        (table, y), options = make_crossover_trial(1200, random_state=0), {"window": 6}
    unit = np.arange(1200) // (10 if case == "clusters" else 1)
    SEEN.clear()
    model = fit(
        table.assign(unit=unit),
        y,
        groups=unit if case == "clusters" else None,
        principal_model={"a": Spy(), "b": Spy()},
        **options,
    )
    assert len(SEEN) > 16
    folds = [
        set(unit[model._fit.sample.position[fold.test]]) for fold in model._fit.folds_of_people[0]
    ]
    for trained, asked in SEEN:
        assert not trained & asked
        assert any(trained <= fold for fold in folds)
        # A row that is asked about is either of the other fold, or held out of the same one.
        assert any(asked <= fold for fold in folds)


def test_a_candidate_that_fails_in_one_cell_is_passed_over():
    site = np.where(cell(Y, 0, 1) | (np.arange(1200) % 2 == 0), "a", "b")
    encoder = make_column_transformer((OneHotEncoder(), ["site"]), remainder="passthrough")
    options = {"strict": make_pipeline(encoder, CoxPH(alpha=1)), "flat": FLAT}
    with pytest.warns(LearnerWarning, match=r"'strict' was passed over .*received=1.*unknown"):
        table = fit(X.assign(site=site), outcome_model=options).diagnostics_.selection
    failed = table[table.note.str.startswith("failed")]
    assert set(failed.rows) == {"cell (assigned=0, received=1)"}
    assert not failed.chosen.any()
    assert table.groupby(["rows", "fold"]).chosen.sum().eq(1).all()


def test_if_all_fail_the_error_has_each_cause():
    options = {name: KNeighborsClassifier(10_000) for name in "ab"}
    with pytest.raises(LearnerError, match=r"propensity model.*'a' with .*n_neighbors.*'b' with"):
        fit(propensity_model=options)


def test_a_cell_too_small_to_choose_in_gets_the_first():
    table = fit(
        X[:120], Y[:120], outcome_model={"flat": FLAT, "cox": CoxPH()}
    ).diagnostics_.selection
    small = table[table.note == "too few events to choose"]
    assert len(small) >= 8
    assert small.loss.isna().all()
    assert small.chosen.equals(small.candidate == "flat")


def test_candidates_survive_cloning_pickling_and_searches():
    options = {"cox": CoxPH(), "other": peers.CoxPHFitter()}
    model = PrincipalSurvival(times=2, cv=None, outcome_model=options)
    assert model.get_params()["outcome_model__cox__alpha"] == 0
    twin = clone(model).set_params(outcome_model__other__penalizer=1, outcome_model__cox=FLAT)
    assert twin.outcome_model["cox"] is FLAT
    assert twin.get_params()["outcome_model__other"].fitter.penalizer == 1
    assert options["other"].penalizer == 0

    model.set_params(outcome_model={"cox": CoxPH(), "flat": FLAT}, random_state=0)
    search = GridSearchCV(model, {"outcome_model__cox__alpha": [1e9, 1]}, cv=TrialKFold(2))
    best = search.fit(X, Y).best_estimator_
    assert search.best_params_ == {"outcome_model__cox__alpha": 1}
    assert pickle.loads(pickle.dumps(best)).diagnostics_.selection.equals(
        best.diagnostics_.selection
    )
    with pytest.raises(ValueError, match="no candidate 'cux'. Did you mean 'cox'"):
        model.set_params(outcome_model__cux__alpha=1)


def test_the_switch_model_and_the_transformers_take_candidates():
    table, y = make_crossover_trial(900, random_state=0)
    model = fit(table, y, window=6, switch_model={"flat": FLAT, "cox": CoxPH()})
    assert set(chosen(model).nuisance) == {"switch"}
    found, expected = (
        PrincipalScores(principal_model=given, random_state=0).fit_transform(X, Y)
        for given in ({"half": Fixed(0.01), "own": LogisticRegression()}, LogisticRegression())
    )
    assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({}, ValueError, "one or more candidates"),
        ({1: CoxPH()}, ValueError, "named by strings"),
        ({"default": None}, TypeError, r"outcome_model\['default'\].*CoxPH"),
        ({"a": CoxPH(), "b": LogisticRegression()}, TypeError, r"\['b'\] must predict survival"),
    ],
)
def test_bad_candidates_are_refused_before_any_fit(given, error, message):
    with pytest.raises(error, match=message):
        fit(outcome_model=given)
