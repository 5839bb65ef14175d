"""Ways to read a report's words without paying for its figures, or twice for its analyses."""

import html
import re
from functools import cache, partial

import pytest

from pscausal.report import write_report
from pscausal.report._contents import gather
from tests.report.figures import skip_figures

_gathered = cache(partial(gather, step=lambda _: None))


@pytest.fixture
def analysed_once(monkeypatch):
    """Let the reports of one fitted model share its analyses, which no name or wording reaches."""
    monkeypatch.setattr(
        "pscausal.report.gather", lambda *given, tables, step: _gathered(*given, tables=tables)
    )


@pytest.fixture
def text_of(tmp_path, monkeypatch):
    skip_figures(monkeypatch)

    def read(model, **options):
        page = write_report(model, tmp_path / "r.html", **options).read_text(encoding="utf-8")
        page = re.sub('<img alt="([^"]*)"', r"\1 <img", page)
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())

    return read
