"""Write a report as a LaTeX article for pdfLaTeX, XeLaTeX or LuaLaTeX.

The body uses the commands of standard packages, so that it can be pasted into a manuscript.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import assert_never

from .._blocks import (
    Block,
    Bullets,
    Definitions,
    Document,
    Figure,
    Folded,
    Heading,
    Kind,
    Paragraph,
    Table,
    Verbatim,
    numbered,
)
from . import paper
from .pictures import Pictures

_PREAMBLE = rf"""\documentclass[10pt,a4paper]{{article}}
\usepackage[textwidth={paper.WIDTH}bp,textheight={paper.HEIGHT}bp,centering]{{geometry}}
\usepackage{{array,booktabs,etoolbox,float,graphicx,iftex,lmodern,longtable,parskip,pdflscape}}
\usepackage[font=small,labelfont=bf,labelsep=period,singlelinecheck=false,skip=4pt]{{caption}}
\ifPDFTeX\usepackage[T1]{{fontenc}}\fi
\setcounter{{secnumdepth}}{{0}}
\setlength{{\emergencystretch}}{{\textwidth}}
% A longtable would leave its heading behind, so a heading needs ten lines below it.
\makeatletter
\def\keep@room{{\par\if@nobreak\else
  \penalty-100 \vskip120pt\penalty9999 \vskip-120pt\vskip0pt\fi}}
\preto\section{{\keep@room}}\preto\subsection{{\keep@room}}
\makeatother
"""

_LETTERS = r"""% \DeclareLetter{letter}{code}{stand-in} gives a letter that no font has a stand-in.
% pdfLaTeX has few letters. XeLaTeX and LuaLaTeX try these fonts, to which you may add.
\def\OtherFonts{DejaVu Serif,DejaVu Sans,Noto Serif CJK SC,Noto Sans CJK SC,Times New Roman,%
  Arial Unicode MS,Microsoft YaHei,Malgun Gothic,Nirmala UI,Segoe UI Symbol,Noto Emoji}
\makeatletter
\ifPDFTeX
  \def\DeclareLetter#1#2#3{\@ifundefined{u8:\detokenize{#1}}{\DeclareUnicodeCharacter{#2}{#3}}{}}
  \protected\def\RightToLeft#1{#1}
