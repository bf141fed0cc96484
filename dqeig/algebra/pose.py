"""Rigid poses as unit dual quaternions `r + ε t r / 2`."""

import numpy as np

from dqeig.algebra.arrays import DUAL, STANDARD, Real
from dqeig.algebra.quaternion import conjugate, multiply


def from_pose(rotation: Real, translation: Real) -> Real:
    """Combine unit quaternions `(..., 4)`, scalar first, and translations `(..., 3)`.

    >>> from_pose(np.array([1.0, 0, 0, 0]), np.array([2.0, 4, 6])).tolist()
    [1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 2.0, 3.0]
    """
    half = np.insert(translation / 2, 0, 0.0, axis=-1)
    return np.concatenate([rotation, multiply(half, rotation)], -1)


def to_pose(q: Real) -> tuple[Real, Real]:
    """Split unit dual quaternions into rotations `(..., 4)` and translations `(..., 3)`."""
    return q[..., STANDARD], 2 * multiply(q[..., DUAL], conjugate(q[..., STANDARD]))[..., 1:]


def to_canonical_pose(q: Real) -> tuple[Real, Real]:
    """Do as `to_pose`, choosing of `r` and `−r` the one whose scalar is not negative."""
    rotation, translation = to_pose(q)
    return rotation * np.where(rotation[..., :1] < 0, -1.0, 1.0), translation
