"""Rough attitudes from rotation matrices, which have no sign to choose."""

import numpy as np
from scipy.spatial.transform import Rotation

from dqeig.algebra.arrays import Index, Real
from dqeig.linalg.sparse.blocks import BlockSystem


def chordal_rotations(n: int, edges: Index, rotations: Real, weights: Real) -> Real | None:
    """Return `(n, 4)` quaternions for a connected graph, from `R_j ≈ R_i Z_ij` by least squares.

    Return None if the weights are too uneven for that.
    """
    system, w = BlockSystem(n, edges), weights[:, None, None]
    turns = Rotation.from_quat(rotations, scalar_first=True).as_matrix()
    entries = system.assemble(w * np.eye(3), -w * turns, w * np.eye(3))
    # A stiff spring holds the first agent at the identity.
    entries[system.diagonal[0]] *= 1e8
    pull = np.zeros((n, 3, 3))
    pull[0] = entries[system.diagonal[0]]
    if (solve := system.solver(entries)) is None:
        return None
    # Block i of the solution approximates R_i. Take the nearest rotation.
    u, _, vt = np.linalg.svd(solve(pull))
    u[:, :, 2] *= np.sign(np.linalg.det(u @ vt))[:, None]
    return np.asarray(Rotation.from_matrix(u @ vt).as_quat(scalar_first=True))
