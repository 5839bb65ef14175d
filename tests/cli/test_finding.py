"""The finding says what it rests on, in the terminal as on the page."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pscausal._cli import main
from pscausal.datasets import make_crossover_trial
from tests.helpers import study_file
from tests.report.figures import skip_figures

ROLES = "--assigned assigned --received received --time time --event event"


@pytest.fixture
def analyse(tmp_path, monkeypatch, capsys):
    """Return the terminal's results, the page's opening, and the rest of the page."""
    monkeypatch.chdir(tmp_path)
    skip_figures(monkeypatch)

    def run(columns, options):
        pd.DataFrame(columns).to_csv("trial.csv", index=False)
        assert main(["analyze", "trial.csv", *options.split()]) == 0
        page = Path("results/report.html").read_text("utf-8").partition("<body>")[2]
        parts = (html.unescape(re.sub("<[^>]*>", " ", part)) for part in page.split("<h2", 1))
        return [" ".join(text.split()) for text in (capsys.readouterr().out, *parts)]

    return run


def trial(seed=0):
    rng, arm = np.random.default_rng(seed), np.arange(600) % 2
    received = arm * (rng.random(600) < 0.7)
    return {"assigned": arm, "received": received, "time": rng.exponential(2, 600), "event": 1}


def test_the_hazard_ratio_and_median_name_a_last_time_that_nobody_chose(analyse):
    rng, arm = np.random.default_rng(5), np.arange(500) % 2
    took = np.where(arm, 1, rng.random(500) < 0.05).astype(int)
    early, late = rng.exponential(30, 500), 14 + rng.exponential(np.where(took, 30, 10))
    time, end = np.where(early < 14, early, late), rng.uniform(8, 50, 500)
    columns = {"assigned": arm, "received": took, "time": np.minimum(time, end).round(2)}
    terminal, opening, rest = analyse(columns | {"event": 1 * (time <= end)}, ROLES)
    for text in (terminal, opening):
        assert "up to time 22 was 0.55" in text and "not reached by time 22 under Arm 1" in text
    assert "Each hazard ratio is up to time 22." in terminal
    assert "Hazard ratio up to time 22" in rest and "not reached by time 22" in rest


def test_they_name_it_in_its_unit_beside_a_restricted_mean(analyse):
    terminal, opening, _ = analyse(trial(), f"{ROLES} --times 3 --time-unit years --rmst")
    for text in (terminal, opening):
        assert "hazard ratio of Arm 1 to Arm 0 up to 3 years was" in text
        assert "Their adjusted median time" in text
        assert "switching" not in text and "after baseline" not in text


def test_with_hardly_any_compliers_in_shiva_their_effect_cannot_be_estimated(analyse):
    last = pd.read_csv(study_file("shiva.csv")).groupby("id").tail(1)
    last = last.assign(took=1 * ((last["bras.f"] == "MTA") ^ last.dco.notna()))
    roles = "--assigned bras.f --assigned-label MTA --received took --time tstop --event event"
    covariates = "--covariates agerand sex.f tt_Lnum rmh_alea.c pathway.f"
    terminal, opening, rest = analyse(last, f"{roles} {covariates}")
    for text in (terminal, opening):
        assert "cannot be estimated: assignment barely changes the treatment taken" in text
        assert "cannot be compared" in text and "median" not in text and "100%" not in text
    assert not re.search(r"\(0\.0+ to (inf|∞)\)", terminal + rest)
    notes = pd.read_csv("results/summaries.csv").set_index(["stratum", "measure"]).note
    assert notes["complier", "hazard_ratio"].startswith("cannot be estimated")


def test_nor_can_it_where_the_arms_take_the_treatment_almost_equally_often(analyse):
    columns = trial()
    columns["received"] = 1 * (np.arange(600) // 2 < 150 + 3 * columns["assigned"])
    # Age raises receipt in one arm and lowers it in the other, so the scores nearly cancel.
    noise = np.random.default_rng(0).normal(size=600)
    columns["age"] = noise + (2 * columns["assigned"] - 1) * (columns["received"] - 0.5)
    for text in analyse(columns, f"{ROLES} --times 2 --covariates age")[:2]:
        assert "cannot be estimated: assignment barely changes the treatment taken" in text


def test_a_ratio_before_any_event_cannot_be_estimated_for_want_of_events(analyse):
    columns = trial()
    for text in analyse(columns | {"time": columns["time"] + 1}, f"{ROLES} --times 0.5")[:2]:
        assert "cannot be estimated: the data hold too few of their events" in text


def test_late_receipt_in_ist_is_in_the_terminal(analyse):
    roles = "--assigned RXASP --received DASP14 --time TD --event DIED --drop-incomplete"
    columns = pd.read_csv(study_file("ist.csv"), usecols=roles.split()[1::2])
    for text in analyse(columns, f"{roles} --times 180")[:2]:
        assert "biases the estimate for compliers too" in text


def test_receipt_that_needs_survival_is_in_the_terminal(analyse):
    columns = trial()
    columns["received"] *= columns["time"] > 0.5
    for text in analyse(columns, f"{ROLES} --times 1")[:2]:
        assert "settled after randomisation" in text


@pytest.mark.parametrize("name", ["window", "landmark"])
def test_the_assumption_on_switching_is_stated_and_is_no_warning(analyse, name):
    columns = make_crossover_trial(600, random_state=0)[1]
    found = analyse(columns, f"{ROLES} --switch-time switch_time --{name} 6 --times 12")
    sentence = f"The {name} assumes that, given the covariates, switching says nothing of the"
    assert [text.count(sentence) for text in found] == [1, 1, 0]
