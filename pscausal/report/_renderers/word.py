"""Write a report as a Word file, with real tables and named styles."""

# python-docx reaches fields, bullets and alternative text only through its XML elements.
# ruff: noqa: SLF001

import io
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from html import escape
from typing import Any, assert_never

from .._blocks import (
    Block,
    Bullets,
    Definitions,
    Document,
    Figure,
    Folded,
    Heading,
    Paragraph,
    Table,
    Verbatim,
    numbered,
)
from . import paper
from .pictures import Pictures

_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_KINDS = {"plain": "Body Text", "note": "Note", "finding": "Finding", "warning": "Warning"}
_KEEP = "<w:keepNext/>"


def _box(line: str, fill: str) -> str:
    return (
        f'<w:keepLines/><w:pBdr><w:left w:val="single" w:sz="24" w:space="6" w:color="{line}"/>'
        f'</w:pBdr><w:shd w:val="clear" w:color="auto" w:fill="{fill}"/>'
    )


def _rule(side: str, eighths: int) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="000000"/>'


# Each style's size of type, space before and after, boldness, and what else it sets. Word demands
# its properties in a fixed order, and the spacing comes between the last two entries.
_STYLES = {
    "Title": (18, 0, 10, True, _KEEP, ""),
    "Heading 1": (14, 16, 6, True, _KEEP, '<w:outlineLvl w:val="0"/>'),
    "Heading 2": (12, 12, 4, True, _KEEP, '<w:outlineLvl w:val="1"/>'),
    "Body Text": (11, 4, 6, False, "", ""),
    "Note": (9, 4, 8, False, "", ""),
    "Finding": (11, 4, 6, False, _box("0072B2", "EEF5FA"), '<w:ind w:left="180"/>'),
    "Warning": (11, 4, 6, False, _box("D55E00", "FFF6E5"), '<w:ind w:left="180"/>'),
    "Definition": (11, 0, 4, False, "", '<w:ind w:left="360" w:hanging="360"/>'),
    "Verbatim": (8, 4, 8, False, "", ""),
    "Caption": (10, 10, 6, False, "<w:keepLines/>", ""),
    "Figure": (11, 10, 0, False, _KEEP, '<w:jc w:val="center"/>'),
    "Table Text": (9, 1.5, 1.5, False, "", ""),
    "Table Heading": (9, 2.5, 2, True, _KEEP, ""),
}
_TABLE_STYLE = f"""<w:style {_NAMESPACE} w:type="table" w:customStyle="1" w:styleId="JournalTable">
<w:name w:val="Journal Table"/><w:basedOn w:val="TableNormal"/>
<w:tblPr><w:tblBorders>{_rule("top", 8)}{_rule("bottom", 8)}</w:tblBorders><w:tblCellMar>
<w:left w:w="{20 * paper.PADDING}" w:type="dxa"/><w:right w:w="{20 * paper.PADDING}" w:type="dxa"/>
</w:tblCellMar></w:tblPr><w:tblStylePr w:type="firstRow">
<w:tcPr><w:tcBorders>{_rule("top", 8)}{_rule("bottom", 4)}</w:tcBorders></w:tcPr>
</w:tblStylePr></w:style>"""


def check_installed() -> None:
    """Raise an ImportError with the remedy, unless Word files can be written."""
    try:
        import docx  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "Writing Word files needs python-docx, which is in pscausal's files extra: run "
            "`pip install '.[files]'` in your clone of pscausal. Or choose another format."
        ) from error


def render(document: Document, pictures: Pictures) -> bytes:
    """Return the contents of a .docx file, which holds its figures."""
    check_installed()
    file = _blank(_line(document.title))
    file.add_paragraph(_line(document.title), "Title")
    for label, block in numbered([*document.opening, *document.main]):
        _add(file, label, block, pictures)
    if document.appendix:
        file.add_heading("Appendix").paragraph_format.page_break_before = True
    for label, block in numbered(document.appendix, "A"):
        _add(file, label, block, pictures)
    buffer = io.BytesIO()
    file.save(buffer)
    return buffer.getvalue()


def _blank(title: str) -> Any:
    """Return an empty file with our properties, styles, page and page numbers."""
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.shared import Pt

    file: Any = docx.Document()
    about = file.core_properties
    about.title = title if len(title) <= 255 else title[:254] + "…"  # the format's limit
    about.author = about.last_modified_by = about.comments = ""
    about.created = about.modified = datetime.now(UTC)

    styles = file.styles
    styles["Normal"].font.name = "Times New Roman"
    for name, (size, before, after, bold, first, last) in _STYLES.items():
        style = styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        for inherited in style.element.xpath("w:pPr | w:rPr | w:link"):
            style.element.remove(inherited)
        spacing = f'w:before="{20 * before:.0f}" w:after="{20 * after:.0f}" w:line="240"'
        xml = f'<w:pPr {_NAMESPACE}>{first}<w:spacing {spacing} w:lineRule="auto"/>{last}</w:pPr>'
        style.element.append(parse_xml(xml))
        style.base_style, style.font.size, style.font.bold = styles["Normal"], Pt(size), bold
    styles["Verbatim"].font.name = "Courier New"
    styles["List Bullet"].paragraph_format.line_spacing = 1
    styles.element.append(parse_xml(_TABLE_STYLE))

    page = file.sections[0]
    page.page_width, page.page_height = map(Pt, paper.PAGE)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(paper.MARGIN)
    page.footer_distance = Pt(paper.MARGIN / 2)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    number = f'<w:fldSimple {_NAMESPACE} w:instr="PAGE"><w:r><w:t>1</w:t></w:r></w:fldSimple>'
    footer._p.append(parse_xml(number))
    return file


