"""The power iteration (Algorithm 1) and deflation (Algorithm 2), for any form of the product."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from dqeig.algebra.arrays import DUAL, STANDARD, Real
from dqeig.algebra.matrix import conjugate_transpose, matmul, part_norms, unit_vector
from dqeig.algebra.matrix import inner as vector_inner
from dqeig.linalg.gram_schmidt import project_out
from dqeig.linalg.operators import Map
from dqeig.linalg.threads import serial_blas
from dqeig.memory import require_memory
from dqeig.solvers.eddcam import FEW_PAIRS
from dqeig.solvers.iteration import (
    Operator,
    Step,
    Tolerance,
    evaluate,
    failure_message,
    inner,
    iterate,
    normalized,
)
from dqeig.solvers.request import Eigenpairs, Request

Accelerator: TypeAlias = Callable[[Iterator[Step], Map, Tolerance], Iterator[Step]]

MAX_ITER = 100_000


def power_steps(apply: Map, start: Real) -> Iterator[Step]:
    """Yield the iterates of Algorithm 1."""
    u: Real | None = start
    while u is not None:
        y = apply(u)
        yield evaluate(u, y, inner(u, y))
        u = normalized(y)


def _deflate(matrix: Real, x: Real) -> Real:
    """Return `(I − x x*) A (I − x x*)`.

    For an exact eigenvector this is the paper's `A − λ x x*`. For an inexact one it leaves no
    error of the size of the tolerance behind, so later vectors stay orthogonal to x.
    """
    y = matmul(matrix, x)
    y -= matmul(x, vector_inner(x, y)) / 2
    rows = conjugate_transpose(np.concatenate([y, x], axis=1))
    change = matmul(np.concatenate([x, y], axis=1), rows)
    return np.subtract(matrix, change, out=change)


def _orthonormal(basis: Real, x: Real) -> Real:
    return unit_vector(project_out(basis, project_out(basis, x[:, None]))[:, 0])


@serial_blas()
def dominant_pairs(
    matrix: Real,
    request: Request,
    operator_of: Callable[[Real], Operator],
    *,
    history: bool,
    complete: bool,
    accelerate: Accelerator | None = None,
) -> Eigenpairs:
    """Find k pairs one at a time, and stop at the first that does not converge.

    Once the remainder's standard part has vanished, its dual part takes that place and gives the
    eigenvalues `0 + με`. Once both have, the paper stops, and `complete` fills up the basis.
    """
    n, k = len(matrix), request.k
    require_memory(
        (1 if k == 1 else 4) * matrix.nbytes, f"Solving this {n} × {n} matrix", FEW_PAIRS
    )
    norms = part_norms(matrix)
    tolerance = whole = Tolerance(request.tol, norms)
    values, vectors = np.zeros((k, 2)), np.empty((n, k, 8))
    log: list[tuple[float, ...]] | None = [] if history else None
    warnings, found, iterations, failed = whole.warnings(), 0, 0, False
    remainder, part = matrix, 0
    while found < k and part < 2 and not failed:
        left = part_norms(remainder)[0] if found or part else norms[0]
        if left <= (max(whole.bound(part), 1e-13 * norms[part]) if found else 0):
            dual, remainder, part = remainder[..., DUAL], np.zeros_like(matrix), part + 1
            remainder[..., STANDARD] = dual
            tolerance = Tolerance(request.tol, (norms[1], 0.0))
            continue
        label = f"pair {found + 1} of {k}"
        request.report(label)
        operator = operator_of(remainder)
        start = _orthonormal(vectors[:, :found], request.start(n, found))
        start[:, DUAL] *= 1 - part
        steps = power_steps(operator.apply, operator.encode(start))
        if accelerate:
            steps = accelerate(steps, operator.apply, tolerance)
        outcome = iterate(steps, tolerance, request, request.max_iter or MAX_ITER, log, label)
        x = operator.decode(outcome.step.vector)
        values[found] = (0.0, outcome.step.value[0]) if part else outcome.step.value
        vectors[:, found] = _orthonormal(vectors[:, :found], x)
        found, iterations, failed = (
            found + 1,
            iterations + outcome.iterations,
            bool(outcome.failure),
        )
        if failed:
            warnings.append(failure_message(outcome, label))
        elif found < k:
            remainder = _deflate(remainder, x[:, None])
    while found < k and not failed and (complete or not found):
        vectors[:, found] = _orthonormal(vectors[:, :found], request.start(n, found))
        found += 1
    return Eigenpairs(
        values[:found],
        vectors[:, :found],
        converged=np.arange(found) < found - failed,
        iterations=iterations,
        warnings=warnings,
        history=None if log is None else np.array(log).reshape(-1, 3),
    )
