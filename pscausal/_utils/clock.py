"""A line on the terminal that says what is being done, and for how long."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .parallel import Progress

# The clock shows whole seconds, and so must be drawn more often than that.
_TICK = 0.5


@contextmanager
def ticking(label: str) -> Iterator[Callable[[str], None]]:
    """Show a clock while slow work runs on a terminal. Yields a function that names the step."""
    bar, done = Progress(label).bar(2), threading.Event()
    if bar.disable:
        yield lambda _: None
        return
    bar.bar_format, bar.miniters = "{desc} [{elapsed}]", 0

    def tick() -> None:
        while not done.wait(_TICK):
            bar.update(0)

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield lambda step: bar.set_description_str(f"{label}: {step}", refresh=False)
    finally:
        done.set()
        clock.join()
        bar.close()
