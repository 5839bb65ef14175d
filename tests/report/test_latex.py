"""Names stay text in LaTeX, and the article compiles wherever there is an engine."""

import re
import shutil
import subprocess

import pytest

from pscausal.report._blocks import (
    Bullets,
    Definitions,
    Document,
    Figure,
    Folded,
    Heading,
    Paragraph,
    Table,
    Verbatim,
)
from pscausal.report._renderers.latex import escape, render
from pscausal.report._renderers.pictures import Pictures

SIGNS = "a&b%c_d#e$f~g^h{i}j\\k<l>m|n\"o'p`q--r,,s<<t!`"
NAMES = [
    SIGNS,
    "[1] x",
    "* y",
    "<b>z</b>\n\n\\end{document}",
    "0123456789abcdef" * 4,
    "/home/some_user/trial" * 6,
    "− – “a” ’ ∞ ≤ ≥ × ± ² ξ ζ",
    "ξένος Возраст العمر 😀 é ő",
    "\x00\ud800",
    "",
]


def intervals(columns, rows):
    cells = ["Always-takers", *["−11.0 (−12.0 to 10.1)"] * columns]
    header = ["Stratum", *["Difference (95% CI)"] * columns]
    return Table("Effects.", header, [cells] * rows, [False, *[True] * columns], note="Adjusted.")


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("a&b 5% c_d #1 $2 {e}", r"a\&b 5\% c\_d \#1 \$2 \{e\}"),
        (r"\b~^", r"\textbackslash{}b\textasciitilde{}\textasciicircum{}"),
        ("<a>|", r"\textless{}a\textgreater{}\textbar{}"),
        ("\"'`", r"\textquotedbl{}\textquotesingle{}\textasciigrave{}"),
        ("--seed", r"-\/-seed"),
        ("[a] [b]", "{[}a] [b]"),
        ("\n*a\n\nb", "{*}a b"),
        ("−1 ≤ ξ", r"$-$1 $\leq$ $\xi$"),
        ("ξένος Возраст 年齢 😀", "ξένος Возраст 年齢 😀"),
        ("العمر 12", r"\RightToLeft{العمر} 12"),
        ("\x00", r"{[U+0000]}\allowbreak{}"),
    ],
)
def test_text_is_escaped(text, source):
    assert escape(text) == source


def test_rows_can_be_pasted_and_only_long_tables_run_over_pages():
    source = render(Document("Trial", [], [intervals(1, 2)], [intervals(1, 60)]), Pictures())
    main, appendix = source.split(r"\section{Appendix}")
    assert r"Always-takers & $-$11.0 ($-$12.0~to~10.1) \\" in main
    assert "% Table 1\n\\begin{table}" in main and r"\toprule" in main
    assert "% Table A1" in appendix and r"\endhead" in appendix
    assert r"\DeclareLetter" not in source


def test_a_letter_stays_in_the_source_and_has_a_stand_in():
    source = render(Document("年", [], [Verbatim(r"\end{verbatim}")], []), Pictures())
    preamble, body = source.split(r"\begin{document}")
    assert r"\DeclareLetter{年}{5E74}{{[U+5E74]}" in preamble
    assert "年" in body and r"\end{verbatim}" not in body


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex", "lualatex"])
def test_the_article_compiles_and_nothing_is_lost(engine, tmp_path):
    if not shutil.which(engine):
        pytest.skip(f"{engine} is not installed")
    # No font has the last letter, and LuaLaTeX takes seconds to make sure of that.
    everything = " ".join(NAMES) + "\U0010fffd" * (engine != "lualatex")
    figure = Figure("curve", everything, "", lambda ax: None, (9, 14))
    rows = [[name, name] for name in NAMES]
    table = Table(everything, NAMES[1:3], rows, [False, True], {1: SIGNS}, frozenset({2}), SIGNS)
    main = [
        Heading(everything),
        *(Paragraph(everything, kind) for kind in ("plain", "note", "finding", "warning")),
        Bullets(NAMES),
        Bullets([]),
        Definitions({name: name for name in NAMES}),
        Verbatim("\\end{verbatim}\n" + "\n".join(NAMES)),
        table,
        intervals(7, 2),
    ]
    appendix = [intervals(10, 40), Folded(intervals(2, 0)), figure]
    pictures = Pictures("my 5% #{é}_v1.2-")
    (tmp_path / "figures").mkdir()
    (tmp_path / pictures.path(figure, "pdf")).write_bytes(pictures.saved(figure, "pdf"))
    source = render(Document(everything, [], main, appendix), pictures)
    (tmp_path / "r.tex").write_text(source, encoding="utf-8")

    command = [engine, "-interaction=nonstopmode", "-halt-on-error", "r.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=300)
    log = (tmp_path / "r.log").read_text(encoding="utf-8", errors="replace")
    assert run.returncode == 0, log[-2000:]
    assert not re.findall("(?:Overfull|Missing character).*", log)
    if shutil.which("pdftotext"):
        printed = subprocess.check_output(["pdftotext", "r.pdf", "-"], cwd=tmp_path).decode()
        printed = "".join(printed.split())
        for text in (SIGNS, r"\end{verbatim}", "[U+0000]", "Table2.", "TableA2.", "FigureA1."):
            assert text in printed
        assert "Возраст" in printed or "[U+0412]" in printed
        assert engine == "lualatex" or "[U+10FFFD]" in printed
