"""A diagram of the flow of participants: a tree of boxes, from the top down."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ._style import plain

# In inches: the width that the diagram may take, a line of type, and the room between two rows.
_WIDTH, _LINE, _GAP = 7.4, 0.145, 0.42
_CHARACTERS_PER_INCH = 14


@dataclass(frozen=True)
class Box:
    """A title over some lines of counts, with the boxes below it."""

    title: str
    lines: Sequence[str]
    below: Sequence["Box"] = ()

    @property
    def n_leaves(self) -> int:
        """The number of boxes in the bottom row under this one."""
        return sum(box.n_leaves for box in self.below) or 1

    @property
    def size(self) -> tuple[float, float]:
        """The inches that the diagram takes."""
        return _WIDTH, sum(_heights(self)) - _GAP + 0.3

    def in_words(self) -> str:
        """Read the boxes out, each before those below it."""
        return " ".join([f"{self.title}: {', '.join(self.lines)}.", *map(Box.in_words, self.below)])


def _placed(box: Box, left: float, width: float, row: int = 0) -> Iterator[tuple[int, float, str]]:
    """Yield each box's row, centre and text. Every bottom box has the same `width`."""
    title = textwrap.wrap(box.title, int(_CHARACTERS_PER_INCH * width * box.n_leaves))
    yield row, left + width * box.n_leaves / 2, "\n".join([*title, *box.lines])
    for own in box.below:
        yield from _placed(own, left, width, row + 1)
        left += width * own.n_leaves


def _heights(top: Box) -> list[float]:
    """Return the height of each row, with the room below it."""
    lines: dict[int, int] = {}
    for row, _, text in _placed(top, 0, _WIDTH / top.n_leaves):
        lines[row] = max(lines.get(row, 0), text.count("\n") + 1)
    return [_LINE * count + _GAP for count in lines.values()]


def draw_flow(ax: Any, top: Box) -> None:
    """Draw the tree on axes of the box's `size`."""
    heights, above = _heights(top), dict[int, float]()
    frame = {"boxstyle": "square,pad=0.4", "facecolor": "white", "edgecolor": "#555555"}
    for row, centre, text in _placed(top, 0, _WIDTH / top.n_leaves):
        depth, above[row] = sum(heights[:row]), centre
        ax.text(centre, depth, plain(text), ha="center", va="top", fontsize=8, bbox=frame)
        if row:
            # The line starts behind the box above.
            turn, parent = depth - _GAP / 2, above[row - 1]
            down = [depth - heights[row - 1], turn, turn, depth]
            ax.plot([parent, parent, centre, centre], down, color="#555555", linewidth=0.8)
    ax.set(xlim=(0, _WIDTH), ylim=(sum(heights) - _GAP + 0.1, -0.1))
    ax.set_axis_off()
