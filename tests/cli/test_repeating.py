"""The short terminal, the arms' names, and options in a file."""

import hashlib
import html
import json
from pathlib import Path

import pandas as pd
import pytest

from pscausal._cli import main
from pscausal._cli._arguments import parser
from pscausal._cli._terminal import Terminal
from tests.report.figures import skip_figures

# As the first version of the format was written. Every later release must read it.
FORMAT_1 = """\
# pscausal options, format 1
# To repeat: pscausal analyze @THIS_FILE
'my trial.csv'
--assigned 'the arm'
--received received
--time time
--event event
--covariates x1 'doctor'"'"'s "score" #2'
--where site=a,b
--assigned-label Drug
--missing=-99
--missing=x1=-1
--times 0.5 2
--arm-names =1+1 'Drug <b>$5'
--rmst
--seed 3
"""
# Commands with odd names, each with the options.txt that its run wrote at that commit.
RELEASED = Path(__file__).with_name("options_of_ed7fb77.json")
WORDS = [
    *("analyze", "my trial.csv", "--assigned", "the arm", "--assigned-label", "Drug"),
    *[
        "--received",
        "received",
        "--time",
        "time",
        "--event",
        "event",
        "--where",
        "site=a,b",
        "--missing",
        "-99",
        "x1=-1",
    ],
    *("--covariates", "x1", 'doctor\'s "score" #2', "--arm-names", "=1+1", "Drug <b>$5"),
    *["--times", "0.5", "2", "--seed", "3", "--rmst"],
]


