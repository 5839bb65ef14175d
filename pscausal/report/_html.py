"""Building blocks of the page. Each escapes the text that it is given."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from ..plot._style import decimals, fixed
from ._stylesheet import STYLE

_HEADINGS = {
    "at_risk": "Followed beyond",
    "n_risk": "At risk",
    "received": "Treated as",
    "first": "First treated as",
    "p_value": "p-value",
    "p_interaction": "p for interaction",
    "n_rows": "Rows",
    "nuisance": "Model",
    "max_asd": "Largest std. difference",
}
# Columns of numbers that come as text.
_NUMBERS = ("one", "zero", "bounds", "limits")
# Inches for one to three panels side by side. Three fill the page's width.
WIDTHS = {1: 5.6, 2: 7.6, 3: 9.0}
# Text stays text, so the browser supplies any glyph that matplotlib's font lacks.
_DRAWING: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pscausal",
    "font.size": 9,
    "axes.titlesize": 10,
}


def page(title: str, lead: str, sections: dict[str, list[str]]) -> str:
    """Assemble the document from sections of finished HTML."""
    links = " ".join(link(name, name) for name in sections)
    body = "\n".join(
        f'<h2 id="{_anchor(name)}">{escape(name)}</h2>\n' + "\n".join(parts)
        for name, parts in sections.items()
    )
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>{STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{lead}\n<nav>{links}</nav>\n{body}\n</body></html>\n"
    )


def _anchor(section: str) -> str:
    return section.lower().replace(" ", "-")


def link(section: str, text: str) -> str:
    """Return a link to a section."""
    return f'<a href="#{_anchor(section)}">{escape(text)}</a>'


def subheading(text: str) -> str:
    """Return a heading within a section."""
    return f"<h3>{escape(text)}</h3>"


def paragraph(text: str, kind: str = "plain") -> str:
    """Return a paragraph, or nothing if there is no text."""
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def verbatim(text: str) -> str:
    """Return text with its lines and spaces kept."""
    return f"<pre>{escape(text)}</pre>"


def definitions(items: Mapping[str, str]) -> str:
    """Return terms beside their meanings."""
    rows = (f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in items.items())
    return f"<dl>{''.join(rows)}</dl>"


def bullets(lines: Iterable[str], kind: str = "plain") -> str:
    """Return a list, or nothing if there are no lines."""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def folded(summary: str, content: str) -> str:
    """Put finished HTML behind a line to click on."""
    return f"<details><summary>{escape(summary)}</summary>{content}</details>"


def _cell(column: str, value: Any) -> str:
    if not isinstance(value, float):
        return f"{value:,}" if type(value) is int else str(value)
    if np.isnan(value):
        return "–"
    if column.startswith("p_"):
        digits = 3 if round(value, 3) < 0.1 else 2
        return "<0.001" if value < 1e-3 else ">0.99" if value > 0.99 else f"{value:.{digits}f}"
    if column.endswith("_size"):
        return f"{value:,.0f}"
    if column.endswith("time"):
        return f"{value:g}"
    return fixed(value, 2 if column in ("max_asd", "statistic") else max(3, decimals(abs(value))))


def _unbroken(text: str) -> str:
    """Have a line break before a bracket rather than inside it, and not at a p-value's hyphen."""
    return re.sub(r"\([^()]*\)$|^p-value$", r"<span>\g<0></span>", escape(text))


def _title(name: str) -> str:
    """Spell out a column's code name. Any other heading may hold a label, and stays."""
    return name.replace("_", " ").capitalize() if name.isidentifier() and name.islower() else name


def table(
    frame: pd.DataFrame,
    caption: str = "",
    headings: Mapping[str, str] | None = None,
    groups: Mapping[int, str] | None = None,
) -> str:
    """Return a table, with its numbers aligned. `groups` are headings, by the row that follows."""
    names, headings = [str(name) for name in frame.columns], {**_HEADINGS, **(headings or {})}
    titles = [headings.get(name, _title(name)) for name in names]
    kinds = [
        "number"
        if dtype.kind in "iuf" or name in _NUMBERS or title.endswith(("CI)", "(SD)"))
        else "text"
        for dtype, name, title in zip(frame.dtypes, names, titles, strict=True)
    ]

    def row(tag: str, cells: Iterable[str]) -> str:
        parts = (
            f'<{tag} class="{kind}">{_unbroken(text) if kind == "number" else escape(text)}</{tag}>'
            for kind, text in zip(kinds, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    lines = [row("td", map(_cell, names, values)) for values in frame.itertuples(index=False)]
    for place, name in (groups or {}).items():
        heading = f'<tr><th class="group" colspan="{len(names)}">{escape(name)}</th></tr>'
        lines[place] = heading + lines[place]
    body = "\n".join(lines)
    head = f"<caption>{escape(caption)}</caption>" if caption else ""
    head += f"<thead>{row('th', titles)}</thead>"
    return f'<div class="table"><table>{head}<tbody>{body}</tbody></table></div>'


def figure(
    draw: Callable[[Any], Any],
    shape: tuple[int, int],
    size: tuple[float, float],
    caption: str,
    alternative: str,
    **sharing: Any,
) -> str:
    """Embed what `draw(axes)` draws. The figure is not pyplot's, so it needs no display."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with rc_context(_DRAWING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Figure(figsize=size, layout="constrained")
        draw(canvas.subplots(*shape, **sharing))
        # Laid out here, since savefig would draw everything twice to do it.
        canvas.get_layout_engine().execute(canvas)  # type: ignore[union-attr]
        canvas.set_layout_engine(None)
        canvas.savefig(buffer, format="svg", metadata={"Date": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    image = f'<img alt="{escape(alternative)}" src="data:image/svg+xml;base64,{data}">'
    # On a narrow screen panels scroll. A lone one shrinks, since half a forest plot would mislead.
    drawing = f'<div class="wide">{image}</div>' if shape[1] > 1 else image
    return f"<figure>{drawing}<figcaption>{escape(caption)}</figcaption></figure>"
