"""SciPy's Krylov methods on quaternion vectors, and the spectral transforms that feed them.

A quaternion Hermitian matrix is a real symmetric one on the 4n components, with every eigenvalue
four times. Lanczos there costs and converges as it would in quaternion arithmetic.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dqeig.algebra.arrays import EPS, Real
from dqeig.linalg.factor import Factor
from dqeig.linalg.gram_schmidt import project_out
from dqeig.linalg.operators import Map, Part, SparsePart


class OutOfStepsError(Exception):
    """A Krylov method stopped short of its tolerance."""


@dataclass
class Budget:
    """Counts operator applications, and stops the work at `limit`."""

    limit: int
    report: Callable[[int], None] | None = None
    used: int = 0

    def counted(self, apply: Map) -> Map:
        """Return `apply`, charged to this budget."""

        def charged(x: Real) -> Real:
            if self.used >= self.limit:
                raise OutOfStepsError
            self.used += 1
            if self.report:
                self.report(self.used)
            return apply(x)

        return charged


@dataclass(frozen=True)
class Transform:
    """An operator whose eigenvalues of largest magnitude are the wanted ones of a matrix."""

    apply: Map
    image: Callable[[float], float]  # from an eigenvalue's score to the operator's eigenvalue
    inverts: bool = False
    start: Real | None = None  # a good guess at the leading vector

    @property
    def basis_size(self) -> int:
        """How many Lanczos vectors to keep. An inverse needs few."""
        return 12 if self.inverts else 24

    def noise(self, eigenvalue: float) -> float:
        """Return the relative tolerance that the operator's rounding allows at an eigenvalue.

        Rounding splits the four real copies by this much, and Lanczos would labour to part them.
        """
        return min(1e-4, max(1e-14, 20 * EPS * eigenvalue * self.inverts))


def score(values: Real, which: str) -> Real:
    """Return numbers that are larger for the standard eigenvalues that are more wanted."""
    return np.abs(values) if which == "dominant" else values if which == "largest" else -values


def complement(basis: Real) -> Map:
    """Return the projection of `(n, 4)` vectors away from an orthonormal `(n, m, 4)` basis."""
    return lambda x: project_out(basis, x[:, None])[:, 0]


def _real_operator(apply: Map, n: int) -> Any:
    from scipy.sparse.linalg import LinearOperator

    return LinearOperator((4 * n, 4 * n), lambda x: apply(x.reshape(n, 4)).ravel(), dtype=float)


def leading(apply: Map, start: Real, count: int, tol: float, basis_size: int) -> tuple[Real, Real]:
    """Return `count` eigenvalues of largest magnitude and their `(n, count, 4)` vectors.

    The vectors are orthogonal as real ones, so two may be one quaternion eigenvector.
    """
    from scipy.sparse.linalg import ArpackError, eigsh

    n = len(start)
    seeded = {"rng": 0} if "rng" in inspect.signature(eigsh).parameters else {}
    try:
        values, vectors = eigsh(
            _real_operator(apply, n),
            count,
            v0=start.ravel(),
            ncv=min(4 * n, max(basis_size, 2 * count + 4)),
            tol=tol,
            maxiter=10**6,
            **seeded,
        )
    except ArpackError:
        # ARPACK gives up on a start vector that the operator maps to 0. That is an eigenvector.
        if apply(start).any():
            raise OutOfStepsError from None
        return np.zeros(1), start[:, None] / np.linalg.norm(start)
    return values, vectors.reshape(n, 4, count).swapaxes(1, 2)


def solve_definite(apply: Map, rhs: Real, tol: float, preconditioner: Map | None = None) -> Real:
    """Solve a positive definite system by conjugate gradients, to a residual of norm `tol`."""
    from scipy.sparse.linalg import cg

    n, size = len(rhs), float(np.linalg.norm(rhs))
    if size <= tol:
        return np.zeros((n, 4))
    solution, _ = cg(
        _real_operator(apply, n),
        rhs.ravel() / size,
        rtol=max(tol / size, 1e-15),
        maxiter=10**9,
        M=_real_operator(preconditioner, n) if preconditioner else None,
    )
    return np.reshape(solution * size, (n, 4))


def plain_transform(part: Part, which: str, norm: float) -> Transform:
    """Scale the matrix to order 1, and shift it so that the wanted end is the far one."""
    if which == "dominant":
        return Transform(lambda x: part(x) / norm, lambda s: s / norm)
    low, high = part.bounds
    sign, offset = (1.0, norm - low) if which == "largest" else (-1.0, norm + high)
    size = high - low + norm
    return Transform(
        lambda x: (sign / size) * part(x) + (offset / size) * x, lambda s: (s + offset) / size
    )


def inverse_transform(
    part: SparsePart, which: str, norm: float, budget: Budget, rng: np.random.Generator
) -> Transform:
    """Invert the matrix about a shift just outside the wanted end of its spectrum.

    The shift starts at Gershgorin's bound. While Lanczos is slow there it moves closer, as long
    as the factors show that it is still outside.
    """
    sign = 1.0 if which == "smallest" else -1.0
    shift = part.bounds[which == "largest"] - sign * 1e-10 * norm
    factor = Factor(part, shift, sign)
    x = rng.standard_normal((part.n, 4))

    def invert(v: Real) -> Real:
        return norm * factor(v)

    apply = budget.counted(invert)
    for _ in range(8):
        (value,), vectors = leading(apply, x, 1, 1e-2, 8)
        x = vectors[:, 0]
        if np.linalg.norm(apply(x) - value * x) < 1e-3 * value or value > 1e9:
            break
        closer = shift + sign * 0.95 * norm / value
        candidate = Factor(part, closer, sign)
        if not candidate.is_definite():
            break
        shift, factor = closer, candidate
    return Transform(
        invert,
        lambda s: norm / max(-s - sign * shift, 1e-30 * norm),
        inverts=True,
        start=x,
    )