@pytest.fixture(autouse=True)
def folder(trial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_figures(monkeypatch)
    X, y = (part[:500] for part in trial)
    frame = X.join(pd.DataFrame(y)).rename(columns={"x2": 'doctor\'s "score" #2'})
    frame["the arm"] = frame.assigned.map({0: "Placebo", 1: "Drug"})
    frame.assign(site=frame.index.map(lambda k: "abc"[k % 3])).to_csv("my trial.csv", index=False)
    Path("first.txt").write_text(FORMAT_1, "utf-8")


def parsed(*words):
    return parser().parse_args(["analyze", *words])


def test_a_run_is_repeated_byte_for_byte_and_says_what_made_it(capsys):
    assert main(WORDS) == 0
    said = "".join(capsys.readouterr())
    assert len(said.splitlines()) <= 45 and "if assigned to =1+1" in " ".join(said.split())
    assert Path("results/options.txt").read_text("utf-8") == FORMAT_1
    assert main(["analyze", "@results/options.txt", "--out", "again"]) == 0
    tables = list(Path("results").glob("*.csv"))
    assert len(tables) == 9
    assert all(path.read_bytes() == Path("again", path.name).read_bytes() for path in tables)

    page = Path("results/report.html").read_text("utf-8")
    assert hashlib.sha256(Path("my trial.csv").read_bytes()).hexdigest() in page
    assert html.escape(FORMAT_1) in page and "Drug <b>" not in page
    assert pd.read_csv("results/survival.csv").arm_name.unique().tolist() == ["'=1+1", "Drug <b>$5"]
    summaries = pd.read_csv("results/summaries.csv")
    assert summaries.stratum.iloc[-1] == "all" and len(summaries) == 28


def test_the_terminal_names_the_arms_as_the_file_does_and_has_the_pages_sign(capsys):
    words = WORDS[: WORDS.index("--arm-names")]
    assert main([*words, "--times", "0.3"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert any(line.split()[:3] == ["step", "Placebo", "Drug"] for line in lines)
    assert any(
        line.startswith("Differences are Drug minus Placebo, in percentage") for line in lines
    )
    effects = pd.read_csv("results/effects.csv")
    for name, estimate in zip(("Compliers", "Always", "Never"), effects.estimate, strict=True):
        (row,) = [line.split() for line in lines if line.startswith(name) and "   " in line]
        assert float(row[4]) == pytest.approx(-100 * estimate, abs=0.5)
        assert float(row[2]) - float(row[3]) == pytest.approx(-100 * estimate, abs=1)


def test_the_first_format_is_read_whole():
    assert vars(parsed("@first.txt")) == vars(parser().parse_args(WORDS))


def test_a_later_option_replaces_the_files_even_a_list():
    args = parsed("--seed", "9", "@first.txt", "--times", "1", "--times", "3", "--covariates", "x3")
    assert (args.seed, args.times, args.covariates) == (3, [1, 3], ["x3"])
    assert args.missing == ["-99", "x1=-1"]
    assert parsed("@first.txt", "other.csv").file == Path("other.csv")
    assert parsed("@first.txt", "--followed-to", "9").time is None


@pytest.mark.parametrize(
    "words",
    [
        ["--covariates", "@age", "a\nb", "", "größe", "a\\b"],
        ["--event-label=-x", "--censored-label", "", "--propensity", "0.30000000000000004"],
        ["--boosted", "--window", "2020-01-31", "--merge", "a b.dta", "--where", "a= x=y"],
        ["--arm-names", "-5 mg", "@home", "--time-unit=-x", "--jobs", "-1"],
    ],
)
def test_odd_values_survive(words):
    args = parsed("./-a.csv", *WORDS[2:4], *WORDS[6:12], *words)
    Path("odd.txt").write_bytes(b"\xef\xbb\xbf" + args.options.encode())
    assert vars(parsed("@odd.txt")) == vars(args)


def test_an_edited_file_is_split_as_a_shell_would():
    Path("own.txt").write_text('--covariates visit#1 \\\n  a\\ #b "c\\" #d" # it\'s age\n  sex')
    assert parsed("@first.txt", "@own.txt").covariates == ["visit#1", "a #b", 'c" #d', "sex"]


@pytest.mark.parametrize("run", json.loads(RELEASED.read_text("utf-8")), ids=["drive", "server"])
def test_files_that_a_release_wrote_mean_what_was_typed(run):
    Path("old.txt").write_bytes(run["written"].encode())
    assert vars(parsed("@old.txt")) == vars(parsed(*run["typed"]))
    assert parsed("@old.txt").options == run["written"]


@pytest.mark.parametrize("header", ["", "# pscausal options, format 1\r\n"])
@pytest.mark.parametrize("after", ["", "\r\n--seed 3", " --seed 3", " # a comment\r\n"])
@pytest.mark.parametrize(
    "path",
    [
        r"tables\week12",
        r"C:\data\new\#1",
        r"\\server\share",
        "results\\",
        r'"\\server\my data\run"',
        '"C:\\my data\\"',
    ],
)
def test_backslashes_in_a_path_are_as_typed(header, after, path):
    Path("own.txt").write_bytes(f"{header}C:\\data\\trial.csv --out {path}{after}".encode())
    args = parsed("@first.txt", "@own.txt")
    assert (args.file, args.out) == (Path(r"C:\data\trial.csv"), Path(path.strip('"')))


@pytest.mark.parametrize("name", ["new.csv", "mistyped.CSV", "new.dta"])
@pytest.mark.parametrize(
    "option", ["--not-missing NA", "--missing -9 -8", "--censored-label 0", "--event-label 1"]
)
def test_a_new_data_file_is_not_swallowed_by_a_list(option, name, capsys):
    for existing in ("new.csv", "new.dta"):
        Path(existing).touch()
    with pytest.raises(SystemExit, match="2"):
        parsed("@first.txt", *option.split(), name)
    assert f"{name} looks like a data file" in capsys.readouterr().err
    # Both remedies work, and the second can be repeated.
    assert parsed(name, "@first.txt", *option.split()).file == Path(name)
    args = parsed("@first.txt", *option.split(), f"{option.split()[0]}={name}")
    Path("again.txt").write_text(args.options, "utf-8")
    assert args.file == parsed("@again.txt").file == Path("my trial.csv")


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_line_endings_do_not_matter(ending):
    Path("saved.txt").write_bytes(FORMAT_1.replace("\n", ending).encode())
    assert vars(parsed("@saved.txt")) == vars(parsed("@first.txt"))


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("", ["@lost.txt"], "lost.txt cannot be read"),
        ("# only a comment\n", ["@first.txt", "@bad.txt"], "bad.txt holds no options"),
        ("--time 'open", ["@bad.txt"], "No closing quotation"),
        ("# pscausal options, format 2\n", ["@bad.txt"], "later version"),
        ("", ["@first.txt", "--arm-names", "A", "A"], "two different names"),
    ],
)
def test_bad_options_are_refused_in_a_line(text, words, message, capsys):
    Path("bad.txt").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        parsed(*words)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize("verbose", [False, True])
def test_warnings_that_do_not_fit_are_counted(verbose, capsys):
    terminal = Terminal(verbose=verbose)
    terminal.say("line\n" * 29)
    terminal.warn_of([str(k) for k in range(20)])
    lines = capsys.readouterr().err.splitlines()
    assert (len(lines), "9 more warnings" in lines[-1]) == ((20, False) if verbose else (12, True))
