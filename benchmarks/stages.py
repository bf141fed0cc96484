"""Where `eddcam`'s time goes, and how near each stage is to the machine's `dgemm` rate."""

import contextlib
import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import dqeig
from benchmarks.dense import random_matrix
from benchmarks.harness import race, show
from dqeig.linalg import eigh, planes, tridiagonal
from dqeig.solvers import api

# Each stage's function, and the operations that it needs in units of n³.
_STAGES: dict[str, tuple[Any, str, float]] = {
    "input check": (api, "hermitian", 0),
    "reduction: products with a vector": (tridiagonal, "_reduce_panel", 32 / 3),
    "reduction: rank-2k updates": (tridiagonal, "_update", 32 / 3),
    "stevd": (eigh, "tridiagonal_eigh", 0),
    "back transformation": (tridiagonal, "back_transform", 16),
    "dual correction: three products": (planes, "wide_product", 8 + 16 + 16),
}


def _profile(solve: Callable[[], object]) -> dict[str, float]:
    """Time the stages in one solve. A stage called inside another counts towards the outer one."""
    spent: dict[str, float] = defaultdict(float)
    inside: list[str] = []

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            inside.append(name)
            started = time.perf_counter()
            result = function(*arguments, **keywords)
            inside.pop()
            spent[name] += 0 if inside else time.perf_counter() - started
            return result

        return wrapper

    with contextlib.ExitStack() as stack:
        for name, (module, function, _) in _STAGES.items():
            stack.enter_context(
                mock.patch.object(module, function, timed(name, getattr(module, function)))
            )
        started = time.perf_counter()
        solve()
        total = time.perf_counter() - started
    return {**spent, "copies and the rest": total - sum(spent.values()), "all": total}


def stages(n: int, rounds: int) -> None:
    """Print the breakdown."""
    square, matrix = np.random.default_rng(0).random((2000, 2000)), random_matrix(n)
    peak = 2 * 2000**3 / race({"dgemm": lambda: square @ square}, rounds, 3).seconds("dgemm")
    profiles = [_profile(lambda: dqeig.solve(matrix, "eddcam")) for _ in range(rounds)]
    medians = {name: statistics.median(p[name] for p in profiles) for name in profiles[0]}
    work = {name: stage[2] * n**3 for name, stage in _STAGES.items()}
    work["all"] = sum(work.values())
    body = []
    for name in [*_STAGES, "copies and the rest", "all"]:
        share = f"{work[name] / medians[name] / peak:.0%}" if work.get(name) else ""
        body.append([name, medians[name], f"{medians[name] / medians['all']:.0%}", share])
    head = ["stage", "s", "of the time", f"of dgemm's {peak / 1e9:.0f} Gflop/s"]
    show(f"Stages, n = {n}", head, body)
