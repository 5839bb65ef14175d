"""Time and memory, and the row of the speed table that compares two timings."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def seconds(work, repeats=1):
    """Return the best of several timings, which is the least disturbed."""
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def row(work, ours, other, target, *, invert=False):
    ratio = ours / other if invert else other / ours
    return {
        "work": work,
        "ours (s)": f"{ours:.4g}",
        "other (s)": f"{other:.4g}",
        "measured": f"{ratio:.3g}×",
        "target": target,
    }


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would start from the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024)


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()
