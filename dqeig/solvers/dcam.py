"""DCAM-PM and DCAMA-PM: the power method on the dual complex adjoint."""

import functools

import numpy as np

from dqeig.algebra.adjoint import from_adjoint_vector, to_adjoint, to_adjoint_vector
from dqeig.algebra.arrays import Complex, Real
from dqeig.linalg.thin import table_matvec
from dqeig.solvers.iteration import Operator
from dqeig.solvers.power import dominant_pairs
from dqeig.solvers.request import Eigenpairs, Request

_FORMED_UP_TO = 40


def _as_one_matrix(matrix: Real) -> Complex:
    """Return `J(A) = P₁ + P₂ ε` as the single complex matrix `[[P₁, 0], [P₂, P₁]]`."""
    standard, dual = to_adjoint(matrix)
    return np.block([[standard, np.zeros_like(dual)], [dual, standard]])


@functools.cache
def _block_table() -> Real:
    """Tabulate, in real numbers, how the adjoint block of each basis element acts on F(x)."""
    basis = np.eye(8)
    blocks = np.array([_as_one_matrix(element[None, None]) for element in basis])
    table: Real = (basis.view(np.complex128) @ blocks.swapaxes(1, 2)).view(np.float64)
    return table


def adjoint_operator(matrix: Real) -> Operator:
    """Multiply vectors `F(x)` by `J(A)`.

    A small adjoint is formed. A large one would hold every number twice and so double the memory
    traffic, and its 2 × 2 blocks are applied straight from the entries of A.
    """
    n = len(matrix)
    if n <= _FORMED_UP_TO:
        p = _as_one_matrix(matrix)
        return Operator(
            apply=lambda u: p.dot(u.view(np.complex128).ravel()).view(np.float64).reshape(2, -1),
            encode=lambda x: to_adjoint_vector(x).view(np.float64),
            decode=lambda u: from_adjoint_vector(u.view(np.complex128)),
        )
    matvec = table_matvec(matrix, _block_table())

    def encode(x: Real) -> Real:
        halves = to_adjoint_vector(x).reshape(4, n)
        return np.stack([halves.real, halves.imag], axis=1).reshape(2, 4 * n)

    def decode(u: Real) -> Real:
        real, imaginary = u.reshape(4, 2, n).swapaxes(0, 1)
        return from_adjoint_vector((real + 1j * imaginary).reshape(2, 2 * n))

    return Operator(lambda u: matvec(u.reshape(8, n)).reshape(2, 4 * n), encode, decode)


def dcam(
    matrix: Real, request: Request, *, history: bool = False, complete: bool = True
) -> Eigenpairs:
    """DCAM-PM (Algorithm 1): the dominant pair, where it is well apart from the rest.

    With k > 1 this is DCAMA-PM. Each pair must be strictly dominant in what remains of the matrix.
    """
    return dominant_pairs(matrix, request, adjoint_operator, history=history, complete=complete)
