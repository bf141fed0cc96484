"""Formations and pose graphs: their spectrum, consistency, poses and convergence.

>>> from dqeig import formation
>>> report = formation.analyze(formation.topology("ring", 6))
>>> report.balanced, round(report.algebraic_connectivity, 9)
(True, 1.0)
"""

from dqeig.formation.analysis import Analysis, analyze, recover_poses
from dqeig.formation.control import Simulation, simulate
from dqeig.formation.files import load, save_poses
from dqeig.formation.graph import PoseGraph, topology
from dqeig.formation.picture import plot

__all__ = [
    "Analysis",
    "PoseGraph",
    "Simulation",
    "analyze",
    "load",
    "plot",
    "recover_poses",
    "save_poses",
    "simulate",
    "topology",
]
