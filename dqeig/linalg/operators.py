"""One part of a dense or sparse matrix, as something to multiply `(n, 4)` vectors by."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from dqeig.algebra.adjoint import to_adjoint
from dqeig.algebra.arrays import DUAL, STANDARD, Complex, Real
from dqeig.algebra.quaternion import TABLE
from dqeig.algebra.sparse import Matrix, SparseMatrix
from dqeig.linalg.thin import table_matvec
from dqeig.linalg.threads import share_out, worker_count

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Map: TypeAlias = Callable[[Real], Real]

_PARALLEL_ENTRIES = 150_000


def to_interleaved(x: Real) -> Complex:
    """F, with the two halves of the adjoint vector interleaved, as `SparsePart` orders them."""
    u = np.array(x, order="C")
    u[:, 2] *= -1
    return u.view(np.complex128).ravel()


def from_interleaved(u: Complex) -> Real:
    """Undo `to_interleaved`, reusing the memory of `u`."""
    x = u.view(np.float64).reshape(-1, 4)
    x[:, 2] *= -1
    return x


class DensePart:
    """A dense quaternion Hermitian matrix."""

    def __init__(self, entries: Real) -> None:
        self.entries = np.ascontiguousarray(entries)
        self.n = len(entries)
        self.frobenius = float(np.linalg.norm(self.entries.ravel()))
        self._apply = table_matvec(self.entries, TABLE[4])

    def __call__(self, x: Real) -> Real:
        return np.ascontiguousarray(self._apply(x.T).T)

    @property
    def bounds(self) -> tuple[float, float]:
        """An interval that holds the spectrum."""
        return -self.frobenius, self.frobenius


class SparsePart:
    """A sparse quaternion Hermitian matrix, applied through its complex adjoint."""

    def __init__(self, matrix: SparseMatrix, part: slice) -> None:
        self.n, self.row, self.col = matrix.n, matrix.row, matrix.col
        self.entries = matrix.values[:, part]
        self.frobenius = float(np.linalg.norm(self.entries))

    @cached_property
    def adjoint(self) -> "csr_array":
        """J, with rows and columns interleaved so that each entry is a 2 × 2 block."""
        from scipy.sparse import bsr_array

        blocks = to_adjoint(self.entries[:, None]).reshape(2, -1, 2).swapaxes(0, 1)
        index = np.int32 if max(self.n, len(blocks)) < 2**28 else np.int64
        starts = np.searchsorted(self.row, np.arange(self.n + 1))
        layout = blocks, self.col.astype(index), starts.astype(index)
        return bsr_array(layout, shape=(2 * self.n, 2 * self.n), blocksize=(2, 2)).tocsr()

    def __call__(self, x: Real) -> Real:
        u = to_interleaved(x)
        if len(self.entries) < _PARALLEL_ENTRIES:
            return from_interleaved(self.adjoint @ u)
        y = np.empty_like(u)
        share_out(lambda band: np.copyto(y[band[0]], band[1] @ u), self._bands)
        return from_interleaved(y)

    @cached_property
    def _bands(self) -> list[tuple[slice, "csr_array"]]:
        """The adjoint's rows, in a band for each thread."""
        height = -(-2 * self.n // worker_count())
        bands = [slice(start, start + height) for start in range(0, 2 * self.n, height)]
        return [(rows, self.adjoint[rows]) for rows in bands]

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Gershgorin's interval, which for a Laplacian starts at 0."""
        on_diagonal = self.row == self.col
        centres = np.bincount(self.row, self.entries[:, 0] * on_diagonal, self.n)
        radii = np.bincount(self.row, np.linalg.norm(self.entries, axis=1) * ~on_diagonal, self.n)
        return float((centres - radii).min()), float((centres + radii).max())


Part: TypeAlias = DensePart | SparsePart


def split_parts(matrix: Matrix) -> tuple[Part, Part]:
    """Return the standard and the dual part."""
    if isinstance(matrix, SparseMatrix):
        return SparsePart(matrix, STANDARD), SparsePart(matrix, DUAL)
    return DensePart(matrix[..., STANDARD]), DensePart(matrix[..., DUAL])


def apply_columns(apply: Map, x: Real) -> Real:
    """Multiply `(n, k, 4)` columns."""
    result = np.empty(x.shape)
    for j in range(x.shape[1]):
        result[:, j] = apply(x[:, j])
    return result


def dual_apply(parts: tuple[Part, Part], x: Real) -> Real:
    """Multiply `(n, k, 8)` columns by the whole matrix."""
    standard, dual = parts
    slope = apply_columns(standard, x[..., DUAL]) + apply_columns(dual, x[..., STANDARD])
    return np.concatenate([apply_columns(standard, x[..., STANDARD]), slope], axis=2)


def norm_estimate(apply: Map, start: Real, steps: int = 8) -> float:
    """Return a lower estimate of the 2-norm, from a few power steps."""
    x, size = start, float(np.linalg.norm(start))
    for _ in range(steps):
        x = apply(x / size)
        size = float(np.linalg.norm(x))
        if size == 0:
            break
    return size
