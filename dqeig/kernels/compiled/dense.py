"""Dense quaternion matrices, as `(rows, columns, 4)` arrays with any strides."""

import threading
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from dqeig.algebra.arrays import DUAL, STANDARD, Real
from dqeig.kernels import level
from dqeig.kernels.arrays import aligned
from dqeig.kernels.progress import Progress, Report, quiet, stage
from dqeig.kernels.threads import serial_blas, threads_for

SOLVE_MEMORY = 2.3
_SMALL = 48  # up to this order a call costs about as much as the work in it
WITHOUT_SCIPY_UP_TO = _SMALL
_INTERRUPTIBLE_FROM = 1500  # the order at which LAPACK's part starts to take a noticeable time


def _new_matrix(rows: int, columns: int) -> Real:
    """Allocate a matrix in the kernels' favourite layout, with each component's row in one run."""
    if rows <= _SMALL:
        return np.empty((rows, columns, 4))
    return aligned(np.empty, rows, 4, level.native.padded(columns)).swapaxes(1, 2)[:, :columns]


def multiply(
    a: Real,
    b: Real,
    out: Real | None = None,
    *,
    adjoint: bool = False,
    lower_half: bool = False,
    add: bool = False,
    progress: Progress = quiet,
) -> Real:
    if adjoint:
        a = a.swapaxes(0, 1)
    if out is None:
        out = _new_matrix(len(a), b.shape[1])
    threads = threads_for(a.size + b.size)
    level.native.multiply(a, b, out, adjoint, lower_half, add, threads, progress)
    return out


def _in_background(call: Callable[[], int]) -> int:
    """Wait for a call that cannot be interrupted, in a way that Ctrl-C can."""
    outcome: Future[int] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except MemoryError as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=work, daemon=True).start()
    except RuntimeError:  # the system allows no more threads
        work()
    return outcome.result()


def _tridiagonal_eigh(diagonal: Real, subdiagonal: Real) -> tuple[Real, Real]:
    """Solve the real tridiagonal problem with LAPACK, in ascending order."""
    from scipy.linalg import cython_lapack

    n = len(diagonal)
    routine = cython_lapack.__pyx_capi__["dstedc"]
    rows, work = np.empty((n, n)), np.empty(1 + 4 * n + n * n)

    def call() -> int:
        return int(level.native.tridiagonal_eigenpairs(routine, diagonal, subdiagonal, rows, work))

    with serial_blas():
        status = _in_background(call) if n >= _INTERRUPTIBLE_FROM else call()
    if status:
        raise np.linalg.LinAlgError(f"dstedc failed with code {status}")
    return diagonal, rows.T


def eigh(a: Real, report: Report = quiet) -> tuple[Real, Real]:
    n, native = len(a), level.native
    if n <= _SMALL:
        values, u = np.empty(n), np.empty((n, n, 4))
        native.small_eigh(a, values, u)
        return values, u
    side, threads = native.padded(n), threads_for(a.size)
    reflectors = aligned(np.zeros, side, 4, side)
    bands, phases = np.empty((2, n)), np.empty((n, 1, 4))
    native.reduce(a, reflectors, bands, phases, threads, stage(report, "reducing the matrix"))
    report("solving the tridiagonal problem")
    values, z = _tridiagonal_eigh(bands[0], bands[1, :-1])
    u, progress = _new_matrix(n, n), stage(report, "forming the standard vectors")
    native.back_transform(reflectors, phases, z[:, ::-1], u, threads, progress)
    return values[::-1].copy(), u


def simple_pairs(a: Real) -> tuple[Real, Real, float]:
    values, x = np.empty((len(a), 2)), np.empty(a.shape)
    return values, x, level.native.simple_pairs(a, values, x)


def _operator(parts: list[Real], kernel: Callable[..., None]) -> Callable[[Real], Real]:
    """Pack the lower triangles once, and return the product that reads them."""
    threads = threads_for(parts[0].size)
    packed = aligned(np.zeros, len(parts), level.native.triangle_size(len(parts[0])))
    for part, triangle in zip(parts, packed, strict=True):
        level.native.pack_triangle(part, triangle, threads)

    def apply(x: Real) -> Real:
        y = np.empty(x.shape)
        kernel(packed, x, y, threads)
        return y

    return apply


def hermitian_operator(a: Real) -> Callable[[Real], Real]:
    return _operator([a], level.native.hermitian_product)


def dual_hermitian_operator(a: Real) -> Callable[[Real], Real]:
    return _operator([a[..., STANDARD], a[..., DUAL]], level.native.dual_hermitian_product)


def survey(a: Real) -> list[float]:
    found: list[float] = level.native.survey(a, threads_for(a.size))
    return found


def frobenius_norm(a: Real) -> float:
    norm: float = level.native.frobenius_norm(a, threads_for(a.size))
    return norm


def column_inner(a: Real, b: Real) -> Real:
    out = np.empty((a.shape[1], 1, 4))
    level.native.column_inner(a, b, out, threads_for(a.size))
    return out[:, 0]


def divide_by_gaps(m: Real, values: Real) -> None:
    level.native.divide_by_gaps(m, values, threads_for(m.size))


def copy(source: Real, target: Real) -> None:
    level.native.copy(source, target, threads_for(source.size))
