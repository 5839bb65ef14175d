"""The command line: arguments, messages and exit codes. It imports nothing slow."""

import errno
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

_INTERRUPTED = "pscausal: interrupted; no result is half-written."
# A shell's status for a program that Ctrl-C ended.
_INTERRUPTED_STATUS = 128 + signal.SIGINT
_NO_MEMORY = (
    "the memory ran out; use fewer rows, covariates, --times or --jobs, or a larger machine."
)
# How compiled code and the loader say it, without raising MemoryError.
_NO_MEMORY_WORDS = ("out of memory", "bad_alloc", "allocate memory", "failed to map segment")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    try:
        with _on_signals(_leave):
            from ._arguments import parser

            args = parser().parse_args(arguments)
            from ._run import run

        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        # Being terminated must roll back half-written results, as Ctrl-C does.
        with _on_signals(signal.default_int_handler):
            run(args)
    except KeyboardInterrupt:
        print(_INTERRUPTED, file=sys.stderr)
        return _INTERRUPTED_STATUS
    except Exception as error:
        print(f"pscausal: error: {_explained(error)}", file=sys.stderr)
        return 1
    return 0


@contextmanager
def _on_signals(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def _leave(number: int, frame: FrameType | None) -> None:
    """Exit at once: a library that is loading may swallow an exception, or print it."""
    os.write(2, f"{_INTERRUPTED}\n".encode())
    os._exit(_INTERRUPTED_STATUS)


def _explained(error: Exception) -> str:
    cause: BaseException | None = error
    while cause is not None:
        if (
            isinstance(cause, MemoryError)
            or getattr(cause, "errno", None) == errno.ENOMEM
            # Our own messages are plain ValueErrors, and may quote any words from the data.
            or (type(cause) is not ValueError and any(w in str(cause) for w in _NO_MEMORY_WORDS))
        ):
            return _NO_MEMORY
        cause = cause.__cause__
    expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
    return str(error) if expected else f"{type(error).__name__}: {error}"
