"""Control of threads: BLAS's own, and a pool for kernels that BLAS runs on one core."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")

_MOST_WORKERS = 16
_PANELS_FROM, _PANEL_WIDTH = 192, 512


@functools.cache
def _libraries(scipy_loaded: bool) -> list[Any]:
    """Find the BLAS libraries. SciPy brings a second one, so its import renews the search."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Limit:
    """Counts nested and concurrent limits, so that the last one out restores the settings."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.saved: dict[str, tuple[Any, int]] = {}


_limit = _Limit()


@contextmanager
def serial_blas(enabled: bool = True) -> Iterator[None]:
    """Run BLAS on one thread, then put the caller's settings back.

    Small calls lose more by waking threads than they gain, and stall when a core is busy.
    """
    if not enabled:
        yield
        return
    with _limit.lock:
        _limit.holders += 1
        for library in _libraries("scipy.linalg" in sys.modules):
            if library.filepath not in _limit.saved:
                _limit.saved[library.filepath] = library, library.num_threads
                library.set_num_threads(1)
    try:
        yield
    finally:
        with _limit.lock:
            _limit.holders -= 1
            while not _limit.holders and _limit.saved:
                library, count = _limit.saved.popitem()[1]
                library.set_num_threads(count)


def blas_threads() -> int:
    """Return how many threads the caller allows BLAS."""
    with _limit.lock:
        counts = [count for _, count in _limit.saved.values()]
        counts = counts or [lib.num_threads for lib in _libraries("scipy.linalg" in sys.modules)]
    return int(min(counts, default=1))


def worker_count() -> int:
    """Return how many threads the pool may use, the calling one included."""
    return min(_MOST_WORKERS, blas_threads())


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keep a pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(_MOST_WORKERS - 1, thread_name_prefix="dqeig")


def run_together(tasks: Sequence[Callable[[], object]]) -> None:
    """Run tasks that release the interpreter lock, the first of them on this thread."""
    others = [(task, _pool(os.getpid()).submit(task)) for task in tasks[1:]]
    tasks[0]()
    for task, future in others:
        if future.cancel():  # no core was free to start it
            task()
        else:
            future.result()


def share_out(task: Callable[[Item], object], items: Sequence[Item], parallel: bool = True) -> None:
    """Run a task on each item. Threads take them from the last one back, as they come free."""
    waiting = list(items)

    def work() -> None:
        try:
            while True:
                try:
                    item = waiting.pop()
                except IndexError:
                    return
                task(item)
        finally:  # after a failure or Ctrl-C, the other threads stop too
            waiting.clear()

    run_together([work] * (min(len(items), worker_count()) if parallel and items else 1))


def in_panels(task: Callable[[slice], object], count: int) -> None:
    """Run a task on slices of `count` columns, each on one core.

    Unlike BLAS's own threads, this spreads NumPy's copies and sums over the cores too, and a
    thread that is held up does not hold up the others.
    """
    if count < _PANELS_FROM:
        task(slice(0, count))
        return
    workers = worker_count()
    panels = min(workers * -(-count // (workers * _PANEL_WIDTH)), count // 96)
    width = -(-count // (8 * panels)) * 8
    with serial_blas():
        share_out(task, [slice(start, start + width) for start in range(0, count, width)])
