"""Unpack a compressed file, up to a limit."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..._utils.checks import listing
from ..source import tidy
from .failures import needing_room

# A small archive can unpack to more than a disk holds.
LIMIT = 2 * 10**9
# RuntimeError is zipfile's for a password, or for a method that it lacks.
_FAILURES = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def _open_member(path: Path) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        # macOS adds hidden files of its own to every archive.
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
        ]
        if len(members) != 1:
            names = f" ({listing([member.filename for member in members])})" if members else ""
            raise ValueError(
                f"The zip archive holds {len(members)} files{names}. Unpack it, and name the one "
                "with the data."
            )
        return archive.open(members[0].filename)


OPENERS: dict[str, Callable[[Path], Any]] = {
    "zip": _open_member,
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}


def unpack(path: Path, name: str, kind: str, target: Path) -> None:
    """Write the one file inside `path` to `target`."""
    try:
        with needing_room(name), OPENERS[kind](path) as packed, target.open("wb") as file:
            while block := packed.read(2**20):
                if file.tell() + len(block) > LIMIT:
                    raise ValueError(
                        f"{name} unpacks to more than the limit of {LIMIT / 1e9:g} GB. Unpack it "
                        "yourself (from R, save the data as CSV), and name that file."
                    )
                file.write(block)
    except _FAILURES as error:
        raise ValueError(
            f"{name} is {kind}, not text, and could not be unpacked ({tidy(error)[:200]}). Copy it "
            "again, or unpack it yourself."
        ) from error
