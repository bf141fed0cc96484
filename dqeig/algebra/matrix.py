"""Products and norms of quaternion and dual quaternion vectors and matrices."""

import math

import numpy as np

from dqeig.algebra.arrays import DUAL, STANDARD, Real
from dqeig.algebra.quaternion import CONJUGATE, TABLE, conjugate, scale

_COLUMNS = 256
_RIGHT = {c: table.transpose(1, 0, 2).reshape(c, c * c) for c, table in TABLE.items()}
_INNER = {c: (table * CONJUGATE[:c, None, None]).reshape(c * c, c) for c, table in TABLE.items()}


def conjugate_transpose(a: Real) -> Real:
    """Return `A*` of an `(m, n, c)` matrix."""
    return conjugate(a.swapaxes(0, 1))


def hermitian_part(a: Real) -> Real:
    """Return `(A + A*)/2`."""
    return np.add(a, conjugate_transpose(a)) / 2


def matmul(a: Real, b: Real) -> Real:
    """Multiply an `(m, k, c)` matrix by a `(k, n, c)` matrix or a `(k, c)` vector."""
    if b.ndim == 2:
        return matmul(a, b[:, None])[:, 0]
    m, (k, n, c) = len(a), b.shape
    right = (b.reshape(k * n, c) @ _RIGHT[c]).reshape(k, n, c, c).swapaxes(1, 2)
    result: Real = a.reshape(m, k * c) @ right.reshape(k * c, n * c)
    return result.reshape(m, n, c)


def inner(a: Real, b: Real) -> Real:
    """Return `A* B` of `(k, m, c)` and `(k, n, c)` matrices, or `a* b` of two vectors."""
    if b.ndim == 2:
        return inner(a[:, None], b[:, None]).ravel()
    (k, m, c), n = a.shape, b.shape[1]
    if n > _COLUMNS:
        # This bounds the memory. It also keeps a large X* X from OpenBLAS's threaded syrk, which
        # NumPy would pick for it and which crashes at order 16,000.
        return np.hstack([inner(a, b[:, j : j + _COLUMNS]) for j in range(0, n, _COLUMNS)])
    pairs = (a.reshape(k, m * c).T @ b.reshape(k, n * c)).reshape(m, c, n, c).swapaxes(1, 2)
    result: Real = pairs.reshape(m * n, c * c) @ _INNER[c]
    return result.reshape(m, n, c)


def norm(a: Real) -> Real:
    """Return the 2-norm of a dual quaternion vector or the F-norm of a matrix, a dual number."""
    standard, dual = a[..., STANDARD].ravel(), a[..., DUAL].ravel()
    size = math.sqrt(standard @ standard)
    return np.array([size, standard @ dual / size if size else math.sqrt(dual @ dual)])


def norm_r(a: Real) -> float:
    """Return the 2^R-norm of a vector or the F^R-norm of a matrix, a real number."""
    return float(np.linalg.norm(a.ravel()))


def unit_vector(x: Real) -> Real:
    """Project an `(n, 8)` vector onto those of unit 2-norm. Zero has no projection."""
    if not x[..., STANDARD].any():
        x = np.roll(x, 4, -1)
    size, slope = norm(x).tolist()
    return scale(x, np.array([1 / size, -slope / size / size]))
