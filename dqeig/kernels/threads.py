"""How many threads the kernels may use, and keeping BLAS's own out of their way."""

import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
)
# No kernel shares out an array with fewer numbers, so the question need not be asked.
_SHARED_FROM = 8000


@functools.cache
def _find_libraries(scipy_loaded: bool) -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _libraries() -> list[Any]:
    """Return the BLAS libraries. SciPy brings a second one, so its import renews the search."""
    return _find_libraries("scipy.linalg" in sys.modules)


def _set_threads(library: Any, count: int) -> None:
    """Set a library's limit from any thread.

    In threadpoolctl 3.8 the public call belongs to the first thread that makes it, and does nothing
    in others. It would take that right from the caller, and could leave a limit unrestored.
    """
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


class _Limit:
    """Counts nested and concurrent limits, so that the last one out restores the settings."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.saved: dict[str, tuple[Any, int]] = {}

    def renew_lock(self) -> None:
        """A thread that held the lock during a fork is not there to release it."""
        self.lock = threading.Lock()


_limit = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.renew_lock)


def serial_blas(enabled: bool = True) -> AbstractContextManager[None]:
    """Run BLAS on one thread, then put the caller's settings back.

    After a call its threads go on spinning, on the cores that the kernels need. Small calls also
    lose more by waking threads than they gain, and stall when a core is busy.
    """
    return _one_blas_thread() if enabled else nullcontext()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    with _limit.lock:
        _limit.holders += 1
        for library in _libraries():
            if library.filepath not in _limit.saved:
                _limit.saved[library.filepath] = library, library.num_threads
                _set_threads(library, 1)
    try:
        yield
    finally:
        with _limit.lock:
            _limit.holders -= 1
            while not _limit.holders and _limit.saved:
                _set_threads(*_limit.saved.popitem()[1])


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """Return the caller's limit on BLAS, or the usable cores if there is none."""
    with _limit.lock:
        limits = [count for _, count in _limit.saved.values()]
        limits = limits or [library.num_threads for library in _libraries()]
    if not limits:  # threadpoolctl cannot see Apple's Accelerate
        settings = (os.environ.get(name, "").partition(",")[0] for name in THREAD_VARIABLES)
        limits = [int(text) for text in settings if text.strip().isdecimal() and int(text)]
    return int(min([*limits, usable_cores()]))


def threads_for(numbers: int) -> int:
    """Return the threads to offer a kernel that works on this many numbers."""
    return thread_count() if numbers >= _SHARED_FROM else 1
