"""A breadth-first spanning forest: components, poses along the trees, and how the loops close."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from dqeig.algebra.arrays import Index, Mask, Real
from dqeig.algebra.pose import to_pose
from dqeig.algebra.quaternion import conjugate, multiply, unit
from dqeig.algebra.sparse import pattern
from dqeig.formation.graph import PoseGraph, misfits


@dataclass(frozen=True)
class Forest:
    """Each tree is rooted at its component's first agent, which has the identity pose."""

    roots: Index
    labels: Index
    depth: Index
    poses: Real


def spanning_forest(n: int, edges: Index, measurements: Real) -> Forest:
    """Chain the measurements from the roots outwards."""
    i, j = edges.T
    _, labels = connected_components(pattern(n, i, j), directed=False)
    roots = np.unique(labels, return_index=True)[1]
    # One search covers all components, from an extra vertex joined to every root.
    joined = pattern(n + 1, np.r_[i, j, np.full(len(roots), n)], np.r_[j, i, roots])
    parent = breadth_first_order(joined, n)[1][:n].astype(np.int64)
    parent[roots] = roots
    poses = np.tile(np.eye(8)[0], (n, 1))
    forward, backward = parent[j] == i, parent[i] == j
    poses[i[backward]] = conjugate(measurements[backward])
    poses[j[forward]] = measurements[forward]
    depth = (parent != np.arange(n)).astype(np.int64)
    while np.any(parent != parent[parent]):  # each pass doubles the length of the chains
        poses, depth, parent = multiply(poses[parent], poses), depth + depth[parent], parent[parent]
    return Forest(roots, labels, depth, unit(poses))


def loops_close(graph: PoseGraph, forest: Forest, tolerance: float) -> Mask:
    """Tell, for each edge, whether the loop that it closes with its tree does close.

    `tolerance` is the error of one measurement, in radians and in edge lengths. Errors add up as
    the square root of the loop's length. A rotation error that is tolerated moves far agents too,
    so the translation is allowed that much more.
    """
    angle, distance = misfits(forest.poses, graph.edges, graph.measurements)
    allowed = tolerance * np.sqrt(forest.depth[graph.edges].sum(1) + 1)
    count, component = len(forest.roots), forest.labels[graph.edges[:, 0]]
    extent, twist, length = np.zeros((3, count))
    np.maximum.at(extent, forest.labels, np.linalg.norm(to_pose(forest.poses)[1], axis=1))
    np.maximum.at(twist, component, np.minimum(angle, allowed))
    np.add.at(length, component, np.square(to_pose(graph.measurements)[1]).sum(1))
    length = np.sqrt(length / np.maximum(1, np.bincount(component, minlength=count)))
    reach = allowed * length[component] + (4 * twist * extent)[component]
    closed: Mask = (angle <= allowed) & (distance <= reach)
    return closed
