"""Hermitian operators on contiguous `(n, k, 4)` columns, such as one part of a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from dqeig import kernels
from dqeig.algebra.arrays import EPS, Real
from dqeig.algebra.sparse import Matrix, SparseMatrix
from dqeig.kernels.arrays import aligned
from dqeig.kernels.pattern import Pattern
from dqeig.linalg.scales import row_sums

Map: TypeAlias = Callable[[Real], Real]


def column_norms(x: Real) -> Real:
    """Return the 2-norm of each column."""
    return np.sqrt(kernels.vectors.column_dots(x, x))


class Operator(ABC):
    """`cost` is the work for one column, in products of two quaternions."""

    n: int
    cost: float

    @abstractmethod
    def __call__(self, x: Real) -> Real:
        """Return `A x`."""

    def step(self, x: Real, y: Real, factor: float, shifts: Real, keep: float) -> None:
        """Set `y = factor (A x − x shifts) + keep y`. With `keep` 0, y is not read."""
        image, ones = self(x), np.ones(len(shifts))
        kernels.vectors.combine(image, factor * ones, x, -factor * shifts)
        if keep:
            kernels.vectors.combine(y, keep * ones, image, ones)
        else:
            y[...] = image

    def shifted(self, x: Real, shifts: Real) -> Real:
        """Return `A x − x shifts`."""
        y = aligned(np.empty, *x.shape)
        self.step(x, y, 1.0, shifts, 0.0)
        return y


class Part(Operator):
    """The standard or the dual part of a matrix."""

    diagonal: Real

    def __init__(self, matrix: Matrix, part: slice) -> None:
        self.matrix, self.part, self.n = matrix, part, len(matrix)

    @cached_property
    def rows(self) -> tuple[Real, Real]:
        """Each row's sum of magnitudes, and its number of nonzero entries."""
        return row_sums(self.matrix, self.part)

    @cached_property
    def discs(self) -> tuple[float, float]:
        """Gershgorin's interval with room for rounding. For a Laplacian it starts at about 0."""
        sums, counts = self.rows
        radii = sums * (1 + 4 * EPS * np.sqrt(counts)) - np.abs(self.diagonal)
        return float((self.diagonal - radii).min()), float((self.diagonal + radii).max())


class DensePart(Part):
    """One part of a dense matrix."""

    def __init__(self, matrix: Real, part: slice) -> None:
        super().__init__(matrix, part)
        self.diagonal = matrix[..., part.start].diagonal()
        self.cost = self.n**2 / 2  # dense entries take half the time of sparse ones
        self._apply = kernels.dense.hermitian_operator(matrix[..., part])

    def __call__(self, x: Real) -> Real:
        return self._apply(x)


class SparsePart(Part):
    """One part of a sparse matrix."""

    def __init__(self, matrix: SparseMatrix, part: slice) -> None:
        super().__init__(matrix, part)
        self.pattern = Pattern.of(matrix.n, matrix.row, matrix.col)
        self.entries = np.ascontiguousarray(matrix.values[:, part])
        on_diagonal = np.flatnonzero(matrix.row == matrix.col)
        self.diagonal = np.zeros(self.n)
        self.diagonal[matrix.row[on_diagonal]] = self.entries[on_diagonal, 0]
        self.cost = len(self.entries) + 2 * self.n
        self._step = kernels.sparse.recurrence(self.pattern, self.entries)

    def __call__(self, x: Real) -> Real:
        return self.shifted(x, np.zeros(x.shape[1]))

    def step(self, x: Real, y: Real, factor: float, shifts: Real, keep: float) -> None:
        self._step(x, y, factor, shifts, keep)


def part_of(matrix: Matrix, part: slice) -> Part:
    """Return the `STANDARD` or the `DUAL` part of either kind of matrix."""
    return SparsePart(matrix, part) if isinstance(matrix, SparseMatrix) else DensePart(matrix, part)
