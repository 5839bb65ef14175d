"""Figures take most of a small report's time, and most tests do not look at them."""

import html

from pscausal.report import _checks, _comparisons, _effects, _sensitivity, _switching


def skip_figures(monkeypatch):
    """Put each figure's caption and text alternative in its place."""
    for module in (_checks, _comparisons, _effects, _sensitivity, _switching):
        monkeypatch.setattr(module, "figure", lambda *given, **_: html.escape(" ".join(given[3:])))
