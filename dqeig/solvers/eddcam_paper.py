"""EDDCAM-EA as the paper gives it: Algorithm 5 on the dual complex adjoint."""

from itertools import pairwise

import numpy as np

from dqeig.algebra.adjoint import from_adjoint_vector, to_adjoint
from dqeig.algebra.arrays import Real
from dqeig.algebra.matrix import part_norms
from dqeig.linalg import groups
from dqeig.linalg.eigh import complex_eigh
from dqeig.linalg.gram_schmidt import orthonormal_subset
from dqeig.memory import require_memory
from dqeig.solvers.eddcam import FEW_PAIRS
from dqeig.solvers.request import Eigenpairs, Request


def eddcam_paper(matrix: Real, request: Request) -> Eigenpairs:
    """EDDCAM-EA, Algorithms 4 and 5 step by step: all pairs. For comparison with the paper.

    It takes any Hermitian matrix, and needs several times the time and memory of `eddcam`.
    """
    n = len(matrix)
    require_memory(9 * matrix.nbytes, f"eddcam-paper on this {n} × {n} matrix", FEW_PAIRS)

    # P = J(A), and U diagonalises its standard part. Each eigenvalue comes twice.
    p1, p2 = to_adjoint(matrix)
    doubled, u = complex_eigh(p1)
    raw = (doubled[0::2] + doubled[1::2]) / 2
    scales = groups.Scales(n, max(raw[0], -raw[-1]), *part_norms(matrix))
    width = groups.relative_width(request.cluster_tol, n) * scales.spectral
    bounds = groups.group_bounds(raw, width)
    standard = groups.group_means(raw, bounds)
    blocks = [slice(2 * a, 2 * b) for a, b in pairwise(bounds.tolist())]

    # V diagonalises each diagonal block of U* P₂ U. From here on, u holds U V.
    u = np.ascontiguousarray(u)
    p2_u, duals = p2 @ u, np.empty(2 * n)
    del p1, p2
    for block in blocks:
        duals[block], v = complex_eigh(u[:, block].conj().T @ p2_u[:, block])
        u[:, block], p2_u[:, block] = u[:, block] @ v, p2_u[:, block] @ v

    # Q = V* U* P₂ U V, T_ij = Q_ij / (λ_j − λ_i), and the eigenvectors are U V (I + T ε).
    q = u.conj().T @ p2_u
    del p2_u
    coupling = np.sqrt(np.square(np.abs(q)).reshape(n, 2, n, 2).sum((1, 3)) / 2)
    q *= groups.inverse_gaps(standard.repeat(2), standard.repeat(2))
    candidates = from_adjoint_vector(np.stack([u, u @ q]))

    # Algorithm 4 keeps half of each group. Vectors of different dual eigenvalues are orthogonal
    # already, so taking the group whole needs no tolerance on the dual parts.
    values, vectors = np.stack([standard, standard], axis=1), np.empty((n, n, 8))
    for block in blocks:
        kept = slice(block.start // 2, block.stop // 2)
        pool = np.ascontiguousarray(candidates[:, block])
        vectors[:, kept], picked = orthonormal_subset(pool, kept.stop - kept.start)
        values[kept, 1] = duals[block][picked]

    warnings = groups.closeness_warnings(groups.suspect_pairs(standard, coupling, scales), scales)
    warnings += groups.spread_warnings(raw, standard, width, scales)
    return Eigenpairs(values, vectors, warnings=warnings)
