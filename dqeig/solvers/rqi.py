"""Rayleigh quotient iteration (Duan, Wang and Duan, arXiv:2310.20290)."""

import math
from collections.abc import Iterator

import numpy as np

from dqeig.algebra.adjoint import from_adjoint_vector, partner, to_adjoint, to_adjoint_vector
from dqeig.algebra.arrays import STANDARD, Complex, Real
from dqeig.algebra.matrix import part_norms, unit_vector
from dqeig.linalg.krylov import leading, plain_transform
from dqeig.linalg.operators import DensePart, Map
from dqeig.memory import require_memory
from dqeig.solvers.eddcam import FEW_PAIRS
from dqeig.solvers.iteration import (
    Step,
    Tolerance,
    evaluate,
    failure_message,
    inner,
    iterate,
    normalized,
)
from dqeig.solvers.request import Eigenpairs, Request

MAX_ITER = 30
_OFFSET = 1e-10  # keeps the shifted matrix regular once the eigenvalue is exact


def _shifted_solver(p1: Complex, shift: float, size: float) -> Map:
    """Return `b ↦ (P₁ − shift)⁻¹ b`."""
    from scipy.linalg import lu_factor, lu_solve

    shifted = p1.copy()
    shifted[np.diag_indices(len(p1))] -= shift + math.pi * _OFFSET * size
    factors = lu_factor(shifted, overwrite_a=True, check_finite=False)
    return lambda b: lu_solve(factors, b, check_finite=False)


def rayleigh_steps(p: Complex, start: Complex, size: float) -> Iterator[Step]:
    """Yield the iterates: solve `(P − θ) w = u`, normalise, and update the quotient θ."""
    u: Real | None = start.view(np.float64)
    while u is not None:
        z = u.view(np.complex128)
        y = np.stack([p[0] @ z[0], p[0] @ z[1] + p[1] @ z[0]]).view(np.float64)
        theta = inner(u, y)
        yield evaluate(u, y, theta)
        solve = _shifted_solver(p[0], theta[0], size)
        w = solve(z[0])
        slope = solve(z[1] - (p[1] @ w - theta[1] * w))
        # The dual part's components along w and H(w) are free, and the solve inflates them.
        for direction in (w, partner(w[None])[0]) * 2:
            slope -= direction * (np.vdot(direction, slope) / np.vdot(w, w))
        u = normalized(np.stack([w, slope]).view(np.float64))


def _locate(matrix: Real, p1: Complex, request: Request, shift: float | None, size: float) -> Real:
    """Return a rough standard eigenvector of the wanted pair.

    From a random start the iteration converges to whichever pair it happens upon.
    """
    x = request.start(len(matrix))
    if shift is None or abs(shift) > size:
        which = request.which if shift is None else "largest" if shift > 0 else "smallest"
        apply = plain_transform(DensePart(matrix[..., STANDARD]), which, size).apply
    else:
        solve = _shifted_solver(p1, shift, size)

        def apply(v: Real) -> Real:
            return from_adjoint_vector(size * solve(to_adjoint_vector(v)[0])[None])

    x[:, STANDARD] = leading(apply, x[:, STANDARD], 1, 1e-6, 20)[1][:, 0]
    return unit_vector(x)


def rqi(
    matrix: Real, request: Request, *, shift: float | None = None, history: bool = False
) -> Eigenpairs:
    """Rayleigh quotient iteration: the one pair nearest --shift. The rival from the literature.

    Without a shift it finds the first pair in the order of `which`. Each step factorises the
    adjoint. Other eigenvalues with the same standard part must have the same dual part.
    """
    n = len(matrix)
    require_memory(5 * matrix.nbytes, f"rqi on this {n} × {n} matrix", FEW_PAIRS)
    p, tolerance = to_adjoint(matrix), Tolerance(request.tol, part_norms(matrix))
    size = tolerance.norms[0] or 1.0
    start = to_adjoint_vector(_locate(matrix, p[0], request, shift, size))
    log: list[tuple[float, ...]] | None = [] if history else None
    steps = rayleigh_steps(p, start, size)
    outcome = iterate(steps, tolerance, request, request.max_iter or MAX_ITER, log, "the pair")
    failures = [failure_message(outcome, "the pair")] if outcome.failure else []
    return Eigenpairs(
        np.array([outcome.step.value]),
        from_adjoint_vector(outcome.step.vector.view(np.complex128))[:, None],
        converged=not failures,
        iterations=outcome.iterations,
        warnings=tolerance.warnings() + failures,
        history=None if log is None else np.array(log),
    )
