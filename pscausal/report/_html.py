"""Building blocks of the page. Each escapes the text that it is given."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import numpy as np
import pandas as pd

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; margin: 0 auto;
       max-width: 62rem; padding: 1rem 1.5rem 4rem; overflow-wrap: break-word }
h1 { line-height: 1.2 }
h2 { margin-top: 2.4rem; border-bottom: 1px solid #ccc }
nav a { margin-right: .8rem; white-space: nowrap }
a, summary { color: #005a8c }
summary { cursor: pointer; margin: .5rem 0 }
img { max-width: 100% }
.table { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: left; border-bottom: 1px solid #e4e4e4 }
th { border-bottom-color: #888 }
.number { text-align: right; white-space: nowrap }
.warnings { background: #fff6e5; border-left: 4px solid #d55e00; padding: .6rem 1rem .6rem 2rem }
@media print { nav { display: none } img, tr { break-inside: avoid } h2 { break-after: avoid } }
"""
_HEADINGS = {
    "received": "Took the treatment of",
    "std_error": "Std. error",
    "p_value": "p-value",
    "p_interaction": "p for interaction",
    "n_rows": "Rows",
    "max_asd": "Largest std. difference",
}


def page(title: str, lead: str, sections: dict[str, list[str]]) -> str:
    """Assemble the document from sections of finished HTML."""
    links = " ".join(f'<a href="#s{k}">{escape(name)}</a>' for k, name in enumerate(sections))
    body = "\n".join(
        f'<h2 id="s{k}">{escape(name)}</h2>\n' + "\n".join(parts)
        for k, (name, parts) in enumerate(sections.items())
    )
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{lead}\n<nav>{links}</nav>\n{body}\n</body></html>\n"
    )


def paragraph(text: str) -> str:
    """Return a paragraph."""
    return f"<p>{escape(text)}</p>"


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
    if column in ("p_value", "p_interaction") and value < 1e-4:
        return "<0.0001"
    if column.endswith("_size"):
        return f"{value:,.0f}"
    return f"{value:g}" if column.endswith("time") else f"{value:,.4f}"


def table(frame: pd.DataFrame) -> str:
    """Return a table, with its numbers aligned."""
    names = [str(name) for name in frame.columns]
    kinds = ["number" if dtype.kind in "iuf" else "text" for dtype in frame.dtypes]
    titles = [_HEADINGS.get(name, name[:1].upper() + name[1:].replace("_", " ")) for name in names]

    def row(tag: str, cells: Iterable[str]) -> str:
        parts = (
            f'<{tag} class="{k}">{escape(c)}</{tag}>' for k, c in zip(kinds, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    body = "\n".join(
        row("td", map(_cell, names, values)) for values in frame.itertuples(index=False)
    )
    head = f"<thead>{row('th', titles)}</thead>"
    return f'<div class="table"><table>{head}<tbody>{body}</tbody></table></div>'


def figure(
    draw: Callable[[Any], Any],
    shape: tuple[int, int],
    size: tuple[float, float],
    caption: str,
    **sharing: Any,
) -> str:
    """Embed what `draw(axes)` draws. The figure is not pyplot's, so it needs no display."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    # Text stays text, so the browser supplies any glyph that matplotlib's font lacks.
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "pscausal"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Figure(figsize=size, layout="constrained")
        draw(canvas.subplots(*shape, **sharing))
        canvas.savefig(buffer, format="svg", metadata={"Date": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{data}">'
