"""What the three methods share, and how they meet the rest of the package."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from pscausal import IntentionToTreat, plot, pool
from pscausal._summaries.arms import compare_arms
from pscausal.crossover import RankPreserving, TwoStage
from pscausal.crossover._histories import Histories
from pscausal.crossover._unadjusted import Unadjusted
from pscausal.datasets import make_progression_trial, true_progression_survival
from pscausal.exceptions import InferenceWarning, SupportWarning
from pscausal.report import write_report

from ..helpers import changed

TIMES = ("time", "switch_time", "progression_time", "cutoff_time")


def curves(kind, X, y, visits, **options):
    model = kind(**{"times": [6, 12], "n_bootstrap": 0} | options).fit(X, y, visits=visits)
    return model.result_.survival().estimate.to_numpy()


@pytest.mark.parametrize("design", [{}, {"wait": 0, "both_arms": True}], ids=str)
def test_each_method_finds_the_curves_that_assignment_misses(kind, design):
    X, y, visits = make_progression_trial(5000, time_ratio=2, random_state=1, **design)
    truth = true_progression_survival(18, time_ratio=2).survival.to_numpy()
    assert np.abs(curves(kind, X, y, visits, times=18) - truth).max() < 0.035  # 2.5 errors
    assert curves(Unadjusted, X, y, visits, times=18)[0] - truth[0] > 0.08


def test_limits_hold_the_estimate_and_the_summaries_agree_with_the_result(fitted):
    effects, table = fitted.result_.effects(), fitted.summaries().set_index("measure")
    assert ((effects.lower < effects.estimate) & (effects.estimate < effects.upper)).all()
    last = effects.iloc[-1][["estimate", "upper", "lower"]].tolist()
    assert (-table.loc["risk_difference", ["estimate", "lower", "upper"]]).tolist() == last
    means = fitted.result_at(12, "rmst").effects().iloc[0]
    assert table.loc["rmst_difference", "estimate"] == pytest.approx(means.estimate)
    assert table.loc["rmst_difference", "lower"] == pytest.approx(means.lower)
    assert "had nobody switched" in fitted.result_.summary()
    assert fitted.result_.tests().hypothesis.tolist() == ["no effect: all"]
    band = fitted.result_.survival(band=True)
    assert (band.lower <= fitted.result_.survival().lower).all()


def test_the_summaries_of_plain_curves_are_kaplan_meiers_and_coxs(small):
    X, y, _ = small
    model = Unadjusted(times=y["time"].max(), n_bootstrap=200, random_state=0).fit(None, y)
    table, plain = model.summaries(30).set_index("measure"), compare_arms(y, None, None)
    usual = IntentionToTreat(times=30).fit(None, y).summaries().set_index("measure")
    assert list(table) == list(usual) and table.index.tolist() == usual.index.tolist()
    assert table.estimate.tolist() == pytest.approx(usual.estimate.tolist(), rel=0.02)
    for side in ("lower", "upper"):  # percentiles beside analytic limits
        width = (usual.upper - usual.lower).abs()
        assert ((table[side] - usual[side]).abs() < 0.3 * width).drop("number_needed").all()
    medians = table.loc["median_difference"]
    assert medians[["arm0", "arm1"]].tolist() == usual.loc[medians.name, ["arm0", "arm1"]].tolist()
    for midpoint in plain.arms["median"]:  # both curves rest at a half
        assert f"R gives the midpoint, {midpoint:g}" in medians.note


def test_a_median_that_is_not_reached_has_only_a_lower_limit(fitted):
    row = fitted.summaries(4).set_index("measure").loc["median_difference"]
    assert np.isnan(row.estimate) and "not reached" in row.note
    assert (row.arm0_lower, row.arm0_upper, row.lower, row.upper) == (4, np.inf, -np.inf, np.inf)


def test_other_times_and_restricted_means_equal_a_fresh_fit(fitted, small):
    X, y, visits = small
    fresh = clone(fitted).set_params(times=[3, 9], estimand="rmst").fit(X, y, visits=visits)
    pd.testing.assert_frame_equal(
        fitted.result_at([3, 9], "rmst").effects(), fresh.result_.effects()
    )
    steps = fresh.diagnostics_.curves.query("curve == 'adjusted' and arm == 0 and time < 9")
    area = steps.survival @ np.diff(steps.time, append=9)
    assert fresh.result_.survival().estimate[1] == pytest.approx(area)


def test_jobs_change_no_number_and_a_bar_shows_progress(fitted, small, capsys):
    X, y, visits = small
    twin = clone(fitted).set_params(n_jobs=2, verbose=True).fit(X, y, visits=visits)
    pd.testing.assert_frame_equal(twin.summaries(), fitted.summaries(), check_exact=True)
    assert "39/39" in capsys.readouterr().err


def test_the_unit_of_time_the_order_of_rows_and_the_kind_of_table_change_nothing(kind, small):
    X, y, visits = small
    days = changed(y, **{name: np.ceil(30 * y[name]) for name in TIMES})
    days["event"] &= days["time"] != days["progression_time"]
    visits = visits.assign(time=np.ceil(30 * visits.time))
    expected = curves(kind, X, days, visits, times=[180, 360])

    years = changed(days, **{name: days[name] / 365.25 for name in TIMES})
    in_years = visits.assign(time=visits.time * (1 / 365.25))
    times = np.array([180, 360]) / 365.25
    assert curves(kind, X, years, in_years, times=times) == pytest.approx(expected, abs=1e-7)

    order = np.random.default_rng(0).permutation(len(y))
    labelled = X.set_axis([f"p{k}" for k in X.index]).iloc[order]
    shuffled = visits.assign(person="p" + visits.person.astype(str)).sample(frac=1, random_state=0)
    found = curves(kind, labelled, days[order], shuffled, times=[180, 360])
    assert found == pytest.approx(expected, abs=1e-7)

    tables = pl.DataFrame(X.to_dict("list")), days, pl.DataFrame(visits.to_dict("list"))
    assert curves(kind, *tables, times=[180, 360]) == pytest.approx(expected, abs=1e-7)
    lasting = visits.assign(time=pd.to_timedelta(visits.time, unit="D"))
    found = curves(kind, X.to_numpy(), days, lasting, times=[180, 360])
    assert found == pytest.approx(expected, abs=1e-7)


def test_exchanging_the_arms_exchanges_the_curves(kind, small):
    X, y, visits = small
    other = changed(y, assigned=1 - y["assigned"], received=1 - y["received"])
    options = {"recensor": False} if kind is RankPreserving else {}  # which is not symmetric
    found, expected = (curves(kind, X, own, visits, **options) for own in (other, y))
    assert np.roll(found, 2) == pytest.approx(expected, abs=1e-6)


def test_copies_within_clusters_do_not_narrow_the_limits(fitted, small):
    X, y, visits = small
    copies = pd.concat([X] * 3, ignore_index=True), np.tile(y, 3)
    visits = pd.concat([visits.assign(person=visits.person + k * len(y)) for k in range(3)])
    model = clone(fitted).fit(*copies, groups=np.tile(X.index, 3), visits=visits)
    errors = [own.result_.effects().std_error for own in (model, fitted)]
    assert (errors[0] / errors[1]).between(0.9, 1.1).all()
    if hasattr(model, "psi_"):
        widths = [own.psi_.upper - own.psi_.lower for own in (model, fitted)]
        assert (widths[0] / widths[1]).between(0.85, 1.15).all()


def test_a_resample_keeps_each_arms_size_and_each_cluster_whole(small):
    X, y, _ = small
    drawn = Histories.from_target(X, y, None).resample(0)
    assert drawn.arm.sum() == y["assigned"].sum() and len(drawn) == len(y)
    assert 0.55 < len(set(drawn.person)) / len(y) < 0.72
    drawn = Histories.from_target(X, y, X.index // 10).resample(0)
    copies = np.bincount(drawn.person, minlength=len(y)).reshape(-1, 10)
    assert (copies == copies[:, :1]).all() and copies.max() > 1


def test_there_is_no_estimate_past_the_adjusted_follow_up(small):
    X, y, _ = small
    with pytest.warns(SupportWarning, match="arm 0 is followed only to .* no estimate at 39"):
        model = RankPreserving(times=[6, 39], n_bootstrap=39, random_state=0).fit(None, y)
    assert model.result_.effects().estimate.isna().tolist() == [False, True]
    assert model.summaries().query("measure != 'median_difference'").estimate.isna().all()
    with pytest.warns(SupportWarning, match="arm 0 has only . at risk"):
        model.result_at(model.adjusted_data_.query("assigned == 0").time.nlargest(3).min())
    assert RankPreserving(n_bootstrap=0).fit(None, y).diagnostics_.at_risk.n_risk.min() >= 14


def test_failed_replicates_are_counted_and_too_many_leave_no_limits(small):
    X, y, visits = small
    switchers = np.flatnonzero((y["assigned"] == 1) & (y["received"] == 0) & y["event"])
    for kept, has_limits in ((4, True), (1, False)):
        few = y.copy()
        few["event"][switchers[kept:]] = False
        with pytest.warns(InferenceWarning, match=r"\d+ of 79 bootstrap replicates failed"):
            model = TwoStage(times=6, n_bootstrap=79, random_state=0).fit(X, few, visits=visits)
        assert "In arm 1, nobody who switched" in model.diagnostics_.bootstrap_failures.cause[0]
        assert model.result_.effects().lower.notna().all() == has_limits
        assert model.psi_.lower.notna().all() == has_limits


def test_without_a_bootstrap_the_result_says_why_it_has_no_limits(kind, small):
    model = kind(n_bootstrap=0).fit(*small[:2])
    assert model.result_.survival().lower.isna().all() and "n_bootstrap" in model.result_.notes[0]
    assert model.summaries().note.str.contains("no limits").all()


def test_a_fit_can_be_pickled_repeated_and_refitted(fitted, small):
    X, y, visits = small
    twin = pickle.loads(pickle.dumps(fitted))
    pd.testing.assert_frame_equal(twin.summaries(), fitted.summaries())
    assert {"person", "assigned", "event", "age", "ecog"} < set(twin.adjusted_data_)
    twin.set_params(n_bootstrap=0).fit(X[:200], y[:200], visits=visits.query("person < 200"))
    assert twin.adjusted_data_.person.nunique() == 200
    with pytest.raises(ValueError, match="Nobody switched"):
        twin.fit(X, changed(y, received=y["assigned"], switch_time=np.nan))
    with pytest.raises(NotFittedError):
        twin.summaries()


def test_gaps_can_be_marked_imputed_in_a_pipeline_or_pooled(small):
    X, y, visits = small
    gaps, model = X.mask(X.age > 77), TwoStage(times=12, n_bootstrap=19, random_state=0)
    with pytest.raises(ValueError, match=r"missing values in 'age', 'ecog', for \d+ people \(\d"):
        model.fit(gaps, y, visits=visits)
    marked = clone(model).set_params(missing="indicator").fit(gaps, y, visits=visits)
    assert "age missing" in marked.diagnostics_.models.term.tolist()
    fits = [
        make_pipeline(SimpleImputer(strategy=how), clone(model)).fit(
            gaps, y, twostage__visits=visits
        )
        for how in ("mean", "most_frequent")
    ]
    each = [fit[-1].result_.effects().estimate.item() for fit in fits]
    assert pool(fits).effects().estimate.item() == pytest.approx(np.mean(each))
    with pytest.raises(ValueError, match="differ in recensor"):
        pool([marked, clone(marked).set_params(recensor=False).fit(gaps, y, visits=visits)])


def test_the_plots_draw_the_fits_own_numbers(fitted, tmp_path):
    (ax,) = plot.adjusted(fitted, risk=True, arm_labels=["A", "_$B"], ax=Figure().subplots())
    own = fitted.diagnostics_.curves.query("curve == 'adjusted' and arm == 1")
    assert ax.lines[1].get_ydata() == pytest.approx(1 - own.survival)
    assert len(ax.get_legend().get_texts()) == 4
    (ax,) = plot.effects(fitted, ax=Figure().subplots())
    assert ax.lines[1].get_ydata() == pytest.approx(fitted.result_.effects().estimate)
    for draw, name in ((plot.z_curve, "RankPreserving"), (plot.weights, "CensoringWeights")):
        if type(fitted).__name__ != name:
            with pytest.raises(TypeError, match=f"fitted {name}"):
                draw(fitted)
            continue
        left, right = draw(fitted, ax=Figure().subplots(1, 2))
        shown = left.lines[3] if draw is plot.z_curve else right.lines[0]
        table = getattr(fitted, "z_curve_", None)
        expected = (
            fitted.diagnostics_.weights.query("arm == 0").effective_size
            if table is None
            else table.z
        )
        assert shown.get_ydata() == pytest.approx(expected)
    with pytest.raises(TypeError, match="run the command pscausal crossover"):
        write_report(fitted, tmp_path / "report.html")


@pytest.mark.parametrize("dtype", [bool, "boolean", "Int64", "category", str])
def test_the_way_a_measurement_is_stored_changes_nothing(small, dtype):
    X, y, visits = small
    found = curves(TwoStage, X, y, visits.astype({"severe": dtype}))
    assert found == pytest.approx(curves(TwoStage, X, y, visits), abs=1e-7)


def test_changing_x_after_a_fit_does_not_change_its_adjusted_data(small):
    X = small[0].copy()
    model = TwoStage(n_bootstrap=0).fit(X, small[1])
    X["age"] = 0
    assert model.adjusted_data_.age.equals(small[0].age)
