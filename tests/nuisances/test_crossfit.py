"""Folds, seeds, weights and parallel work."""

import numpy as np
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from pscausal import PrincipalSurvival, make_target
from pscausal._data.sample import SortedSample
from pscausal.learners import CoxPH, XGBoostSurvival
from tests.helpers import TIMES, changed, curves, logistic_regression

CALLS = []


class Spy(ClassifierMixin, BaseEstimator):
    """A classifier and survival learner that records what it is shown."""

    def __init__(self, role):
        self.role = role

    def fit(self, X, y, sample_weight=None):
        self.seen_, self.classes_ = set(X["unit"]), np.array([0, 1])
        self.rate_ = 0.0 if y.dtype.names else y.mean()
        CALLS.append({"step": "fit", "role": self.role, "X": X, "y": y, "weight": sample_weight})
        return self

    def _note(self, X, width):
        leaked = self.seen_ & set(X["unit"])
        CALLS.append(
            {"step": "predict", "role": self.role, "X": X, "leaked": leaked, "width": width}
        )

    def predict_proba(self, X):
        self._note(X, 2)
        return np.tile([1 - self.rate_, self.rate_], (len(X), 1))

    def predict_survival(self, X, times):
        self._note(X, len(times))
        return np.tile(np.exp(-0.2 * times), (len(X), 1))


def spy_on(X, y, unit=None, **options):
    CALLS.clear()
    spies = {
        f"{role}_model": Spy(role) for role in ("propensity", "principal", "outcome", "censoring")
    }
    curves(
        X.assign(row=np.arange(len(X)), unit=np.arange(len(X)) if unit is None else unit),
        y,
        **spies,
        **options,
    )
    return [c for c in CALLS if c["step"] == "fit"], [c for c in CALLS if c["step"] == "predict"]


@pytest.mark.parametrize(
    "options", [{}, {"cv": KFold(3, shuffle=True), "n_repeats": 2}, {"cv": 2, "n_bootstrap": 3}]
)
def test_no_rows_nuisances_come_from_a_model_that_saw_it(trial, options):
    _, predictions = spy_on(*trial, **options)
    assert not any(call["leaked"] for call in predictions)
    for role in ("propensity", "principal", "outcome", "censoring"):
        assert len({row for c in predictions if c["role"] == role for row in c["X"].row}) == 2000


def test_the_spy_does_see_leaks_without_cross_fitting(trial):
    assert all(call["leaked"] for call in spy_on(*trial, cv=None)[1])


@pytest.mark.parametrize("cv", [4, GroupKFold(3)])
def test_groups_stay_whole_in_folds_and_resamples(trial, cv):
    groups = np.array([f"site {k % 50}" for k in range(2000)])
    fits, predictions = spy_on(*trial, unit=groups, groups=groups, cv=cv, n_bootstrap=2)
    assert not any(call["leaked"] for call in predictions)
    resampled = [call["X"] for call in fits if call["role"] == "propensity"][-1]
    assert (resampled.unit.value_counts() % 40 == 0).all() and resampled.row.duplicated().any()


def test_folds_are_stratified_by_cell_and_event(trial):
    fits, _ = spy_on(*trial)
    events = np.reshape(
        [call["y"]["event"].sum() for call in fits if call["role"] == "outcome"], (5, 4)
    )
    assert np.ptp(events, axis=0).max() <= 1


def test_learners_get_the_frame_untouched_in_the_users_order_with_its_weights(trial):
    X, y = trial
    X = X.assign(x1=X.x1.astype("category"), x2=X.x2.astype("Float64").mask(X.index == 3))
    weight = 1 + np.arange(2000) / 2000
    for call in spy_on(X, y, sample_weight=weight)[0]:
        assert call["X"][list(X)].equals(X.iloc[np.sort(call["X"].row)])
        assert_allclose(call["weight"], weight[call["X"].row] / weight.mean())


def test_the_censoring_learner_gets_events_just_before_their_time_and_nothing_negative(trial):
    X, y = trial
    y = changed(y, time=np.floor(y["time"]))
    for call in spy_on(X, y, cv=None)[0]:
        if call["role"] == "censoring":
            given, gap = y[call["X"].row], y["time"][call["X"].row] - call["y"]["time"]
            assert_array_equal(call["y"]["event"], ~given["event"])
            assert_array_equal(gap > 0, given["event"])
            assert gap.max() < 1e-4 and call["y"]["time"].min() >= 0


