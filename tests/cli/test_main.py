"""The commands, end to end."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import IntentionToTreat, PrincipalSurvival, heterogeneity, make_target
from pscausal._cli import main
from pscausal._cli._arguments import parser
from pscausal.learners import boosted_learners
from tests.helpers import reference, study_file
from tests.report.figures import skip_figures

BOOSTED = partial(boosted_learners, n_estimators=5)
COMMAND = (
    "analyze trial.csv --assigned assigned --received received --time time --event event "
    "--covariates x1 x4 --times 1 2"
)


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """The manual's demo, in a process of its own, draws them all."""
    skip_figures(monkeypatch)


@pytest.fixture(autouse=True)
def few_trees(monkeypatch):
    monkeypatch.setattr("pscausal._cli._run.boosted_learners", BOOSTED)


@pytest.fixture
def frame(trial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = trial
    frame = X.join(pd.DataFrame(y)).assign(w=1 + X.x1, site=X.index % 50).head(700)
    frame.to_csv("trial.csv", index=False)
    return frame


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--rmst --bootstrap 5 --seed 3 --jobs 1",
            lambda: {"estimand": "rmst", "n_bootstrap": 5, "random_state": 3},
        ),
        (
            "--boosted --propensity 0.5",
            lambda: BOOSTED() | {"propensity_model": 0.5, "random_state": 0},
        ),
    ],
)
def test_analyze_gives_the_numbers_of_the_python_api(frame, capsys, flags, options):
    assert main(f"{COMMAND} --weights w --clusters site --verbose {flags}".split()) == 0
    model = PrincipalSurvival(times=[1, 2], **options()).fit(
        frame[["x1", "x4"]], frame, frame.w, frame.site
    )
    expected = model.result_.effects()
    pd.testing.assert_frame_equal(pd.read_csv("results/effects.csv")[list(expected)], expected)
    assert model.result_.summary() in capsys.readouterr().out


