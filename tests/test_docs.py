"""The code in the README, the manual and the docstrings runs, and prints what is shown.

With PSCAUSAL_DOCS=1, what it prints and draws replaces the text blocks and the figures.
"""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from functools import partial

import distributed
import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest

import pscausal
from pscausal._cli import main
from pscausal._cli._arguments import parser

from .helpers import ROOT, public_file, study_file
from .manual import REWRITE, agrees, check_output, examples
from .report.figures import skip_figures

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OTHERS = {"adtte.xpt": public_file, "adsl.xpt": public_file, "opt.csv": study_file}
STUDIES = {"jtpa.md": "jtpa.csv", "crossover.md": "shiva.csv"}
DEMO = "pscausal demo\n"


def command(code):
    return shlex.split(code.replace("\\\n", " "))[1:]


def others_files(code):
    """Name the files that a command needs and that its page cannot write."""
    return [name for name in OTHERS if name in code.split()]


def printed_by(kind, code, names, capsys):
    if kind == "python":
        with pd.option_context("display.width", 120, "display.max_columns", None):
            exec(compile(code, "<manual>", "exec"), names)
    else:
        assert main(command(code)) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_the_code_of_each_page_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    if page.name in STUDIES:
        shutil.copy(study_file(STUDIES[page.name]), tmp_path)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    # The demo and the commands on others' files draw whole reports.
    skip_figures(monkeypatch)
    # tests/nuisances has a cluster of processes, which take seconds to start.
    monkeypatch.setattr(distributed, "Client", partial(distributed.Client, processes=False))
    names = {"__name__": "__main__"}
    for kind, code in examples(page):
        if code != DEMO and not others_files(code):
            check_output(page, code, printed_by(kind, code, names, capsys))
    plt.close("all")
    shown = set(re.findall(r"figures/(\w+\.png)", page.read_text(encoding="utf-8")))
    assert shown == {path.name for path in tmp_path.glob("*.png")}
    for name in shown if REWRITE else ():
        shutil.copy(name, ROOT / "docs" / "figures")


def test_the_demo_runs_as_a_module_and_says_that_it_is_simulated(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", *DEMO.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("Simulated data") and len(done.stdout.splitlines()) <= 45
    check_output(ROOT / "docs" / "cli.md", DEMO, done.stdout)
    tables = "effects survival strata balance sensitivity intention_to_treat subgroups"
    tables += " summaries worst_case baseline"
    written = {path.name for path in (tmp_path / "pscausal-demo").iterdir()}
    assert written == {"report.html", "options.txt", *(f"{name}.csv" for name in tables.split())}


def test_the_comparison_forgives_rounding_and_nothing_else():
    assert agrees("a  0.125 b", "a 0.126\nb") and agrees("a\n...", "a\nb")
    for printed in ("a 0.135 b", "a 0.125 c", "a 0.125", "a -0.125 b"):
        assert not agrees("a 0.125 b", printed)
    assert not agrees("12 rows", "13 rows")


def run_on(name, folder, monkeypatch, capsys):
    page = ROOT / "docs" / "cli.md"
    (code,) = [code for _, code in examples(page) if name in others_files(code)]
    for needed in others_files(code):
        shutil.copy(OTHERS[needed](needed), folder)
    monkeypatch.chdir(folder)
    check_output(page, code, printed := printed_by("sh", code, {}, capsys))
    return " ".join(printed.split())


def test_the_command_for_cdiscs_pilot(tmp_path, monkeypatch, capsys):
    said = run_on("adtte.xpt", tmp_path, monkeypatch, capsys)
    assert "'0' means the event (90 rows)" in said  # 29 on placebo and 61 on the high dose
    assert "filtered out 0 0 84 84" in said and "analysed 86 84 0 170" in said
    assert (pd.read_csv("results/effects.csv").upper < 0).all()


def test_the_command_for_opt(tmp_path, monkeypatch, capsys):
    said = run_on("opt.csv", tmp_path, monkeypatch, capsys)
    for part in ("treatment (185 rows)", "competing event (21 rows)", "73 in BMI, 26 in Use.Tob"):
        assert part in said
    assert "analysed 410 413 0 823" in said
    assert set(pd.read_csv("results/risk.csv").cause) == {"event", "competing"}


def test_the_command_for_shiva_says_that_the_methods_disagree(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / "crossover.md").read_text(encoding="utf-8")
    code = re.search(r"^pscausal crossover[^`]*(?=--format)", page, re.M)[0]
    shutil.copy(study_file("shiva.csv"), tmp_path)
    monkeypatch.chdir(tmp_path)
    skip_figures(monkeypatch)
    said = " ".join(printed_by("sh", f"{code} --bootstrap 39", {}, capsys).split())
    assert "68 of the 93 assigned to Chemotherapy and 25 of the 100" in said
    assert "The methods disagree" in said and "prefers none" in said
    effects = pd.read_csv("crossover-results/crossover_effects.csv").query("time == 250")
    assert effects.estimate.round(2).tolist() == [-0.03, -0.15, -0.29, -0.35, -0.02, -0.01, 0.1]


@pytest.mark.parametrize(
    "thing",
    [
        pscausal.make_target,
        pscausal.PrincipalSurvival,
        pscausal.nuisance_scorer,
        pscausal.ConditionalEffect,
        pscausal.compare,
        pscausal.heterogeneity.pseudo_outcomes,
        pscausal.planning.TrialDesign,
        pscausal.crossover.RankPreserving,
        pscausal.crossover.TwoStage,
        pscausal.crossover.CensoringWeights,
    ],
)
def test_docstring_examples(thing):
    (example,) = doctest.DocTestFinder(recurse=False).find(thing)
    assert doctest.DocTestRunner().run(example).failed == 0 < len(example.examples)


@pytest.mark.parametrize(
    ("name", "pages"), [("analyze", ["cli.md"]), ("crossover", ["cli.md", "crossover.md"])]
)
def test_the_manual_names_every_option(name, pages, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args([name, "--help"])
    options = set(re.findall(r"--[a-z][a-z-]+[a-z]", capsys.readouterr().out)) - {"--help"}
    text = " ".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in pages)
    assert options <= set(re.findall(r"--[a-z-]+", text))
