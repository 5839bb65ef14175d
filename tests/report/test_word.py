"""The Word file, opened again, has real tables, styles and figures."""

import io
import sys
import time
from dataclasses import replace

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
from pscausal.report._renderers import word
from pscausal.report._renderers.pictures import Pictures

docx = pytest.importorskip("docx")

INTERVAL = "−11.0 (−12.0 to 10.1)"
TABLE = Table(
    "Effects.",
    ["Stratum", "Difference"],
    [["Compliers", INTERVAL], ["Women", "0.5"]],
    [False, True],
    groups={0: "At 180 days"},
    indented=frozenset({1}),
    note="Adjusted.",
)


def opened(*main, title="Trial", opening=(), appendix=()):
    contents = word.render(Document(title, opening, main, appendix), Pictures())
    return docx.Document(io.BytesIO(contents))


def styled(file):
    return [(paragraph.style.name, paragraph.text) for paragraph in file.paragraphs]


def intervals(columns, rows=2):
    cells = ["Compliers", *[INTERVAL] * columns]
    return Table("Wide.", ["Risk"] * len(cells), [cells] * rows, [False, *[True] * columns])


def test_each_block_has_its_named_style():
    file = opened(
        Heading("Results"),
        Heading("Part", 2),
        Paragraph("Text"),
        Bullets(["One"]),
        Bullets(["Two"], "warning"),
        Definitions({"Term": "Meaning"}),
        Verbatim("  a  b\nc"),
        opening=[Paragraph("Found", "finding"), Paragraph("Small", "note")],
    )
    assert styled(file) == [
        ("Title", "Trial"),
        ("Finding", "Found"),
        ("Note", "Small"),
        ("Heading 1", "Results"),
        ("Heading 2", "Part"),
        ("Body Text", "Text"),
        ("List Bullet", "One"),
        ("Warning", "Two"),
        ("Definition", "Term\N{EN SPACE}Meaning"),
        ("Verbatim", "  a  b\nc"),
    ]
    assert len(file.element.xpath("//w:numPr")) == 2
    assert (file.core_properties.title, file.core_properties.author) == ("Trial", "")
    assert 'w:instr="PAGE"' in file.sections[0].footer.part.element.xml


def test_a_table_is_set_as_in_a_journal():
    file = opened(TABLE)
    (table,) = file.tables
    assert [[cell.text for cell in row.cells] for row in table.rows] == [
        ["Stratum", "Difference"],
        ["At 180 days", "At 180 days"],
        ["Compliers", "−11.0 (−12.0\xa0to\xa010.1)"],
        ["Women", "0.5"],
    ]
    rules = table.style.element.xpath(".//w:tblBorders/* | .//w:tcBorders/*")
    assert {rule.tag.partition("}")[2] for rule in rules} == {"top", "bottom"}
    assert len(file.element.xpath("//w:tr[1]//w:tblHeader")) == 1
    assert len(file.element.xpath("//w:cantSplit")) == 4
    name, number = (cell.paragraphs[0].paragraph_format for cell in table.rows[3].cells)
    assert name.left_indent > 0 and name.alignment is None
    assert number.alignment == docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT
    assert styled(file)[1:] == [("Caption", "Table 1. Effects."), ("Note", "Adjusted.")]
    assert file.paragraphs[1].paragraph_format.keep_with_next


def test_the_appendix_starts_a_page_and_counts_afresh():
    table = replace(TABLE, note="")
    file = opened(table, opening=[table], appendix=[Folded(table)])
    labels = [text.partition(".")[0] for _, text in styled(file)[1:]]
    assert labels == ["Table 1", "Table 2", "Appendix", "Table A1"]
    assert file.paragraphs[3].paragraph_format.page_break_before
    assert len(file.tables) == 3


def test_only_tables_too_wide_to_read_upright_lie_sideways():
    file = opened(intervals(7), intervals(10), intervals(10), Paragraph("After"))
    upright, sideways, again = (s.page_width - 2 * s.left_margin for s in file.sections)
    assert upright == again < sideways
    for table, room in zip(file.tables, [upright, sideways, sideways], strict=True):
        assert sum(column.width for column in table.columns) == pytest.approx(room, rel=1e-3)
        assert table.cell(1, 1).paragraphs[0].runs[0].font.size.pt >= 7


@pytest.mark.parametrize("size", [(9, 1), (1, 12)])
def test_a_figure_fits_the_page_and_is_described(size):
    file = opened(Figure("curve", "Survival.", "It <falls>.", lambda ax: None, size))
    (shape,), (page,) = file.inline_shapes, file.sections
    assert shape.width <= page.page_width - 2 * page.left_margin
    assert shape.height < page.page_height - 2 * page.top_margin
    assert shape.width / shape.height == pytest.approx(size[0] / size[1], rel=1e-3)
    assert file.element.xpath("//wp:docPr/@descr") == ["It <falls>."]
    assert styled(file)[-1] == ("Caption", "Figure 1. Survival.")
    assert file.styles["Figure"].paragraph_format.keep_with_next


def test_names_stay_text_and_forbidden_characters_are_shown():
    plain = "<w:b/> &amp; {a}\\ \"'% 年齢 😀"
    name, shown = plain + "\x00\x0b\ud800\uffff", plain + "\ufffd" * 4
    table = Table(name, [name], [[name]], [False], {0: name}, note=name)
    blocks = Heading(name), Bullets([name]), Definitions({name: name}), Verbatim(name), table
    file = opened(*blocks, title=name * 20)
    assert all(shown in text for _, text in styled(file))
    assert [row.cells[0].text for row in file.tables[0].rows] == [shown] * 3
    assert file.core_properties.title.startswith(shown)


def test_a_long_table_is_quick():
    start = time.process_time()
    file = opened(intervals(5, rows=500))
    assert time.process_time() - start < 2
    assert len(file.tables[0].rows) == 501


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r"python-docx.*pip install '\.\[files\]'"):
        word.check_installed()
