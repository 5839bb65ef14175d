"""Bootstrap, bands, scales, tests, weights, clusters and the comparators."""

import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival, make_target
from pscausal.datasets import make_trial, true_survival
from pscausal.exceptions import BootstrapError, InferenceWarning
from pscausal.learners import CoxPH
from tests.helpers import TIMES, changed, curves

LIMITS = ["estimate", "std_error", "lower", "upper"]


@pytest.fixture(scope="module")
def bootstrapped(trial):
    return PrincipalSurvival(times=TIMES, n_bootstrap=299, random_state=0).fit(*trial)


def test_tables_are_tidy(model):
    result = model.result_
    for table, columns in [
        (result.survival(), ["stratum", "arm", "time", *LIMITS]),
        (result.effects(), ["stratum", "time", *LIMITS, "p_value"]),
        (result.strata(), ["stratum", *LIMITS, "expected_size"]),
        (result.tests(), ["hypothesis", "statistic", "p_value"]),
    ]:
        assert list(table) == columns and table.index.tolist() == list(range(len(table)))
    assert repr(result) == result.summary() and "<table" in result._repr_html_()
    table = result.effects()
    table.loc[:, "estimate"] = 9.0
    assert result.effects().estimate.max() < 1


def test_analytic_intervals_and_p_values_are_normal(model):
    table = model.result_.effects(alpha=0.1)
    assert_allclose(table.upper, table.estimate + norm.ppf(0.95) * table.std_error)
    assert_allclose(table.p_value, 2 * norm.sf(np.abs(table.estimate) / table.std_error))
    with pytest.raises(ValueError, match="alpha must be"):
        model.result_.effects(alpha=95)


def test_bootstrap_and_analytic_errors_agree_under_correct_models(model, bootstrapped):
    for view in (
        lambda r: r.survival(),
        lambda r: r.effects("risk_ratio"),
        lambda r: r.strata(),
        lambda r: r.decomposition(),
    ):
        analytic, resampled = view(model.result_), view(bootstrapped.result_)
        assert_array_equal(analytic.estimate, resampled.estimate)
        ratio = resampled.std_error / analytic.std_error
        assert ratio.between(0.85, 1.15).all() and ratio.mean() == pytest.approx(1, abs=0.06)
        assert (np.abs(resampled.upper - analytic.upper) < 0.7 * analytic.std_error).all()


def test_bootstrap_p_values_agree_with_percentile_intervals(bootstrapped):
    for alpha in (0.02, 0.05, 0.3, 0.7):
        table = bootstrapped.result_.effects(alpha=alpha)
        assert_array_equal(table.p_value <= alpha, (table.lower > 0) | (table.upper < 0))


@pytest.mark.parametrize("table", ["effects", "survival", "strata", "decomposition"])
def test_a_level_beyond_the_replicates_warns(bootstrapped, table):
    method, least = getattr(bootstrapped.result_, table), 2 / (bootstrapped.n_bootstrap + 1)
    with pytest.warns(InferenceWarning, match="at least 1,999 bootstrap") as caught:
        method(alpha=0.001)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        method(alpha=least)


def test_resampling_by_counts_equals_repeating_the_rows(trial):
    cox = CoxPH(ties="breslow")  # Efron's rule would count the copies as ties
    options = {"n_bootstrap": 5, "cv": None}
    assert_allclose(
        curves(*trial, outcome_model=cox, censoring_model=cox, **options),
        curves(*trial, **options),
        atol=1e-7,
    )


@pytest.mark.parametrize("method", ["weighting", "principal_outcome", "propensity_outcome"])
def test_singly_robust_errors_come_from_the_bootstrap_only(trial, model, method):
    result = PrincipalSurvival(times=TIMES, method=method).fit(*trial).result_
    assert (
        result.effects(band=True)[["std_error", "lower", "upper", "p_value"]].isna().all(axis=None)
    )
    assert "bootstrap" in result.summary()
    with pytest.warns(InferenceWarning, match="n_bootstrap"):
        assert result.tests().p_value.isna().all()
    ratio = curves(*trial, method=method, n_bootstrap=40)[:, 1] / model.result_.survival().std_error
    # They differ in efficiency, so single errors may be far from the multiply robust ones.
    assert (ratio > 0).all() and 0.75 < ratio.median() < 1.25


