"""Blocked Householder reduction of a quaternion Hermitian matrix to a real tridiagonal one.

The matrix is held as `L + L*`, with L in strips of rows that end at the diagonal block. Rows are
eliminated from the last one up, so the strips that remain stay whole and contiguous. The product
with a vector, which dominates the time, uses each strip twice while it is in cache, and so reads
half of the matrix from memory.

Vectors here are rows, stored as `(4, length)`. A reflector is `I − v* v` with `|v|² = 2`, or v = 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.algebra.quaternion import CONJUGATE, TABLE
from dqeig.linalg import planes
from dqeig.linalg.planes import LEFT
from dqeig.linalg.threads import in_panels, serial_blas, share_out

_PANEL = 32
_PARALLEL_FROM = 700
_PARALLEL_UPDATE_FROM = 200
_NEGLIGIBLE = 1e-140  # its square is still a normal number, and matrices are far larger
_LEFT_CONJUGATE = LEFT * CONJUGATE[:4, None]
# Maps the 16 real products of the components of x and v to the quaternion v x*.
_TIMES_CONJUGATE = (TABLE[4] * CONJUGATE[:4, None]).swapaxes(0, 1).reshape(16, 4)
_LEFT_OF_PRODUCTS = _TIMES_CONJUGATE @ LEFT


@dataclass(frozen=True)
class Reduction:
    """`A = H T H*`: T is real tridiagonal, and H is the reflectors times a unit diagonal."""

    diagonal: Real
    off_diagonal: Real
    reflectors: list[Real]  # strips; row i holds the vector that eliminated row i
    phases: Real


def reduce(a: Real) -> Reduction:
    """Reduce a Hermitian `(n, n, 4)` matrix, reading its lower triangle."""
    n = len(a)
    strips = []
    for start in range(0, n, _PANEL):
        strip = a[start : start + _PANEL, : start + _PANEL].swapaxes(1, 2).copy()
        strip[:, :, start:] /= 2
        strips.append(strip)
    diagonal, below = np.empty(n), np.zeros((n, 4))
    with serial_blas():  # BLAS's idle threads would spin on the cores that the pool needs
        for count in range(len(strips), 0, -1):
            pairs = _reduce_panel(strips[:count], diagonal, below)
            _update(strips[: count - 1], pairs)
            strips[count - 1] = pairs[-2::-2].copy()
    lengths = np.linalg.norm(below, axis=1)
    return Reduction(diagonal, lengths[1:], strips, _phases(below, lengths))


def _row_times_matrix(strips: list[Real], v: Real) -> Callable[[], Real]:
    """Return a function that computes `v (L + L*)` for the current contents of `v`."""
    m = v.shape[1]
    left, products = np.empty((4, m, 4)), np.empty((m, 16))
    partial_sums = np.zeros((len(strips), 4, m))
    calls: list[tuple[tuple[Real, Real, Real], ...]] = []
    for strip, out in zip(strips, partial_sums, strict=True):
        stop = strip.shape[2]
        rows, flat = slice(stop - len(strip), stop), strip.reshape(-1, stop)
        calls.append(
            (
                (flat, v[:, :stop].T, products[rows].reshape(-1, 4)),
                (left[:, rows].reshape(4, -1), flat, out[:, :stop]),
            )
        )

    def multiply(call: tuple[tuple[Real, Real, Real], ...]) -> None:
        np.matmul(*call[0])
        np.matmul(*call[1])

    def apply() -> Real:
        np.matmul(v.T, LEFT, out=left)
        if m > _PARALLEL_FROM:
            share_out(multiply, calls)
        else:
            for call in calls:
                multiply(call)
        calls.reverse()  # the next pass starts with the strips that are still in cache
        result: Real = _TIMES_CONJUGATE.T @ products.T
        result += np.add.reduce(partial_sums)
        return result

    return apply


def _reduce_panel(strips: list[Real], diagonal: Real, below: Real) -> Real:
    """Eliminate the rows of the last strip. Return its vectors `v, w, v, w, …` as planes.

    The rest of the matrix is left as it was. It is owed the update `−v* w − w* v` of every pair.
    """
    size, _, stop = strips[-1].shape
    start = stop - size
    rows = strips[-1].copy()
    rows[:, :, start:] += planes.adjoint(rows[:, :, start:])
    v = np.zeros((4, stop))
    v_times_matrix = _row_times_matrix(strips, v)
    pairs = np.zeros((2 * size, 4, stop))
    swap = np.arange(2 * size) ^ 1
    for done, i in zip(range(0, 2 * size, 2), range(stop - 1, start - 1, -1), strict=True):
        earlier, other = pairs[:done].reshape(4 * done, stop), swap[:done]
        owed = (pairs[other, :, i] @ _LEFT_CONJUGATE).reshape(4, 4 * done)
        np.subtract(rows[i - start], owed @ earlier, out=v)
        diagonal[i] = v[0, i]
        v[:, i:] = 0
        length = math.sqrt(np.vdot(v, v))
        if length < _NEGLIGIBLE:
            continue
        last = v[:, i - 1]
        lead = math.hypot(*last.tolist())
        below[i] = last * (-length / lead) if lead > _NEGLIGIBLE**1.5 else (-length, 0, 0, 0)
        last -= below[i]
        v *= 1 / math.sqrt(length * (length + lead))
        w = v_times_matrix()
        owed = (earlier @ v.T).reshape(done, 16)[other] @ _LEFT_OF_PRODUCTS
        w -= owed.reshape(4, 4 * done) @ earlier
        pairs[done] = v
        np.subtract(w, (np.vdot(w, v) / 2) * v, out=pairs[done + 1])
    return pairs


def _update(strips: list[Real], pairs: Real) -> None:
    """Subtract `v* w + w* v` for all pairs of a panel, with one `gemm` for each strip."""
    count, _, m = pairs.shape
    right, swap = pairs.reshape(4 * count, m), np.arange(count) ^ 1

    def update(strip: Real) -> None:
        stop = strip.shape[2]
        change = planes.real_form(pairs[swap, :, stop - _PANEL : stop]).T @ right[:, :stop]
        change[:, -_PANEL:] /= 2
        strip -= change.reshape(strip.shape)

    share_out(update, strips, m > _PARALLEL_UPDATE_FROM)


def _phases(below: Real, lengths: Real) -> Real:
    """Return the unit diagonal D for which `D* T D` has the real subdiagonal `lengths`."""
    phases = np.zeros((len(below), 4))
    phases[:, 0] = 1
    steps = (below @ LEFT).swapaxes(0, 1)
    for i in np.flatnonzero(lengths):
        phase = steps[i] @ phases[i - 1]
        phases[i] = phase / math.hypot(*phase.tolist())
    return phases


def back_transform(reduction: Reduction, z: Real) -> Real:
    """Return `H Z` as planes, for real Z, applying the reflectors in blocks."""
    n = len(z)
    merged = 1 if n < 200 else max(4, min(8, n // 256))
    blocks: dict[int, tuple[Real, Real]] = {}

    def prepare(first: int) -> None:
        strips = reduction.reflectors[first : first + merged]
        stop = strips[-1].shape[2]
        v = np.zeros((stop - first * _PANEL, 4, stop))
        for offset, strip in zip(range(0, stop, _PANEL), strips, strict=False):
            v[offset : offset + _PANEL, :, : strip.shape[2]] = strip
        v_star = planes.adjoint(v)
        blocks[first] = v_star, planes.product(_block_weights(planes.product(v, v_star)), v)

    def transform(columns: slice) -> None:
        x = reduction.phases[:, :, None] * z[:, None, columns]
        for _, (v_star, weighted) in sorted(blocks.items()):
            x[: len(v_star)] -= planes.product(v_star, planes.product(weighted, x[: len(v_star)]))
        u[:, :, columns] = x

    u = np.empty((n, 4, n))
    with serial_blas():
        share_out(prepare, range(0, len(reduction.reflectors), merged), n > _PARALLEL_UPDATE_FROM)
        in_panels(transform, n)
    return u


def _block_weights(gram: Real) -> Real:
    """Return the T of the compact form `I − V* T V`: the inverse of I + the strict lower gram."""
    size = len(gram)
    weights = np.zeros((size, 4, size))
    weights[np.arange(size), 0, np.arange(size)] = 1
    flat, coupling = weights.reshape(4 * size, size), planes.real_form(gram)
    for i in range(1, size):
        weights[i, :, :i] = -coupling[4 * i : 4 * i + 4, : 4 * i] @ flat[: 4 * i, :i]
    return weights
