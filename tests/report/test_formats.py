"""One analysis, from the command line to a web page, a Word file and LaTeX."""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pscausal import PrincipalSurvival
from pscausal._cli import main
from pscausal.datasets import make_crossover_trial
from pscausal.exceptions import PscausalWarning
from pscausal.report import write_report
from pscausal.report._document import FIGURES
from pscausal.report._output import write_together
from pscausal.report._renderers import latex
from tests.helpers import ROUGH, study_file
from tests.report.figures import skip_figures

docx = pytest.importorskip("docx")
ODD = r"R&D 50% a_b {x} \input <b> αβ Ж"
ROLES = "--assigned assigned --received received --time time --event event"


def words_in(page):
    return html.unescape(re.sub("<[^>]*>", " ", page)).split()


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Run with every feature that lengthens the main part."""
    folder, rng = tmp_path_factory.mktemp("formats"), np.random.default_rng(0)
    X, y = make_crossover_trial(900, random_state=0)
    frame = X[["age", "severe"]].join(pd.DataFrame(y)).assign(w=rng.uniform(1, 2, 900))
    frame = frame.assign(site=np.arange(900) % 45, grade=rng.choice(["low", ODD], 900))
    frame["event"] = frame.event * rng.choice([1, 1, 2], 900)
    frame.assign(age=frame.age.mask(frame.index < 9)).to_csv(folder / "trial.csv", index=False)
    options = (
        f"{ROLES} --covariates age severe grade --missing-covariates indicator --weights w "
        "--clusters site --competing-label 2 --switch-time switch_time --window 6 --times 12 "
        "--subgroups severe --format html docx tex --event-is bad"
    )
    names = ["--event-name", ODD, "--arm-names", "50% & $", "a_b\\c", "--label", f"age={ODD}"]
    command = ["analyze", str(folder / "trial.csv"), "--out", str(folder), *options.split(), *names]
    assert main(command) == 0
    return folder


def test_the_main_part_is_short_even_then(results):
    page = (results / "report.html").read_text("utf-8")
    part = page[page.index("<main>") : page.index("</main>")]
    assert len(words_in(part)) <= 1800 and part.count("<table") <= 6
    text = " ".join(words_in(part))
    for said in ("Aalen-Johansen", "robust log-rank test", "allow for the clusters", "Missing, n"):
        assert said in text


def test_word_has_the_tables_of_the_page(results):
    page = (results / "report.html").read_text("utf-8")
    expected = [
        "".join(words_in(re.sub("<caption>.*</caption>", "", table)))
        for table in re.findall("(?s)<table>.*?</table>", page)
    ]
    document = docx.Document(results / "report.docx")
    found = [
        "".join("".join(node.text or "" for node in table._tbl.iter("{*}t")).split())  # noqa: SLF001
        for table in document.tables
    ]
    assert found == expected and len(found) > 15
    assert document.tables[0].cell(1, 0).text == f"{ODD}, mean (SD)"
    assert len(document.inline_shapes) == page.count("<img") == len(FIGURES)


def test_every_figure_has_its_files_and_the_latex_compiles(results):
    names = {f"figures/{name}.{kind}" for name in FIGURES for kind in ("svg", "pdf")}
    assert {f"figures/{path.name}" for path in (results / "figures").iterdir()} == names
    source = (results / "report.tex").read_text("utf-8")
    assert set(re.findall(r"figures/[\w-]+\.pdf", source)) == {n for n in names if "pdf" in n}
    assert r"R\&D 50\% a\_b" in source and "Ж" in source and ODD not in source
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not on PATH")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "report.tex"]
    assert subprocess.run(command, cwd=results, capture_output=True, timeout=120).returncode == 0


def test_tables_of_differences_end_by_saying_what_is_subtracted_from_what(results):
    for name in ("effects", "sensitivity", "intention_to_treat", "worst_case", "subgroups"):
        contrast = pd.read_csv(results / f"{name}.csv").iloc[:, -1]
        assert contrast.name == "contrast" and set(contrast) == {
            "the chance of being without the event under a_b\\c minus that under 50% & $"
        }
    summaries = pd.read_csv(results / "summaries.csv").set_index("measure").iloc[:, -1]
    assert set(summaries["risk_difference"]) == {"risk under a_b\\c minus that under 50% & $"}
    assert pd.read_csv(results / "baseline.csv").statistic.tolist()[:2] == ["mean", "missing"]


@pytest.fixture
def command(trial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_figures(monkeypatch)
    pd.DataFrame(trial[1][:500]).to_csv("trial.csv", index=False)
    start = f"analyze trial.csv {ROLES} --times 2 --inference influence"
    return lambda options: main(f"{start} {options}".split())


def test_a_missing_extra_is_named_before_any_fitting(command, model, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "docx", None)
    monkeypatch.setattr(PrincipalSurvival, "fit", None)
    monkeypatch.setattr("pscausal.report.gather", None)
    assert command("--format html docx") == 1 and "[files]" in capsys.readouterr().err
    with pytest.raises(ImportError, match=r"\[files\]"):
        write_report(model, "x.DOCX")
    assert not Path("results").exists()


def test_a_format_that_fails_leaves_the_earlier_results_and_stale_ones_are_named(
    command, monkeypatch, capsys
):
    def contents():
        return {path: path.read_bytes() for path in Path("results").rglob("*.*")}

    assert command("--format html tex") == 0
    earlier = contents()
    with monkeypatch.context() as patch:
        patch.setattr(latex, "numbered", None)
        assert command("--format html tex --times 1") == 1
    assert contents() == earlier
    capsys.readouterr()
    assert command("") == 0
    said = capsys.readouterr().err
    assert "report.tex is from an earlier run" in said and "'figures/by-arm.pdf'" in said


def test_a_failure_in_writing_leaves_no_new_folder(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(OSError, match="is a folder"):
        write_together(tmp_path, {"figures/a.pdf": b"new", "b": "new"})
    with pytest.raises(TypeError):
        write_together(tmp_path, {"figures/a.pdf": b"new", "c": None})
    assert [path.name for path in tmp_path.iterdir()] == ["b"]


@pytest.mark.filterwarnings("error:.*earlier run:pscausal.exceptions.PscausalWarning")
@pytest.mark.usefixtures("analysed_once")
def test_two_reports_in_one_folder_keep_their_own_figures(trial, tmp_path, monkeypatch):
    skip_figures(monkeypatch)
    model = PrincipalSurvival(times=2, **ROUGH).fit(None, trial[1][:500])
    sources = [
        write_report(model, tmp_path / name).read_text("utf-8") for name in ("a.tex", "é $.tex")
    ]
    one, other = (set(re.findall(r"figures/[\w-]+\.pdf", source)) for source in sources)
    assert len(one) == len(other) > 3 and not one & other
    assert all((tmp_path / name).exists() for name in one | other)
    (tmp_path / "figures" / "a-subgroups.pdf").touch()
    with pytest.warns(PscausalWarning, match="'figures/a-subgroups.pdf'"):
        write_report(model, tmp_path / "a.tex")


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"event_is": "nice"}, "event_is must be one of"),
        ({"event_name": " "}, "event_name must be a name"),
        ({"labels": {"x11": "Age"}}, "no column of X or of subgroups. Did you mean 'x1'"),
        ({"labels": {"x1": "x2"}}, "two columns the name 'x2'"),
        ({"labels": {"x1": 3}}, "must be some text"),
    ],
)
def test_unusable_names_are_refused(model, tmp_path, options, text):
    with pytest.raises(ValueError, match=text):
        write_report(model, tmp_path / "r.html", **options)


def test_shivas_arms_are_as_r_gives_them_and_the_rest_is_called_adjusted(tmp_path, monkeypatch):
    skip_figures(monkeypatch)
    rows = pd.read_csv(study_file("shiva.csv")).groupby("id").tail(1)
    rows.to_csv(tmp_path / "last.csv", index=False)
    options = "--assigned bras.f --assigned-label MTA --received bras.f --time tstop --event event"
    options += f" --covariates agerand rmh_alea.c --time-unit days --times 365 --out {tmp_path}"
    options += " --arm-names CT MTA"
    assert main(["analyze", str(tmp_path / "last.csv"), *options.split()]) == 0
    text = " ".join(words_in((tmp_path / "report.html").read_text("utf-8")))
    assert "MTA to CT was 1.26 (95% CI 0.89 to 1.79). The log-rank test gave p = 0.19." in text
    assert "The median follow-up was 436 days" in text
    assert re.search(r"event, days \(95% CI\) 205 \([^)]*\) 236 \(", text)
    assert "Their adjusted median time" in text and "adjusted for 2 baseline covariates" in text
