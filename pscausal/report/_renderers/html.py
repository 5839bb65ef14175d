"""One HTML page that needs no network."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape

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
from .pictures import Pictures
from .stylesheet import STYLE

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render(document: Document, pictures: Pictures) -> str:
    """Return the page."""
    main = [_html(*item, pictures) for item in numbered([*document.opening, *document.main])]
    main.insert(len(document.opening), _links([*document.main, Heading("Appendix")]))
    appendix = ['<h1 id="appendix">Appendix</h1>', _links(document.appendix)]
    appendix += [_html(*item, pictures) for item in numbered(document.appendix, "A")]
    title = escape(document.title)
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{STYLE}</style></head>",
        *(f"<body><main><h1>{title}</h1>", *main, "</main>"),
        *("<section>", *appendix, "</section></body></html>\n"),
    ]
    return "\n".join(lines)


def _anchor(heading: Heading) -> str:
    return re.sub(r"\W+", "-", heading.text.lower())


def _links(blocks: Sequence[Block]) -> str:
    headings = (block for block in blocks if isinstance(block, Heading) and block.level == 1)
    links = (f'<a href="#{_anchor(heading)}">{escape(heading.text)}</a>' for heading in headings)
    return f"<nav>{' '.join(links)}</nav>"


def _html(label: str, block: Block, pictures: Pictures) -> str:
    match block:
        case Heading(text, level):
            return f'<h{level + 1} id="{_anchor(block)}">{escape(text)}</h{level + 1}>'
        case Paragraph(text, kind):
            return f'<p class="{kind}">{escape(text)}</p>'
        case Bullets(items, kind):
            return f'<ul class="{kind}">{"".join(f"<li>{escape(i)}</li>" for i in items)}</ul>'
        case Definitions(meanings):
            rows = (f"<dt>{escape(k)}</dt><dd>{escape(text)}</dd>" for k, text in meanings.items())
            return f"<dl>{''.join(rows)}</dl>"
        case Verbatim(text):
            return f"<pre>{escape(text)}</pre>"
        case Folded(table):
            summary = f"<summary>{_caption(label, table.caption)}</summary>"
            return f"<details>{summary}{_table(table, '')}</details>"
        case Table():
            return _table(block, f"<caption>{_caption(label, block.caption)}</caption>")
        case Figure():
            return _figure(label, block, pictures)


def _caption(label: str, text: str) -> str:
    return f"<strong>{label}.</strong> {escape(text)}"


def _unbroken(text: str) -> str:
    """Have a line break before a bracket rather than inside it, and not at a p-value's hyphen."""
    return re.sub(r"\([^()]*\)$|^p-value$", r"<span>\g<0></span>", escape(text))


def _table(table: Table, caption: str) -> str:
    def row(tag: str, cells: Iterable[str], *, indented: bool = False) -> str:
        parts = (
            f'<{tag} class="number">{_unbroken(text)}</{tag}>'
            if numeric
            else f'<{tag} class="text">{escape(text)}</{tag}>'
            for numeric, text in zip(table.numeric, cells, strict=True)
        )
        return ('<tr class="level">' if indented else "<tr>") + "".join(parts) + "</tr>"

    lines = [row("td", cells, indented=k in table.indented) for k, cells in enumerate(table.rows)]
    for place, name in table.groups.items():
        heading = f'<tr><th class="group" colspan="{len(table.header)}">{escape(name)}</th></tr>'
        lines[place] = heading + lines[place]
    body = "\n".join([f"<thead>{row('th', table.header)}</thead><tbody>", *lines, "</tbody>"])
    note = f'<p class="note">{escape(table.note)}</p>' if table.note else ""
    return f'<div class="table"><table>{caption}{body}</table>{note}</div>'


def _figure(label: str, figure: Figure, pictures: Pictures) -> str:
    data = base64.b64encode(pictures.saved(figure, "svg")).decode()
    image = f'<img alt="{escape(figure.alternative)}" src="data:image/svg+xml;base64,{data}">'
    # On a narrow screen panels scroll. A lone one shrinks, since half a forest plot would mislead.
    drawing = f'<div class="wide">{image}</div>' if figure.shape[1] > 1 else image
    return f"<figure>{drawing}<figcaption>{_caption(label, figure.caption)}</figcaption></figure>"
