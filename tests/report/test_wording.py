"""What the page says is what was estimated, and how."""

import re

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from pscausal import IntentionToTreat, PrincipalSurvival, sensitivity
from pscausal._cli._translation import in_options
from pscausal._estimators.finished import finished
from pscausal._inference import analysis
from pscausal.datasets import make_trial
from pscausal.report import _refits
from pscausal.report._contents import gather
from pscausal.report._context import ReportContext
from pscausal.report._terms import ReportOptions
from tests.helpers import changed


@pytest.fixture(scope="module")
def small():
    X, y = make_trial(800, randomized=True, random_state=0)
    return X[["x1", "x2"]], y


def numbers(text):
    """Read the decimals, with the sign that a following "lower" gives them."""
    text = re.sub(r"([\d.]+) to ([\d.]+) lower\)", r"−\2 to −\1)", text)
    text = re.sub(r"([\d.]+)( percentage points)? lower", r"−\1", text)
    return [float(n.replace("−", "-")) for n in re.findall(r"−?\d+\.\d+", text)]


@pytest.mark.parametrize(("time", "scale"), [(0.25, "risk"), (3, "survival")])
def test_the_finding_holds_the_models_numbers_on_one_scale(small, text_of, time, scale):
    model = PrincipalSurvival(times=time, n_knots=8).fit(*small)
    text = text_of(model).replace("time 0.25", "")
    finding = text[text.index("Among compliers") : text.index("Participants")]
    assert ("the risk of the event" in finding) == (scale == "risk")
    name = "risk_difference" if scale == "risk" else "difference"
    expected = getattr(model.result_, scale)().estimate[[1, 0]].tolist()
    limits = ["estimate", "lower", "upper"]
    expected += model.result_.effects(name).loc[0, limits].tolist()
    rows = model.summaries()[:7].set_index("measure")
    medians = rows.loc["median_difference", ["arm1", "arm0"]].dropna().tolist()
    expected += [value / 100 for value in (*rows.loc["hazard_ratio", limits], *medians)]
    expected += model.intention_to_treat().result_.effects(name).loc[0, limits].tolist()
    *found, lower, upper = numbers(finding)
    assert found[: len(expected)] == pytest.approx(100 * np.array(expected), abs=0.051)
    worst = sensitivity.worst_case(model).loc[0, ["lower", "lowest", "highest", "upper"]]
    worst = np.sort(worst.to_numpy(float) * (-100 if scale == "risk" else 100))
    assert [lower, upper] == pytest.approx(worst[[0, 3]], abs=0.051)
    bounds = numbers(text.partition("95% CI of the effect Compliers")[2])[:4]
    assert bounds == pytest.approx(worst[[1, 2, 0, 3]], abs=0.051)
    # Both tables begin with the same numbers, of the same sign.
    first, second = (text.partition(end)[2] for end in ("(95% CI) Compliers", "p-value Compliers"))
    assert numbers(first)[:5] == numbers(second)[:5] == found[:5]
    assert second.startswith(" Event-free (%)") == (scale == "survival")
    assert ("No median is reached" in text) == ("Median," not in text) == (scale == "risk")
    target = "estimate" if "The estimate itself" in finding else "interval"
    tips = sensitivity.tipping_point(model, stratum="complier", xi_scale=scale)
    tips = tips[tips.target == target].query("note == '' and parameter != 'zeta'")
    assert len(tips) and found[len(expected) :] == pytest.approx(
        np.exp(tips.value.to_numpy()), rel=0.03
    )


@pytest.fixture(scope="module", params=["survival", "rmst"])
def hastened(trial, request):
    """Fit a trial whose treatment triples the rate of the event."""
    y = trial[1]
    time = np.random.default_rng(0).exponential(6, len(y)) / (1 + 2 * y["received"])
    model = PrincipalSurvival(times=3, n_knots=8, estimand=request.param)
    return model.fit(None, changed(y, time=time, event=True))


@pytest.mark.usefixtures("analysed_once")
@pytest.mark.parametrize(("event_is", "better"), [(None, None), ("bad", "Old"), ("good", "New")])
def test_an_arm_is_the_better_only_by_what_the_user_calls_good(hastened, text_of, event_is, better):
    text = text_of(hastened, arm_labels=["Old", "New"], event_name="relapse", event_is=event_is)
    assert re.findall(r"favours (\w+)", text) == [better] * bool(better)
    if hastened.estimand == "rmst":
        assert "mean event-free time up to time 3" in text and "shorter with New (95%" in text
    else:
        assert f"{'chance' if event_is == 'good' else 'risk'} of relapse by time 3" in text
        assert "percentage points higher with New (95%" in text
    needed = {None: "for one event more", "bad": "to harm", "good": "to benefit"}[event_is]
    assert re.search(rf"Compliers \d+ {needed} \(", text)


def test_no_arm_is_the_better_while_the_interval_holds_no_effect(small, text_of):
    X, y = small
    y = changed(y, time=np.random.default_rng(0).exponential(2, 800), event=True)
    text = text_of(PrincipalSurvival(times=2).fit(X, y), event_is="bad")
    assert re.search(
        r"with Arm 1 \(95% CI [\d.]+ lower to [\d.]+ higher\). The interval includes", text
    )
    assert not re.search("favour|[Ff]ewer events|better|superior", text)


