"""Sections 2 and 3 of the paper, on plain NumPy arrays.

The last axis holds the components: 2 for a dual number, 4 for a quaternion and 8 for a dual
quaternion (`w x y z dw dx dy dz`). A vector is `(n, 8)` and a matrix `(m, n, 8)`. A dual complex
vector or matrix is a complex array whose first axis holds the standard and the dual part.
"""

from dqeig.algebra.adjoint import (
    from_adjoint,
    from_adjoint_vector,
    partner,
    to_adjoint,
    to_adjoint_vector,
)
from dqeig.algebra.dual import dual_abs, dual_argsort, dual_divide, dual_less, dual_multiply
from dqeig.algebra.matrix import conjugate_transpose, inner, matmul, norm, norm_r, unit_vector
from dqeig.algebra.pose import from_pose, to_pose
from dqeig.algebra.quaternion import conjugate, inverse, magnitude, multiply, scale, unit

__all__ = [
    "conjugate",
    "conjugate_transpose",
    "dual_abs",
    "dual_argsort",
    "dual_divide",
    "dual_less",
    "dual_multiply",
    "from_adjoint",
    "from_adjoint_vector",
    "from_pose",
    "inner",
    "inverse",
    "magnitude",
    "matmul",
    "multiply",
    "norm",
    "norm_r",
    "partner",
    "scale",
    "to_adjoint",
    "to_adjoint_vector",
    "to_pose",
    "unit",
    "unit_vector",
]
