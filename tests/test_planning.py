"""Sizes and power: the formulas, the simulated trials, the plot and the command."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pscausal import InstrumentalVariable, IntentionToTreat, PrincipalSurvival, plot
from pscausal._cli import main
from pscausal.crossover import TwoStage
from pscausal.exceptions import InferenceWarning
from pscausal.planning import TrialDesign

SHARES = {"survival": (0.6, 0.72), "time": 24, "always_takers": 0.1, "never_takers": 0.2}
USUAL = SHARES | {"accrual": 24, "follow_up": 12, "dropout": 0.1}
ANALYSES = ["principal_scores", "instrumental_variable", "intention_to_treat", "full_compliance"]
COLUMNS = ["analysis", "n", "events", "power", "assumes"]


def test_the_sizes_are_those_of_an_independent_calculation_rounded_up():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = TrialDesign(**USUAL).sample_size()
    assert list(table) == COLUMNS and table.analysis.tolist() == ANALYSES
    assert table.n.tolist() == np.ceil([736.4, 1300.9, 1300.9, 627.2]).tolist()
    assert table.power.between(0.8, 0.801).all() and "ignorability" in table.assumes[0]


def test_without_censoring_the_size_is_that_for_two_proportions():
    design = TrialDesign(**SHARES, allocation=0.25)
    arms = np.array([0.9 * 0.6 + 0.1 * 0.72, 0.8 * 0.72 + 0.2 * 0.6])
    variance = arms * (1 - arms) @ [1 / 0.75, 1 / 0.25]
    expected = (norm.ppf(0.995) + norm.ppf(0.9)) ** 2 * variance / np.ptp(arms) ** 2
    row = design.sample_size(power=0.9, alpha=0.01).iloc[2]
    assert row.n == np.ceil(expected)
    assert row.events == pytest.approx(row.n * (1 - arms @ [0.75, 0.25]))
    assert design.power(int(row.n), alpha=0.01).power[2] == row.power
    assert design.power(int(row.n) - 1, alpha=0.01).power[2] < 0.9


def test_the_unit_of_time_and_the_names_of_the_arms_change_no_size():
    days = USUAL | {name: 30 * USUAL[name] for name in ("time", "accrual", "follow_up")}
    small = USUAL | {name: np.uint8(USUAL[name]) for name in ("time", "accrual", "follow_up")}
    assert TrialDesign(**small) == TrialDesign(**USUAL)
    turned = {"survival": (0.72, 0.6), "always_takers": 0.2, "never_takers": 0.1, "allocation": 0.4}
    sizes = [
        TrialDesign(**own).sample_size().n.tolist()
        for own in (USUAL | {"allocation": 0.6}, days | {"allocation": 0.6}, USUAL | turned)
    ]
    assert sizes[0] == sizes[1] == sizes[2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"always_takers": 0.3, "never_takers": 0.7}, "no compliers.*less than 1"),
        ({"survival": (0.6, 0.6)}, "Both survivals are 0.6.*smallest difference"),
        ({"survival": (0.6, 0.6 + 1e-10)}, "Both survivals are 0.6"),
        ({"time": 36}, "Nobody is followed to time 36.*earlier time"),
        ({"accrual": 0}, "Nobody is followed to time 24, since the trial ends 12"),
        ({"survival": 0.6}, "two chances"),
        ({"survival": (60, 72)}, "Each survival must be a number above 0 and below 1"),
        ({"never_takers": 20}, "never_takers must be"),
        ({"dropout": 1}, "dropout must be"),
        ({"allocation": 1}, "allocation must be"),
        ({"follow_up": -1}, "follow_up must be"),
        ({"selection": np.nan}, "selection must be"),
    ],
)
def test_an_impossible_design_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        TrialDesign(**USUAL | changes)


def test_an_impossible_question_is_refused():
    design = TrialDesign(**USUAL)
    for ask, message in (
        (lambda: design.sample_size(80), "power must be"),
        (lambda: design.power(100.5), "n must be a whole number"),
        (lambda: design.power(10**20), "No trial can have"),
        (lambda: design.power(100, alpha=5), "alpha must be"),
        (lambda: design.simulated_power(100, TwoStage()), "estimator must be"),
        (lambda: design.simulated_power(100, IntentionToTreat(times=12)), "leave out the design's"),
        (lambda: plot.power(USUAL), "must be a planning.TrialDesign"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            ask()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"survival": (0.92, 0.97)}, r"expects only [\d.]+ events"),
        ({"follow_up": 0.1}, "people to be still at risk at time 24"),
        ({"survival": (0.85, 0.9), "allocation": 0.25}, "differ in both size and risk"),
        ({"selection": 1}, "ignore prognosis and selection"),
    ],
)
def test_where_the_formulas_are_doubtful_a_warning_says_to_simulate(changes, message):
    with pytest.warns(InferenceWarning, match=f"{message}.*simulated_power") as caught:
        TrialDesign(**USUAL | changes).sample_size()
    assert caught[0].filename == __file__


def test_a_simulated_trial_has_the_designs_shares_survival_and_events():
    design = TrialDesign(**USUAL, allocation=0.4, prognosis=0.7, selection=1.2)
    X, y = design.simulate(60_000, random_state=0)
    assert y["assigned"].sum() == 24_000 and 35.9 < y["time"].max() <= 36
    result = PrincipalSurvival(times=24, inference="influence", n_knots=16).fit(X, y).result_
    assert result.strata().estimate.tolist() == pytest.approx([0.7, 0.1, 0.2], abs=0.007)
    curves = result.survival().estimate
    assert curves[:2].tolist() == pytest.approx([0.6, 0.72], abs=0.012)
    assert curves[4] < 0.45  # the never-takers are frailer


def test_the_formulas_give_the_errors_and_events_of_a_large_trial():
    design = TrialDesign(**USUAL, allocation=0.6)
    X, y = design.simulate(40_000, random_state=1)
    planned = design.power(600).set_index("analysis")
    seen = np.mean(y["event"] & (y["time"] <= 24))
    assert 600 * seen == pytest.approx(planned.events["principal_scores"], rel=0.02)
    for name, kind in (
        ("principal_scores", PrincipalSurvival),
        (ANALYSES[1], InstrumentalVariable),
    ):
        error = kind(times=24).fit(None, y).result_.effects().std_error[0] * np.sqrt(len(y) / 600)
        assert norm.cdf(0.12 / error - 1.96) == pytest.approx(planned.power[name], abs=0.015)


def test_simulated_power_agrees_with_the_formulas_beside_intention_to_treat():
    design = TrialDesign(survival=(0.4, 0.7), time=1, never_takers=0.45)
    found = design.simulated_power(130, n_trials=80, random_state=0)
    assert list(found) == [*COLUMNS, "power_error", "failed"] and not found.failed.any()
    expected = design.power(130).set_index("analysis").loc[ANALYSES[::2]]
    assert found.analysis.tolist() == expected.index.tolist()
    assert (np.abs(found.power - expected.power.to_numpy()) < 2.5 * found.power_error).all()
    assert found.power[0] - found.power[1] > 0.2


def test_simulated_events_are_those_of_the_trials_and_not_of_the_formulas():
    design = TrialDesign(survival=(0.85, 0.92), time=1, never_takers=0.3, prognosis=1, selection=2)
    found = design.simulated_power(1400, IntentionToTreat(), n_trials=4, random_state=0)
    assert found.events[0] > 1.3 * design.power(1400).events[0]


def test_any_estimator_can_be_simulated_and_jobs_change_no_number():
    design, options = TrialDesign(**SHARES), {"n_trials": 8, "alpha": 0.3, "random_state": 0}
    pipeline = make_pipeline(StandardScaler(), InstrumentalVariable(times=[12, 24]))
    found = design.simulated_power(300, pipeline, **options)
    assert found.analysis.tolist() == ANALYSES[1:3] and 0 < found.power[0] == found.power[1] < 1
    assert pipeline[-1].times == [12, 24] and not hasattr(pipeline[-1], "result_")
    alone = design.simulated_power(300, IntentionToTreat(), n_jobs=2, **options)
    assert alone.equals(found[1:].reset_index(drop=True))


def test_trials_that_cannot_be_analysed_are_counted_and_find_nothing():
    design = TrialDesign(**SHARES | {"never_takers": 0.8})
    with pytest.warns(InferenceWarning, match=r"\d+ of 12 simulated trials could not be analysed"):
        found = design.simulated_power(20, n_trials=12, alpha=0.999, random_state=0)
    assert found.failed[0] > 0 and found.power[0] <= 1 - found.failed[0] / 12
    singly = PrincipalSurvival(method="weighting", inference="influence")
    with pytest.raises(ValueError, match="2 of 2 .* no p-value"):
        TrialDesign(**SHARES).simulated_power(200, singly, n_trials=2)


def test_the_plot_gives_each_size_with_what_it_assumes():
    design = TrialDesign(**USUAL)
    (ax,) = plot.power(design, ax=Figure().subplots())
    said = [text.get_text() for text in ax.get_legend().get_texts()]
    assert said[0].startswith("Principal scores: 737 people; assumes principal ignorability")
    assert said[1] == "Intention to treat: 1,301 people; assumes randomisation alone"
    n, power = ax.lines[2].get_xydata()[30]
    assert power == design.power(int(n)).power[2]


def plan(options, capsys, status=0):
    assert main(f"plan --survival 0.6 0.72 --time 24 {options}".split()) == status
    return " ".join("".join(capsys.readouterr()).split())


def test_the_command_gives_both_sizes_and_their_assumptions(capsys):
    options = "--always-takers 0.1 --never-takers 0.2 --accrual 24 --follow-up 12 --dropout 0.1"
    said = plan(f"{options} --time-unit months", capsys)
    assert "randomisation alone, 1,301 participants give a power of 80%" in said
    assert "737 participants" in said and "No data can check this" in said and "warn" not in said
    assert "as randomised is then 61.2% and 69.6%" in said
    said = plan(f"{options} --n 150 --alpha 0.1", capsys)
    assert "two-sided 10% level" in said and "at this size with --simulate" in said
    said = plan("--never-takers 0.2 --selection 1 --power 0.5 --simulate 4", capsys)
    assert said.count("in 4 simulated trials") == 2 and "warning" not in said
    assert "principal scores (" not in plan("", capsys)
    assert "no compliers" in plan("--always-takers 0.5 --never-takers 0.5", capsys, 1)
