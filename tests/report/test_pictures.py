"""A figure is drawn once, repeats byte for byte, and loses no letter silently."""

import io
import warnings

import matplotlib
import pytest
from PIL import Image

from pscausal.exceptions import PscausalWarning
from pscausal.report._blocks import Figure
from pscausal.report._renderers.pictures import Pictures

KINDS = ("svg", "pdf", "png")


def titled(title):
    return Figure("curve", "A curve.", "It falls.", lambda ax: ax.set_title(title), (2, 1))


def test_one_drawing_serves_every_format_and_leaves_the_settings_alone():
    drawn, before = [], matplotlib.rcParams.copy()
    figure, pictures = Figure("curve", "", "", drawn.append, (2, 1)), Pictures("trial-")
    svg, pdf, png = (pictures.saved(figure, kind) for kind in KINDS)
    assert len(drawn) == 1
    assert b"<text" in svg
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert Image.open(io.BytesIO(png)).size == (600, 300)
    assert pictures.path(figure, "pdf") == "figures/trial-curve.pdf"
    assert matplotlib.rcParams.copy() == before


def test_files_repeat_on_another_day_and_in_another_order(monkeypatch):
    runs = []
    for day, kinds in enumerate([KINDS, KINDS[::-1]], 1):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", str(86400 * day))
        figure, pictures = titled("Survival"), Pictures()
        runs.append({kind: pictures.saved(figure, kind) for kind in kinds})
    assert runs[0] == runs[1]


def test_a_letter_that_the_usual_font_lacks_comes_from_another():
    # DejaVu Sans lacks these, and matplotlib's own STIX fonts have them.
    with warnings.catch_warnings():
        warnings.simplefilter("error", PscausalWarning)
        pdf = Pictures().saved(titled("Arm \N{SCRIPT SMALL G}\N{SCRIPT CAPITAL H}⟁"), "pdf")
    assert b"LastResort" not in pdf
    assert pdf.count(b"/Type /FontDescriptor") > 1


def test_a_letter_that_no_font_has_is_named_once_and_not_for_svg():
    first, second, pictures = titled("A \U0003fffd"), titled("B \U0003fffd"), Pictures()
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert "\U0003fffd" in pictures.saved(first, "svg").decode()
    with pytest.warns(PscausalWarning, match=r"U\+3FFFD.*Install a font") as caught:
        for figure, kind in [(first, "png"), (first, "pdf"), (second, "png")]:
            pictures.saved(figure, kind)
    assert sum(issubclass(warning.category, UserWarning) for warning in caught) == 1
