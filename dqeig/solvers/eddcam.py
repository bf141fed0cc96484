"""EDDCAM-EA on the structure-preserving path."""

from dqeig.algebra.arrays import Real
from dqeig.linalg.dense.decompose import decompose, decompose_bytes, simple_pairs, standard_pairs
from dqeig.linalg.order import Wanted
from dqeig.memory import require_memory
from dqeig.solvers.request import Eigenpairs, Request

FEW_PAIRS = "Ask for a few pairs with -k, and leave the method at auto or lanczos."
_ONE_CALL_UP_TO = 64  # beyond this order it saves little, and a close pair wastes the whole call


def eddcam(matrix: Real, request: Request, *, shift: float | None = None) -> Eigenpairs:
    """EDDCAM-EA, tuned: all pairs of any matrix. The best choice for many pairs.

    It never forms the adjoint. Quaternion Householder reflectors reduce the standard part to a
    real tridiagonal matrix, and the dual correction follows.
    """
    n = len(matrix)
    as_found = request.k == n and request.which == "largest" and shift is None
    if as_found and n <= _ONE_CALL_UP_TO and (found := simple_pairs(matrix, request.cluster_tol)):
        return Eigenpairs(*found)
    wanted, report = Wanted.of(request.k, request.which, shift), request.report
    require_memory(decompose_bytes(n), f"A dense solve of this {n} × {n} matrix", FEW_PAIRS)
    raw, u, scales = standard_pairs(matrix, request.cluster_tol, report)
    pairs = decompose(
        matrix, raw, u, scales, vectors=request.vectors, exact=not wanted.one_sided, report=report
    )
    del u
    if not as_found:
        pairs = pairs.best(wanted)
    return Eigenpairs(pairs.values, pairs.vectors, warnings=pairs.warnings(scales))
