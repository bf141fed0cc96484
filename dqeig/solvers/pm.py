"""PM, the power method of Cui and Qi, in dual quaternion arithmetic."""

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.algebra.quaternion import TABLE
from dqeig.linalg.thin import table_matvec
from dqeig.solvers.iteration import Operator
from dqeig.solvers.power import dominant_pairs
from dqeig.solvers.request import Eigenpairs, Request


def quaternion_operator(matrix: Real) -> Operator:
    """Multiply by the matrix as it is stored, in one pass and with no copy of it."""
    n, matvec = len(matrix), table_matvec(matrix, TABLE[8])
    return Operator(
        apply=lambda u: matvec(u.reshape(8, n)).reshape(2, 4 * n),
        encode=lambda x: np.ascontiguousarray(x.T).reshape(2, 4 * n),
        decode=lambda u: np.ascontiguousarray(u.reshape(8, n).T),
    )


def pm(
    matrix: Real, request: Request, *, history: bool = False, complete: bool = True
) -> Eigenpairs:
    """PM: the dominant pair in dual quaternion arithmetic. The paper's baseline.

    Each pair sought must be strictly dominant in what remains of the matrix.
    """
    return dominant_pairs(matrix, request, quaternion_operator, history=history, complete=complete)
