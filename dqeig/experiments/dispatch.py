"""Send trials to an executor, and take their records as they end."""

import inspect
import itertools
import pickle
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import TypeAlias

from dqeig.errors import InputError
from dqeig.experiments.trial import Record, Trial, run_trial

Backend: TypeAlias = Callable[[Iterable[Trial]], Iterator[Record]]

KEPT = "The finished trials are kept, and the same command continues."
_INSTALLED = ("purelib", "platlib", "stdlib")


class WorkersFailedError(Exception):
    """The executor failed, which each back end has its own ways to do. `lost` were under way."""

    def __init__(self, cause: Exception, lost: list[Trial]) -> None:
        super().__init__(cause)
        self.cause, self.lost = cause, lost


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


def completed(
    executor: Executor, window: int, watch: Callable[[], None], waiting: Iterator[Trial]
) -> Iterator[Record]:
    """Yield records as trials end, with at most `window` submitted at a time.

    `watch` is called after each second in which none ends.
    """
    running: dict[Future[Record], Trial] = {}
    unsent: list[Trial] = []
    try:
        while True:
            unsent = list(itertools.islice(waiting, window - len(running)))
            while unsent:
                running[executor.submit(_run_packed, _packed(unsent[0]))] = unsent[0]
                del unsent[0]
            if not running:
                return
            done, _ = wait(running, timeout=1, return_when=FIRST_COMPLETED)
            if not done:
                watch()
            for future in sorted(done, key=lambda f: f.cancelled() or bool(f.exception())):
                record = future.result()
                del running[future]
                yield record
    except InputError:
        raise
    except Exception as error:
        raise WorkersFailedError(error, [*running.values(), *unsent]) from None
