"""Make a plain file of an archive or a pipe, up to a limit."""

import bz2
import errno
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..._utils.checks import listing
from ..source import tidy
from .signatures import format_of

# A small archive can unpack to more than a disk holds.
LIMIT = 2 * 10**9
# An .rds file inside a zip archive is packed twice.
_MOST_LAYERS = 2
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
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


_OPENERS: dict[str, Callable[[Path], Any]] = {
    "zip": _open_member,
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}


@contextmanager
def plain_file(path: Path, name: str) -> Iterator[tuple[Path, str]]:
    """Yield a plain file with the data, and its format."""
    with ExitStack() as stack:

        def scratch() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory()), "data")

        if not path.is_file():  # a pipe can be read only once
            pipe, path = path, scratch()
            with _needing_room(name), pipe.open("rb") as stream, path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        layers = 0
        while (kind := format_of(path, name)) in _OPENERS:
            if (layers := layers + 1) > _MOST_LAYERS:
                raise ValueError(f"{name} holds archives within archives. Unpack it yourself.")
            _unpack(path, name, kind, target := scratch())
            path = target
        yield path, kind


def _unpack(path: Path, name: str, kind: str, target: Path) -> None:
    """Write the one file inside `path` to `target`."""
    try:
        with _needing_room(name), _OPENERS[kind](path) as packed, target.open("wb") as file:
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


@contextmanager
def _needing_room(name: str) -> Iterator[None]:
    """Blame the temporary folder, and not the file, if a plain copy does not fit."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise ValueError(
            f"The temporary folder {tempfile.gettempdir()} has no room for a plain copy of {name} "
            f"({error.strerror}). Make room there, or set TMPDIR to another folder."
        ) from error
