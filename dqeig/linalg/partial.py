"""The dual correction when only some standard eigenvectors are known."""

import numpy as np

from dqeig.algebra.arrays import DUAL, STANDARD, Real
from dqeig.algebra.matrix import inner, matmul
from dqeig.linalg import groups, planes
from dqeig.linalg.correction import Decomposition, diagonalize_groups
from dqeig.linalg.krylov import OutOfStepsError, complement, solve_definite
from dqeig.linalg.operators import Map, apply_columns
from dqeig.linalg.order import rank
from dqeig.linalg.search import Search


def correct(
    search: Search, scales: groups.Scales, tol: float, preconditioner: Map | None
) -> Decomposition:
    """Return the best k pairs of a search, with dual parts whose residual is about `tol`.

    Within the locked basis the dual vectors come from `T`, as in the dense method. On its
    complement they solve `(A_st − λ) x_dual = −A_dual x`. Every eigenvalue there is on one side
    of λ, so the system is definite and conjugate gradients apply.
    """
    order = np.argsort(-search.values)
    raw, u = search.values[order], search.basis[:, order]
    bounds = groups.group_bounds(raw, search.width)
    values = groups.group_means(raw, bounds)
    w = apply_columns(search.dual, u)
    duals, rotation = diagonalize_groups(planes.from_entries(inner(u, w)), bounds, 0.0)
    if rotation is not None:
        u, w = (matmul(x, rotation.swapaxes(1, 2)) for x in (u, w))
    u = np.ascontiguousarray(u)
    eigenvalues = np.stack([values, duals], axis=1)
    best = rank(eigenvalues, search.which)[: search.k]

    vectors = np.empty((len(u), len(best), 8))
    vectors[..., STANDARD] = u[:, best]
    t = inner(u, w[:, best]) * groups.inverse_gaps(values, values[best])[..., None]
    vectors[..., DUAL] = matmul(u, t)
    project, accuracy = complement(u), max(tol, search.floor) / search.norm
    precondition = (lambda x: project(preconditioner(x))) if preconditioner else None
    for column, j in enumerate(best):
        below = search.which == "smallest" or (search.which == "dominant" and values[j] < 0)
        sign = (1.0 if below else -1.0) / search.norm

        def shifted(x: Real, value: float = values[j], sign: float = sign) -> Real:
            return project(sign * (search.standard(x) - value * x))

        rhs = project(project(-sign * w[:, j]))
        try:
            rest = solve_definite(search.budget.counted(shifted), rhs, accuracy, precondition)
        except OutOfStepsError:
            break  # the residuals show which pairs are unfinished
        vectors[:, column, DUAL] += project(rest)

    warnings = _closeness(search, values, u, w, best.tolist(), scales)
    warnings += groups.spread_warnings(raw, values, search.width, scales)
    return Decomposition(eigenvalues[best], vectors, warnings)


def _closeness(
    search: Search, values: Real, u: Real, w: Real, best: list[int], scales: groups.Scales
) -> list[str]:
    """Warn of close pairs that touch the returned ones, the first one beyond k included."""
    beyond = search.neighbour
    level = inner(beyond, apply_columns(search.standard, beyond))[..., 0].diagonal()
    u = np.concatenate([u, beyond], axis=1)
    w = np.concatenate([w, apply_columns(search.dual, beyond)], axis=1)
    coupling = np.linalg.norm(inner(u, w), axis=2)
    pairs = groups.suspect_pairs(np.concatenate([values, level]), coupling, scales)
    wanted = set(values[best])
    return groups.closeness_warnings([pair for pair in pairs if wanted & set(pair)], scales)
