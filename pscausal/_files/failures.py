"""Say plainly why another library could not read a file."""

from collections.abc import Iterator
from contextlib import contextmanager

from .source import tidy


@contextmanager
def opening(
    name: str, kind: str, remedy: str = "Copy or save it again, or save it as CSV."
) -> Iterator[None]:
    """Turn a reader's failure into a message that names the file and a remedy."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"Reading {kind} files needs pscausal's files extra: `pip install 'pscausal[files]'` "
            "(in a clone, '.[files]'). Or save the file as CSV."
        ) from error
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # each reader has exceptions of its own
        raise ValueError(
            f"{name} could not be read as {kind} ({tidy(error)[:200] or type(error).__name__}). "
            f"{remedy}"
        ) from error
