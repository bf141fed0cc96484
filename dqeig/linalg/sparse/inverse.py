"""The inverse of a shifted sparse matrix, and counts of eigenvalues from its factors."""

from dataclasses import dataclass

import numpy as np

from dqeig import kernels
from dqeig.algebra.arrays import EPS, Real
from dqeig.kernels.portable.sparse import Factor, Structure
from dqeig.kernels.progress import Report, stage
from dqeig.linalg.sparse.operators import Map, SparsePart, column_norms

_BACKWARD_ERROR = 20 * EPS
_MOST_REFINEMENTS = 2


@dataclass(frozen=True)
class Inverse:
    """`solve` applies `(A − shift)⁻¹`. `side` is 1 if all eigenvalues are above the shift, −1 if
    all are below it, and otherwise 0."""

    solve: Map
    shift: float
    side: int


@dataclass(frozen=True)
class Inverter:
    """Factorises one matrix at any shift, always on the same symbolic analysis."""

    part: SparsePart
    structure: Structure
    report: Report

    def _factor(self, shift: float, side: int, task: str = "factorising") -> Factor | None:
        progress = stage(self.report, task)
        return kernels.sparse.factorise(self.structure, self.part.entries, shift, side, progress)

    def outside(self, shift: float, side: int) -> Inverse | None:
        """Return the inverse if all eigenvalues are on this side of the shift."""
        factor = self._factor(shift, side)
        return None if factor is None else Inverse(factor.solve, shift, side)

    def at_end(self, side: int, bound: float) -> Inverse:
        """Return the inverse about a shift at a bound on the spectrum, or just outside it."""
        margin = 4 * EPS * max(abs(bound), float(self.part.rows[0].min()))
        while (inverse := self.outside(bound - side * margin, side)) is None:
            margin = max(100 * margin, 1e-300)
        return inverse

    def near(self, target: float, rng: np.random.Generator) -> Inverse:
        """Return an accurate inverse about a shift within rounding of the target.

        Without pivoting an indefinite matrix may factorise badly. Refinement mends a little of
        that, and SuperLU's pivoting the rest.
        """
        part, offset = self.part, 1e3 * EPS * float(np.median(self.part.rows[0]))
        if factor := self._factor(shift := target + offset, 0):
            side = {0: 1, part.n: -1}.get(factor.negative, 0)
            b = rng.standard_normal((part.n, 1, 4))
            for refinements in range(_MOST_REFINEMENTS + 1):
                solve = self._refined(factor.solve, shift, refinements)
                x = solve(b)
                misfit = (part.shifted(x, np.array([shift])) - b) / (
                    part.rows[0][:, None, None] + abs(shift)
                )
                if column_norms(misfit) <= _BACKWARD_ERROR * column_norms(x):
                    return Inverse(solve, shift, side)
        del factor
        self.report("factorising with pivoting")
        while not (pivoted := kernels.sparse.pivoted_solver(part.pattern, part.entries, shift)):
            offset = max(10 * offset, 1e-300)
            shift = target + offset
        return Inverse(pivoted, shift, 0)

    def _refined(self, solve: Map, shift: float, refinements: int) -> Map:
        def refined(b: Real) -> Real:
            x = solve(b)
            for _ in range(refinements):
                x -= solve(self.part.shifted(x, np.full(x.shape[1], shift)) - b)
            return x

        return refined

    def count_below(self, low: float, high: float) -> int | None:
        """Count the eigenvalues below a gap from `low` to `high`, by Sylvester's law of inertia.

        Return None if the factors' growth leaves the count in doubt at each point tried.
        """
        for share in (0.47, 0.29, 0.71):
            factor = self._factor(low + share * (high - low), 0, "checking that none was missed")
            if factor and 16 * EPS * factor.growth < high - low:
                return factor.negative
        return None
