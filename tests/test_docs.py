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
import pytest

import pscausal
from pscausal._cli import main
from pscausal._cli._arguments import parser

from .helpers import ROOT, study_file

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """List the Python blocks, and the shell blocks that call pscausal."""
    found = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [
        (kind, code) for kind, code in found if kind == "python" or code.startswith("pscausal ")
    ]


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
        else:
            assert main(shlex.split(code.replace("\\\n", " "))[1:]) == 0
    plt.close("all")
    shown = set(re.findall(r"figures/(\w+\.png)", page.read_text(encoding="utf-8")))
    assert shown == {path.name for path in tmp_path.glob("*.png")}
    for name in shown if os.environ.get("PSCAUSAL_FIGURES") else ():
        shutil.copy(name, ROOT / "docs" / "figures")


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
