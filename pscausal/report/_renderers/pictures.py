"""Draw each figure once, and save it in the formats that are asked for."""

import io
import warnings
from typing import Any, Literal

from .._blocks import Figure

# In SVG text stays text, so the browser supplies any glyph that matplotlib's font lacks.
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pscausal",
    "font.size": 9,
    "axes.titlesize": 10,
}


class Pictures:
    """The figures of one report. The names of their files start with `prefix`."""

    def __init__(self, prefix: str = "") -> None:
        self.prefix = prefix
        self._drawn: dict[Figure, Any] = {}
        self._saved: dict[tuple[Figure, str], bytes] = {}

    def path(self, figure: Figure, kind: str) -> str:
        """Name a figure's file, from the report's folder."""
        return f"figures/{self.prefix}{figure.name}.{kind}"

    def saved(self, figure: Figure, kind: Literal["svg", "pdf", "png"]) -> bytes:
        """Return the contents of a figure's file."""
        from matplotlib import rc_context

        if (figure, kind) not in self._saved:
            buffer = io.BytesIO()
            with rc_context(_STYLE), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                self._canvas(figure).savefig(buffer, format=kind, metadata={"Date": None})
            self._saved[figure, kind] = buffer.getvalue()
        return self._saved[figure, kind]

    def _canvas(self, figure: Figure) -> Any:
        """Draw on a figure that is not pyplot's, and so needs no display."""
        from matplotlib.figure import Figure as Canvas

        if figure not in self._drawn:
            canvas = self._drawn[figure] = Canvas(figsize=figure.size, layout="constrained")
            figure.draw(canvas.subplots(*figure.shape, **figure.sharing))  # type: ignore[call-overload]
            # Laid out here, since savefig would draw everything twice to do it.
            canvas.get_layout_engine().execute(canvas)  # type: ignore[union-attr]
            canvas.set_layout_engine(None)
        return self._drawn[figure]
