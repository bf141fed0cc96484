"""`solve`: check the input once, run a method, and check and order its answer."""

import importlib
import time
import traceback
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.algebra.hermitian import hermitian
from dqeig.algebra.sparse import Matrix, SparseMatrix, dense
from dqeig.errors import ConvergenceWarning, InputError
from dqeig.linalg.eigh import ADJOINT_UP_TO
from dqeig.linalg.order import rank
from dqeig.linalg.residual import residual_parts
from dqeig.linalg.threads import serial_blas
from dqeig.memory import require_memory
from dqeig.solvers.eddcam import FEW_PAIRS, eddcam_bytes
from dqeig.solvers.plan import deserves_dense_retry, plan
from dqeig.solvers.registry import AUTO, Solver
from dqeig.solvers.request import Eigenpairs, Request
from dqeig.solvers.result import Result

_THREADS_FROM = 200


def solve(
    matrix: object,
    method: str = AUTO,
    k: int | Literal["all"] | None = None,
    which: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    cluster_tol: float | None = None,
    vectors: bool = True,
    seed: int = 0,
    *,
    symmetrize: bool = False,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Result:
    """Find eigenpairs of a dual quaternion Hermitian matrix.

    Args:
        matrix: An `(n, n, 8)` array (`w x y z dw dx dy dz`) or a `SparseMatrix`. It is not changed.
        method: `auto`, `eddcam`, `lanczos`, `eddcam-paper`, `pm`, `dcam`, `dcama`, `adcam`, `rqi`
            or a registered name.
        k: How many pairs, or `"all"`. By default all for `auto`, `eddcam`, `eddcam-paper` and
            `dcama`, and one for the others.
        which: `largest`, `smallest` or `dominant`: the pairs to pick, and their order.
        tol: An iterative method's absolute bound on the residual. By default each part is held to
            1e-11 of its own Frobenius norm.
        max_iter: An iterative method's limit on the steps for each pair.
        cluster_tol: Standard eigenvalues this close, relative to the standard part's 2-norm, are
            equal. By default `100 √n` times the machine epsilon.
        vectors: False to return eigenvalues alone, which `eddcam` finds faster.
        seed: Fixes the start vectors.
        symmetrize: Solve `(A + A*)/2` whatever the asymmetry.
        progress: Called with a line of text as long work advances.
        options: The method's own, such as `shift` for `rqi`, and `history` for the power methods.

    Raises:
        InputError: If the matrix or an argument is not valid, or the work cannot fit in memory.

    Warns:
        ConvergenceWarning: If the result has `converged=False`.

    Reference: Chen and Zhang, arXiv:2505.15584.

    >>> import dqeig
    >>> dqeig.solve(dqeig.generate("cycle"), k=3).eigenvalues.round(4).tolist()
    [[2.0, 3.0], [0.618, 3.5257], [0.618, 2.4743]]
    """
    checked = hermitian(matrix, symmetrize=symmetrize)
    settings = {"k": k, "which": which, "tol": tol, "max_iter": max_iter, "seed": seed}
    settings |= {"cluster_tol": cluster_tol, "vectors": vectors, **options}
    result = run(checked, method, settings, progress)
    if not result.converged:
        warnings.warn(" ".join(result.warnings), ConvergenceWarning, stacklevel=2)
    return result


def run(
    matrix: Matrix,
    method: str | Solver,
    settings: Mapping[str, Any],
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Solve a matrix that has passed `hermitian`. A failure shows in the result alone."""
    n = len(matrix)
    sparse = isinstance(matrix, SparseMatrix) and 8 * len(matrix.values) < n * n
    solver, request, options = plan(method, n, sparse, settings)
    given = matrix
    if not solver.sparse:
        if isinstance(matrix, SparseMatrix):
            task = f"{solver.name} on the dense form of this {n} × {n} matrix"
            require_memory(64 * n**2 + eddcam_bytes(n), task, FEW_PAIRS)
        given = dense(matrix).view()
        given.flags.writeable = False
    if solver.name in ("lanczos", "rqi"):  # a first import is no part of the solver's time
        importlib.import_module("scipy.sparse.csgraph")
    elif n > ADJOINT_UP_TO:
        importlib.import_module("scipy.linalg")
    with serial_blas(n < _THREADS_FROM):
        started = time.perf_counter()
        answer = _call(solver, given, replace(request, progress=progress), options)
        seconds = time.perf_counter() - started
    values, x, flags = _checked_answer(answer, solver, n, request)
    if not flags.all() and deserves_dense_retry(method, solver, request, n):
        retry = run(matrix, "eddcam", settings, progress)
        return replace(retry, seconds=seconds + retry.seconds)
    if x is None or not request.vectors:
        residuals = partial(_residuals_by_solving, matrix, solver, settings)
    else:
        residuals = partial(_residuals, matrix, values.copy(), x)
    notes = tuple(answer.warnings) or (() if flags.all() else (f"{solver.name} did not converge.",))
    return Result(
        solver.name,
        n,
        values,
        x if request.vectors else None,
        flags,
        int(answer.iterations),
        seconds,
        notes,
        answer.history,
        residuals,
    )


def _call(
    solver: Solver, matrix: Matrix, request: Request, options: Mapping[str, Any]
) -> Eigenpairs:
    """Call a method. A user's one that fails is named, with the line that failed."""
    try:
        return solver.function(matrix, request, **options)
    except Exception as error:
        if solver.built_in or isinstance(error, InputError):
            raise
        frame = traceback.extract_tb(error.__traceback__)[:2][-1]
        raise InputError(
            f"The method {solver.name!r} failed on line {frame.lineno} of its file: {error!r}"
        ) from error


def _residuals(matrix: Matrix, values: Real, vectors: Real) -> Real:
    with serial_blas(len(matrix) < _THREADS_FROM):
        norms: Real = np.hypot(*residual_parts(matrix, values, vectors).T)
        return norms


def _residuals_by_solving(matrix: Matrix, solver: Solver, settings: Mapping[str, Any]) -> Real:
    return run(matrix, solver, {**settings, "vectors": True}).residuals


def _checked_answer(
    answer: object, solver: Solver, n: int, request: Request
) -> tuple[Real, Real | None, Real]:
    """Return the best k values, vectors and flags of a solver function's answer, in order."""
    fault = f"The method {solver.name!r} must return"
    if not isinstance(answer, Eigenpairs):
        raise InputError(f"{fault} dqeig.Eigenpairs, not {type(answer).__name__}.")
    values = np.asarray(answer.values, dtype=np.float64)
    if values.ndim != 2 or values.shape[1] != 2 or not len(values):
        raise InputError(f"{fault} values of shape (k, 2), not {values.shape}.")
    x = None if answer.vectors is None else np.asarray(answer.vectors, dtype=np.float64)
    if (x is None and request.vectors) or (x is not None and x.shape != (n, len(values), 8)):
        shape = None if x is None else x.shape
        raise InputError(f"{fault} vectors of shape {(n, len(values), 8)}, not {shape}.")
    if np.shape(answer.converged) not in ((), (len(values),)):
        raise InputError(f"{fault} one converged flag, or one for each pair.")
    flags = np.isfinite(values).all(1) & np.asarray(answer.converged, dtype=bool)
    if not solver.built_in and len(values) < request.k and flags.all():
        raise InputError(f"{fault} the {request.k} pairs asked for, not {len(values)}.")
    order = rank(values, request.which)
    order = order[np.argsort(~flags[order], kind="stable")][: request.k]
    if np.array_equal(order, np.arange(len(values))):
        return values, x, flags
    return values[order], None if x is None else x.take(order, axis=1), flags[order]
