"""`analyze`: the report on a pose graph."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dqeig.algebra.arrays import Index, Real
from dqeig.algebra.sparse import SparseMatrix
from dqeig.errors import ConvergenceWarning, InputError, real_number, whole_number
from dqeig.formation.forest import loops_close
from dqeig.formation.graph import PoseGraph, misfits
from dqeig.formation.spectral import Spectrum, solve_graph
from dqeig.linalg.groups import equalized
from dqeig.linalg.order import Wanted
from dqeig.linalg.scales import ROUNDING
from dqeig.problems.matrices import laplacian

BALANCE_TOL = 1e-5


def _rms(values: Real) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else 0.0


@dataclass(frozen=True, eq=False)
class Analysis:
    """The report on a pose graph with n agents and m edges.

    Attributes:
        graph: The graph.
        eigenvalues: `(k, 2)`, the Laplacian's smallest, ascending.
        residuals: `(k,)`, of those pairs.
        balanced: Whether every loop closes, in rotation and in translation.
        algebraic_connectivity: The second eigenvalue's standard part, or 0 if the graph is not
            connected.
        convergence_rate: The least λ₂ of any component, at which `ż = −L z` settles. None if
            there is no edge.
        poses: `(n, 8)`, recovered from each component's lowest eigenvector.
        rotation_misfit_deg: `(m,)`, each edge's disagreement with those poses.
        translation_misfit: `(m,)`, likewise.
        converged: Whether the eigensolver met its tolerance.
        warnings: Doubts about the answer.
    """

    graph: PoseGraph = field(repr=False)
    eigenvalues: Real
    residuals: Real = field(repr=False)
    balanced: bool
    algebraic_connectivity: float
    convergence_rate: float | None
    poses: Real = field(repr=False)
    rotation_misfit_deg: Real = field(repr=False)
    translation_misfit: Real = field(repr=False)
    converged: bool
    warnings: tuple[str, ...]
    _spectrum: Spectrum = field(repr=False)

    @property
    def labels(self) -> Index:
        """`(n,)`: each agent's component, numbered from 0."""
        return self._spectrum.forest.labels

    @property
    def components(self) -> int:
        """The number of connected components."""
        return len(self._spectrum.forest.roots)

    @property
    def rms_rotation_deg(self) -> float:
        """The root mean square of the edges' rotation misfits."""
        return _rms(self.rotation_misfit_deg)

    @property
    def rms_translation(self) -> float:
        """The root mean square of the edges' translation misfits."""
        return _rms(self.translation_misfit)

    def laplacian(self) -> SparseMatrix:
        """Return the Laplacian, with the signs that the analysis chose."""
        graph = self.graph
        return laplacian(len(graph.ids), graph.edges, self._spectrum.gains, graph.weights)

    def worst_edges(self, count: int = 5) -> Index:
        """Return the worst-fitting edges' positions. One radian counts as one edge length."""
        turn = np.radians(self.rotation_misfit_deg) * (self.graph.edge_length or 1.0)
        return np.argsort(-np.hypot(turn, self.translation_misfit), kind="stable")[:count]

    def summary(self) -> dict[str, Any]:
        """Return the object that `formation --json` prints."""
        ids, edges = self.graph.ids, self.graph.edges
        worst = [
            {
                "from": ids[edges[e, 0]],
                "to": ids[edges[e, 1]],
                "rotation_deg": float(self.rotation_misfit_deg[e]),
                "translation": float(self.translation_misfit[e]),
            }
            for e in self.worst_edges(0 if self.balanced else 5)
        ]
        return {
            "agents": len(ids),
            "edges": len(edges),
            "components": self.components,
            "balanced": self.balanced,
            "eigenvalues": self.eigenvalues.tolist(),
            "residuals": self.residuals.tolist(),
            "algebraic_connectivity": self.algebraic_connectivity,
            "convergence_rate": self.convergence_rate,
            "rms_rotation_deg": self.rms_rotation_deg,
            "rms_translation": self.rms_translation,
            "worst_edges": worst,
            "converged": self.converged,
            "warnings": list(self.warnings),
        }


def _order(graph: object) -> int:
    if not isinstance(graph, PoseGraph):
        raise InputError("The graph must be a PoseGraph. Read a file with dqeig.formation.load.")
    return len(graph.ids)


def _converged(spectrum: Spectrum) -> bool:
    if not (converged := all(result.converged for result in spectrum.results)):
        warnings.warn(" ".join(spectrum.warnings), ConvergenceWarning, stacklevel=3)
    return converged


def analyze(
    graph: PoseGraph,
    k: int | None = None,
    *,
    balance_tol: float = BALANCE_TOL,
    cluster_tol: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Analysis:
    """Find a graph's lowest eigenvalues, its consistency and its agents' poses.

    Args:
        graph: From `load`, `topology` or `PoseGraph`.
        k: How many eigenvalues; by default 4, or n if that is less.
        balance_tol: The error of one measurement that still counts as consistent, in radians and
            in edge lengths. The default allows for files with six digits.
        cluster_tol: As in `dqeig.solve`.
        progress: Called with a line of text as long work advances.
    """
    n = _order(graph)
    k = min(4, n) if k is None else whole_number("k", k, 1, n)
    balance_tol = real_number("balance_tol", balance_tol, 0, above=True)
    degrees = np.bincount(graph.edges.ravel(), graph.weights.repeat(2), n)
    alone = min(k, int(np.count_nonzero(degrees == 0)))  # each of these has the eigenvalue 0
    spectrum = solve_graph(graph, max(2, k - alone), cluster_tol, progress)
    results, components = spectrum.results, len(spectrum.forest.roots)
    values = np.concatenate([np.zeros((alone, 2)), *(result.eigenvalues for result in results)])
    residuals = np.concatenate([np.zeros(alone), *(result.residuals for result in results)])
    resolutions = np.full(len(values), (cluster_tol or ROUNDING) * degrees.max())
    keys = np.stack([equalized(values[:, 0], resolutions), values[:, 1]], axis=1)
    best = Wanted(k, "smallest").rank(keys, resolutions)[:k]
    seconds = [float(result.eigenvalues[1, 0]) for result in results if len(result.eigenvalues) > 1]
    rate = min(seconds, default=None)
    angles, distances = misfits(spectrum.poses, graph.edges, spectrum.gains)
    return Analysis(
        graph,
        eigenvalues=values[best],
        residuals=residuals[best],
        balanced=bool(loops_close(graph, spectrum.forest, balance_tol).all()),
        algebraic_connectivity=(rate or 0.0) if components == 1 else 0.0,
        convergence_rate=rate,
        poses=spectrum.poses,
        rotation_misfit_deg=np.degrees(angles),
        translation_misfit=distances,
        converged=_converged(spectrum),
        warnings=tuple(spectrum.warnings),
        _spectrum=spectrum,
    )


def recover_poses(graph: PoseGraph) -> Real:
    """Return the `(n, 8)` poses that `analyze` would, from one eigenpair and so in less time."""
    _order(graph)
    spectrum = solve_graph(graph, 1)
    if _converged(spectrum):
        for doubt in spectrum.warnings:
            warnings.warn(doubt, stacklevel=2)
    return spectrum.poses
