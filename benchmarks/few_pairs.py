"""`lanczos` on large sparse matrices, and against `adcam` on a dense one."""

import math
import time
from functools import partial

import numpy as np
from dqeig.linalg.operators import SparsePart
from scipy.sparse.linalg import eigsh

import dqeig
from benchmarks.harness import in_fresh_process, peak_bytes, race, show, verdict
from dqeig.algebra.arrays import STANDARD


def _formation(n: int, topology: str) -> dqeig.SparseMatrix:
    matrix = dqeig.generate("laplacian", n, topology=topology)
    assert isinstance(matrix, dqeig.SparseMatrix)
    return matrix


def _lanczos(n: int, topology: str, k: int) -> tuple[float, float, float]:
    """Return the time, the process's peak in GB, and the worst residual."""
    matrix = _formation(n, topology)
    started = time.perf_counter()
    result = dqeig.solve(matrix, "lanczos", k, "smallest")
    seconds = time.perf_counter() - started
    return (
        seconds,
        peak_bytes() / 1e9,
        float(result.residuals.max()) if result.converged else math.inf,
    )


def _eigsh(n: int) -> tuple[float, float, float]:
    adjoint = SparsePart(_formation(n, "grid"), STANDARD).adjoint.tocsc()
    started = time.perf_counter()
    values, vectors = eigsh(adjoint, 8, sigma=-1e-8)
    seconds = time.perf_counter() - started
    residual = np.linalg.norm(adjoint @ vectors - vectors * values, axis=0).max()
    return seconds, peak_bytes() / 1e9, float(residual)


def sparse_formations(n: int) -> None:
    """Print the smallest pairs of a grid and of a random graph, each in a process of its own."""
    baseline, grid = in_fresh_process(_eigsh, n), in_fresh_process(_lanczos, n, "grid", 4)
    ratio = grid[0] / baseline[0]
    body = [
        ["grid: eigsh, 8 adjoint vectors of the standard part", *baseline, "", ""],
        ["grid: lanczos, 4 pairs", *grid, ratio, verdict(max(ratio, grid[1] / 3), 1)],
    ]
    for k in (4, 9):  # a few agents have no edge, so the first 4 pairs may all be theirs
        found = in_fresh_process(_lanczos, n, "random", k)
        body.append(
            [f"random, mean degree 10: lanczos, {k} pairs", *found, "", verdict(found[1], 3)]
        )
    head = ["case", "s", "peak GB", "worst residual", "÷ eigsh", "target"]
    show(f"The smallest pairs of {n:,} agents", head, body)


def dominant_pair(n: int, seeds: int) -> None:
    """Race `lanczos` and `adcam` to the same residual. `adcam`'s steps vary with the matrix."""
    body = []
    for seed in range(seeds):
        matrix = dqeig.generate("random", n, seed, distribution="normal")
        solve = partial(dqeig.solve, matrix, k=1, which="dominant", tol=1e-9, max_iter=10**6)
        contenders = {method: partial(solve, method) for method in ("lanczos", "adcam")}
        contenders["early"] = partial(solve, "adcam", gamma=1e-3)
        worst = max(contender().e_lambda for contender in contenders.values())
        quick = race({"lanczos": contenders.pop("lanczos")}, 1, 5).seconds("lanczos")
        timed = race(contenders, 1)
        gains = [timed.seconds(name) / quick for name in contenders]
        body.append([seed, quick, worst, *gains, verdict(10, gains[0])])
    head = ["seed", "lanczos, s", "worst residual", "adcam ÷ lanczos", "the same with γ = 1e-3"]
    show(f"The dominant pair, normal entries, n = {n}, tol = 1e-9", [*head, "target"], body)
