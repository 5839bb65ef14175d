"""What a report is made of. Sections return these, and know no format.

All text is plain. A renderer alone escapes it, and adds no sentence of its own.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

# A note is small print. A finding and a warning stand out from the text, each in its own way.
Kind: TypeAlias = Literal["plain", "note", "finding", "warning"]
# Inches for a figure of one to three panels side by side. Three fill the page's width.
WIDTHS = {1: 5.6, 2: 7.6, 3: 9.0}


@dataclass(frozen=True)
class Heading:
    """The title of a section, or at `level` 2 of a part of one."""

    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str
    kind: Kind = "plain"


@dataclass(frozen=True)
class Bullets:
    """A list."""

    items: Sequence[str]
    kind: Kind = "plain"


@dataclass(frozen=True)
class Definitions:
    """Terms beside their meanings."""

    items: Mapping[str, str]


@dataclass(frozen=True)
class Verbatim:
    """Text whose lines and spaces are kept."""

    text: str


@dataclass(frozen=True)
class Table:
    """Rows of finished cells under a `header`.

    `numeric` marks the columns that are aligned to the right. `groups` are headings across the
    table, by the place of the row that follows. The first cell of an `indented` row is set in, as
    a level is under its covariate. A `note` goes below, in small print.
    """

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    groups: Mapping[int, str] = field(default_factory=dict)
    indented: frozenset[int] = frozenset()
    note: str = ""


@dataclass(frozen=True, eq=False)
class Figure:
    """What `draw(axes)` draws on a grid of panels of this `shape`, and `size` in inches.

    `name` is that of its files, `alternative` says in words what it shows, and `sharing` goes to
    matplotlib's ``subplots``.
    """

    name: str
    caption: str
    alternative: str
    draw: Callable[[Any], Any]
    size: tuple[float, float]
    shape: tuple[int, int] = (1, 1)
    sharing: Mapping[str, bool] = field(default_factory=dict)


@dataclass(frozen=True)
class Folded:
    """A long table that a screen hides behind its caption until it is asked for."""

    table: Table


Block: TypeAlias = Heading | Paragraph | Bullets | Definitions | Verbatim | Table | Figure | Folded


@dataclass(frozen=True)
class Document:
    """A report. Its `opening` comes before the first heading of the `main` part."""

    title: str
    opening: Sequence[Block]
    main: Sequence[Block]
    appendix: Sequence[Block]

    @property
    def figures(self) -> list[Figure]:
        """Every figure, in order."""
        blocks = (*self.opening, *self.main, *self.appendix)
        return [block for block in blocks if isinstance(block, Figure)]


def numbered(blocks: Iterable[Block], prefix: str = "") -> Iterator[tuple[str, Block]]:
    """Give each block of one part its label, such as "Table 2" or "Figure A1", if it has one."""
    counts = {"Table": 0, "Figure": 0}
    for block in blocks:
        kind = "Table" if isinstance(block, Folded) else type(block).__name__
        if kind in counts:
            counts[kind] += 1
        yield (f"{kind} {prefix}{counts[kind]}" if kind in counts else ""), block


def under_headings(sections: Mapping[str, Sequence[Block]]) -> list[Block]:
    """Put each section that has something to say under its title."""
    shown = {title: filled(blocks) for title, blocks in sections.items()}
    return [block for title, own in shown.items() if own for block in (Heading(title), *own)]


def filled(blocks: Sequence[Block]) -> list[Block]:
    """Leave out the paragraphs and lists that have nothing to say of this trial."""
    return [
        block
        for block in blocks
        if not (isinstance(block, Paragraph) and not block.text)
        and not (isinstance(block, Bullets) and not block.items)
    ]
