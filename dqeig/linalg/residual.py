"""Residuals `A x − x λ` against the matrix as given, both triangles included."""

import numpy as np

from dqeig import kernels
from dqeig.algebra.arrays import DUAL, STANDARD, Real
from dqeig.algebra.matrix import matmul
from dqeig.algebra.quaternion import scale
from dqeig.algebra.sparse import Matrix, SparseMatrix
from dqeig.linalg.sparse.operators import SparsePart

_COLUMNS = 704  # bounds the memory
_THIN = 8  # so few columns do not repay the packing of the matrix


def _add_product(matrix: Matrix, x: Real, out: Real) -> None:
    if not isinstance(matrix, SparseMatrix) and x.shape[1] <= _THIN:
        out += matmul(matrix, x)
        return
    for part, terms in ((STANDARD, ((STANDARD,) * 2, (DUAL,) * 2)), (DUAL, ((STANDARD, DUAL),))):
        sparse = SparsePart(matrix, part) if isinstance(matrix, SparseMatrix) else None
        for source, target in terms:
            if sparse:
                out[..., target] += sparse(np.ascontiguousarray(x[..., source]))
            else:
                assert isinstance(matrix, np.ndarray)
                kernels.dense.multiply(
                    matrix[..., part], x[..., source], out[..., target], add=True
                )


def residual_parts(matrix: Matrix, values: Real, vectors: Real) -> Real:
    """Return `(k, 2)`: the norms of the standard and the dual part of each pair's residual."""
    squares = np.empty((len(values), 2))
    for start in range(0, len(values), _COLUMNS):
        columns = slice(start, start + _COLUMNS)
        misfit = scale(vectors[:, columns], -values[columns])
        _add_product(matrix, vectors[:, columns], misfit)
        halves = misfit.reshape(len(misfit), -1, 4)
        squares[columns] = kernels.vectors.column_dots(halves, halves).reshape(-1, 2)
    return np.sqrt(squares)
