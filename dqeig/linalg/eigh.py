"""Eigenpairs of a quaternion Hermitian matrix, in descending order."""

import numpy as np

from dqeig.algebra.adjoint import from_adjoint_vector, to_adjoint
from dqeig.algebra.arrays import Complex, Real
from dqeig.algebra.matrix import conjugate_transpose
from dqeig.linalg import planes, tridiagonal
from dqeig.linalg.gram_schmidt import orthonormal_subset
from dqeig.linalg.groups import group_bounds, repeated
from dqeig.linalg.threads import serial_blas

# Up to this order the interpreter's overhead outweighs the adjoint's doubled work.
ADJOINT_UP_TO = 48


def quaternion_eigh(a: Real) -> tuple[Real, Real]:
    """Return the eigenvalues of an `(n, n, 4)` matrix, and its eigenvectors as planes."""
    if len(a) <= ADJOINT_UP_TO:
        return _through_adjoint(a)
    reduction = tridiagonal.reduce(a)
    values, vectors = tridiagonal_eigh(reduction)
    return values, tridiagonal.back_transform(reduction, vectors)


def tridiagonal_eigh(reduction: tridiagonal.Reduction) -> tuple[Real, Real]:
    """Solve the real tridiagonal problem by divide and conquer."""
    from scipy.linalg import eigh_tridiagonal

    with serial_blas():  # SciPy's threads would go on spinning against NumPy's
        values, vectors = eigh_tridiagonal(
            reduction.diagonal, reduction.off_diagonal, lapack_driver="stevd", check_finite=False
        )
    return values[::-1], np.ascontiguousarray(vectors[:, ::-1])


def complex_eigh(p: Complex) -> tuple[Real, Complex]:
    """Solve a complex Hermitian problem on LAPACK's fastest route."""
    size = len(p)
    if size <= 400:
        values, vectors = np.linalg.eigh(p)
    else:
        from scipy.linalg.lapack import zheevd

        # With the minimal workspace, which NumPy passes, the back transformation is unblocked.
        values, vectors, info = zheevd(p, lower=1, lwork=size * (size + 200) + 5000)
        if info:
            raise np.linalg.LinAlgError(f"zheevd failed with code {info}")
    return values[::-1], vectors[:, ::-1]


def _through_adjoint(a: Real) -> tuple[Real, Real]:
    """Keep one of each eigenvalue's two adjoint vectors.

    Vectors kept for neighbouring eigenvalues overlap by eps / gap. Close neighbours are therefore
    chosen together by pivoting, and one Newton-Schulz step removes what overlap is left.
    """
    doubled, adjoint_vectors = complex_eigh(to_adjoint((a + conjugate_transpose(a)) / 2)[0])
    values = (doubled[0::2] + doubled[1::2]) / 2
    candidates = from_adjoint_vector(adjoint_vectors[None])
    u = candidates[:, 0::2].copy()
    for group in repeated(group_bounds(values, 1e-5 * max(values[0], -values[-1]))):
        pool = candidates[:, 2 * group.start : 2 * group.stop]
        chosen, picked = orthonormal_subset(pool, group.stop - group.start)
        u[:, group] = chosen[:, np.argsort(picked)]
    u = planes.from_entries(u)
    return values, 1.5 * u - 0.5 * planes.product(u, planes.product(planes.adjoint(u), u))
