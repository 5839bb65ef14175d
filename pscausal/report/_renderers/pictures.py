"""Draw each figure once, and save it in the formats that are asked for."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from ...exceptions import PscausalWarning
from .._blocks import Figure

# In SVG text stays text, so the browser supplies any glyph that matplotlib's font lacks.
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pscausal",
    "font.size": 9,
    "axes.titlesize": 10,
    "savefig.bbox": "standard",
}
# Without dates, a run repeats byte for byte. Compressing a PNG harder takes longer than drawing it.
_OPTIONS: dict[str, dict[str, Any]] = {
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"dpi": 300, "pil_kwargs": {"compress_level": 1}},
}


@dataclass(frozen=True)
class _Drawing:
    """A matplotlib figure, the letters that no font has, and whether its fonts are TrueType."""

    canvas: Any
    lacking: set[str]
    truetype: bool


class Pictures:
    """The figures of one report. The names of their files start with `prefix`."""

    def __init__(self, prefix: str = "") -> None:
        self.prefix = prefix
        self._drawn: dict[Figure, _Drawing] = {}
        self._saved: dict[tuple[Figure, str], bytes] = {}
        self._warned: set[str] = set()

    def path(self, figure: Figure, kind: str) -> str:
        """Name a figure's file, from the report's folder."""
        return f"figures/{self.prefix}{figure.name}.{kind}"

    def saved(self, figure: Figure, kind: Literal["svg", "pdf", "png"]) -> bytes:
        """Return the contents of a figure's file."""
        from matplotlib import rc_context

        if (figure, kind) not in self._saved:
            buffer = io.BytesIO()
            with rc_context(_STYLE), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
                if figure not in self._drawn:
                    self._drawn[figure] = _draw(figure)
                drawing = self._drawn[figure]
                # A font with PostScript outlines would be corrupt if embedded as TrueType.
                with rc_context({"pdf.fonttype": 42 if drawing.truetype else 3}):
                    drawing.canvas.savefig(buffer, format=kind, **_OPTIONS[kind])
            if kind != "svg":
                self._warn(drawing.lacking)
            self._saved[figure, kind] = buffer.getvalue()
        return self._saved[figure, kind]

    def _warn(self, lacking: set[str]) -> None:
        """Name each letter once, however many figures and formats lack it."""
        if letters := sorted(lacking - self._warned):
            self._warned |= lacking
            names = ", ".join(f"{letter!r} (U+{ord(letter):04X})" for letter in letters)
            warnings.warn(
                f"No installed font has {names}, so the figures for Word and LaTeX show a box for "
                "each. Install a font that has them, such as one of the Noto fonts, or use names "
                "without them.",
                PscausalWarning,
                stacklevel=3,
            )


def _draw(figure: Figure) -> _Drawing:
    """Draw on a figure that is not pyplot's, and so needs no display."""
    from matplotlib.figure import Figure as Canvas
    from matplotlib.font_manager import FontProperties, findfont, get_font
    from matplotlib.text import Text

    canvas: Any = Canvas(figsize=figure.size, layout="constrained")
    figure.draw(canvas.subplots(*figure.shape, **figure.sharing))
    # Laid out here, since savefig would draw everything twice to do it.
    canvas.get_layout_engine().execute(canvas)

    texts = canvas.findobj(Text)
    fonts: list[Any] = [get_font(findfont(FontProperties()))]
    letters = {letter for text in texts for letter in text.get_text() if letter != "\n"}
    lacking = letters - _held(fonts[0], letters)
    for font in _installed_fonts() if lacking else ():
        if held := _held(font, lacking):
            fonts.append(font)
            lacking -= held
        if not lacking:
            break
    if others := [font.family_name for font in fonts[1:]]:
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), *others])
        canvas.get_layout_engine().execute(canvas)
    canvas.set_layout_engine(None)
    # Only a font with TrueType outlines has the first version of this table.
    truetype = all((font.get_sfnt_table("maxp") or {}).get("version") == (1, 0) for font in fonts)
    return _Drawing(canvas, lacking, truetype)


def _held(font: Any, letters: set[str]) -> set[str]:
    return {letter for letter in letters if font.get_char_index(ord(letter))}


def _installed_fonts() -> Iterator[Any]:
    """Yield the upright font of each family, in a fixed order with the sans-serif ones first."""
    from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager
    from matplotlib.ft2font import FT2Font

    # Matplotlib lists the fonts once, and would never see one that our warning led to installing.
    for path in sorted(set(findSystemFonts()) - {entry.fname for entry in fontManager.ttflist}):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # such as a font of bitmaps
            fontManager.addfont(path)
    names = {e.name for e in fontManager.ttflist if (e.style, e.weight) == ("normal", 400)}
    for name in sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, name)):
        # The Last Resort font has a box for every letter.
        if "lastresort" not in name.replace(" ", "").lower():
            with contextlib.suppress(OSError, RuntimeError, ValueError):
                yield FT2Font(findfont(FontProperties(family=[name]), fallback_to_default=False))
