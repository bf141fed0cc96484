"""The whole `eddcam` solve against LAPACK on the standard part's adjoint alone."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg

import dqeig
from benchmarks.cases import peak_bytes
from benchmarks.harness import in_fresh_process, race, show
from dqeig.algebra import inner, to_adjoint
from dqeig.algebra.arrays import Complex, Real
from dqeig.algebra.sparse import dense
from dqeig.io.figures import new_figure

SIZES = (10, 30, 50, 100, 200, 256, 500, 512, 1000, 1024, 2000)
_HEAT_UP_TO = 500  # above this order the slower routes take minutes, and the best one so far stays
_METHODS = ("eddcam", "eddcam-paper")


def random_matrix(n: int) -> Real:
    """Return the matrix that all contenders get."""
    return dense(dqeig.generate("random", n, distribution="normal"))


def _zheevd(p: Complex) -> tuple[Real, Complex]:
    values, vectors, _ = scipy.linalg.lapack.zheevd(
        p, lower=1, lwork=len(p) * (len(p) + 200) + 5000
    )
    return values, vectors


_ROUTES: dict[str, Callable[[Complex], tuple[Real, Complex]]] = {
    "zheevd": _zheevd,
    "zheevr": partial(scipy.linalg.eigh, driver="evr", check_finite=False),
    "numpy eigh": np.linalg.eigh,
}


def _adjoint(matrix: Real) -> Complex:
    return np.asfortranarray(to_adjoint(matrix[..., :4])[0])


def accuracy(sizes: list[int]) -> None:
    """Print the worst residual and loss of orthonormality of each contender."""
    body = []
    for n in sizes:
        matrix, cells = random_matrix(n), []
        for method in _METHODS:
            result = dqeig.solve(matrix, method)
            assert result.eigenvectors is not None
            gram = inner(result.eigenvectors, result.eigenvectors)
            gram[..., 0] -= np.eye(n)
            cells.append(f"{result.residuals.max():.1e} / {np.abs(gram).max():.1e}")
        values, u = _zheevd(p := _adjoint(matrix))
        loss = np.abs(u.conj().T @ u - np.eye(len(u))).max()
        residual = np.linalg.norm(p @ u - u * values, axis=0).max()
        body.append([n, *cells, f"{residual:.1e} / {loss:.1e}"])
    show("Worst residual / loss of orthonormality", ["n", *_METHODS, "zheevd"], body)


def _peak(contender: str, n: int) -> float:
    """Return the growth of the peak memory, input included, in units of the input's bytes."""
    dqeig.solve(random_matrix(100))
    before, matrix = peak_bytes(), random_matrix(n)
    if contender in _ROUTES:
        _ROUTES[contender](_adjoint(matrix))
    else:
        dqeig.solve(matrix, contender)
    return (peak_bytes() - before) / matrix.nbytes


def memory(sizes: list[int]) -> None:
    """Print each contender's peak memory."""
    names = ["eddcam", "zheevd"]
    body = [[n, *(in_fresh_process(_peak, name, n) for name in names)] for n in sizes]
    show("Peak memory ÷ input bytes, input and output included", ["n", *names], body)


def _plot(sizes: list[int], seconds: list[list[float]], path: Path) -> None:
    figure = new_figure(6.5, 4)
    axes = figure.subplots()
    labels = ["dqeig: both parts of all pairs", "LAPACK: the standard part alone"]
    axes.loglog(sizes, seconds, "o-", markersize=4, label=labels)
    axes.set(xlabel="n", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def all_pairs(sizes: list[int], rounds: int, plot: Path | None) -> None:
    """Print the time of `eddcam`, and of LAPACK's best route."""
    body, seconds, best = [], [], "zheevd"
    for n in sizes:
        matrix = random_matrix(n)
        p, solve = _adjoint(matrix), partial(dqeig.solve, matrix, "eddcam")
        routes = {
            name: partial(_ROUTES[name], p) for name in (_ROUTES if n <= _HEAT_UP_TO else [best])
        }
        dqeig.solve(random_matrix(min(n, 100)))
        # Short calls take many more turns, since the machine's pace changes from second to second.
        turns, calls = (3 * rounds, 3000 // n) if n <= 100 else (rounds, 3 if n <= 256 else 1)
        timed = race({"eddcam": solve, **routes}, 1 if n > 1024 else turns, calls)
        best = min(routes, key=timed.seconds)
        seconds.append([timed.seconds("eddcam"), timed.seconds(best)])
        body.append([n, *seconds[-1], best, timed.ratio("eddcam", best)])
    show("All pairs", ["n", "eddcam, s", "LAPACK, s", "its best route", "ratio"], body)
    if plot:
        _plot(sizes, seconds, plot)


def variants(n: int, rounds: int) -> None:
    """Print the cost of eigenvalues alone, and of repeated eigenvalues."""
    matrix, solve = random_matrix(n), partial(dqeig.solve, method="eddcam")
    spectrum = np.stack([np.linspace(-10, 10, n // 2).repeat(2), np.cos(np.arange(n))], axis=1)
    complete = dense(dqeig.generate("laplacian", n, topology="complete"))
    cases = {
        "a random matrix": partial(solve, matrix),
        "its eigenvalues only": partial(solve, matrix, vectors=False),
        "a complete graph's Laplacian": partial(solve, complete),
        "n/2 double eigenvalues": partial(solve, dqeig.generate("planted", spectrum=spectrum)),
    }
    timed = race(cases, 2 * rounds - 1)
    body = [[name, timed.seconds(name), timed.ratio(name, "a random matrix")] for name in cases]
    show(f"Other cases, n = {n}", ["case", "s", "÷ the first"], body)
