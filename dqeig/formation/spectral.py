"""The lowest eigenpairs of each component's Laplacian, with the edges' signs made consistent."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dqeig.algebra.arrays import STANDARD, Index, Mask, Real
from dqeig.algebra.quaternion import conjugate, multiply, unit
from dqeig.algebra.sparse import split_by_label
from dqeig.formation.chordal import chordal_rotations
from dqeig.formation.forest import Forest, loops_close, spanning_forest
from dqeig.formation.graph import PoseGraph, misfits
from dqeig.problems.matrices import laplacian, relative_poses
from dqeig.solvers.result import Result
from dqeig.solvers.run import run

_SIGN_ROUNDS = 50
_DOUBTFUL_ANGLE = np.radians(150)
_EXACT = 1e-14
_FAINT = 1e-9


@dataclass(frozen=True)
class Spectrum:
    """What the Laplacian says of a graph."""

    forest: Forest
    gains: Real  # the measurements, with consistent signs
    results: list[Result]  # for each component with an edge
    lowest: Real  # each component's lowest eigenvector, in one (n, 8) array
    poses: Real
    warnings: list[str]


def _disagree(gains: Real, rotations: Real, edges: Index) -> Mask:
    """Return the edges whose sign is opposite to that of `q_i* q_j`, beyond doubt."""
    size = np.linalg.norm(rotations, axis=1)[edges].prod(1)
    opposite: Mask = np.vecdot(gains[:, STANDARD], relative_poses(rotations, edges)) < -1e-9 * size
    return opposite


def _solve_component(
    n: int,
    edges: Index,
    gains: Real,
    weights: Real,
    settings: dict[str, object],
    progress: Callable[[str], None] | None,
) -> tuple[Result, bool]:
    """Flip `gains` in place until they agree with the lowest eigenvector, and say if they do.

    Each round of flips lowers the lowest eigenvalue, so the rounds end.
    """
    for rounds_left in reversed(range(_SIGN_ROUNDS)):
        result = run(laplacian(n, edges, gains, weights), "auto", settings, progress)
        assert result.eigenvectors is not None
        flips = _disagree(gains, conjugate(result.eigenvectors[:, 0, STANDARD]), edges)
        if not (flips.any() and rounds_left and result.converged):
            break
        gains[flips] *= -1
    return result, not flips.any()


def solve_graph(
    graph: PoseGraph,
    k: int,
    cluster_tol: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Spectrum:
    """Find up to k pairs of each component, and the poses that the lowest one gives."""
    n, edges = len(graph.ids), graph.edges
    # A fixed sign to start from, so that not even a tie depends on the signs in the file.
    rotation = graph.measurements[:, STANDARD]
    leading = rotation[np.arange(len(edges)), np.abs(rotation).argmax(1)]
    gains = graph.measurements * np.sign(leading)[:, None]
    forest = spanning_forest(n, edges, gains)
    gains[_disagree(gains, forest.poses[:, STANDARD], edges)] *= -1
    closed = loops_close(graph, forest, _EXACT)
    # Noise that drifts towards half a turn along the trees leaves whole regions of wrong signs,
    # which no flip of a single edge mends.
    doubtful = misfits(forest.poses, edges, gains)[0] > _DOUBTFUL_ANGLE

    count, local = len(forest.roots), np.empty(n, dtype=np.int64)
    poses, lowest = forest.poses.copy(), conjugate(forest.poses)
    results, warnings, faint = [], [], 0
    own_edges = split_by_label(forest.labels[edges[:, 0]], count)
    for members, own in zip(split_by_label(forest.labels, count), own_edges, strict=True):
        if not len(own):
            continue
        size, signed = len(members), gains[own]
        local[members] = np.arange(size)
        ends, weights = local[edges[own]], graph.weights[own]
        if doubtful[own].any():
            attitudes = chordal_rotations(size, ends, signed[:, STANDARD], weights)
            if attitudes is not None:
                signed[_disagree(signed, attitudes, ends)] *= -1
        settings: dict[str, object] = {
            "k": min(k, size),
            "which": "smallest",
            "cluster_tol": cluster_tol,
        }
        result, settled = _solve_component(size, ends, signed, weights, settings, progress)
        assert result.eigenvectors is not None
        gains[own], x = signed, result.eigenvectors[:, 0]
        lowest[members] = x
        results.append(result)
        warnings += [*result.warnings, *["The edges' signs did not settle."] * (not settled)]
        # Where every loop closes, the tree's poses are that eigenvector, with less rounding.
        if not closed[own].all():
            poses[members], weak = _poses_from(x, forest.poses[members])
            faint += weak
    if faint:
        warnings.append(
            f"The lowest eigenvector all but vanishes at {faint} agents, so their poses are "
            "unreliable. The measurements there contradict each other strongly."
        )
    anchors = np.array([graph.poses.get(root, np.eye(8)[0]) for root in forest.roots.tolist()])
    poses = multiply(anchors[forest.labels], poses)
    return Spectrum(forest, gains, results, lowest, poses, list(dict.fromkeys(warnings)))


def _poses_from(x: Real, fallback: Real) -> tuple[Real, int]:
    """Return poses relative to the first, from `x_i ∝ q_i*`, and how many entries are too faint."""
    size = np.linalg.norm(x[:, STANDARD], axis=1)
    poses = conjugate(unit(np.where(size[:, None] > 1e-100, x, conjugate(fallback))))
    poses = multiply(conjugate(poses[0]), poses)
    poses[0] = fallback[0]
    return poses, int(np.count_nonzero(size < _FAINT * size.max()))
