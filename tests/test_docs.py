"""The code in the README, the manual and the docstrings runs.

With PSCAUSAL_FIGURES=1, the figures that it draws replace those in docs/figures.
"""

import doctest
import os
import re
import shlex
import shutil

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest

import pscausal
from pscausal._cli import main
from pscausal._cli._arguments import parser

from .helpers import ROOT, public_file, study_file

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OTHERS = {"adtte.xpt": public_file, "adsl.xpt": public_file, "opt.csv": study_file}


def blocks(page):
    """List the Python blocks, and the shell blocks that call pscausal."""
    found = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [
        (kind, code) for kind, code in found if kind == "python" or code.startswith("pscausal ")
    ]


def command(code):
    return shlex.split(code.replace("\\\n", " "))[1:]


def others_files(code):
    """Name the files that a command needs and that its page cannot write."""
    return [name for name in OTHERS if name in code.split()]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_code_of_each_page_runs(page, tmp_path, monkeypatch):
    if page.name == "jtpa.md":
        shutil.copy(study_file("jtpa.csv"), tmp_path)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names = {"__name__": "__main__"}
    for kind, code in blocks(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        elif not others_files(code):
            assert main(command(code)) == 0
    plt.close("all")
    shown = set(re.findall(r"figures/(\w+\.png)", page.read_text(encoding="utf-8")))
    assert shown == {path.name for path in tmp_path.glob("*.png")}
    for name in shown if os.environ.get("PSCAUSAL_FIGURES") else ():
        shutil.copy(name, ROOT / "docs" / "figures")


def run_on(name, folder, monkeypatch):
    (code,) = [code for _, code in blocks(ROOT / "docs" / "cli.md") if name in others_files(code)]
    for needed in others_files(code):
        shutil.copy(OTHERS[needed](needed), folder)
    monkeypatch.chdir(folder)
    assert main(command(code)) == 0


def test_the_command_for_cdiscs_pilot(tmp_path, monkeypatch, capsys):
    run_on("adtte.xpt", tmp_path, monkeypatch)
    said = " ".join(capsys.readouterr().out.split())
    assert "'0' means the event (90 rows)" in said  # 29 on placebo and 61 on the high dose
    assert "filtered out 0 0 84 84" in said and "analysed 86 84 0 170" in said
    assert (pd.read_csv("results/effects.csv").upper < 0).all()


def test_the_command_for_opt(tmp_path, monkeypatch, capsys):
    run_on("opt.csv", tmp_path, monkeypatch)
    said = " ".join(capsys.readouterr().out.split())
    for part in ("treatment (185 rows)", "competing event (21 rows)", "73 in BMI, 26 in Use.Tob"):
        assert part in said
    assert "analysed 410 413 0 823" in said
    assert set(pd.read_csv("results/risk.csv").cause) == {"event", "competing"}


@pytest.mark.parametrize("thing", [pscausal.make_target, pscausal.PrincipalSurvival])
def test_docstring_examples(thing):
    (example,) = doctest.DocTestFinder(recurse=False).find(thing)
    assert doctest.DocTestRunner().run(example).failed == 0 < len(example.examples)


def test_the_manual_names_everything_public(capsys):
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = [getattr(pscausal, name) for name in pscausal.__all__]
    names = [n for m in [pscausal, *modules] for n in getattr(m, "__all__", ()) if n[0] != "_"]
    assert [
        name for name in names if f"`{name}`" not in reference and f".{name}`" not in reference
    ] == []
    with pytest.raises(SystemExit):
        parser().parse_args(["analyze", "--help"])
    options = set(re.findall(r"--[a-z][a-z-]+[a-z]", capsys.readouterr().out)) - {"--help"}
    assert options <= set(
        re.findall(r"--[a-z-]+", (ROOT / "docs" / "cli.md").read_text(encoding="utf-8"))
    )
