"""Data as it really comes, and the errors for data that cannot be used."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError

from pscausal import PrincipalSurvival, make_target
from pscausal.datasets import make_trial
from pscausal.exceptions import OverlapWarning, SeparationWarning, SupportWarning
from tests.helpers import TIMES, changed, curves

COLUMNS = {"assigned": [0, 1, 1], "received": [0, 1, 0], "time": [0, 1, 2.5], "event": [1, 0, 1]}


def cell(y, assigned, received):
    return (y["assigned"] == assigned) & (y["received"] == received)


@pytest.mark.parametrize(
    "flag",
    [
        [False, True, True],
        [0.0, 1.0, 1.0],
        ["no", "YES", " yes"],
        ["N", "y", "Y"],
        ["FALSE", "true", "True"],
        ["0", 1, True],
        pd.Series([0, 1, 1], dtype="Int8", index=[9, 9, 2]),
        pd.Series([False, True, True], dtype="boolean"),
        pd.Categorical(["n", "y", "y"], categories=["y", "unused", "n"]),
        pl.Series(["n", "y", "y"]),
    ],
)
def test_flags_in_any_usual_form(flag):
    assert_array_equal(make_target(**(COLUMNS | {"assigned": flag})), make_target(**COLUMNS))


def test_timedeltas_are_days():
    time = pd.to_timedelta([0, 24, 60], unit="h")
    for form in (time, pd.Series(time), time.to_numpy(), list(time.to_pytimedelta())):
        assert_array_equal(make_target(**(COLUMNS | {"time": form})), make_target(**COLUMNS))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"assigned": [1, 2, 2]}, r"assigned.*1, 2.*column == 2"),
        ({"assigned": [0, 1, 2]}, "0, 1, 2.*recode"),
        ({"received": ["drug", "placebo", "drug"]}, "'drug', 'placebo'"),
        ({"event": [1, None, np.nan]}, "event has 2 missing"),
        ({"time": [1, np.inf, 2]}, "time has 1 infinite"),
        ({"time": [-1, -2, 2]}, "time has 2 negative"),
        ({"time": ["1", "soon", "2"]}, "time must be numeric"),
        ({"time": pd.to_datetime(["2020-01-01"] * 3)}, "dates, not durations"),
        ({"time": [1, 2]}, "event has 3, time has 2"),
        ({"event": "died"}, "the column itself"),
    ],
)
def test_bad_targets_name_field_and_remedy(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_target(**(COLUMNS | change))


UNTIDY = {
    "strings": lambda X, y: X.assign(x1=np.where(X.x1, "a", "b")),
    "categories": lambda X, y: X.assign(x1=pd.Categorical(X.x1, categories=[5.0, 1.0, 0.0])),
    "booleans": lambda X, y: X.assign(x1=X.x1 > 0),
    "nullable": lambda X, y: X.convert_dtypes(),
    "objects": lambda X, y: X.astype(object),
    "constant": lambda X, y: X.assign(k=0.1, s="same"),
    "duplicate": lambda X, y: X.assign(again=X.x2 * 3 - X.x3),
    "duplicate name": lambda X, y: pd.concat([X, X.x2], axis=1),
    "all dummies": lambda X, y: pd.get_dummies(X, columns=["x1"]),
    "year and dollars": lambda X, y: X.assign(x1=X.x1 + 2019, x2=X.x2 * 3e4 + 5e4),
    "dates": lambda X, y: X.assign(x1=pd.Timestamp("2020-01-01") + pd.to_timedelta(X.x1, unit="D")),
    "index": lambda X, y: X.set_axis(np.arange(len(X))[::-1] // 3),
    "array": lambda X, y: X.to_numpy(),
    "mixed lists": lambda X, y: X.assign(x1=np.where(X.x1, "a", "b")).to_numpy().tolist(),
    "sparse": lambda X, y: sparse.csr_array(X.to_numpy()),
    "polars": lambda X, y: pl.from_pandas(X.assign(x1=np.where(X.x1, "a", "b"))),
}


@pytest.mark.parametrize("form", UNTIDY)
def test_untidy_covariates_give_the_tidy_estimates(trial, form):
    X, y = trial
    assert_allclose(curves(UNTIDY[form](X, y), y), curves(X, y), atol=1e-8)


def test_a_data_frame_serves_as_y_and_inputs_are_not_modified(trial):
    X, y = trial
    frame, weight = pd.DataFrame(y).assign(other=1), np.linspace(1, 2, len(y))
    before = X.copy(), frame.copy(), weight.copy()
    assert_array_equal(curves(X, frame, sample_weight=weight), curves(X, y, sample_weight=weight))
    assert X.equals(before[0]) and frame.equals(before[1]) and (weight == before[2]).all()


def test_later_changes_to_the_inputs_do_not_reach_the_model(trial):
    X, y = trial[0].to_numpy().copy(), trial[1].copy()
    model = PrincipalSurvival(times=TIMES).fit(X, y)
    before = model.balance()
    X[:], y["assigned"] = 0, 0
    assert model.balance().equals(before)


def test_a_column_constant_in_a_cell_is_left_out_there(trial):
    X, y = trial
    extra = X.assign(k=np.where(cell(y, 0, 1), 1.0, np.sin(np.arange(len(X)))))
    fits = [
        PrincipalSurvival(times=TIMES).fit(data, y).predict_survival(data, 0, "always_taker")
        for data in (X, extra)
    ]
    assert_allclose(*fits, atol=1e-10)


@pytest.mark.parametrize("cv", [None, 3])
def test_a_level_in_one_cell_or_fold_only(trial, cv):
    X, y = trial
    site = np.array(["a", "b"] * 1000, dtype=object)
    site[np.flatnonzero(cell(y, 0, 1))[0]] = "lonely"
    assert_allclose(curves(X.assign(site=site), y, cv=cv), curves(X, y, cv=cv), atol=0.01)


def test_missing_covariates_are_refused_only_where_a_default_learner_needs_them(trial):
    X, y = trial
    gappy = X.assign(a=X.x2.mask(X.index < 3), b=["u", None] * 1000)
    with pytest.raises(ValueError, match=r"'a' \(3 rows\), 'b' \(1,000 rows\).*Impute"):
        curves(gappy, y)
    chosen = dict.fromkeys(["propensity", "principal", "outcome", "censoring"], list(X))
    assert_array_equal(curves(gappy, y, covariates=chosen), curves(X, y))


def test_separation_in_a_small_cell_gives_finite_estimates_and_one_warning(trial):
    X, y = trial
    kept = ~cell(y, 0, 1) | (np.cumsum(cell(y, 0, 1)) <= 12)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(X), 15))).add_prefix("n")
    with pytest.warns(SeparationWarning) as caught:
        found = curves(X.join(noise)[kept], y[kept])
    (message,) = [str(w.message) for w in caught if w.category is SeparationWarning]
    assert "outcome model in cell (assigned=0, received=1)" in message
    assert np.isfinite(found).all()


@pytest.mark.parametrize(
    "empty", [None, np.empty((2000, 0)), pd.DataFrame(), pd.DataFrame(index=range(2000))]
)
def test_no_covariates_in_any_form(trial, empty):
    X, y = trial
    nothing = dict.fromkeys(["propensity", "principal", "outcome", "censoring"], [])
    assert_allclose(curves(empty, y), curves(X, y, covariates=nothing))


@pytest.mark.parametrize(
    ("receipt", "strata", "words"),
    [
        (np.minimum, ("complier", "never_taker"), "no always-takers"),
        (np.maximum, ("complier", "always_taker"), "no never-takers"),
        (lambda z, s: z, ("complier",), "perfect compliance"),
    ],
)
def test_the_pattern_of_compliance_is_detected(trial, receipt, strata, words):
    X, y = trial
    model = PrincipalSurvival(times=TIMES).fit(
        X, changed(y, received=receipt(y["assigned"], y["received"]))
    )
    assert model.strata_ == tuple(model.predict_strata(X)) == strata
    assert words in model.result_.summary()
    assert model.result_.effects().notna().all(axis=None)
    assert model.result_.strata().estimate.sum() == pytest.approx(1)


def test_the_two_one_sided_patterns_mirror_each_other(trial):
    X, y = trial
    y = changed(y, received=y["assigned"] * y["received"])
    mirrored = changed(y, assigned=1 - y["assigned"], received=1 - y["received"])
    assert_allclose(
        curves(X, mirrored).reshape(2, 2, 3, 2)[:, ::-1],
        curves(X, y).reshape(2, 2, 3, 2),
        atol=1e-9,
    )


def test_a_cell_without_events_has_survival_one_and_says_so(trial):
    X, y = trial
    y = changed(y, event=np.where(cell(y, 0, 1), False, y["event"] | cell(y, 1, 0)))
    result = PrincipalSurvival(times=TIMES).fit(X, y).result_
    rows = result.survival(band=True).query("stratum == 'always_taker' and arm == 0")
    assert_array_equal(rows[["estimate", "std_error", "lower", "upper"]], [[1, 0, 1, 1]] * 3)
    assert any("Nobody in cell (assigned=0, received=1)" in note for note in result.notes)


def test_before_any_event_the_effect_is_zero_with_p_value_one(trial):
    result = PrincipalSurvival(times=[0, 1]).fit(*trial).result_
    first = result.effects(band=True).query("time == 0")
    assert_array_equal(first[["estimate", "std_error", "p_value"]], [[0, 0, 1]] * 3)
    assert result.tests().notna().all(axis=None)


def test_one_arm_and_reversed_coding_are_refused_with_the_cause(trial):
    X, y = trial
    for bad, message in [
        (changed(y, assigned=1), "one arm"),
        (changed(y, received=1 - y["received"]), "complier share is -0.*reversed"),
        (changed(y, received=1 - y["assigned"]), "no compliers.*reversed"),
    ]:
        with pytest.raises(ValueError, match=message):
            curves(X, bad)


def test_a_weak_instrument_and_late_times_warn_with_the_figure(trial):
    X, y = trial
    received = np.where(np.arange(len(y)) % 25 == 0, y["assigned"], np.arange(len(y)) % 2)
    with pytest.warns(SupportWarning, match=r"complier share is 0\.0"):
        curves(X, changed(y, received=received))
    with pytest.warns(SupportWarning, match=r"run to 500.*ends at \d"):
        curves(X, y, times=[1, 500])


def test_clipping_is_counted_and_a_zero_probability_is_never_divided_by(trial):
    with pytest.warns(OverlapWarning, match="clip=0.3"):
        model = PrincipalSurvival(times=TIMES, clip=0.3).fit(*trial)
    assert model.diagnostics_.clipped.set_index("nuisance").rows["censoring"] > 0
    with pytest.raises(ValueError, match="probability 0.*Set clip"):
        curves(*trial, propensity_model=1e-14, clip=0)


def test_a_covariate_that_gives_the_arm_away_warns(trial):
    X, y = trial
    with pytest.warns(OverlapWarning, match="decide the assignment of 2,000 of 2,000"):
        curves(X.assign(dose=y["assigned"]), y)


@pytest.mark.parametrize("seed", range(4))
def test_a_marginal_model_is_never_called_worse_than_a_constant(seed):
    y = make_trial(800, randomized=True, random_state=seed)[1]
    model = PrincipalSurvival(times=1, cv=5, random_state=0).fit(None, y)
    assert_allclose(model.diagnostics_["losses"].loss, model.diagnostics_.losses.constant_loss)
    assert model.diagnostics_.warnings == []


def test_a_well_behaved_trial_raises_no_warning(trial):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = PrincipalSurvival(times=TIMES).fit(*trial)
    assert model.diagnostics_.warnings == []
    assert model.diagnostics_.cells.rows.sum() == 2000
    assert model.diagnostics_.negative_complier_scores == (model.fitted_scores().complier < 0).sum()


def test_reporting_times_are_sorted_distinct_and_round(trial):
    X, y = trial
    assert PrincipalSurvival(times=[3, 1, 3]).fit(X, y).times_.tolist() == [1, 3]
    assert PrincipalSurvival(times=2).fit(X, y).times_.tolist() == [2]
    times = PrincipalSurvival().fit(X, changed(y, time=np.ceil(y["time"] * 100))).times_
    assert 7 <= len(times) <= 14 and (times % 10 == 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [-1]}, "negative"),
        ({"times": []}, "empty"),
        ({"times": np.arange(6000)}, "limits are 5,000 times"),
        ({"method": "robust"}, "method must be one of"),
        ({"estimand": "mean"}, "estimand must be"),
        ({"clip": 0.7}, "clip must be"),
        ({"n_knots": 0}, "n_knots"),
        ({"n_bootstrap": 1}, "n_bootstrap"),
        ({"n_repeats": 3}, "cross-fitting, which is off"),
        ({"cv": 1}, "cv must be"),
        ({"cv": "five"}, "cv must be"),
        ({"propensity_model": 1}, "known propensity"),
        ({"covariates": ["x1"]}, "must be a dict"),
        ({"covariates": {"outcomes": ["x1"]}}, "Did you mean 'outcome'"),
        ({"covariates": {"outcome": ["X1"]}}, "Did you mean 'x1'"),
        ({"propensity_model": 0.5, "covariates": {"propensity": ["x1"]}}, "known propensity"),
        ({"sample_weight": np.ones(3)}, "sample_weight has 3 rows"),
        ({"sample_weight": -np.ones(2000)}, "negative"),
        ({"groups": np.zeros(2000)}, "one cluster"),
        ({"groups": [None] * 2000}, "groups has 2,000 missing"),
    ],
)
def test_bad_options_name_cause_and_remedy(trial, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        curves(*trial, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X[:-1], "y has 2,000 rows but X has 1,999"),
        (lambda X: X.x1, "two dimensions"),
        (lambda X: X.assign(id=[f"P{k}" for k in X.index]), "'id'.*identifier"),
        (lambda X: X.assign(x2=X.x2.mask(X.index == 0, np.inf)), "'x2'.*infinite"),
        (lambda X: X.assign(x2=["?", *X.x2[1:]]), r"'x2' mixes.*'\?'"),
        (lambda X: np.zeros((2000, 2001)), "limits are 2,000 columns"),
    ],
)
def test_bad_covariates_name_cause_and_remedy(trial, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        curves(change(trial[0]), trial[1])


def test_a_failed_refit_leaves_no_stale_result(trial):
    X, y = trial
    model = PrincipalSurvival(times=TIMES).fit(X, y)
    with pytest.raises(ValueError, match="one arm"):
        model.fit(X, changed(y, assigned=0))
    assert not hasattr(model, "result_")
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_memory_is_far_below_rows_by_distinct_times():
    X, y = make_trial(40_000, random_state=0)
    tracemalloc.start()
    PrincipalSurvival(times=TIMES).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # one cell's rows × times would be 800 MB