def test_ist_runs_as_published_and_the_report_counts_the_dropped_rows(tmp_path):
    columns = (
        "--assigned RXASP --received DASP14 --time TD --event DIED --covariates AGE SEX RSBP "
        "RDELAY RCONSC RCT RVISINF"
    )
    options = f"{columns} --times 14 30 90 180 --drop-incomplete --out".split()
    assert main(["analyze", str(study_file("ist.csv")), *options, str(tmp_path)]) == 0
    expected = reference("expected_real").query("study == 'ist_aspirin'")
    assert_allclose(pd.read_csv(tmp_path / "effects.csv").estimate, expected.estimate, atol=1e-4)
    assert "Dropped 36 of 19,435 rows" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (COMMAND.replace("trial.csv", "trail.csv"), "Did you mean 'trial.csv'"),
        (f"{COMMAND} --covariates x9", "no column 'x9'"),
        (f"{COMMAND} --assigned-label 0", "complier share"),
        (f"{COMMAND} --out trial.csv", "not a folder"),
    ],
)
def test_an_error_is_one_line_and_leaves_earlier_results(frame, tmp_path, capsys, command, message):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "effects.csv").write_text("earlier")
    assert main(command.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("pscausal: error:") and message in line
    assert [path.read_text() for path in (tmp_path / "results").iterdir()] == ["earlier"]


def test_the_data_file_is_never_overwritten(frame, tmp_path, capsys):
    (tmp_path / "trial.csv").rename("survival.csv")
    assert main(f"{COMMAND} --out .".replace("trial.csv", "survival.csv").split()) == 1
    assert "would overwrite" in capsys.readouterr().err
    assert np.shape(pd.read_csv("survival.csv")) == frame.shape


@pytest.mark.parametrize(
    "command",
    [
        "",
        "analyze trial.csv",
        "demo --times 3,6",
        "demo --bootstrap -1",
        "demo --boot 9",
        "demo --propensity 1.5",
        "demo --propensity 0,5",
        f"{COMMAND} --where x1",
        f"{COMMAND} --where x1!=0",
    ],
)
def test_bad_usage_is_one_line_with_status_two(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_an_interrupt_is_no_traceback(frame, capsys, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(PrincipalSurvival, "fit", interrupt)
    assert main(COMMAND.split()) == 130
    assert "interrupted" in capsys.readouterr().err


def test_the_extensions_reach_the_files_and_stale_ones_are_named(frame, capsys, monkeypatch):
    frame = frame.assign(
        event=frame.event * (1 + (frame.index % 4 == 0)),
        x4=frame.x4.mask(frame.index % 9 == 0),
        p=0.45 + 0.1 * frame.x1,
        half=frame.index % 2,
    )
    frame.to_csv("trial.csv", index=False)
    fits, fit = [], IntentionToTreat.fit
    monkeypatch.setattr(IntentionToTreat, "fit", lambda *given: fits.append(1) or fit(*given))
    flags = (
        "--competing-label 2 --missing-covariates indicator --propensity p --inference influence"
    )
    assert main(f"{COMMAND} {flags} --subgroups half --time-unit years --verbose".split()) == 0
    out = capsys.readouterr().out
    # Intention to treat, per protocol and as treated, once each.
    assert len(fits) == 3 and "Replaced" not in out
    assert out.index("means the event") < out.index("analysed") < out.index("Times are in years")

    fields = {name: frame[name] for name in ("assigned", "received", "time")}
    y = make_target(**fields, event=frame.event == 1, competing=frame.event == 2)
    options = {"missing": "indicator", "propensity_model": "p", "inference": "influence"}
    model = PrincipalSurvival(times=[1, 2], random_state=0, **options).fit(
        frame[["x1", "x4", "p"]], y
    )
    expected = {
        "subgroups": heterogeneity.subgroups(model, frame.half),
        "risk": pd.concat([model.result_.risk(), model.competing_result_.risk()]),
        "intention_to_treat": model.intention_to_treat().result_.effects(),
    }
    for name, table in expected.items():
        columns = ["estimate", "lower"]
        assert_allclose(pd.read_csv(f"results/{name}.csv")[columns], table[columns], atol=1e-9)
    assert f"{table.estimate[0]:.4f}" in out.partition("Intention to treat")[2]

    assert main(f"{COMMAND} {flags} --boosted".split()) == 0
    out, err = capsys.readouterr()
    assert "Replaced the earlier report.html" in out
    assert "subgroups.csv is from an earlier run" in err and "risk.csv" not in err


def test_labels_take_several_values_and_leave_the_file_alone():
    options = COMMAND.split()[2:]
    args = parser().parse_args(["analyze", "--event-label", "0", "trial.csv", *options])
    assert (args.file.name, args.event_label) == ("trial.csv", ["0"])
    args = parser().parse_args(["analyze", "--event-label", "0", "-1", "", *options, "--rmst", "a"])
    assert (args.file.name, args.event_label) == ("a", ["0", "-1", ""])


@pytest.mark.parametrize("wrapped", [False, True])
def test_running_out_of_memory_is_one_sentence(frame, capsys, monkeypatch, wrapped):
    def exhaust(*arguments):
        if wrapped:
            raise RuntimeError("The learner failed") from MemoryError()
        raise MemoryError

    monkeypatch.setattr(PrincipalSurvival, "fit", exhaust)
    assert main(COMMAND.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("pscausal: error: the memory ran out;")


@pytest.mark.parametrize(
    "name",
    [
        "event-label",
        "received-label",
        "censored-label",
        "competing-label",
        "not-received-label",
        "covariates",
        "subgroups",
        "categorical",
        "missing",
        "not-missing",
        "times",
    ],
)
def test_every_option_with_several_values_adds_up(name):
    required = COMMAND.partition("--covariates")[0]
    args = parser().parse_args(f"{required} --{name} 1 2 --rmst --{name} 3 4 --{name}=5".split())
    assert sorted(map(float, getattr(args, name.replace("-", "_")))) == [1, 2, 3, 4, 5]


def test_auto_learners_reach_the_report_even_without_xgboost(frame, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    assert main(f"{COMMAND} --covariates x2 x3 --learners auto".split()) == 0
    assert "pscausal: warning: Only the spline and linear" in capsys.readouterr().err
    page = Path("results/report.html").read_text()
    assert "the best of the candidates spline and linear" in page
    assert "Choice of learners" in page
