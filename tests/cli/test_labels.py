"""The options for the report's formats and names, and their way through options.txt."""

import pytest

from pscausal._cli._arguments import parser

ROLES = ["--assigned", "z", "--received", "d", "--time", "t", "--event", "e"]
COMMANDS = pytest.mark.parametrize("start", [["demo"], ["analyze", "trial.csv", *ROLES]])


def parsed(*words):
    return parser().parse_args(words)


@COMMANDS
def test_the_defaults_leave_no_trace_in_the_options(start):
    args = parsed(*start)
    assert (args.format, args.event_name, args.event_is, args.label) == (["html"], None, None, [])
    assert not any(word in args.options for word in ("--format", "--event-", "--label"))


def test_formats_add_up_and_replace_the_default():
    assert parsed("demo", "--format", "tex", "DOCX", "--format", "tex").format == ["tex", "docx"]


@COMMANDS
@pytest.mark.parametrize(
    "text", ["a = b", 'it\'s "x" #1', "C:\\ \\", "死亡 größe", "-1", "--seed", "@a", " a\nb "]
)
def test_any_text_comes_back_from_the_options(start, text, tmp_path):
    words = [f"--event-name={text}", "--label", f"age={text}", f"--label=-x={text}"]
    args = parsed(*start, *words, "--event-is", "good", "--format", "docx", "html")
    assert (args.event_name, args.label) == (text, [("age", text), ("-x", text)])
    (path := tmp_path / "options.txt").write_bytes(args.options.encode())
    assert args.options.startswith("# pscausal options, format 1\n")
    assert vars(parsed(start[0], f"@{path}")) == vars(args)


def test_a_later_option_replaces_the_files(tmp_path):
    path = tmp_path / "options.txt"
    path.write_text("--format docx tex --event-name death --label a=A --label b=B --event-is bad")
    args = parsed("demo", f"@{path}", "--format", "html", "--label", "c=C", "--event-is", "good")
    assert (args.format, args.label) == (["html"], [("c", "C")])
    assert (args.event_name, args.event_is) == ("death", "good")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--format", "docx", "trial.csv"], "put it before --format"),
        (["trial.csv", "--format", "pdf"], "expected html, docx or tex"),
        (["trial.csv", "--event-name", " "], "not a blank"),
        (["trial.csv", "--event-is", "neutral"], "invalid choice"),
        (["trial.csv", "--label", "Age"], "expected COLUMN=TEXT"),
        (["trial.csv", "--label", "=Age"], "expected COLUMN=TEXT"),
    ],
)
def test_wrong_values_are_refused_in_a_line(words, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        parsed("analyze", *words, *ROLES)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