def with_always_takers(y, count):
    received = y["received"] * y["assigned"]
    received[np.flatnonzero(y["assigned"] == 0)[:count]] = 1
    return changed(y, received=received)


def test_failed_replicates_are_counted_and_above_a_tenth_are_an_error(trial):
    y = trial[1][:400]
    with pytest.warns(InferenceWarning, match=r"\d+ of 100 bootstrap replicates failed.*lost cell"):
        model = PrincipalSurvival(times=1, n_bootstrap=100, random_state=0).fit(
            None, with_always_takers(y, 3)
        )
    failed = model.diagnostics_.bootstrap_failures.replicates.sum()
    assert f"from {100 - failed} bootstrap replicates" in model.result_.summary()
    with pytest.raises(
        BootstrapError, match=r"more than 10%.*lost cell \(assigned=0, received=1\)"
    ):
        curves(None, with_always_takers(y, 1), n_bootstrap=50)


def test_bootstrap_memory_is_flat_in_the_replicates():
    X, y = make_trial(4000, random_state=0)
    kept = []
    for n_bootstrap in (4, 40):
        tracemalloc.start()
        model = PrincipalSurvival(times=TIMES, n_bootstrap=n_bootstrap).fit(X, y)
        kept.append(tracemalloc.get_traced_memory())
        tracemalloc.stop()
        del model
    assert (np.subtract(*kept[::-1]) < 36 * 8 * 4000 / 4).all()  # under a quarter column each


def test_bands_lie_between_pointwise_and_bonferroni_limits_and_repeat(trial, model, bootstrapped):
    point, band = model.result_.effects(), model.result_.effects(band=True)
    critical = (band.upper - band.estimate) / band.std_error
    assert critical.between(2.15, norm.isf(0.025 / 3)).all()
    assert_array_equal(point.p_value, band.p_value)
    assert (
        PrincipalSurvival(times=TIMES, random_state=0)
        .fit(*trial)
        .result_.effects(band=True)
        .equals(band)
    )
    wide, narrow = bootstrapped.result_.effects(band=True), bootstrapped.result_.effects()
    assert ((wide.lower <= narrow.lower) & (wide.upper >= narrow.upper)).all()
    assert_allclose(wide.upper - wide.lower, band.upper - band.lower, rtol=0.2)


def test_bands_cover_whole_curves_where_pointwise_limits_do_not():
    times = np.arange(1, 9) / 2
    truth, covered = true_survival(times).survival, {True: [], False: []}
    for seed in range(60):
        result = (
            PrincipalSurvival(times=times, random_state=seed)
            .fit(*make_trial(1000, randomized=True, random_state=seed))
            .result_
        )
        for band in covered:
            table = result.survival(band=band)
            covered[band].append(
                truth.between(table.lower, table.upper).to_numpy().reshape(6, -1).all(axis=1)
            )
    assert 0.91 < np.mean(covered[True]) < 0.985 and np.mean(covered[False]) < 0.87


@pytest.mark.parametrize("scale", ["risk_ratio", "survival_ratio"])
def test_ratios_are_of_the_reported_curves_with_limits_on_the_log_scale(model, scale):
    values = model.result_.survival().estimate.to_numpy().reshape(3, 2, 3)
    values = 1 - values if scale == "risk_ratio" else values
    table = model.result_.effects(scale)
    assert_allclose(table.estimate, (values[:, 1] / values[:, 0]).ravel())
    assert_allclose(
        table.upper, table.estimate * np.exp(norm.isf(0.025) * table.std_error / table.estimate)
    )
    assert_allclose(table.lower * table.upper, table.estimate**2)


def test_an_undefined_ratio_is_explained(trial):
    result = PrincipalSurvival(times=[0, 1]).fit(*trial).result_
    with pytest.warns(InferenceWarning, match="3 of 6 values of the risk_ratio"):
        table = result.effects("risk_ratio", band=True)
    assert table.upper.isna().tolist() == [True, False] * 3


