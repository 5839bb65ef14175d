"""Slow steps show a clock, on a terminal only."""

import io
import sys
import time

import pytest

from pscausal._utils import clock, parallel


@pytest.mark.parametrize("terminal", [True, False])
def test_one_long_step_shows_its_name_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(parallel, "_PATIENCE", 0.05)
    monkeypatch.setattr(clock, "_TICK", 0.01)
    with clock.ticking("Report") as step:
        step("drawing")
        deadline = time.monotonic() + (10 if terminal else 0.2)
        while not stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    shown = stream.getvalue()
    assert "Report: drawing [00:" in shown and shown.endswith("\r") if terminal else not shown
