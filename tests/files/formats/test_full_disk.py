"""A folder that cannot take a file is named, and what it held is kept."""

import errno
import gzip
import os
from contextlib import contextmanager

import pytest

from pscausal._files.formats.dispatch import read_columns
from pscausal.report._output import write_together


@contextmanager
def quota(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_folder_over_quota_is_named_and_left_as_it_was(tmp_path):
    write_together(tmp_path, earlier := {"a": "old", "b": "old"})
    with pytest.raises(OSError, match="Nothing there was changed") as error, quota(100):
        write_together(tmp_path, {"a": "new", "b": "new" * 100})
    assert f"The folder {tmp_path} " in str(error.value)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == earlier


def test_earlier_files_that_cannot_be_put_back_are_kept(tmp_path, monkeypatch):
    write_together(tmp_path, {"a": "old"})
    replace = os.replace

    def only_outwards(source, target):
        if target.parent == tmp_path:
            raise OSError(errno.ENOSPC, "No space left")
        replace(source, target)

    monkeypatch.setattr(os, "replace", only_outwards)
    with pytest.raises(OSError, match="No space left.*earlier files are now in") as error:
        write_together(tmp_path, {"a": "new"})
    (kept,) = (path for path in tmp_path.rglob("a") if path.read_text() == "old")
    assert str(kept.parent) in str(error.value)


def test_an_archive_is_not_blamed_for_a_full_temporary_folder(tmp_path):
    (path := tmp_path / "trial.gz").write_bytes(gzip.compress(b"a,b\n" * 100))
    with pytest.raises(ValueError, match="temporary folder .* has no room"), quota(100):
        read_columns(path, ["a"])
