"""Sparse factorisation of a definite matrix, and the judgement of whether it is worth making."""

from typing import TYPE_CHECKING

import numpy as np

from dqeig.algebra.arrays import Index, Real
from dqeig.algebra.sparse import pattern
from dqeig.linalg.operators import SparsePart, from_interleaved, to_interleaved
from dqeig.memory import fits

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import SuperLU

_WIDEST_SEPARATOR = 1500


def worth_factorising(n: int, row: Index, col: Index) -> bool:
    """Weigh the fill of a factorisation against the length of a plain Krylov iteration.

    A breadth-first search from a far vertex gives both. Its widest level is a separator, whose
    cube is about the factorisation's cost, and its depth sets the number of Krylov steps. Grids,
    rings and pose graphs pass. Random graphs and cubes do not.
    """
    from scipy.sparse.csgraph import dijkstra

    graph = pattern(n, row, col)
    far = 0
    for _ in range(2):
        levels = dijkstra(graph, indices=far, unweighted=True)
        levels[np.isinf(levels)] = 0  # agents outside this component
        far = int(levels.argmax())
    widths = np.bincount(levels.astype(int))
    loops = max(0, int(np.count_nonzero(row < col)) - n + 1)
    separator = min(int(widths[1:].max(initial=1)), loops // 3 + 1)
    if separator > _WIDEST_SEPARATOR or separator**3 > max(120, 6 * len(widths)) * len(row):
        return False
    return fits(1500 * (len(row) + separator**2))


def definite_lu(matrix: "csc_array") -> "SuperLU":
    """Factorise with a symmetric ordering and no pivoting, which fills in far less."""
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


class Factor:
    """The factors of `sign (A − shift)`, without pivoting. Calling it solves a system."""

    def __init__(self, part: SparsePart, shift: float, sign: float = 1.0) -> None:
        from scipy.sparse import eye_array

        self._lu = definite_lu((sign * (part.adjoint - shift * eye_array(2 * part.n))).tocsc())

    def __call__(self, x: Real) -> Real:
        return from_interleaved(self._lu.solve(to_interleaved(x)))

    def is_definite(self) -> bool:
        """Tell, by Sylvester's law of inertia, whether the matrix was positive definite."""
        symmetric = np.array_equal(self._lu.perm_r, self._lu.perm_c)
        return symmetric and bool(np.all(self._lu.U.diagonal().real > 0))
