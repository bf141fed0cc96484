"""EDDCAM-EA on the structure-preserving path."""

from dqeig.algebra.arrays import Real
from dqeig.linalg.correction import decompose
from dqeig.linalg.groups import relative_width
from dqeig.memory import require_memory
from dqeig.solvers.request import Eigenpairs, Request

FEW_PAIRS = "Ask for a few pairs with -k, and leave the method at auto or lanczos."


def eddcam_bytes(n: int) -> int:
    """Return the most that `eddcam` allocates, its output included."""
    return 64 * n * (2 * n + min(n, 1500))


def eddcam(matrix: Real, request: Request) -> Eigenpairs:
    """EDDCAM-EA, tuned: all pairs of any matrix. The best choice for many pairs.

    It never forms the adjoint. Quaternion Householder reflectors reduce the standard part to a
    real tridiagonal matrix, and the dual correction follows.
    """
    n = len(matrix)
    require_memory(eddcam_bytes(n), f"A dense solve of this {n} × {n} matrix", FEW_PAIRS)
    found = decompose(matrix, relative_width(request.cluster_tol, n), request.vectors)
    return Eigenpairs(found.values, found.vectors, warnings=found.warnings)
