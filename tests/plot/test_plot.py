"""Plots draw the tables' numbers, on the caller's axes, and leave matplotlib as it was."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival, plot, sensitivity
from pscausal.plot._at_risk import round_times
from tests.helpers import changed


@pytest.fixture(autouse=True)
def untouched_settings():
    matplotlib.use("agg")
    before = dict(matplotlib.rcParams)
    yield
    plt.close("all")
    assert dict(matplotlib.rcParams) == before


def test_effects_and_curves_show_the_tables_with_the_users_labels(model):
    labels = {
        "stratum_labels": {"never_taker": "Paid $5 or $10"},
        "arm_labels": ["Placebo", "Drug"],
    }
    axes = plot.effects(model.result_, band=True, **labels)
    table = model.result_.effects(band=True).query("stratum == 'never_taker'")
    assert_allclose(axes[2].lines[-1].get_ydata(), table.estimate)
    assert axes[2].collections[0].get_paths()[0].vertices[:, 1].max() == table.upper.max()
    assert axes[2].get_title() == r"Paid \$5 or \$10" and "Drug − Placebo" in axes[0].get_ylabel()
    axes = plot.survival(model.result_, **labels)
    assert [text.get_text() for text in axes[0].get_legend().get_texts()] == ["Placebo", "Drug"]
    assert_allclose(axes[0].lines[1].get_ydata(), model.result_.survival().estimate[3:6])


def test_given_axes_are_used_and_returned_without_pyplot(model):
    for draw, source, count in [
        (plot.effects, model, 3),
        (plot.balance, model, 3),
        (plot.overlap, model, 4),
    ]:
        given = Figure().subplots(1, count)
        assert list(draw(source, ax=given)) == list(given) and all(ax.has_data() for ax in given)
    assert plot.survival(model, strata="complier", ax=Figure().subplots())[0].has_data()
    assert plt.get_fignums() == []
    with pytest.raises(ValueError, match="1 × 3 panels, but ax holds 1"):
        plot.effects(model, ax=Figure().subplots())


def test_the_love_plot_pairs_each_name_with_its_smds(model):
    axes, table = plot.balance(model), model.balance().query("stratum == 'never_taker'")
    line, _, weighted = axes[2].lines
    names = np.array([label.get_text() for label in axes[0].get_yticklabels()])
    assert line.get_xdata()[0] == 0.2
    assert dict(zip(names[weighted.get_ydata()], weighted.get_xdata(), strict=True)) == dict(
        zip(table.covariate, table.weighted, strict=True)
    )


def test_shared_axes_keep_the_row_names(model):
    axes = plot.balance(model, ax=Figure().subplots(1, 3, sharey=True))
    assert {label.get_text() for label in axes[0].get_yticklabels()} == {
        "x1",
        "x2",
        "x3",
        "x4",
        "x5",
    }


def test_a_result_without_errors_or_with_one_time_still_plots(trial):
    axes = plot.effects(
        PrincipalSurvival(inference="influence", times=2, method="weighting").fit(*trial)
    )
    assert "interval" not in axes[0].get_ylabel() and axes[0].has_data()


def test_small_multiples_have_a_row_per_stratum_and_a_column_per_setting(model):
    axes = plot.sensitivity(sensitivity.grid(model, zeta=[0, 0.1]))
    assert axes.shape == (4, 2) and axes[0, 1].get_title() == "ζ = 0.1"
    with pytest.raises(ValueError, match="kind='contour'"):
        plot.sensitivity(sensitivity.grid(model, xi0=np.arange(9) / 10))


@pytest.mark.parametrize(("scale", "null"), [("risk_difference", 0), ("risk_ratio", 1)])
def test_the_line_of_no_effect_suits_the_grids_scale(plain, scale, null):
    axes = plot.sensitivity(sensitivity.grid(plain, scale=scale), strata="complier")
    assert list(axes[0, 0].lines[0].get_ydata()) == [null, null]


def test_the_contours_zero_line_passes_through_the_tipping_point(model):
    table = sensitivity.grid(model, xi0=np.linspace(-1.6, 0.4, 21), xi1=[-0.2, 0, 0.2])
    (ax,) = plot.sensitivity(
        table, kind="contour", strata="complier", benchmarks=sensitivity.benchmark(model)
    )
    points = ax.collections[1].get_paths()[0].vertices
    tipping = sensitivity.tipping_point(model, "xi0", stratum="complier").value[0]
    assert points[np.abs(points[:, 1]).argmin(), 0] == pytest.approx(tipping, abs=0.01)
    assert len(ax.lines[0].get_xdata()) == 5 and len(ax.texts) == 3


def test_risk_starts_at_zero_above_the_counts_of_the_strata_cells(model):
    options = {"risk": True, "at_risk": True, "time_unit": "years"}
    (ax,) = plot.survival(model, strata="never_taker", **options)
    line = ax.lines[1]
    assert line.get_drawstyle() == "steps-post" and line.get_xydata()[0].tolist() == [0, 0]
    assert len(times := line.get_xdata()[1:]) > 90 and times[-1] >= model.times_[-1]
    risk = model.result_at(times).risk().query("stratum == 'never_taker' and arm == 1")
    assert_allclose(line.get_ydata()[1:], risk.estimate)
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(risk.upper.max())
    assert ax.get_xlabel() == "Time (years)" and ax.get_xticks()[0] == 0
    counts = model.at_risk(ax.get_xticks()).query("received == 0")
    assert [text.get_text() for text in ax.texts if text.get_text()[0].isdigit()] == [
        f"{row.n_risk:,}\n{row.censored:,}\n{row.events:,}" for row in counts.itertuples()
    ]
    with pytest.raises(TypeError, match="Pass the fitted model"):
        plot.survival(model.result_, at_risk=True)


def test_an_analysis_by_arm_is_counted_by_arm(model):
    (ax,) = plot.survival(model.intention_to_treat(), at_risk=True)
    assert {"Assigned Arm 0", "Assigned Arm 1"} <= {text.get_text() for text in ax.texts}


def test_the_forest_names_the_arms_the_unit_and_the_assumptions(model):
    table = model.result_.effects().assign(analysis="Strata", assumes="no defiers")
    labels = {"arm_labels": ["A", "B"], "stratum_labels": {"complier": "Takers"}}
    (ax,) = plot.forest(table, time=1, time_unit="year", **labels)
    assert ax.get_xlabel() == "Difference, B − A, at 1 year"
    assert ax.get_yticklabels()[0].get_text() == "Strata: Takers"
    assert [text.get_text() for text in ax.texts] == [
        *["no defiers"] * 3,
        "← fewer events with A",
        "fewer events with B →",
    ]


@pytest.mark.parametrize(
    ("scale", "arm"),
    [("difference", 1), ("risk_difference", 0), ("risk_ratio", 0), ("survival_ratio", 1)],
)
def test_an_effect_says_which_arm_has_fewer_events(model, scale, arm):
    assert (
        plot.effects(model.result_, scale=scale)[0].texts[0].get_text()
        == f"↑ fewer events with Arm {arm}"
    )


def test_an_interval_without_ends_runs_to_the_edges(model):
    table = model.result_.effects().query("time == 1")
    table.loc[0, ["lower", "upper"]] = -np.inf, np.inf
    (ax,) = plot.forest(table)
    assert tuple(ax.lines[-1].get_xdata()) == ax.get_xlim()


def test_curves_run_past_the_last_round_time_where_events_crowd_there(trial):
    y = trial[1]
    y = changed(y, time=np.random.default_rng(0).normal(275, 7, len(y)).round())
    model = PrincipalSurvival(times=260, inference="influence").fit(None, y)
    ax = plot.survival(model, strata="complier", at_risk=True)[0]
    end = ax.lines[0].get_xdata()[-1]
    assert 282 <= end < ax.get_xlim()[1]
    assert ax.get_xticks().tolist() == [0, 65, 130, 195, 260]


@pytest.mark.parametrize("start", [0, 0.7])
def test_ticks_are_few_and_cover_most_of_any_span(start):
    for end in start + np.geomspace(1e-3, 1e4, 150):
        for part in (0.05, 0.55, 1):
            ticks = round_times(np.array([start + part * (end - start)]), start, end)
            assert 3 <= len(ticks) <= 6 and ticks[0] == start
            assert 0.7 < (ticks[-1] - start) / (end - start) < 1 + 1e-6


def test_a_grid_names_the_arm_with_fewer_events_and_the_landmark(plain):
    table = sensitivity.grid(plain, xi0=[0, 0.01], xi1=[0, 0.01], scale="risk_difference")
    words = {"strata": "complier", "arm_labels": ["Placebo", "Drug"], "landmark": 0.5}
    ax = plot.sensitivity(table, **words)[0, 0]
    assert ax.texts[0].get_text() == "↑ fewer events with Placebo"
    assert "conditional on reaching time 0.5" in ax.get_ylabel()
    bar = plot.sensitivity(table, kind="contour", **words)[0].figure.axes[-1]
    assert bar.get_ylabel().endswith("time 0.5\nfewer events with Placebo →")


def test_long_names_get_short_headings_above_the_counts(model):
    names = ["Placebo", "Xanomeline High Dose"]
    ax = plot.survival(model, strata="never_taker", at_risk=True, arm_labels=names)[0]
    headings = [text.get_text() for text in ax.texts]
    assert "Assigned Placebo, treated as Placebo" in headings
    assert "Assigned Xanomeline High Dose, not adherent" in headings


def test_a_hazard_ratio_under_violations_says_up_to_when(trial):
    model = PrincipalSurvival(times=2, n_knots=8).fit(None, trial[1][:600])
    table = sensitivity.grid(model, xi0=[0, 0.1], xi1=[0, 0.1], scale="hazard_ratio")
    curves = plot.sensitivity(table, strata="complier")
    assert curves[0, 0].get_ylabel().startswith("Hazard ratio\nup to each time")
    contour = plot.sensitivity(table, kind="contour", strata="complier")[0]
    assert contour.figure.axes[-1].get_ylabel().startswith("Hazard ratio up to time 2")
