"""Figures take most of a small report's time, and most tests do not look at them."""

from pscausal.report._renderers.pictures import Pictures


def skip_figures(monkeypatch):
    """Leave each figure's file empty. Its caption and its text alternative stay."""
    monkeypatch.setattr(Pictures, "saved", lambda *given: b"")
