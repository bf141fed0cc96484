"""Short Krylov recurrences: a spectrum's extent, and linear systems."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dqeig import kernels
from dqeig.algebra.arrays import Real
from dqeig.kernels.arrays import aligned_copy
from dqeig.kernels.progress import Report, quiet
from dqeig.linalg.sparse.operators import Map, Operator, column_norms

# From a random start, the chance that this many Lanczos steps leave an end of the spectrum more
# than this share of its extent away is below 1e-7 √n (Kuczyński and Woźniakowski's bound).
_LANCZOS_STEPS, _MARGIN = 30, 0.1
_PROJECT_EVERY = 16
_FIRST_REVIEW, _STANDSTILL = 8, 0.01


class OutOfStepsError(Exception):
    """An iteration stopped short of its tolerance."""


@dataclass
class Budget:
    """Counts steps, each a product or a solve on a block of vectors, and stops at `limit`."""

    limit: float
    report: Report = quiet
    stage: str = "searching"
    used: int = 0

    def charge(self) -> None:
        """Count one step."""
        if self.used >= self.limit:
            raise OutOfStepsError
        self.used += 1
        self.report(f"{self.stage}, step {self.used}")


class Extent(NamedTuple):
    """An interval that holds a spectrum, and a close lower estimate of the 2-norm."""

    low: float
    high: float
    norm: float


def extent(operator: Operator, start: Real, within: tuple[float, float]) -> Extent:
    """Narrow an interval that holds the spectrum, by Lanczos steps from a random column."""
    x, previous = start / column_norms(start), np.zeros(start.shape)
    diagonal: list[float] = []
    beside = [0.0]
    for _ in range(min(_LANCZOS_STEPS, operator.n)):
        operator.step(x, previous, 1.0, np.zeros(1), -beside[-1])
        quotient = kernels.vectors.column_dots(x, previous)
        kernels.vectors.combine(previous, np.ones(1), x, -quotient)
        diagonal.append(quotient[0])
        beside.append(column_norms(previous)[0])
        if beside[-1] <= 1e-14 * max(map(abs, diagonal)):
            break
        previous /= beside[-1]
        x, previous = previous, x
    values = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
    low, high = float(values[0]), float(values[-1])
    norm = max(-low, high)
    margin = _MARGIN * (high - low) + 1e-12 * norm
    return Extent(max(within[0], low - margin), min(within[1], high + margin), norm)


def solve(
    apply: Map,
    rhs: Real,
    tolerances: Real,
    budget: Budget,
    precondition: Map | None = None,
    project: Map | None = None,
) -> Real:
    """Solve a Hermitian system for each column, by conjugate residuals.

    Each residual ends within its tolerance. A singular system must be consistent, and without a
    preconditioner gets the solution that is orthogonal to the null space. `project` takes from
    vectors, in place, the traces of that space that rounding leaves.
    """
    dots, combine = kernels.vectors.column_dots, kernels.vectors.combine
    solution, residual, ones = np.zeros(rhs.shape), aligned_copy(rhs), np.ones(rhs.shape[1])
    direction, image, last = np.zeros(rhs.shape), np.zeros(rhs.shape), 0 * ones
    steps, earlier = 0, np.full(len(ones), np.inf)
    while (active := (norms := column_norms(residual)) > tolerances).any():
        budget.charge()
        steps += 1
        if precondition and steps >= _FIRST_REVIEW and steps.bit_count() == 1:
            # Rounding can leave a search with no way on. If the later half of its steps has
            # changed nothing, it starts again from where it is.
            last[np.abs(norms - earlier) < _STANDSTILL * norms] = 0
            earlier = norms
        # A recurrence for z would drift from the residual, and could vanish before it.
        z = precondition(residual) if precondition else residual
        applied = apply(z)
        energy = dots(z, applied)
        keep = np.divide(energy, last, out=0 * ones, where=active & (last != 0))
        combine(direction, keep, z, ones)
        combine(image, keep, applied, ones)
        weighted = precondition(image) if precondition else image
        size = dots(image, weighted)
        length = np.divide(energy, size, out=0 * ones, where=active & (size != 0))
        if not length.any():
            raise OutOfStepsError
        combine(solution, ones, direction, length)
        combine(residual, ones, image, -length)
        last = energy
        if project and budget.used % _PROJECT_EVERY == 0:
            # Traces left in the others would grow, and the search would lose its conjugacy.
            for vectors in (residual, direction, image):
                project(vectors)
    return solution
