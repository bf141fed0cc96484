"""The standard objective of pose graph optimisation (Rosen, Carlone, Bandeira and Leonard).

    F = Σ κ ‖R_j − R_i R_ij‖² + τ ‖t_j − t_i − R_i t_ij‖²

Here a pose is a block `[R t]` in d = 2 or 3 dimensions. A step turns each R about its own axes and
moves each t, and derivatives are those of F/2.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dqeig import kernels
from dqeig.algebra.arrays import Index, Real
from dqeig.algebra.pose import from_pose, to_pose
from dqeig.algebra.quaternion import TABLE
from dqeig.kernels.portable.poses import TURNS
from dqeig.linalg.sparse.blocks import BlockSystem

# From the 16 products of a unit quaternion's components to its rotation matrix, v ↦ q v q*.
_MATRIX = np.einsum("avp,pbr,b->abrv", TABLE[4], TABLE[4], [1.0, -1, -1, -1])[:, :, 1:, 1:]


def _exponential(turns: Real, d: int) -> Real:
    """Rodrigues' formula."""
    skew = np.tensordot(turns, TURNS[d], 1)
    half_turns = np.linalg.norm(turns, axis=1)[:, None, None] / np.pi
    rotations: Real = np.sinc(half_turns) * skew + np.sinc(half_turns / 2) ** 2 / 2 * (skew @ skew)
    return np.add(rotations, np.eye(d))


def to_blocks(poses: Real, d: int) -> Real:
    """Convert unit dual quaternions. For d = 2, their headings and places in the plane."""
    q, translations = to_pose(poses)
    if d == 2:
        rotations = _exponential(2 * np.arctan2(q[:, 3:], q[:, :1]), 2)
    else:
        rotations = np.tensordot(q[:, :, None] * q[:, None], _MATRIX, 2)
    return np.dstack([rotations, translations[:, :d]])


def from_blocks(blocks: Real) -> Real:
    """Return unit dual quaternions."""
    from scipy.spatial.transform import Rotation

    n, d, _ = blocks.shape
    matrices, translations = np.tile(np.eye(3), (n, 1, 1)), np.zeros((n, 3))
    matrices[:, :d, :d], translations[:, :d] = blocks[..., :d], blocks[..., d]
    return from_pose(Rotation.from_matrix(matrices).as_quat(scalar_first=True), translations)


def moved(poses: Real, step: Real) -> Real:
    """Take a step: for each pose, its turns and then its move."""
    d = poses.shape[1]
    return np.dstack([poses[..., :d] @ _exponential(step[:, :-d], d), poses[..., d] + step[:, -d:]])


class Evaluation(NamedTuple):
    """F at some poses, each edge's two squared residuals, and the derivatives by each entry."""

    poses: Real
    value: float
    squares: Real
    derivatives: Real

    def stresses(self) -> Real:
        """Return each `R_iᵀ ∂(F/2)/∂R_i`, which is symmetric at a stationary point."""
        stresses: Real = self.poses[..., :-1].swapaxes(1, 2).copy() @ self.derivatives[..., :-1]
        return stresses

    def gradient(self) -> Real:
        """Return the derivatives by each pose's turns and moves."""
        by_turns = np.tensordot(self.stresses(), TURNS[self.poses.shape[1]], ((1, 2), (1, 2)))
        return np.hstack([by_turns, self.derivatives[..., -1]])

    def curvature(self) -> Real:
        """Return what the Hessian has in each block of turns beyond the Gauss-Newton matrix.

        In 3D that is `S − tr(S) I`, where S is the symmetric part of the stress.
        """
        turns = TURNS[self.poses.shape[1]]
        pairs = np.einsum("apq,bqr->prab", turns, turns)
        return np.tensordot(self.stresses(), (pairs + pairs.swapaxes(2, 3)) / 2, 2)


@dataclass(frozen=True, eq=False)
class Objective:
    """F on a graph of n poses. `weights` has a row `(κ, τ)` for each edge."""

    n: int
    edges: Index
    measured: Real
    weights: Real

    @property
    def d(self) -> int:
        """The dimension of space."""
        return int(self.measured.shape[1])

    @cached_property
    def system(self) -> BlockSystem:
        """The pattern that all of this objective's linear systems share."""
        return BlockSystem(self.n, self.edges)

    def evaluate(self, poses: Real) -> Evaluation:
        """Return F and its derivatives."""
        squares, derivatives = kernels.poses.evaluate(
            self.edges, self.measured, self.weights, poses
        )
        return Evaluation(poses, float(np.vdot(self.weights, squares)), squares, derivatives)

    def gauss_newton(self, poses: Real) -> Real:
        """Return the entries of the Gauss-Newton matrix."""
        places = self.system.slots, len(self.system.pattern.columns)
        return kernels.poses.gauss_newton(self.edges, self.measured, self.weights, poses, *places)

    def best_translations(self, poses: Real, held: Index) -> Real:
        """Return the poses with the translations that minimise F, apart from the `held` ones."""
        tau, better = self.weights[:, 1, None, None], poses.copy()
        if solve := self.system.solver(
            self.system.holding(self.system.assemble(tau, -tau, tau), held)
        ):
            slopes = self.evaluate(poses).derivatives[..., -1:].copy()
            slopes[held] = 0
            better[..., -1:] -= solve(slopes)
        return better
