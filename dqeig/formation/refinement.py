"""From the eigenvector's rotations to the poses that minimise the objective."""

from typing import NamedTuple

import numpy as np

from dqeig.algebra.arrays import STANDARD, Real
from dqeig.algebra.quaternion import conjugate, multiply
from dqeig.formation.certificate import Certificate, certify
from dqeig.formation.chordal import chordal_rotations
from dqeig.formation.forest import Forest
from dqeig.formation.graph import PoseGraph
from dqeig.formation.newton import Minimum, minimise
from dqeig.formation.objective import Objective, from_blocks, to_blocks
from dqeig.formation.origin import Information
from dqeig.formation.placement import Placement
from dqeig.kernels.progress import Report


class Refined(NamedTuple):
    """`(n, 8)` poses, F there, whether they are a minimum, and what was proved of it."""

    poses: Real
    objective: float
    converged: bool
    certificate: Certificate


def objective_of(graph: PoseGraph, kappa: Real, tau: Real) -> Objective:
    """Return F on a graph, in the plane if it is planar."""
    measured = to_blocks(graph.measurements, 2 if graph.origin.planar else 3)
    return Objective(
        len(graph.ids), np.ascontiguousarray(graph.edges), measured, np.column_stack([kappa, tau])
    )


def _descend(objective: Objective, start: Real, placement: Placement, report: Report) -> Minimum:
    poses = to_blocks(placement.relative(start), objective.d)
    poses = objective.best_translations(poses, placement.held)
    return minimise(objective, poses, placement.held, report)


def refine(
    graph: PoseGraph, information: Information, forest: Forest, start: Real, report: Report
) -> Refined:
    """Minimise F from poses in any frame, and try to prove the minimum global."""
    objective = objective_of(graph, information.kappa, information.tau)
    placement = Placement.of(graph, forest)
    if not len(graph.edges):
        return Refined(placement.placed(start), 0.0, True, Certificate(True, 0.0))

    def judged(minimum: Minimum) -> Certificate:
        return certify(objective, minimum.at, forest.labels, placement.leaders, report)

    minimum = _descend(objective, start, placement, report)
    certificate = judged(minimum)
    if not certificate.certified and minimum.converged:
        # The eigenvector may have led to a local minimum, which another start can avoid.
        turns = graph.measurements[:, STANDARD]
        attitudes = chordal_rotations(objective.system, turns, information.kappa, forest.roots)
        if attitudes is not None:
            other = _descend(objective, np.pad(attitudes, ((0, 0), (0, 4))), placement, report)
            if other.converged and other.at.value < (1 - 1e-9) * minimum.at.value:
                minimum, certificate = other, judged(other)
    poses = placement.placed(from_blocks(minimum.at.poses))
    # Keep the signs of the start, which agree with the Laplacian's.
    anchored = multiply(poses[placement.anchors], conjugate(start[placement.anchors]))
    agreement = np.vecdot(multiply(anchored[forest.labels], start)[:, STANDARD], poses[:, STANDARD])
    poses[agreement < 0] *= -1
    return Refined(poses, minimum.at.value, minimum.converged or certificate.certified, certificate)
