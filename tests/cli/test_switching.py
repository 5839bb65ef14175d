"""A window and a landmark, end to end."""

import ast
import re
import shlex
import shutil
import textwrap

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pscausal import PrincipalSurvival
from pscausal._cli import main
from pscausal._cli._arguments import parser
from pscausal._cli._run import _model
from pscausal._cli._terminal import Terminal
from pscausal._cli._translation import _PHRASES, in_options, translated_errors
from pscausal._files.trial.load import load_trial
from pscausal.exceptions import TimingWarning
from tests.helpers import EXACT, ROOT, reference, study_file
from tests.manual import check_output
from tests.report.figures import skip_figures

PAGE = ROOT / "docs" / "cli.md"
ROLES = "analyze switch.csv --assigned assigned --received received --time time --event event"
TIMED = f"{ROLES} --switch-time switch_time"


@pytest.fixture
def immdef(tmp_path, monkeypatch):
    """The manual's command, beside its file."""
    shutil.copy(study_file("immdef.csv"), tmp_path)
    monkeypatch.chdir(tmp_path)
    skip_figures(monkeypatch)
    return re.search(r"^pscausal analyze immdef[^`]*", PAGE.read_text("utf-8"), re.M)[0]


def words(code):
    return shlex.split(code.replace("\\\n", " "))[1:]


def test_immdef_with_a_window(immdef, capsys):
    assert main(words(immdef)) == 0
    check_output(PAGE, immdef, capsys.readouterr().out)
    effects = pd.read_csv("results/effects.csv").estimate
    assert_allclose(effects, [0.0152, 0.0209, 0.0172, 0.0531], atol=5e-5)
    assert pd.read_csv("results/strata.csv").estimate[0] == pytest.approx(0.5968, abs=5e-5)


def test_immdef_with_a_landmark(immdef, capsys):
    assert main(words(immdef.replace("--window 2 --times 1 2", "--landmark 1 --times 2"))) == 0
    assert_allclose(pd.read_csv("results/effects.csv").estimate, [0.0201, 0.0416], atol=5e-5)
    said = " ".join("".join(capsys.readouterr()).split())
    assert "event by the landmark 57 49 0 106" in said and "analysed 443 451 0 894" in said
    assert "a later --landmark" in said and "plot.switching" not in said


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("--switched xo", "", "equals the end of follow-up in 311 rows"),
        ("--window", "--received xo --window", "leave out --received"),
        ("--window", "--received imm --window", "--received-at start"),
    ],
)
def test_immdef_is_not_misread(immdef, capsys, old, new, message):
    assert main(words(immdef.replace(old, new))) == 1
    assert message in capsys.readouterr().err


def test_the_remedy_for_switches_after_follow_up_gives_the_reference(monkeypatch, capsys):
    monkeypatch.chdir(ROOT / "tests" / "reference")
    command = f"{TIMED} --window 1 --covariates x1 x2"
    with pytest.raises(ValueError, match=r"in 28 rows \(line 86, ") as error:
        load_trial(parser().parse_args(command.split()))
    remedy = re.search(r"pass (--\S+ \w+)", str(error.value))[1]
    trial = load_trial(parser().parse_args(f"{command} {remedy}".split()))
    assert len(trial.y) == 2000 and not trial.warnings
    expected = reference("expected_switch")
    model = PrincipalSurvival(times=expected.time.unique(), window=trial.timing.window, **EXACT)
    result = model.fit(trial.X, trial.y).result_
    assert_allclose(result.survival().estimate, expected.estimate, rtol=0, atol=1e-8)


def test_the_librarys_advice_names_options(immdef):
    command = immdef.replace("--switch-time xoyrs", "").replace("--window 2", "")
    trial = load_trial(parser().parse_args(words(command)))
    with pytest.warns(TimingWarning) as caught:
        PrincipalSurvival(times=2).fit(None, trial.y)
    for width in (20, 1000):
        text = " ".join(in_options(textwrap.fill(str(caught[0].message), width)).split())
        assert "Pass --switch-time with --window" in text and "switch_time" not in text
    with pytest.raises(ValueError, match=r"after --landmark 1,.*use --window"), translated_errors():
        PrincipalSurvival(times=1, landmark=1).fit(None, trial.y)


def test_boosting_reaches_the_switch_model_only_with_a_window():
    window, landmark = (
        _model(
            parser().parse_args(f"{TIMED} --boosted --{name} 1".split()), Terminal(verbose=False)
        )
        for name in ("window", "landmark")
    )
    assert repr(window.switch_model) == repr(window.outcome_model) != "None"
    assert landmark.switch_model is None


@pytest.mark.parametrize(
    "command",
    [ROLES.replace("--received received", ""), f"{TIMED} --window -1", f"{TIMED} --landmark 1,5"],
)
def test_bad_usage_has_status_two(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert command.endswith("event") == ("--received is required" in capsys.readouterr().err)


def test_every_phrase_that_is_put_in_options_is_still_said_by_the_library():
    def texts(node):
        if isinstance(node, ast.JoinedStr):  # what is filled in may be any part of a phrase
            yield "".join(p.value if isinstance(p, ast.Constant) else "{}" for p in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value

    sources = [path for path in (ROOT / "pscausal").rglob("*.py") if "_cli" not in path.parts]
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in sources]
    said = "\n".join(text for tree in trees for node in ast.walk(tree) for text in texts(node))
    for filling in ("window", "landmark", "a landmark", "a later landmark"):
        said += said.replace("{}", filling)
    assert [phrase for phrase in _PHRASES if phrase not in said] == []