@pytest.mark.parametrize("method", ["multiply_robust", "principal_outcome", "propensity_outcome"])
def test_rmst_is_exactly_the_area_under_the_step_curve(trial, method):
    X, y = trial[0][:300], trial[1][:300]
    steps = np.unique([0, 2, *y["time"][y["time"] < 2]])
    options = {"n_knots": None, "monotone": False, "method": method}
    area = curves(X, y, times=steps, **options)[:, 0].reshape(6, -1)[:, :-1] @ np.diff(steps)
    assert_allclose(curves(X, y, times=2, estimand="rmst", **options)[:, 0], area, atol=1e-10)


@pytest.mark.parametrize("method", ["multiply_robust", "weighting"])
def test_rmst_is_the_area_under_a_fine_curve_however_many_times_are_reported(trial, method):
    fine = np.linspace(0, 3, 301)
    area = np.trapezoid(
        curves(*trial, times=fine, monotone=False, method=method)[:, 0].reshape(6, -1), fine
    )
    alone = curves(*trial, times=3, estimand="rmst", method=method)[:, 0]
    assert_allclose(alone, area, atol=2e-3)
    assert_allclose(
        curves(*trial, times=fine[::10], estimand="rmst", method=method)[30::31, 0],
        alone,
        atol=3e-4,
    )


def test_rmst_has_its_own_ceiling_and_predictions(trial):
    model = PrincipalSurvival(times=[0, 3], estimand="rmst").fit(*trial)
    table = model.result_.survival()
    assert table.eval("0 <= lower <= estimate <= upper <= time").all() and table.estimate.max() > 1
    fine = PrincipalSurvival(times=np.linspace(0, 3, 101)).fit(*trial)
    area = np.trapezoid(fine.predict(trial[0][:5]), fine.times_)
    assert_allclose(model.predict(trial[0][:5])[:, 1], area, atol=5e-3)


def exclusion_trial(n_samples, seed):
    """Treatment halves the hazard, and assignment does nothing else."""
    rng = np.random.default_rng(seed)
    x, assigned, stratum = (
        rng.normal(size=n_samples),
        rng.integers(2, size=n_samples),
        rng.choice(3, n_samples, p=[0.5, 0.2, 0.3]),
    )
    received = np.choose(stratum, [assigned, 1, 0])
    failure, censoring = rng.exponential(2 + 2 * received), rng.exponential(8 * np.exp(0.3 * x))
    return x[:, None], make_target(
        assigned=assigned,
        received=received,
        time=np.minimum(failure, censoring),
        event=failure < censoring,
    )


def test_tests_reject_what_is_false_and_keep_what_is_true(model):
    table = (
        PrincipalSurvival(times=TIMES, random_state=0)
        .fit(*exclusion_trial(6000, 0))
        .result_.tests()
    )
    assert dict(zip(table.hypothesis, table.p_value < 0.01, strict=True)) == {
        "no effect: complier": True,
        "no effect: always_taker": False,
        "no effect: never_taker": False,
        "equal effects across strata": True,
        "exclusion restriction": False,
    }
    effects = model.result_.effects()
    largest = (
        (effects.estimate.abs() / effects.std_error).groupby(effects.stratum, sort=False).max()
    )
    assert_allclose(
        model.result_.tests().statistic[[0, 1, 2, 4]], [*largest, largest.iloc[1:].max()]
    )


@pytest.mark.parametrize(
    "options", [{}, {"cv": 2, "outcome_model": CoxPH(alpha=20)}, {"n_bootstrap": 3}]
)
def test_rescaled_weights_change_nothing(trial, options):
    weight = np.random.default_rng(0).uniform(0.5, 2, 2000)
    assert_allclose(
        curves(*trial, sample_weight=1e5 * weight, **options),
        curves(*trial, sample_weight=weight, **options),
        atol=1e-9,
    )
    assert_allclose(
        curves(*trial, sample_weight=np.full(2000, 7), **options),
        curves(*trial, **options),
        atol=1e-9,
    )


def test_sampling_weights_undo_biased_sampling_and_zero_weights_leave_rows_out(trial):
    X, y = make_trial(30_000, randomized=True, random_state=0)
    chance = np.where(y["event"] & (y["time"] < 2), 0.3, 0.9)
    kept = np.random.default_rng(0).random(len(y)) < chance
    truth = true_survival(TIMES).survival
    weighted = curves(X[kept], y[kept], sample_weight=1 / chance[kept])
    assert (np.abs(weighted[:, 0] - truth) < 3.5 * weighted[:, 1]).all()
    assert np.abs(curves(X[kept], y[kept])[:, 0] - truth).max() > 0.1
    assert_allclose(curves(X, y, sample_weight=kept / chance), weighted)


