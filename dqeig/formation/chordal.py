"""Rough attitudes from rotation matrices, which have no sign to choose."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import cg
from scipy.spatial.transform import Rotation

from dqeig.algebra.arrays import Index, Real
from dqeig.linalg.factor import definite_lu, worth_factorising


def chordal_rotations(n: int, edges: Index, rotations: Real, weights: Real) -> Real:
    """Return `(n, 4)` quaternions for a connected graph, from `R_j ≈ R_i Z_ij` by least squares.

    The first agent is held at the identity.
    """
    blocks = -weights[:, None, None] * Rotation.from_quat(rotations, scalar_first=True).as_matrix()
    row, col = (3 * edges[:, end, None, None] + np.indices((3, 3))[end] for end in (0, 1))
    half = coo_array((blocks.ravel(), (row.ravel(), col.ravel())), shape=(3 * n, 3 * n))
    degrees = np.bincount(edges.ravel(), weights.repeat(2), n).repeat(3)
    diagonal = coo_array((degrees, (np.arange(3 * n),) * 2))
    system = (half + half.T + diagonal).tocsc()
    free, pull = system[3:, 3:], -system[3:, :3].toarray()
    if worth_factorising(n, edges.ravel(), edges[:, ::-1].ravel()):
        solution = definite_lu(free).solve(pull)
    else:
        solution = np.column_stack([cg(free, b, rtol=1e-10, maxiter=5000)[0] for b in pull.T])
    # Block i of the solution approximates the transpose of R_i. Take the nearest rotation.
    u, _, vt = np.linalg.svd(np.vstack([np.eye(3), solution]).reshape(n, 3, 3))
    u[:, :, 2] *= np.sign(np.linalg.det(u @ vt))[:, None]
    return np.asarray(Rotation.from_matrix(u @ vt).inv().as_quat(scalar_first=True))
