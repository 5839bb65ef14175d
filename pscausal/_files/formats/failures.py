"""Say plainly why another library could not read a file."""

import errno
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from ..source import tidy

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def opening(
    name: str, kind: str, remedy: str = "Copy or save it again, or save it as CSV."
) -> Iterator[None]:
    """Turn a reader's failure into a message that names the file and a remedy."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"Reading {kind} files needs pscausal's files extra: run `pip install '.[files]'` in "
            "your clone of pscausal. Or save the file as CSV."
        ) from error
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # each reader has exceptions of its own
        raise ValueError(
            f"{name} could not be read as {kind} ({tidy(error)[:200] or type(error).__name__}). "
            f"{remedy}"
        ) from error


@contextmanager
def needing_room(name: str) -> Iterator[None]:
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
