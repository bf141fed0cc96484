"""Interleaved timing, peak memory in a fresh process, and Markdown output."""

import compileall
import multiprocessing
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dqeig.io.tables import markdown_table

_SETTLE_SECONDS = 0.25


@dataclass(frozen=True)
class Race:
    """Each contender's time in each round."""

    times: dict[str, list[float]]

    def seconds(self, name: str) -> float:
        """Return a contender's median time."""
        return statistics.median(self.times[name])

    def ratio(self, name: str, baseline: str) -> float:
        """Return one contender's median time over another's."""
        return self.seconds(name) / self.seconds(baseline)


def race(contenders: Mapping[str, Callable[[], object]], rounds: int, calls: int = 1) -> Race:
    """Time the contenders in turn, each as the median of `calls` calls in a row.

    The pause before each lets the last one's BLAS threads stop spinning.
    """
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            time.sleep(_SETTLE_SECONDS)
            samples = []
            for _ in range(calls):
                started = time.perf_counter()
                contender()
                samples.append(time.perf_counter() - started)
            times[name].append(statistics.median(samples))
    return Race(times)


def as_installed(package: Path) -> None:
    """Compile a package's bytecode, as pip would. Without it, a start would be timed compiling."""
    compileall.compile_dir(package, quiet=2)


def in_fresh_process(function: Callable[..., Any], *arguments: object) -> Any:
    """Call a function where no earlier work has raised the peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def show(title: str, head: Sequence[str], body: Sequence[Sequence[object]]) -> None:
    """Print a table."""
    cells = [[f"{c:.3g}" if isinstance(c, float) else str(c) for c in row] for row in body]
    print(f"### {title}\n\n{markdown_table(head, cells)}", flush=True)
