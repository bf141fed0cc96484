"""Algorithm 4: an orthonormal set from redundant quaternion or dual quaternion vectors."""

import numpy as np

from dqeig.algebra.arrays import STANDARD, Index, Real
from dqeig.algebra.matrix import inner, matmul, norm_r, unit_vector


def project_out(basis: Real, vectors: Real) -> Real:
    """Remove from `(n, k, c)` vectors their components along an orthonormal `(n, t, c)` basis."""
    if not basis.shape[1]:
        return vectors
    return np.subtract(vectors, matmul(basis, inner(basis, vectors)))


def orthonormal_subset(vectors: Real, count: int, floor: float = 0.0) -> tuple[Real, Index]:
    """Return `count` orthonormal vectors from `(n, t, c)` columns, and which columns gave them.

    The paper keeps a vector if its remainder is above 0, which in floating point it always is.
    Here the column with the largest remainder goes next, and is orthogonalised twice. Fewer are
    returned if no remainder reaches `floor`.
    """
    n, _, c = vectors.shape
    standard = np.ascontiguousarray(vectors[..., STANDARD])
    remainders = np.einsum("ijc,ijc->j", standard, standard)
    basis = np.empty((n, count, c))
    picked: list[int] = []
    for t in range(count):
        pivot = int(remainders.argmax())
        if remainders[pivot] < floor**2:
            break
        w = project_out(basis[:, :t], project_out(basis[:, :t], vectors[:, pivot, None]))
        basis[:, t, None] = unit_vector(w) if c == 8 else w / norm_r(w)
        picked.append(pivot)
        if t + 1 < count:
            remainders -= np.square(inner(standard, basis[:, t, None, STANDARD])).sum((1, 2))
    return basis[:, : len(picked)], np.array(picked, dtype=int)
