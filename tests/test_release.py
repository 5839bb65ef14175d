"""Programs written against the release keep working, and the check of that can fail."""

import copy
import importlib.util
import json
from pathlib import Path

import pytest

import pscausal

pytest.importorskip("griffe")
ROOT = Path(__file__).parents[1]
RECORD = json.loads((ROOT / "tests/reference/release.json").read_text("utf-8"))
spec = importlib.util.spec_from_file_location("release", ROOT / ".ci/release.py")
release = importlib.util.module_from_spec(spec)
spec.loader.exec_module(release)


def test_the_released_interface_is_kept():
    assert release.check(RECORD, quick=True) == []


@pytest.mark.parametrize(
    ("parameters", "breaks"),
    [
        ("a, b=1, c=2", False),
        ("a, c=2, b=1", True),
        ("a, b=2", True),
        ("a, *, b=1", True),
        ("a, b", True),
        ("x, b=1", True),
    ],
)
def test_signatures_may_only_grow(parameters, breaks):
    old, new = ({"signatures": {"f": [f"def it({p}): ..."]}} for p in ("a, b=1", parameters))
    assert bool(release.compare(old, new)) == breaks


def test_inherited_methods_are_held(monkeypatch):
    owner = next(cls for cls in pscausal.IntentionToTreat.__mro__[1:] if "fit" in vars(cls))
    monkeypatch.setattr(owner, "fit", property())
    assert any("IntentionToTreat.fit" in fault for fault in release.check(RECORD))


def test_flags_stay_and_new_ones_are_optional():
    flags = copy.deepcopy(RECORD["flags"])
    analyze = flags["pscausal analyze"]
    analyze["--new"] = dict(analyze["--seed"])
    assert release.compare(RECORD, {"flags": flags}) == []
    del analyze["--rmst"]
    analyze["--new"]["required"], analyze["--seed"]["default"] = True, "1"
    faults = release.compare(RECORD, {"flags": flags})
    assert [fault.split()[2] for fault in faults] == ["--rmst:", "--seed:", "--new:"]


def test_new_columns_come_last():
    def faults(columns):
        return release.compare(RECORD, {"files": RECORD["files"] | {"effects.csv": columns}})

    old = RECORD["files"]["effects.csv"]
    assert not faults([*old, "new"])
    assert all(map(faults, (["new", *old], old[:-1], old[::-1])))


def test_the_version_is_above_that_of_the_releases():
    # pip upgrades from a git URL only if the version has changed.
    assert tuple(map(int, pscausal.__version__.split("."))) > (0, 1, 0)


def test_the_reference_has_one_line_for_each_public_name():
    public = []
    for name in set(pscausal.__all__) - {"__version__"}:
        inner = getattr(getattr(pscausal, name), "__all__", None)
        public += [f"pscausal.{name}.{k}" for k in inner] if inner else [f"pscausal.{name}"]
    assert sorted(release.documented_names(ROOT / "docs/api.md")) == sorted(public)