def test_tripling_rows_within_clusters_leaves_clustered_errors_alone(trial):
    X, y = trial
    groups, rows = np.arange(2000) // 4, np.tile(np.arange(2000), 3)
    clustered = curves(X, y, groups=groups)[:, 1]
    assert_allclose(curves(X.iloc[rows], y[rows], groups=groups[rows])[:, 1], clustered, rtol=0.02)
    assert_allclose(curves(X.iloc[rows], y[rows])[:, 1] * np.sqrt(3), clustered, rtol=0.15)
    resampled = curves(X.iloc[rows], y[rows], groups=groups[rows], n_bootstrap=60)[:, 1]
    assert np.mean(resampled / clustered) == pytest.approx(1, abs=0.1)
    assert_allclose(curves(X, y, groups=np.arange(2000)), curves(X, y))


def test_resamples_and_folds_depend_on_neither_cluster_labels_nor_row_order(trial):
    X, y = trial
    groups, options = np.arange(2000) % 50, {"cv": 2, "n_bootstrap": 3}
    relabelled = [f"site {group}" for group in groups[::-1]]
    assert_allclose(
        curves(X[::-1], y[::-1], groups=relabelled, **options),
        curves(X, y, groups=groups, **options),
    )


def test_few_clusters_warn(trial):
    with pytest.warns(InferenceWarning, match="only 8 clusters"):
        curves(*trial, groups=np.arange(2000) % 8)


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_full_compliance_makes_the_three_estimators_agree(trial, estimand):
    X, y = trial[0], changed(trial[1], received=trial[1]["assigned"])
    kinds = {
        PrincipalSurvival: "complier",
        IntentionToTreat: "all",
        InstrumentalVariable: "complier",
    }
    tables = [kind(times=TIMES, estimand=estimand).fit(X, y).result_.effects() for kind in kinds]
    for table, stratum in zip(tables, kinds.values(), strict=True):
        assert set(table.stratum) == {stratum}
        assert_allclose(table[LIMITS], tables[0][LIMITS], atol=1e-12)


def test_the_instrumental_variable_is_the_ratio_with_the_right_errors():
    X, y = exclusion_trial(4000, 1)
    result = InstrumentalVariable(times=TIMES).fit(X, y).result_
    share = PrincipalSurvival(times=TIMES).fit(X, y).result_.strata().estimate[0]
    assert result.strata().estimate[0] == pytest.approx(share)
    assert_allclose(
        result.effects().estimate * share,
        IntentionToTreat(times=TIMES).fit(X, y).result_.effects().estimate,
    )
    table = result.survival()
    assert (
        np.abs(table.estimate - np.exp(-table.time / (2 + 2 * table.arm))) < 3 * table.std_error
    ).all()


def test_the_instrumental_errors_include_the_shares_uncertainty():
    """Where treatment alone decides the outcome, the ratio is exact though its parts are not."""
    X, y = exclusion_trial(2000, 2)
    y = changed(y, time=1 + 2 * y["received"], event=True)
    table = InstrumentalVariable(times=2).fit(None, y).result_.effects()
    assert table.estimate[0] == pytest.approx(1)
    overall = IntentionToTreat(times=2).fit(None, y).result_.effects()
    assert table.std_error[0] < 0.01 * overall.std_error[0]


def test_the_decomposition_adds_up_to_intention_to_treat(trial, model):
    table, effects = model.result_.decomposition(), model.result_.effects()
    parts = (
        effects.estimate.to_numpy().reshape(3, 3)
        * model.result_.strata().estimate.to_numpy()[:, None]
    )
    assert_allclose(table.estimate, [*parts.ravel(), *parts.sum(axis=0)])
    overall = model.intention_to_treat().result_.effects()
    assert overall.equals(IntentionToTreat(times=TIMES).fit(*trial).result_.effects())
    assert_allclose(table.estimate[9:], overall.estimate, atol=0.01)
    assert_allclose(table.std_error[9:], overall.std_error, rtol=0.08)
