"""Run tasks through joblib, with a progress bar and without thread oversubscription."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

# Seconds before a bar appears unasked.
_PATIENCE = 2.0
_Shared = TypeVar("_Shared")
_Task = TypeVar("_Task")
_Output = TypeVar("_Output")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _reuse_freed_memory() -> None:
    """Free one large block, after which glibc keeps smaller ones for reuse.

    Otherwise each temporary array is paged in afresh, which costs a fifth of a fit.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS serial: faster on narrow matrices, and the same sums for any `n_jobs`."""
    with _controller().limit(limits=1):
        yield


class Progress(NamedTuple):
    """A progress bar's label. Unless `asked` for, it shows only on a terminal, and only if slow."""

    label: str
    asked: bool = False

    def bar(self, total: int) -> tqdm:
        """Open the bar."""
        if self.asked:
            return tqdm(total=total, desc=self.label)
        hidden = True if total < 2 else None  # None leaves it to tqdm to look for a terminal
        return tqdm(total=total, desc=self.label, disable=hidden, delay=_PATIENCE, leave=False)


def _call(function: Callable[[_Shared, _Task], _Output], shared: _Shared, task: _Task) -> _Output:
    _reuse_freed_memory()
    with one_blas_thread():
        return function(shared, task)


def run_tasks(
    function: Callable[[_Shared, _Task], _Output],
    shared: _Shared,
    tasks: Sequence[_Task],
    *,
    n_jobs: int | None,
    progress: Progress,
    sizes: Sequence[int] | None = None,
) -> list[_Output]:
    """Return `function(shared, task)` for each task, in order.

    `shared` is a top-level argument, so that a Dask cluster receives it once. On the
    progress bar each task counts as its entry of `sizes`.
    """
    _reuse_freed_memory()
    sizes = sizes or [1] * len(tasks)
    bar = progress.bar(sum(sizes))
    results = []
    # Threads that capture warnings can leave the filters changed; this restores them.
    with warnings.catch_warnings(), one_blas_thread():
        if len(tasks) == 1 or effective_n_jobs(n_jobs) == 1:
            outputs = (function(shared, task) for task in tasks)
        else:
            calls = (delayed(_call)(function, shared, task) for task in tasks)
            # The multiprocessing backend cannot stream, so its bar moves only at the end.
            streams = get_active_backend()[0].supports_return_generator
            outputs = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")(calls)
        try:
            for output, size in zip(outputs, sizes, strict=True):
                results.append(output)
                bar.update(size)
        finally:
            bar.close()
    return results