def test_no_learner_is_called_for_a_constant_or_asked_for_many_times(trial):
    X, y = trial
    fits, predictions = spy_on(X, changed(y, received=y["assigned"], event=True), cv=None)
    assert sorted(call["role"] for call in fits) == ["outcome", "outcome", "propensity"]
    assert max(call["width"] for call in predictions) <= 256 + len(TIMES) + 1


@pytest.mark.parametrize(
    "wrap",
    [
        lambda m: make_pipeline(StandardScaler(), m),
        lambda m: GridSearchCV(make_pipeline(m), {}, cv=2),
    ],
)
@pytest.mark.filterwarnings("ignore:The scoring")
def test_weights_pass_through_pipelines_and_searches(trial, wrap):
    X, y = trial
    options = {"sample_weight": np.exp(X.x3.clip(-1, 1) * y["received"]), "cv": None}
    options["inference"] = "influence"  # a user's learner adds nothing to the errors
    logistic = logistic_regression(solver="newton-cholesky", tol=1e-10)
    found = curves(X, y, principal_model=wrap(logistic), outcome_model=wrap(CoxPH()), **options)
    assert_allclose(found, curves(X, y, **options), atol=1e-7)


def test_auto_cross_fits_only_for_a_learner(trial):
    def crossed(**options):
        return PrincipalSurvival(times=1, **options).fit(*trial).diagnostics_.cross_fitted

    assert not crossed() and not crossed(propensity_model=0.5)
    assert crossed(principal_model=LogisticRegression())


def test_a_splitter_gets_cell_labels_and_indexes_the_users_rows(trial):
    X, y = trial
    labels = 4 * y["assigned"] + 2 * y["received"] + y["event"]
    assert_array_equal(
        curves(X, y, cv=StratifiedKFold(3)),
        curves(X, y, cv=list(StratifiedKFold(3).split(X, labels))),
    )


@pytest.mark.filterwarnings("ignore:The groups parameter")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": ShuffleSplit(3)}, "exactly once"),
        ({"cv": KFold(3), "n_repeats": 2}, "same one"),
        ({"cv": KFold(3), "groups": np.arange(2000) % 40}, "40 groups in both"),
        ({"cv": 5, "groups": np.arange(2000) % 3}, "needs as many groups"),
    ],
)
def test_splits_that_would_give_wrong_numbers_are_refused(trial, options, message):
    with pytest.raises(ValueError, match=message):
        curves(*trial, **options)


def test_a_fold_that_loses_a_cell_is_named(trial):
    X, y = trial
    received = y["received"] * y["assigned"]
    received[np.flatnonzero(y["assigned"] == 0)[0]] = 1
    with pytest.raises(ValueError, match=r"fold \d hold nobody of cell \(assigned=0, received=1\)"):
        curves(X, changed(y, received=received), cv=5)


def test_repeats_are_medians_and_add_the_variance_between_splits(trial):
    X, y = trial[0][:500], trial[1][:500]
    fits, _ = spy_on(X, y, cv=2, n_repeats=3)
    trains = [call["X"].row.to_numpy() for call in fits if call["role"] == "propensity"]
    splits = [[(trains[k], trains[k + 1]), (trains[k + 1], trains[k])] for k in (0, 2, 4)]
    estimates, errors = np.moveaxis(
        [curves(X, y, cv=split, monotone=False) for split in splits], 2, 0
    )
    found = curves(X, y, cv=2, n_repeats=3, monotone=False)
    assert_allclose(found[:, 0], np.median(estimates, axis=0))
    assert_allclose(found[:, 1] ** 2, np.median(errors**2 + (estimates - found[:, 0]) ** 2, axis=0))


RANDOM = {
    "principal_model": make_pipeline(RandomForestClassifier(5, min_samples_leaf=60)),
    "outcome_model": XGBoostSurvival(n_estimators=5, subsample=0.5),
    "cv": 2,
    "n_bootstrap": 4,
}