\else
  \def\DeclareLetter#1#2#3{\catcode"#2=\active
    \begingroup\lccode`\~="#2 \lowercase{\endgroup\protected\def~}{\print@letter{"#2 }{#3}}}
  \def\print@letter#1#2{\leavevmode\begingroup
    \@for\font@tried:=\OtherFonts\do{\iffontchar\font#1\else\try@font\fi}%
    \iffontchar\font#1\char#1\endgroup\else\endgroup#2\fi\ifnum#1>"2E7F \allowbreak\fi}
  \def\try@font{\edef\font@asked{"\font@tried\font@shaping" at \f@size pt}%
    \@ifundefined{\font@asked}{\suppressfontnotfounderror=1
      \global\expandafter\font\csname\font@asked\endcsname=\font@asked\relax}{}%
    \@nameuse{\font@asked}}
  \ifLuaTeX
    \def\font@shaping{:mode=harf}
    \protected\def\RightToLeft#1{\leavevmode
      {\def\font@shaping{:mode=harf;script=arab}\textdir TRT #1}}
  \else
    \def\font@shaping{}
    \TeXXeTstate=1 \protected\def\RightToLeft#1{\leavevmode\beginR#1\endR}
  \fi
\fi
\makeatother
"""

_APPENDIX = r"""\clearpage
\section{Appendix}
\setcounter{table}{0}\renewcommand{\thetable}{A\arabic{table}}
\setcounter{figure}{0}\renewcommand{\thefigure}{A\arabic{figure}}"""

_ESCAPES = {
    **{letter: "\\" + letter for letter in "&%_#${}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    paper.NO_BREAK: "~",
    "−": "$-$",
    "∞": r"$\infty$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "²": r"\textsuperscript{2}",
}
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi mathnormal{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_GREEK = {chr(code): name for code, name in enumerate(_GREEK_NAMES.split(), ord("α"))}
# Fonts join certain pairs of these into another sign, as -- into a dash.
_JOINING = "-–,<>‘’!?"
_HEBREW_OR_ARABIC = "[\u0590-\u065f\u066e-\u06ef\u06fa-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]+"


def render(document: Document, pictures: Pictures) -> str:
    """Return the source of an article, which reads its figures from their PDF files."""
    parts = [rf"\begin{{flushleft}}\LARGE\bfseries {escape(document.title)}\end{{flushleft}}"]
    parts += _blocks(numbered([*document.opening, *document.main]), pictures)
    if document.appendix:
        parts += [_APPENDIX, *_blocks(numbered(document.appendix, "A"), pictures)]
    body = "\n\n".join(parts)
    return f"{_PREAMBLE}{_declarations(body)}\n{_environment('document', body)}\n"


def escape(text: str) -> str:
    """Return source that prints `text` as it is, with a space for each line break or tab."""
    source = " ".join(map(_word, re.split("[ \t\r\n]+", text)))
    source = re.sub(r"\b[ξζ]\b", lambda found: f"$\\{_GREEK[found[0]]}$", source)
    source = re.sub(f"{_HEBREW_OR_ARABIC}( {_HEBREW_OR_ARABIC})*", r"\\RightToLeft{\g<0>}", source)
    # After \\ or \item, these would be read as part of the command.
    return re.sub(r"^ ?([\[*])", r"{\1}", source)


def _word(word: str) -> str:
    long = paper.ems(word) > paper.LONGEST
    source = ""
    for place, letter in enumerate(word):
        if long and place and place % 8 == 0:
            source += r"\allowbreak{}"
        elif place and letter in _JOINING and word[place - 1] in _JOINING:
            source += r"\/"
        unprintable = unicodedata.category(letter) in ("Cc", "Cs", "Cn", "Zl", "Zp")
        source += _stand_in(letter) if unprintable else _ESCAPES.get(letter, letter)
    return source


def _stand_in(letter: str) -> str:
    if letter in _GREEK:
        return f"$\\{_GREEK[letter]}$"
    return rf"{{[U+{ord(letter):04X}]}}\allowbreak{{}}"


def _declarations(body: str) -> str:
    """Say what to print for each letter that an engine or its fonts may lack."""
    letters = sorted(letter for letter in set(body) - set("–—‘’“”") if letter > "\xff")
    lines = [f"\\DeclareLetter{{{c}}}{{{ord(c):04X}}}{{{_stand_in(c)}}}\n" for c in letters]
    return _LETTERS + "".join(lines) if lines else ""


def _blocks(blocks: Iterable[tuple[str, Block]], pictures: Pictures) -> list[str]:
    # TeX counts tables and figures itself. The comment finds one in the source.
    return [f"% {label}\n" * bool(label) + _block(block, pictures) for label, block in blocks]


def _block(block: Block, pictures: Pictures) -> str:
    match block:
        case Heading():
            return f"\\{'sub' * (block.level - 1)}section{{{escape(block.text)}}}"
        case Paragraph():
            return _styled(escape(block.text), block.kind)
        case Bullets():
            items = "\n".join(rf"\item {escape(item)}" for item in block.items)
            return items and _styled(_environment("itemize", items), block.kind)
        case Definitions():
            # The label of an \item cannot wrap, and a term may be long.
            return "\n\n".join(
                rf"\hangindent=1.5em \textbf{{{escape(term)}}}\enspace {escape(meaning)}"
                for term, meaning in block.items.items()
            )
        case Verbatim():
            return _verbatim(block.text)
        case Table():
            return _table(block)
        case Folded():
            return _table(block.table)
        case Figure():
            graphic = _graphic(pictures.path(block, "pdf"), paper.figure_width(block))
            caption = rf"\caption{{{escape(block.caption)}}}"
            return _environment("figure", f"\\centering\n{graphic}\n{caption}", "[H]")
        case _:
            assert_never(block)


def _environment(name: str, contents: str, arguments: str = "") -> str:
    return f"\\begin{{{name}}}{arguments}\n{contents}\n\\end{{{name}}}"


def _styled(source: str, kind: Kind) -> str:
    if kind == "plain":
        return source
    if kind == "note":
        return f"{{\\footnotesize\n{source}\\par}}"
    return _environment("quote", source, r"\large" if kind == "finding" else r"\itshape")


def _verbatim(text: str) -> str:
    """Keep lines and spaces. TeX's verbatim neither wraps nor can hold its own end."""
    lines = [
        r"\mbox{}" + r"\ ".join(map(escape, re.split("^ |(?<= ) | (?= )", line)))
        for line in re.split("\r\n?|\n", text.expandtabs())
    ]
    # The typewriter font of pdfLaTeX lacks these few, which its text font has.
    source = re.sub("[Ĳĳẞ‱™℠ﬀ-ﬄ]", r"\\textrm{\g<0>}", "\\\\\n".join(lines))
    return _environment("flushleft", source, r"\footnotesize\ttfamily\frenchspacing")


def _graphic(path: str, width: float) -> str:
    command = rf"\includegraphics[width={width / paper.WIDTH:.2f}\linewidth]"
    if re.fullmatch(r"[\w./-]+", path, re.ASCII):
        return f"{command}{{{path}}}"
    # A file's name cannot be escaped, so its signs are stripped of their meaning instead.
    name = "".join(
        rf"\csname cs_to_str:N\endcsname\{part}" if place % 2 else rf"\detokenize{{{part}}}"
        for place, part in enumerate(re.split(r"([%#{}\\^ ])", path))
    )
    return f"\\edef\\FigureFile{{{name}}}\n{command}{{\\FigureFile}}"


def _table(table: Table) -> str:
    layout = paper.layout(table)
    total = sum(layout.widths)

    def column(width: float, numeric: bool = False) -> str:
        share = (width - 2 * paper.PADDING - 0.05) / total  # rounding must not widen the table
        side = "left" if numeric else "right"
        return rf">{{\ragged{side}\arraybackslash}}p{{{share:.4f}\linewidth}}"

    def across(source: str) -> str:
        return rf"\multicolumn{{{len(layout.widths)}}}{{{column(total)}}}{{{source}}}"

    columns = "".join(f"\n  {c}" for c in map(column, layout.widths, table.numeric))
    titles = " & ".join(rf"\textbf{{{escape(title)}}}" for title in paper.header(table))
    head = f"\\toprule\n{titles} \\\\\n\\midrule"
    rows = []
    for place, cells in enumerate(paper.cells(table)):
        if place in table.groups:
            title = across(rf"\textbf{{{escape(table.groups[place])}}}")
            rows.append("\\addlinespace\n" * bool(place) + title + r" \\*")
        indent = r"\hangindent=1em \quad " * (place in table.indented)
        rows.append(indent + " & ".join(map(escape, cells)) + r" \\")
    foot = r"\bottomrule" + f"\\addlinespace\n{across(escape(table.note))} \\\\" * bool(table.note)
    caption = rf"\caption{{{escape(table.caption)}}}"
    style = (
        rf"\fontsize{{{layout.size:g}}}{{{1.25 * layout.size:g}}}\selectfont"
        rf"\setlength{{\tabcolsep}}{{{paper.PADDING}pt}}"
    )
    if layout.short:
        grid = _environment("tabular", "\n".join([head, *rows, foot]), f"{{{columns}}}")
        source = _environment("table", f"{caption}\n{style}\n{grid}", "[H]")
    else:
        heads = [rf"{caption} \\", head, r"\endfirsthead", head, r"\endhead"]
        feet = [r"\bottomrule", r"\endfoot", foot, r"\endlastfoot"]
        grid = _environment("longtable", "\n".join([*heads, *feet, *rows]), f"{{{columns}}}")
        source = f"{{{style}\\setlength{{\\LTcapwidth}}{{\\linewidth}}\n{grid}}}"
    return _environment("landscape", source) if layout.sideways else source
