"""The dual complex adjoint: the paper's maps J, F and H and their inverses.

Each map also takes plain quaternions (4 components), whose adjoint then has one part.
"""

import numpy as np

from dqeig.algebra.arrays import Complex, Real


def _split(q: Real) -> tuple[Complex, Complex]:
    """Write each part as `first + second j`, with the parts on the first axis."""
    pairs = np.ascontiguousarray(q, dtype=np.float64).view(np.complex128)
    pairs = pairs.transpose(-1, *range(q.ndim - 1))
    return pairs[0::2], pairs[1::2]


def _join(first: Complex, second: Complex) -> Real:
    pairs = np.empty((*first.shape[1:], 2 * len(first)), np.complex128)
    by_part = pairs.transpose(-1, *range(pairs.ndim - 1))
    by_part[0::2], by_part[1::2] = first, second
    return pairs.view(np.float64)


def to_adjoint(a: Real) -> Complex:
    """J: map an `(m, n, 8)` matrix to its `(2, 2m, 2n)` dual complex adjoint."""
    first, second = _split(a)
    parts, m, n = first.shape
    result = np.empty((parts, 2 * m, 2 * n), np.complex128)
    result[:, :m, :n], result[:, :m, n:] = first, second
    result[:, m:, :n], result[:, m:, n:] = -second.conj(), first.conj()
    return result


def from_adjoint(p: Complex) -> Real:
    """J⁻¹: map a `(2, 2m, 2n)` adjoint back to its `(m, n, 8)` matrix."""
    m, n = p.shape[1] // 2, p.shape[2] // 2
    return _join(p[:, :m, :n], p[:, :m, n:])


def to_adjoint_vector(x: Real) -> Complex:
    """F: map an `(n, 8)` vector to `(2, 2n)`, or `(n, k, 8)` columns to `(2, 2n, k)`."""
    first, second = _split(x)
    return np.ascontiguousarray(np.concatenate([first, -second.conj()], axis=1))


def from_adjoint_vector(u: Complex) -> Real:
    """F⁻¹: undo `to_adjoint_vector`."""
    n = u.shape[1] // 2
    return _join(u[:, :n], -u[:, n:].conj())


def partner(u: Complex) -> Complex:
    """H: map F(x) to F(x j), the second adjoint eigenvector of the same eigenvalue."""
    n = u.shape[1] // 2
    return np.concatenate([u[:, n:], -u[:, :n]], axis=1).conj()
