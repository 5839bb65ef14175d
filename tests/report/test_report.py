"""The HTML report and its tables."""

import base64
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from pscausal import PrincipalSurvival
from pscausal.datasets import make_trial
from pscausal.report import write_report
from pscausal.report._contents import table_files
from pscausal.report._output import write_together
from tests.helpers import changed

MARKUP = '<script>alert("x")</script><img src=x onerror=alert(1)> $\\frac$ 年齢'
SHORT = "<script>a $\\frac$ 年"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.alternatives = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.alternatives += [dict(attributes)["alt"]] if tag == "img" else []
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


@pytest.fixture(scope="module")
def written(trial, tmp_path_factory):
    X, y = trial
    X = X.rename(columns={"x2": MARKUP, "x3": "=HYPERLINK(1)"})
    model = PrincipalSurvival(times=[1, 2, 99], n_knots=8, random_state=1234).fit(X, y)
    labels = {
        "title": MARKUP,
        "arm_labels": ["<b>", MARKUP],
        "stratum_labels": {"complier": MARKUP, "never_taker": SHORT},
        "notes": [MARKUP],
    }
    return model, write_report(
        model, tmp_path_factory.mktemp("report") / "new" / "r.html", tables=True, **labels
    )


def test_the_page_has_every_part_and_needs_no_network(written):
    model, path = written
    page = Page(path.read_text(encoding="utf-8"))
    for part in (
        "Participants",
        "Intercurrent event",
        "Per protocol",
        "doi:10.1214/25-AOAS2117",
        "Strata",
        "Balance",
        "Effects",
        "Intention to treat",
        "Tipping points",
        "Assumptions",
        "1234",
        "scikit-learn",
    ):
        assert part in page.text
    said = " ".join(model.diagnostics_.warnings)
    parts = re.split(r"\w+_taker|cell \(.*?\)|arm [01]|(?<=\.) ", said)
    assert len(parts) > 5 and all(part in page.text for part in parts)
    assert "the group assigned to <b> and treated as" in page.text
    assert "Intention to treat: Reporting times run to 99" in page.text
    assert "_taker" not in page.text and "significan" not in page.text
    assert all(any(map(str.isdigit, text)) for text in page.alternatives)
    assert all(link.startswith(("#", "data:")) for link in page.links)


def test_users_text_stays_text(written):
    path = written[1]
    page = Page(path.read_text(encoding="utf-8"))
    assert not {"script", "b"} & page.tags and MARKUP in page.text
    images = [
        ElementTree.fromstring(base64.b64decode(link.split(",")[1]))
        for link in page.links
        if link.startswith("data:")
    ]
    assert len(images) == 8 and not any(
        "script" in node.tag for image in images for node in image.iter()
    )
    drawn = "".join(images[2].itertext())
    assert SHORT in drawn and MARKUP not in drawn and "Compliers" in drawn
    assert f"“Arm 1” stands for “{MARKUP}”" in page.text
    balance = pd.read_csv(path.with_name("balance.csv"))
    assert "'=HYPERLINK(1)" in set(balance.covariate)
    effects = pd.read_csv(path.with_name("effects.csv"))
    np.testing.assert_allclose(
        effects.estimate, written[0].result_.effects().estimate
    )  # minus signs stay numbers


def test_chromium_renders_the_page(written, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --dump-dom"
    )
    root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), *root, f"--user-data-dir={tmp_path}", written[1].as_uri()]
    page = Page(subprocess.run(command, capture_output=True, encoding="utf-8", timeout=90).stdout)
    assert (
        {"table", "img", "details"} <= page.tags
        and "script" not in page.tags
        and MARKUP in page.text
    )


@pytest.mark.parametrize(
    ("options", "receipt", "words"),
    [
        ({}, lambda y: y["assigned"], "no sensitivity parameter"),
        (
            {"estimand": "rmst", "n_bootstrap": 5},
            lambda y: y["assigned"] * y["received"],
            "5 bootstrap replicates",
        ),
        (
            {"method": "propensity_outcome", "inference": "influence"},
            lambda y: y["received"],
            "need the bootstrap",
        ),
    ],
)
def test_other_designs_and_methods_get_a_report(trial, tmp_path, options, receipt, words):
    y = trial[1][:500]
    model = PrincipalSurvival(times=2, n_knots=8, **options).fit(
        None, changed(y, received=receipt(y))
    )
    assert words in write_report(model, tmp_path / "r.html").read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.iterdir()] == ["r.html"]


@pytest.mark.parametrize("step", range(5))
def test_an_interrupt_at_any_step_leaves_earlier_results_whole(tmp_path, monkeypatch, step):
    write_together(tmp_path, {"a": "old", "c": "old"})
    calls, replace = iter(range(99)), os.replace

    def interrupted(source, target):
        replace(source, target)
        if next(calls) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_together(tmp_path, dict.fromkeys("abc", "new"))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "c": "old"}


@pytest.mark.parametrize("umask", [0o022, 0o002])
def test_results_are_staged_with_the_permissions_of_their_folder(tmp_path, monkeypatch, umask):
    """On Windows a file inherits its access from the folder in which it was made."""
    folder, modes, replace = tmp_path / "results", set(), os.replace

    def move(source, target):
        modes.update(path.stat().st_mode for path in source.parents if path.is_relative_to(folder))
        replace(source, target)

    monkeypatch.setattr(os, "replace", move)
    earlier = os.umask(umask)
    try:
        write_together(folder, {"a": "new"})
        (folder / "plain").touch()
    finally:
        os.umask(earlier)
    assert modes == {folder.stat().st_mode}
    assert (folder / "a").stat().st_mode == (folder / "plain").stat().st_mode


def test_subgroups_the_unit_the_flow_and_a_competing_event(tmp_path):
    X, y = make_trial(800, randomized=True, random_state=0, competing=True)
    model = PrincipalSurvival(times=2, n_knots=8).fit(X[["x1"]], y)
    flow = pd.DataFrame({"step": [MARKUP], "total": [12345]})
    options = {"subgroups": "x1", "time_unit": "$\\frac$ <b>", "flow": flow}
    path = write_report(model, tmp_path / "r.html", tables=True, **options)
    page = Page(path.read_text(encoding="utf-8"))
    for part in ("12,345", "by 2 $\\frac$ <b>", "Competing event", "p for interaction"):
        assert part in page.text
    image = [link for link in page.links if link.startswith("data:")][2]
    assert b"Time ($" in base64.b64decode(image.split(",")[1])
    assert not {"script", "b"} & page.tags
    written = {path.name for path in tmp_path.glob("*.csv")}
    assert written == set(table_files(competing=True, subgroups=True))
