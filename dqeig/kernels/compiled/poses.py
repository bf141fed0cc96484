"""The loops over a pose graph's edges."""

from typing import Any

import numpy as np

from dqeig.algebra.arrays import Index, Real
from dqeig.kernels import level


def _kernels(poses: Real) -> Any:
    return level.native.plane if poses.shape[1] == 2 else level.native.space


def evaluate(edges: Index, measured: Real, weights: Real, poses: Real) -> tuple[Real, Real]:
    squares, derivatives = np.empty((len(edges), 2)), np.zeros(poses.shape)
    _kernels(poses).evaluate(edges, measured, weights, poses, squares, derivatives)
    return squares, derivatives


def gauss_newton(
    edges: Index, measured: Real, weights: Real, poses: Real, slots: Index, count: int
) -> Real:
    side = 3 if poses.shape[1] == 2 else 6
    entries = np.zeros((count, side, side))
    _kernels(poses).gauss_newton(edges, measured, weights, poses, slots, entries)
    return entries
