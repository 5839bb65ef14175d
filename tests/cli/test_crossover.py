"""`pscausal crossover`, from a file of visits to the report."""

import html
import re
import shlex

import pandas as pd
import pytest

from pscausal._cli import main
from pscausal.crossover import TwoStage
from tests.files.trial.test_visits import LONG, ROLES, long_file
from tests.report.figures import skip_figures

ROWS, X, Y, VISITS = long_file(240)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(options=f"{ROLES} {LONG} --bootstrap 0", rows=ROWS, *, figures=False, status=0):
        rows.to_csv("trial.csv", index=False)
        with monkeypatch.context() as patch:
            if not figures:
                skip_figures(patch)
            assert main(["crossover", "trial.csv", "--out", "out", *shlex.split(options)]) == status
        return " ".join("".join(capsys.readouterr()).split())

    return run


def page():
    with open("out/report.html", encoding="utf-8") as file:
        return html.unescape(re.sub(r"<[^>]+>", " ", file.read()))


def test_the_tables_are_the_estimators_and_the_options_repeat_them(run, tmp_path):
    said = run(f"{ROLES} {LONG} --bootstrap 39 --times 200 400 --offset 1 --arm-names Old New")
    effects = pd.read_csv("out/crossover_effects.csv")
    assert effects.analysis.unique().tolist() == [
        *("By assignment", "Censored at the switch"),
        *("Rank-preserving", "Rank-preserving, not recensored"),
        *("Two-stage", "Two-stage, not recensored", "Censoring weights"),
    ]
    model = TwoStage(times=[200, 400], offset=1, n_bootstrap=39, random_state=0)
    expected = model.fit(X[["age"]], Y, visits=VISITS).result_.effects().drop(columns="stratum")
    found = effects.query("analysis == 'Two-stage'")[list(expected)]
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-7)
    assert set(effects.contrast) == {"survival under New minus that under Old"}
    psi = pd.read_csv("out/crossover_psi.csv").query("analysis == 'Rank-preserving'")
    assert psi.late_effect.tolist() == [1, 0.75, 0.5, 0.25, 0] and psi.estimate.is_unique
    assert "Each lies within the others' intervals" in said and "prefers none" in said
    assert "We added 1 to the times after progression" in page()

    before = {path.name: path.read_bytes() for path in (tmp_path / "out").glob("*.csv")}
    assert "Replaced the earlier" in run("@out/options.txt")
    assert before == {path.name: path.read_bytes() for path in (tmp_path / "out").glob("*.csv")}


def test_every_format_has_the_whole_report_with_names_as_text(run, tmp_path):
    docx = pytest.importorskip("docx")
    names = "--arm-names '_A&<b>' 'B 5% $x$' --label 'severe=Bad {}' --event-name death"
    run(f"{ROLES} {LONG} --bootstrap 0 {names} --format html docx tex", figures=True)
    document = docx.Document("out/report.docx")
    headers = [[cell.text for cell in table.rows[0].cells] for table in document.tables]
    assert ["Analysis", "B 5% $x$, %", "_A&<b>, %"] in [header[:3] for header in headers]
    assert len(document.inline_shapes) == len(list((tmp_path / "out/figures").glob("*.pdf"))) == 6
    latex = (tmp_path / "out/report.tex").read_text(encoding="utf-8")
    assert r"B 5\% \$x\$" in latex
    assert "the latest values of Bad {}" in page() and "risk of death by" in page()


def test_a_named_event_turns_the_sign_of_the_report_and_not_of_the_tables(run):
    plain = run(f"{ROLES} {LONG} --bootstrap 0 --times 400")
    value = pd.read_csv("out/crossover_effects.csv").estimate[0]
    named = run(f"{ROLES} {LONG} --bootstrap 0 --times 400 --event-name death --event-is bad")
    assert pd.read_csv("out/crossover_effects.csv").estimate[0] == value > 0
    assert re.search(r"As randomised, the chance .* was [\d.]+ percentage points higher", plain)
    assert re.search(r"As randomised, the risk .* was [\d.]+ percentage points lower", named)
    assert "favours" not in page() and "cannot be said whether they agree" in named


def test_what_the_columns_do_not_allow_is_left_out_with_its_reason(run):
    people = ROWS.groupby("id").last().assign(site=X.index // 8)
    roles = ROLES.removesuffix("--progression-time prog")
    said = run(f"{roles} --bootstrap 39 --rmst --clusters site --verbose", people)
    assert "Two-stage was left out. It needs the times of progression" in said
    assert "Recensoring was left out" in said and "restricted mean under" in said
    assert "the same as censoring at the switch" in said
    assert "resampled whole clusters" in page() and "mean event-free" in page()
    said = run(f"{ROLES} --bootstrap 4 --max-weight 3", people)
    assert "cut at 3" in page() and "It has no covariates" in page()
    assert said.count("needs at least 39 bootstrap replicates") == 1


def test_a_method_that_the_data_refuse_does_not_stop_the_others(run):
    rows = ROWS.assign(switch=ROWS.switch.mask(ROWS.arm == 0, ROWS.prog))
    said = run(rows=rows)
    assert "Censoring weights was left out. Everybody who progressed in arm 0" in said
    assert said.count("was left out") == 2 and "There is no second adjustment" in said
    none = run(rows=rows.assign(died=rows.died * rows.arm), status=1)
    assert "No method can adjust these data" in none and "no root" in none
    unmeasured = ROWS.assign(severe=ROWS.severe.mask(ROWS.id == "P000"))
    assert "person 'P000' had none" in run(rows=unmeasured, status=1)
    assert "Nobody switched" in run(rows=ROWS.assign(switch=None), status=1)


def test_a_time_past_follow_up_has_no_estimate(run):
    said = run(f"{ROLES} {LONG} --bootstrap 0 --times 0 300 5000")
    assert "cannot be estimated, because follow-up ends sooner" in said
    assert "No adjustment reaches time 5000" in said


def test_results_of_the_other_command_in_the_folder_are_pointed_out(run, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/effects.csv").write_text("earlier")
    assert "effects.csv is from an earlier run" in run()


@pytest.mark.parametrize(
    "option", ["--weights age", "--competing-label 2", "--window 6", "--subgroups age", "--boosted"]
)
def test_an_option_that_does_not_apply_is_refused_by_name(option, capsys):
    with pytest.raises(SystemExit):
        main(["crossover", "trial.csv", *f"{ROLES} {option}".split()])
    name = option.split()[0].replace("boosted", "learners")
    assert f"crossover does not support {name}: " in capsys.readouterr().err
