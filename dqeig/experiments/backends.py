"""Where trials run: in this process, in local processes, or on a Dask cluster."""

import contextlib
import inspect
import itertools
import logging
import os
import pickle
import signal
import sysconfig
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from functools import partial
from typing import TypeAlias

from dqeig.errors import InputError, brief
from dqeig.experiments.trial import Record, Trial, run_trial
from dqeig.kernels.threads import THREAD_VARIABLES, thread_count

Backend: TypeAlias = Callable[[Iterable[Trial]], Iterator[Record]]

_CONNECT_SECONDS = 4
_NO_WORKER_SECONDS = 30
_INSTALLED = ("purelib", "platlib", "stdlib")
_KEPT = "The finished trials are kept, and the same command continues."


def _packed(trial: Trial) -> bytes:
    """Serialise a trial. A method that is not from an installed package travels as its code."""
    import cloudpickle

    for solver in (entry.solver for entry in trial.row.entries if not entry.solver.built_in):
        module = inspect.getmodule(solver.function)
        source = getattr(module, "__file__", None)
        if source and not source.startswith(tuple(map(sysconfig.get_path, _INSTALLED))):
            cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(trial))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"A method cannot be sent to the workers: {error}") from None


def _run_packed(trial: bytes) -> Record:
    """Run a trial that `_packed` made in the process that started this work."""
    return run_trial(pickle.loads(trial))


def _completed(
    executor: Executor, window: int, watch: Callable[[], None], trials: Iterable[Trial]
) -> Iterator[Record]:
    """Yield records as trials end, with at most `window` submitted at a time."""
    waiting = iter(trials)
    running: set[Future[Record]] = set()
    try:
        while True:
            fresh = itertools.islice(waiting, window - len(running))
            running |= {executor.submit(_run_packed, _packed(trial)) for trial in fresh}
            if not running:
                return
            done, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
            if not done:
                watch()
            for future in sorted(done, key=lambda f: f.cancelled() or bool(f.exception())):
                yield future.result()
    except InputError:
        raise
    except Exception as error:  # each back end has its own ways to lose a worker
        raise InputError(f"The workers failed: {brief(error, 300)}. {_KEPT}") from None


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextlib.contextmanager
def _processes(jobs: int) -> Iterator[Backend]:
    from loky import ProcessPoolExecutor

    threads = dict.fromkeys(THREAD_VARIABLES, str(max(1, thread_count() // jobs)))
    pool = ProcessPoolExecutor(
        jobs, initializer=_start_worker, initargs=(os.getpid(),), env=threads
    )
    try:
        yield partial(_completed, pool, jobs, lambda: None)
    finally:
        pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Backend]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs dqeig's cluster extra (pip install distributed)."
        ) from None
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # it logs tracebacks for faults that are reported here
    with contextlib.ExitStack() as stack:
        stack.callback(logger.setLevel, level)
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {brief(address)} ({error}). Check the address, "
                "such as tcp://127.0.0.1:8786, and that `dask scheduler` runs there."
            ) from None
        stack.callback(client.close, timeout=_CONNECT_SECONDS)
        last_seen = time.monotonic()

        def watch() -> None:
            nonlocal last_seen
            if client.status == "running" and client.nthreads():
                last_seen = time.monotonic()
            elif client.status != "running" or time.monotonic() - last_seen > _NO_WORKER_SECONDS:
                fault = "has no workers" if client.status == "running" else "has gone"
                raise InputError(f"The scheduler at {address} {fault}. {_KEPT}")

        window = max(64, 2 * sum(client.nthreads().values()))
        yield partial(_completed, client.get_executor(pure=False), window, watch)


def open_backend(jobs: int, scheduler: str | None) -> contextlib.AbstractContextManager[Backend]:
    """Return a context that yields the function from trials to their records, in any order."""
    if scheduler is not None:
        if jobs > 1:
            raise InputError("Give --jobs or --scheduler, not both.")
        if not scheduler.strip():
            raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
        return _cluster(scheduler)
    if jobs > 1:
        return _processes(jobs)
    return contextlib.nullcontext(lambda trials: map(run_trial, trials))
