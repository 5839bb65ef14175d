"""A way to read a report's words without paying for its figures."""

import html
import re

import pytest

from pscausal.report import write_report
from tests.report.figures import skip_figures


@pytest.fixture
def text_of(tmp_path, monkeypatch):
    skip_figures(monkeypatch)

    def read(model, **options):
        page = write_report(model, tmp_path / "r.html", **options).read_text(encoding="utf-8")
        page = re.sub('<img alt="([^"]*)"', r"\1 <img", page)
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())

    return read
