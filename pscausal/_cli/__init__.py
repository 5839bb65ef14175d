"""The command line: arguments, messages and exit codes. It imports nothing slow."""

import gc
import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

from ._errors import explained, is_fault

_INTERRUPTED = "pscausal: interrupted; no result is half-written."
# A shell's status for a program that Ctrl-C ended.
_INTERRUPTED_STATUS = 128 + signal.SIGINT


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    verbose = "--verbose" in (sys.argv if arguments is None else arguments)
    try:
        with _on_signals(_leave):
            from ._arguments import parser

            args = parser().parse_args(arguments)
            verbose = args.verbose
            if args.command == "plan":  # whose formulas need no estimator
                from ._plan import run
            else:
                with _never_collected():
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
        if verbose and is_fault(error):
            traceback.print_exception(error)
        print(f"pscausal: error: {explained(error)}", file=sys.stderr)
        return 1
    return 0


@contextmanager
def _never_collected() -> Iterator[None]:
    """Keep the garbage collector from searching the libraries, which costs a second of a run."""
    first = f"{__name__}._run" not in sys.modules and gc.isenabled()
    if first:
        gc.disable()
    try:
        yield
    finally:
        if first:
            gc.freeze()
            gc.enable()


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
