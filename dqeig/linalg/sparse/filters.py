"""Chebyshev filters, which damp the unwanted part of a spectrum in a block of vectors.

The polynomial is in the matrix itself, or in its shifted inverse where there is a factor.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dqeig import kernels
from dqeig.algebra.arrays import Real
from dqeig.algebra.matrix import inner, matmul
from dqeig.kernels.arrays import aligned
from dqeig.linalg.sparse.inverse import Inverse
from dqeig.linalg.sparse.krylov import Budget, Extent
from dqeig.linalg.sparse.operators import Operator


def remove(basis: Real, x: Real) -> Real:
    """Take from columns, in place, their components along an orthonormal basis."""
    if basis.shape[1]:
        x -= matmul(basis, inner(basis, x))
    return x


class Filter(ABC):
    """Keeps an interval of the mapped spectrum within ±1, and magnifies what is outside it."""

    most_steps: int  # in one round
    centre: float
    radius: float

    @abstractmethod
    def mapped(self, value: float) -> float:
        """Return the eigenvalue that the filter's operator has for one of the matrix's."""

    @abstractmethod
    def _step(self, x: Real, y: Real, factor: float, keep: float) -> None:
        """Set `y = factor (B − centre) x + keep y`."""

    def rate(self, value: float) -> float:
        """Return the logarithm of the gain that each step gives an eigenvalue."""
        return math.acosh(max(1.0, abs(self.mapped(value) - self.centre) / self.radius))

    def apply(self, x: Real, steps: int, value: float, budget: Budget) -> Real:
        """Filter columns, which are overwritten. Those near `value` keep about their length."""
        shrink = math.exp(-self.rate(value))
        previous = aligned(np.empty, *x.shape)
        for step in range(steps):
            budget.charge()
            if step:
                self._step(x, previous, 2 * shrink / self.radius, -(shrink**2))
            else:
                self._step(x, previous, shrink / self.radius, 0.0)
            x, previous = previous, x
        return x


@dataclass
class MatrixFilter(Filter):
    """Damps from `edge` to the far end of the spectrum. `side` is 1 if the smallest are wanted."""

    operator: Operator
    extent: Extent
    side: int
    edge: float
    most_steps = 250

    def __post_init__(self) -> None:
        far = self.extent.high if self.side > 0 else self.extent.low
        self.radius = max(self.side * (far - self.edge) / 2, 1e-13 * self.extent.norm, 1e-300)
        self.centre = self.edge + self.side * self.radius

    def mapped(self, value: float) -> float:
        return value

    def _step(self, x: Real, y: Real, factor: float, keep: float) -> None:
        self.operator.step(x, y, factor, np.full(x.shape[1], self.centre), keep)


@dataclass
class InverseFilter(Filter):
    """Damps all that is further from the shift than `reach`.

    The inverse would magnify the traces of `locked` vectors without bound, so those are removed
    at each step.
    """

    inverse: Inverse
    reach: float
    locked: Real
    most_steps = 30

    def __post_init__(self) -> None:
        self.centre = self.inverse.side / (2 * self.reach)
        self.radius = abs(self.centre) or 1 / self.reach

    def mapped(self, value: float) -> float:
        return 1 / ((value - self.inverse.shift) or 1e-16 * self.reach)

    def _step(self, x: Real, y: Real, factor: float, keep: float) -> None:
        image, ones = remove(self.locked, self.inverse.solve(x)), np.ones(x.shape[1])
        kernels.vectors.combine(image, factor * ones, x, -factor * self.centre * ones)
        if keep:
            kernels.vectors.combine(y, keep * ones, image, ones)
        else:
            y[...] = image
