"""What to say of an exception: a refusal of the input, a lack of memory, or a fault of ours."""

import dis
import errno
import re
from pathlib import Path

from .._version import __version__

_PACKAGE = Path(__file__).parents[1]
_NO_MEMORY = (
    "the memory ran out; use fewer rows, covariates, --times or --jobs, or a larger machine."
)
# How compiled code and the loader say it, without raising MemoryError.
_NO_MEMORY_WORDS = ("out of memory", "bad_alloc", "allocate memory", "failed to map segment")
# The last frame of each traceback in a text: its file, and its line of code.
_LAST_FRAME = re.compile(r'^  File "(.*)", line .*\n    (.*)\n(?:    .*\n)*(?!  )', re.M)


def explained(error: Exception) -> str:
    """Word an exception for the user."""
    if _lacks_memory(error):
        return _NO_MEMORY
    if not is_fault(error):
        return str(error)
    return (
        f"this is a fault in pscausal {__version__}, not a mistake of yours "
        f"({type(error).__name__}: {' '.join(str(error).split())}). With --verbose the same "
        "command prints the traceback; please send that to pscausal's maintainers."
    )


def _lacks_memory(error: BaseException | None) -> bool:
    return error is not None and (
        isinstance(error, MemoryError)
        or getattr(error, "errno", None) == errno.ENOMEM
        # Our own messages are plain ValueErrors, and may quote any words from the data.
        or (type(error) is not ValueError and any(w in str(error) for w in _NO_MEMORY_WORDS))
        or _lacks_memory(error.__cause__)
    )


def is_fault(error: BaseException) -> bool:
    """Tell an accident from a refusal, which is what one of our own `raise` statements makes.

    The class cannot tell them apart, since NumPy, pandas and Python raise ValueError too.
    """
    if isinstance(error, OSError):  # the system's own word on a file or a disk
        return False
    if not isinstance(error, ValueError | TypeError | ImportError):
        return True
    cause = error.__cause__
    if type(cause).__name__ == "_RemoteTraceback":  # all that a parallel job sends back is text
        return not all(
            Path(file).is_relative_to(_PACKAGE) and code.startswith("raise ")
            for file, code in _LAST_FRAME.findall(str(cause))
        )
    file = _raised_in(error)
    if file is None or not file.is_relative_to(_PACKAGE):
        return True
    # A damaged file or a missing extra may fail in any way. Other wrappers only pass a fault on.
    if isinstance(error, ImportError) or file.is_relative_to(_PACKAGE / "_files"):
        return False
    return cause is not None and is_fault(cause)


def _raised_in(error: BaseException) -> Path | None:
    """Return the file whose `raise` began an exception, or None if an operation failed."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None:
        return None
    code = last.tb_frame.f_code
    on_purpose = code.co_code[last.tb_lasti :].startswith(bytes([dis.opmap["RAISE_VARARGS"]]))
    return Path(code.co_filename) if on_purpose else None
