"""Paragraphs and tables as plain text, for a terminal."""

import textwrap
from collections.abc import Sequence

from .._blocks import Block, Paragraph, Table

_WIDTH = 100
# Not every console has these.
_PLAIN = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "∞": "inf"})


def render(blocks: Sequence[Block]) -> str:
    """Return the text. Only paragraphs and tables have a place on a terminal."""
    return "\n\n".join(map(_text, blocks))


def _text(block: Block) -> str:
    if isinstance(block, Paragraph):
        return _filled(block.text)
    assert isinstance(block, Table)
    rows = [[text.translate(_PLAIN) for text in row] for row in (block.header, *block.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(filter(None, [_filled(block.caption), *lines, _filled(block.note)]))


def _filled(text: str) -> str:
    return textwrap.fill(text.translate(_PLAIN), _WIDTH, break_on_hyphens=False)
