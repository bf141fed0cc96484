"""Residuals `A x − x λ` against the matrix as given, both triangles included."""

from functools import partial

import numpy as np

from dqeig.algebra.arrays import DUAL, STANDARD, Real
from dqeig.algebra.matrix import matmul
from dqeig.algebra.quaternion import scale
from dqeig.algebra.sparse import Matrix, SparseMatrix
from dqeig.linalg import planes
from dqeig.linalg.operators import dual_apply, split_parts

_COLUMNS = 512


def _dense_apply(a: Real, x: Real) -> Real:
    if x.shape[1] < 128:
        return matmul(a, x)
    result = np.zeros(x.shape)
    for left, right, out in ((STANDARD,) * 3, (STANDARD, DUAL, DUAL), (DUAL, STANDARD, DUAL)):
        term = planes.product(a[..., left].swapaxes(1, 2), planes.from_entries(x[..., right]))
        result[..., out] += term.swapaxes(1, 2)
    return result


def residual_norms(images: Real, vectors: Real, values: Real) -> Real:
    """Return what `residual_parts` does, given the products `A x`."""
    misfit = (images - scale(vectors, values)).reshape(len(vectors), len(values), 2, 4)
    norms: Real = np.sqrt(np.einsum("ijpc,ijpc->jp", misfit, misfit))
    return norms


def residual_parts(matrix: Matrix, values: Real, vectors: Real) -> Real:
    """Return `(k, 2)`: the norms of the standard and the dual part of each pair's residual."""
    if isinstance(matrix, SparseMatrix):
        apply = partial(dual_apply, split_parts(matrix))
    else:
        apply = partial(_dense_apply, matrix)
    norms = np.empty((len(values), 2))
    for start in range(0, len(values), _COLUMNS):
        columns = slice(start, start + _COLUMNS)
        x = vectors[:, columns]
        norms[columns] = residual_norms(apply(x), x, values[columns])
    return norms