def test_one_seed_reaches_every_learner_for_any_n_jobs(trial):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    with threadpool_limits(2):  # as in a user's session, whereas workers have one thread
        serial = curves(*trial, **RANDOM)
    assert_array_equal(curves(*trial, n_jobs=2, **RANDOM), serial)
    assert not np.array_equal(curves(*trial, random_state=1, **RANDOM), serial)
    assert RANDOM["principal_model"][0].random_state is None
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


class Threads(RandomForestClassifier):
    """Reports its own thread setting through the error."""

    def fit(self, X, y):
        raise RuntimeError(f"threads={self.n_jobs}")


@pytest.mark.parametrize(("n_jobs", "inner"), [(None, -1), (2, 1)])
def test_learners_start_no_threads_inside_parallel_folds(trial, n_jobs, inner):
    with parallel_config(backend="threading"), pytest.raises(ValueError, match=f"threads={inner}"):
        curves(*trial, principal_model=make_pipeline(Threads(n_jobs=-1)), n_jobs=n_jobs)


def test_the_drawn_seed_repeats_an_unseeded_fit(trial):
    model = PrincipalSurvival(times=TIMES, cv=2).fit(*trial)
    assert_array_equal(
        curves(*trial, cv=2, random_state=model.seed_)[:, 0], model.result_.survival().estimate
    )


def test_a_dask_cluster_gives_the_local_numbers_and_gets_the_data_once(trial, monkeypatch):
    candidates = {"ridge": CoxPH(alpha=100), "plain": CoxPH()}
    options = {"cv": 3, "n_bootstrap": 6, "outcome_model": candidates}
    X, y = trial[0][:600], trial[1][:600]
    local, sent = curves(X, y, **options), []
    # Every serialisation of the sample in this process is one shipment of the data.
    monkeypatch.setattr(
        SortedSample, "__getstate__", lambda self: sent.append(1) or vars(self), raising=False
    )
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
        parallel_config(backend="dask"),
    ):
        remote = curves(X, y, n_jobs=-1, **options)
    assert_allclose(remote, local, rtol=0, atol=1e-12)
    assert len(sent) == 2  # once for the 3 folds, and once for the 6 replicates


def test_progress_bars_only_when_asked(trial, capsys):
    curves(*trial, cv=2, n_bootstrap=3)
    assert capsys.readouterr().err == ""
    curves(*trial, cv=2, n_bootstrap=3, verbose=True)
    shown = capsys.readouterr().err
    assert "Folds: 100%" in shown and "3/3" in shown


def test_by_default_only_the_learners_that_were_passed_are_cross_fitted(trial):
    options = {"times": TIMES, "random_state": 0, "propensity_model": LogisticRegression()}
    plain = PrincipalSurvival(times=TIMES).fit(*trial).fitted_scores()
    auto, folded = (
        PrincipalSurvival(cv=cv, **options).fit(*trial).fitted_scores() for cv in ("auto", 5)
    )
    assert_allclose(auto.complier, plain.complier)
    assert_allclose(auto.propensity, folded.propensity)
    assert np.abs(folded.complier - plain.complier).max() > 0.01


def test_so_it_is_in_each_replicate(trial):
    even = DummyClassifier(strategy="uniform")
    found, expected = (
        curves(*trial, propensity_model=model, n_bootstrap=4) for model in (even, 0.5)
    )
    assert_allclose(found, expected, rtol=1e-6)


def test_one_learner_does_not_spoil_the_small_strata():
    errors = {None: [], LogisticRegression(): []}
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = np.c_[rng.normal(size=(400, 2)), rng.random((400, 4)) < 0.3]
        z, g = rng.integers(0, 2, 400), rng.choice(3, 400, p=[0.7, 0.15, 0.15])
        t, c = rng.exponential(np.exp(-0.4 * X[:, 0])), rng.uniform(0.7, 2, 400)
        received = np.choose(g, [z, 1, 0])
        y = make_target(assigned=z, received=received, time=np.minimum(t, c), event=t <= c)
        for learner, found in errors.items():
            model = PrincipalSurvival(
                times=1, propensity_model=learner, random_state=0, inference="influence"
            )
            found += [*model.fit(X, y).result_.effects().estimate[1:]]
    default, mixed = map(np.linalg.norm, errors.values())
    assert mixed < 1.1 * default