def test_a_small_stratum_gets_a_line_and_no_further_measures(trial, text_of):
    X, y = trial
    y = changed(y, received=y["received"] * ((y["assigned"] == 1) | (np.arange(2000) < 100)))
    text = text_of(PrincipalSurvival(times=2, n_knots=8).fit(None, y))
    assert re.search(r"Always-takers \d(\.\d)?% ", text) and "under 5% is not drawn" in text
    assert "Never-takers Event-free (%)" in text and "Always-takers Event-free (%)" not in text


def test_per_protocol_and_as_treated_are_those_analyses(small):
    X, y = small
    weight, kept = 1 + X.x1.to_numpy(), y["assigned"] == y["received"]
    # A known chance of assignment says nothing of the treatment taken.
    model = PrincipalSurvival(times=[1, 2], propensity_model=0.5).fit(X, y, weight)
    found = _refits.comparators(finished(model, PrincipalSurvival))
    for name, data in {
        "Per protocol": (X[kept], y[kept], weight[kept]),
        "As treated": (X, changed(y, assigned=y["received"]), weight),
    }.items():
        expected = IntentionToTreat(times=2).fit(*data).result_.effects()
        for column in ("estimate", "lower"):
            assert found[name].result.effects()[column][0] == pytest.approx(expected[column][0])


def test_a_failed_side_analysis_is_a_sentence(small, text_of, monkeypatch):
    def fail(*given, **options):
        raise ValueError("Too few rows.")

    monkeypatch.setattr(_refits.InstrumentalVariable, "fit", fail)
    monkeypatch.setattr(sensitivity, "benchmark", fail)
    text = text_of(PrincipalSurvival(times=2, inference="influence").fit(*small))
    assert "Instrumental variable could not be estimated: Too few rows." in text
    assert "benchmarks could not be computed: Too few rows." in text
    assert "need all of them" in text and "limits are normal" in text


def test_the_methods_follow_the_options(small, text_of, monkeypatch):
    monkeypatch.setattr(_refits, "_BENCHMARK_ROWS", 500)
    monkeypatch.setattr(_refits, "_MOST_BENCHMARKS", 1)
    X, y = small
    options = {"principal_model": LogisticRegression(), "propensity_model": "p", "cv": 2}
    options["n_knots"] = 8
    model = PrincipalSurvival(times=2, covariates={"censoring": []}, random_state=0, **options)
    text = text_of(model.fit(X.assign(p=0.5), y, 1 + X.x1, np.arange(len(y)) % 40))
    for words in (
        "known for each participant (column p)",
        "by LogisticRegression",
        "The principal and outcome models adjusted for x1 and x2",
        "The censoring model adjusted for no covariates",
        "cross-fitted in 2 folds",
        "Sampling weights",
        "40 clusters as the independent units",
        "the 1 of 2 covariates",
        "500 evenly spread rows",
    ):
        assert words in text
    assert "need all of them" not in text and "could not be" not in text


def test_receipt_that_needs_survival_is_named_before_anything_else(text_of):
    X, y = make_trial(1500, randomized=True, random_state=0)
    time = np.random.default_rng(0).exponential(2, len(y))
    for late in (False, True):
        received = y["assigned"] * y["received"] * (time > 0.5 * late)
        target = changed(y, time=time, event=True, received=received)
        text = text_of(PrincipalSurvival(times=1).fit(None, target), event_is="bad")
        opening = text.partition("Among everybody")[0]
        assert ("settled after randomisation" in opening) == late
        assert ("Among never-takers, the" in opening) == late
        # The treatment does nothing, though the compliers' interval then excludes zero.
        assert ("includes zero" in opening) != late and "favours" not in text


def test_the_principal_analyses_share_one_pass_of_the_bootstrap(small, text_of, monkeypatch):
    model = PrincipalSurvival(times=2, n_knots=8, n_bootstrap=3, random_state=0).fit(*small)
    fits, run = [], analysis.run_bootstrap
    monkeypatch.setattr(
        analysis, "run_bootstrap", lambda fit, *a, **k: fits.append(fit) or run(fit, *a, **k)
    )
    assert "3 bootstrap replicates" in text_of(model, tables=True, subgroups="x1")
    # Then come intention to treat, and the summaries of each. The figures need none.
    assert [fit is model._fit for fit in fits] == [True, False, False, False]


def test_messages_name_the_arms_and_speak_of_options(small):
    model = PrincipalSurvival(times=2, n_knots=8, inference="influence").fit(*small)
    contents = gather(model, None, tables=False, step=lambda _: None)
    voice = ReportContext(contents, ReportOptions("", ["Placebo", "arm 0 \\1"], reword=in_options))
    said = "In cell (assigned=1, received=0), under arm 0, not arm 10. See, or use auto_learners()."
    assert voice.renamed(said) == (
        "In the group assigned to arm 0 \\1 and treated as Placebo, under arm 0 (Placebo), not "
        "arm 10. See, or use --learners auto."
    )
    assert (
        ReportContext(contents, ReportOptions("", ["Arm 0", "Arm 1"])).renamed("in arm 1")
        == "in arm 1"
    )


def test_perfect_compliance_assumes_nothing_of_strata_and_is_said_once(small, text_of):
    X, y = small
    model = PrincipalSurvival(times=2, n_knots=8).fit(X, changed(y, received=y["assigned"]))
    text = text_of(model)
    assert "Intention to treat gives the same difference." in text
    assert "covariates, assignment is random and censoring is independent" in text
    assert not re.search("principal ignorability|not observed|100.00", text)
