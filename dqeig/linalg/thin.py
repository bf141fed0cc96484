"""The product of a large real matrix with a few vectors, in one pass over the matrix."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.linalg.threads import run_together, worker_count

# OpenBLAS multiplies blocks up to about this size in place. Larger ones it first copies, which
# costs more than the product when the other factor is so thin.
_BLOCK_NUMBERS = 100_000
_BLOCK_ROWS = 128
_PARALLEL_BYTES = 12 * 2**20


def thin_product(matrix: Real) -> Callable[[Real], Real]:
    """Return the function that maps `(p, k)` vectors to `vectors @ matrix.T`, `(p, m)`."""
    m, k = matrix.shape
    if matrix.size <= _BLOCK_NUMBERS:
        return lambda vectors: vectors @ matrix.T
    rows = max(4, min(_BLOCK_ROWS, _BLOCK_NUMBERS // k) // 4 * 4)
    whole = m // rows * rows
    blocks = matrix[:whole].reshape(-1, rows, k).swapaxes(1, 2)
    workers = worker_count() if matrix.nbytes > _PARALLEL_BYTES else 1
    cuts = np.linspace(0, len(blocks), workers + 1).astype(int).tolist()
    shares = [slice(a, b) for a, b in pairwise(cuts)]

    def apply(vectors: Real) -> Real:
        result = np.empty((len(vectors), m))
        out = result[:, :whole].reshape(len(vectors), -1, rows).swapaxes(0, 1)
        run_together([partial(np.matmul, vectors, blocks[s], out=out[s]) for s in shares])
        result[:, whole:] = vectors @ matrix[whole:].T
        return result

    return apply


def table_matvec(matrix: Real, table: Real) -> Callable[[Real], Real]:
    """Return `x ↦ A x` for a contiguous `(n, n, c)` matrix, on vectors stored as `(c, n)`.

    `table[a, b, d]` is what component a of an entry times component b of x adds to component d.
    """
    n, _, c = matrix.shape
    product = thin_product(matrix.reshape(n, n * c))
    by_output = np.ascontiguousarray(table.transpose(2, 1, 0))
    return lambda x: product((x.T @ by_output).reshape(c, n * c))