def _add(file: Any, label: str, block: Block, pictures: Pictures) -> None:
    from docx.shared import Pt

    match block:
        case Heading():
            file.add_heading(_line(block.text), block.level)
        case Paragraph():
            file.add_paragraph(_line(block.text), _KINDS[block.kind])
        case Bullets():
            bullet = file.styles["List Bullet"].element.pPr.numPr.numId.val
            for item in block.items:
                style = "List Bullet" if block.kind == "plain" else _KINDS[block.kind]
                properties = file.add_paragraph(_line(item), style)._p.pPr
                properties.get_or_add_numPr().get_or_add_numId().val = bullet
        case Definitions():
            for term, meaning in block.items.items():
                _add_labelled(file, term, f"\N{EN SPACE}{_line(meaning)}", "Definition")
        case Verbatim():
            file.add_paragraph(_allowed(block.text.replace("\r\n", "\n")), "Verbatim")
        case Table():
            _add_table(file, label, block)
        case Folded():
            _add_table(file, label, block.table)
        case Figure():
            run = file.add_paragraph(style="Figure").add_run()
            png = io.BytesIO(pictures.saved(block, "png"))
            picture = run.add_picture(png, width=Pt(paper.figure_width(block)))
            picture._inline.docPr.set("descr", _line(block.alternative))
            _add_labelled(file, f"{label}.", f" {block.caption}", "Caption")
        case _:
            assert_never(block)


def _add_labelled(file: Any, label: str, text: str, style: str) -> Any:
    paragraph = file.add_paragraph(style=style)
    paragraph.add_run(_line(label), "Strong")
    paragraph.add_run(_line(text))
    return paragraph


def _add_table(file: Any, label: str, table: Table) -> None:
    from docx.oxml import parse_xml

    layout = paper.layout(table)
    if layout.sideways:
        _turn_page(file)
    caption = _add_labelled(file, f"{label}.", f" {table.caption}", "Caption")
    caption.paragraph_format.keep_with_next = True
    caption._p.addnext(parse_xml(_table_xml(table, layout)))
    if table.note:
        file.add_paragraph(_line(table.note), "Note")
    if layout.sideways:
        _turn_page(file)


def _turn_page(file: Any) -> None:
    """Start a page that lies the other way."""
    from docx.enum.section import WD_ORIENT

    # Between two sideways tables there is nothing to put on an upright page.
    if ending := file.element.body.xpath("w:sectPr/preceding-sibling::*[1][w:pPr/w:sectPr]"):
        file.element.body.remove(ending[0])
        page = file.sections[-1]
    else:
        page = file.add_section()
    page.page_width, page.page_height = page.page_height, page.page_width
    wide = page.page_width > page.page_height
    page.orientation = WD_ORIENT.LANDSCAPE if wide else WD_ORIENT.PORTRAIT


def _table_xml(table: Table, layout: paper.Layout) -> str:
    """Write a table's XML directly, since python-docx is slow to fill one cell by cell."""
    twips = [round(20 * width) for width in layout.widths]
    font = "" if layout.size == 9 else f'<w:rPr><w:sz w:val="{2 * layout.size:.0f}"/></w:rPr>'

    def cell(text: str, width: int, style: str, of_text: str = "", of_cell: str = "") -> str:
        return (
            f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{of_cell}</w:tcPr><w:p><w:pPr>'
            f'<w:pStyle w:val="{style}"/>{of_text}</w:pPr><w:r>{font}'
            f'<w:t xml:space="preserve">{escape(_line(text))}</w:t></w:r></w:p></w:tc>'
        )

    def row(cells: Sequence[str], properties: str = "") -> str:
        return f"<w:tr><w:trPr><w:cantSplit/>{properties}</w:trPr>{''.join(cells)}</w:tr>"

    sides = ['<w:jc w:val="right"/>' if numeric else "" for numeric in table.numeric]
    low = '<w:vAlign w:val="bottom"/>'
    titles = zip(paper.header(table), twips, sides, strict=True)
    rows = [row([cell(t, w, "TableHeading", s, low) for t, w, s in titles], "<w:tblHeader/>")]
    for place, texts in enumerate(paper.cells(table)):
        if place in table.groups:
            span = f'<w:gridSpan w:val="{len(twips)}"/>'
            rows.append(row([cell(table.groups[place], sum(twips), "TableHeading", "", span)]))
        kept = bool(table.note) if place == len(table.rows) - 1 else layout.short
        indents = [f'<w:ind w:left="{20 * layout.size:.0f}"/>' * (place in table.indented)]
        indents += [""] * (len(twips) - 1)
        columns = zip(texts, twips, indents, sides, strict=True)
        rows.append(row([cell(t, w, "TableText", _KEEP * kept + i + s) for t, w, i, s in columns]))
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in twips)
    return (
        f'<w:tbl {_NAMESPACE}><w:tblPr><w:tblStyle w:val="JournalTable"/>'
        f'<w:tblW w:w="{sum(twips)}" w:type="dxa"/><w:jc w:val="center"/>'
        '<w:tblLayout w:type="fixed"/><w:tblLook w:val="0620" w:firstRow="1"/></w:tblPr>'
        f"<w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )


def _allowed(text: str) -> str:
    return _FORBIDDEN.sub("\N{REPLACEMENT CHARACTER}", text)


def _line(text: str) -> str:
    """Return text that XML allows, with a space for each line break or tab, as in a browser."""
    return re.sub("[\t\r\n]+", " ", _allowed(text))
