"""The whole `eddcam` solve against LAPACK on the standard part's adjoint alone."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg

import dqeig
from benchmarks.harness import Race, in_fresh_process, peak_bytes, race, show, verdict
from dqeig.algebra import inner, to_adjoint
from dqeig.algebra.arrays import Complex, Real
from dqeig.algebra.sparse import dense
from dqeig.io.figures import new_figure

SIZES = (10, 100, 200, 500, 1000, 2000)
_TARGETS = {500: (1.25, 0.9), 1000: (1.0, 0.7), 2000: (1.0, 0.7)}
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


def _accuracy(matrix: Real, p: Complex, route: str) -> list[str]:
    """Return the worst residual and loss of orthonormality of each contender."""
    cells = []
    for method in _METHODS:
        result = dqeig.solve(matrix, method)
        assert result.eigenvectors is not None
        gram = inner(result.eigenvectors, result.eigenvectors)
        gram[..., 0] -= np.eye(len(gram))
        cells.append(f"{result.residuals.max():.1e} / {np.abs(gram).max():.1e}")
    values, u = _ROUTES[route](p)
    loss = np.abs(u.conj().T @ u - np.eye(len(u))).max()
    return [*cells, f"{np.linalg.norm(p @ u - u * values, axis=0).max():.1e} / {loss:.1e}"]


def _race(matrix: Real, p: Complex, rounds: int) -> tuple[Race, str]:
    """Race the methods and the LAPACK routes, and name the best route."""
    n = len(matrix)
    routes: dict[str, Callable[[], object]] = {name: partial(f, p) for name, f in _ROUTES.items()}
    if n > 1000:  # the slowest route takes a minute, so one heat picks the best
        routes = {name: routes[name] for name in [min(routes, key=race(routes, 1).seconds)]}
    own = {method: partial(dqeig.solve, matrix, method) for method in _METHODS}
    timed = race(
        {**own, **routes}, min(rounds, 3) if n > 1000 else rounds, max(1, 2000 // n // 4 * 2 - 1)
    )
    return timed, min(routes, key=timed.seconds)


def _peak(contender: str, n: int) -> float:
    """Return the growth of the peak memory, input included, in units of the input's bytes."""
    dqeig.solve(random_matrix(100))
    before, matrix = peak_bytes(), random_matrix(n)
    if contender in _ROUTES:
        _ROUTES[contender](_adjoint(matrix))
    else:
        dqeig.solve(matrix, contender)
    return (peak_bytes() - before) / matrix.nbytes


def _exponent(sizes: list[int], values: list[float]) -> float:
    return float(np.polyfit(np.log(sizes), np.log(values), 1)[0])


def _plot(sizes: list[int], seconds: Real, peaks: Real, path: Path) -> None:
    figure = new_figure(9, 3.8)
    n = np.array(sizes)
    panels = ((seconds, "seconds", 3), (peaks * 64e-6 * n[:, None] ** 2, "peak memory, MB", 2))
    for axes, (values, unit, power) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.loglog(n, values, "o-", label=[*_METHODS, "LAPACK, standard part only"])
        axes.loglog(n, values[-1, 0] * (n / n[-1]) ** power, "k:", label=f"$n^{power}$")
        axes.set(xlabel="n", ylabel=unit)
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=110)


def all_pairs(sizes: list[int], rounds: int, plot: Path | None) -> None:
    """Print time, accuracy, memory and their growth."""
    speed, accuracy, seconds, peaks = [], [], {}, {}
    for n in sizes:
        matrix = random_matrix(n)
        p = _adjoint(matrix)
        dqeig.solve(matrix)
        timed, route = _race(matrix, p, rounds)
        to_lapack, to_paper = timed.ratio("eddcam", route), timed.ratio("eddcam", "eddcam-paper")
        judged = verdict(to_lapack, *_TARGETS[n]) if n in _TARGETS else verdict(to_paper, 1.0)
        if n == 100 and to_paper <= 1:
            judged = verdict(to_lapack, np.inf, 1.2)
        seconds[n] = [timed.seconds(name) for name in (*_METHODS, route)]
        speed.append([n, *seconds[n], route, to_lapack, to_paper, judged])
        accuracy.append([n, *_accuracy(matrix, p, route)])
        if n >= 200:
            peaks[n] = [in_fresh_process(_peak, name, n) for name in (*_METHODS, route)]
    names = [*_METHODS, "LAPACK"]
    head = ["n", *(f"{name}, s" for name in names), "route", "÷ LAPACK", "÷ eddcam-paper", "target"]
    show("All pairs", head, speed)
    show("Worst residual / loss of orthonormality", ["n", *names], accuracy)
    memory = [[n, *row, verdict(row[0], 6, 4) if n == 2000 else ""] for n, row in peaks.items()]
    show("Peak memory ÷ input bytes, input and output included", ["n", *names, "target"], memory)
    if len(large := list(peaks)) > 2:
        curves = {
            "time": [seconds[n][0] for n in large],
            "memory": [peaks[n][0] * n**2 for n in large],
        }
        growth = [
            [name, _exponent(large, v), _exponent(large[-2:], v[-2:])] for name, v in curves.items()
        ]
        spans = [f"n = {large[first]} to {large[-1]}" for first in (0, -2)]
        show("Exponent of n for eddcam", ["", *spans], growth)
        if plot:
            _plot(
                large, np.array([seconds[n] for n in large]), np.array(list(peaks.values())), plot
            )


def variants(n: int, rounds: int) -> None:
    """Print the cost of eigenvalues alone, and of repeated eigenvalues."""
    matrix = random_matrix(n)
    spectrum = np.stack([np.linspace(-10, 10, n // 2).repeat(2), np.cos(np.arange(n))], axis=1)
    complete = dense(dqeig.generate("laplacian", n, topology="complete"))
    doubles = dqeig.generate("planted", spectrum=spectrum)
    cases = {
        "eigenvalues only": (partial(dqeig.solve, matrix, "eddcam", vectors=False), 0.8, 0.6),
        "a complete graph's Laplacian": (partial(dqeig.solve, complete, "eddcam"), 2.0, 1.2),
        "n/2 double eigenvalues": (partial(dqeig.solve, doubles, "eddcam"), 2.0, 1.2),
    }
    contenders = {name: case[0] for name, case in cases.items()}
    timed = race({"full": partial(dqeig.solve, matrix, "eddcam"), **contenders}, 2 * rounds - 1)
    body = [
        [name, timed.seconds(name), ratio := timed.ratio(name, "full"), verdict(ratio, must, aim)]
        for name, (_, must, aim) in cases.items()
    ]
    show(f"Other cases, n = {n}", ["case", "s", "÷ the full random solve", "target"], body)
