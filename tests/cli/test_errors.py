"""A fault of ours is not worded as the user's, nor the reverse."""

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier

from pscausal import PrincipalSurvival, make_target
from pscausal._cli import main
from pscausal._cli._errors import explained
from pscausal._files.formats.storage import opening
from pscausal._utils.checks import check_choice
from pscausal._utils.parallel import Progress, run_tasks
from pscausal.report._text import joined

FAULT = "this is a fault in pscausal"
ACCIDENTS = {
    "TypeError: sequence item 0: expected str instance, int found": lambda: joined([1, 2]),
    "ValueError: operands could not be broadcast": lambda: np.ones(2) + np.ones(3),
    "ValueError: All arrays must be of": lambda: pd.DataFrame({"a": [1], "b": [1, 2]}),
    "KeyError: 'a'": lambda: pd.DataFrame()["a"],
    "ModuleNotFoundError": lambda: __import__("pandas.withdrawn"),
}


def said(work, *arguments, **options):
    try:
        work(*arguments, **options)
    except Exception as error:
        return explained(error)
    pytest.fail("Nothing was raised.")


@pytest.mark.parametrize("cause", ACCIDENTS)
def test_an_accident_is_called_ours_and_verbose_gives_its_traceback(cause, monkeypatch, capsys):
    monkeypatch.setattr("pscausal._cli._run.run", lambda args: ACCIDENTS[cause]())
    assert main(["demo"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert FAULT in line and cause in line and "--verbose" in line
    assert main(["demo", "--verbose"]) == 1
    assert "Traceback (most recent call last)" in capsys.readouterr().err


def test_a_refusal_is_its_message_alone_even_when_verbose(tmp_path, capsys):
    assert main(["demo", "--subgroups", "aeg", "--verbose", "--out", str(tmp_path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("pscausal: error: The demo has no column 'aeg'.")


def test_a_damaged_file_and_a_missing_one_are_not_our_fault(tmp_path):
    def read():
        with opening("a.dta", "Stata"):
            np.frombuffer(b"abc")

    assert said(read).startswith("a.dta could not be read as Stata")
    assert said((tmp_path / "lost").read_text).startswith("[Errno 2]")


def test_a_wrapped_error_is_judged_by_its_cause(trial, monkeypatch):
    assert FAULT not in said(make_target, assigned=[0, 1], received=[0, 1], time=-1, event=[0, 1])
    monkeypatch.setattr("pscausal._nuisances.selection.fit_classifier", lambda *_: joined([1, 2]))
    text = said(
        PrincipalSurvival(times=1, cv=2, n_knots=8, propensity_model=DummyClassifier()).fit, *trial
    )
    assert FAULT in text and "LearnerError" in text


@pytest.mark.parametrize("refuse", [False, True])
def test_an_error_in_another_process_is_told_apart_too(refuse):
    # A lambda is pickled whole, so the other processes need not import this file.
    job = (lambda *_: check_choice("kind", "a", ["b"])) if refuse else (lambda *_: joined([1, 2]))
    text = said(run_tasks, job, None, [0, 1], n_jobs=2, progress=Progress(""))
    assert (FAULT in text) != refuse and ("kind" in text) == refuse
