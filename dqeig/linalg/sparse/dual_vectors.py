"""The dual correction when only some standard eigenvectors are known.

Within the known vectors the dual vectors come from `T`, as in the dense method. On their
complement they solve `(A_st − λ) x_dual = −A_dual x`.
"""

import contextlib
from functools import partial

import numpy as np

from dqeig import kernels
from dqeig.algebra.arrays import DUAL, EPS, STANDARD, Real
from dqeig.algebra.matrix import hermitian_part, inner, matmul
from dqeig.linalg import groups
from dqeig.linalg.correction import diagonalize_groups, find_splits, rotate
from dqeig.linalg.doubts import suspect_merges
from dqeig.linalg.order import Wanted
from dqeig.linalg.pairs import Pairs
from dqeig.linalg.sparse import krylov
from dqeig.linalg.sparse.filters import remove
from dqeig.linalg.sparse.inverse import Inverse
from dqeig.linalg.sparse.operators import Part, column_norms
from dqeig.linalg.sparse.search import Component, Found

_ACCURACY = 1e-12  # of each system, relative to its right-hand side
_UNEVEN = 100  # a diagonal that varies by this factor repays the cost of preconditioning


def _with_inverse(
    inverse: Inverse, basis: Real, values: Real, rhs: Real, tolerances: Real, budget: krylov.Budget
) -> Real:
    """Solve `(I − (λ − σ) F) y = F b`, where F is the inverse at σ.

    That is definite on the complement, because every eigenvalue there is further from σ than λ.
    """
    offsets, ones = values - inverse.shift, np.ones(len(values))

    def apply(y: Real) -> Real:
        image = remove(basis, inverse.solve(y))
        kernels.vectors.combine(image, -offsets, y, ones)
        return image

    first = remove(basis, inverse.solve(rhs))
    y = krylov.solve(apply, first, tolerances / np.maximum(np.abs(offsets), 1e-200), budget)
    # After one plain step the true residual is λ − σ times that of the system above.
    y = remove(basis, y)
    y += first - apply(y)
    return y


def _with_products(
    part: Part, basis: Real, values: Real, rhs: Real, tolerances: Real, budget: krylov.Budget
) -> Real:
    """Solve by products alone, with the diagonal as the preconditioner where it is uneven."""
    apply, project = partial(part.shifted, shifts=values), partial(remove, basis)
    # Where a shift cancels the diagonal, the row's other entries set its size.
    others = part.rows[0] - np.abs(part.diagonal)
    sizes = np.maximum(np.abs(part.diagonal[:, None] - values), others[:, None] / 10)
    sizes = np.maximum(sizes, np.median(sizes, axis=0) / 10)
    if not sizes.all() or np.all(sizes.max(0) < _UNEVEN * sizes.min(0)):
        return krylov.solve(apply, rhs, tolerances, budget, project=project)
    weights = (1 / sizes).repeat(4, axis=1).reshape(rhs.shape)
    return krylov.solve(apply, rhs, tolerances, budget, lambda r: project(r * weights), project)


def _outside_basis(
    component: Component, found: Found, basis: Real, values: Real, images: Real, tol: float | None
) -> Real:
    """Return the dual vectors' parts outside the basis, given `A_dual x`."""
    budget, noise = component.setting.budget, 4 * EPS * column_norms(images)
    rhs = remove(basis, remove(basis, -images))
    tolerances = np.maximum(tol / 4 if tol else _ACCURACY * column_norms(rhs), noise)
    if found.inverse and not found.space:  # this way even a tiny right-hand side is solved well
        tolerances = np.minimum(tolerances, 1e-6 * column_norms(rhs))
    result, large = np.zeros(rhs.shape), np.zeros(len(values), dtype=bool)
    budget.stage = "the dual vectors"
    # If the steps run out, the residuals show which pairs are unfinished.
    with contextlib.suppress(krylov.OutOfStepsError):
        if space := found.space:
            large = np.abs(values - space.value) <= found.resolutions[-1]
        if (~large).any():
            system = basis, values[~large], rhs.compress(~large, 1), tolerances[~large], budget
            if found.inverse:
                result[:, ~large] = _with_inverse(found.inverse, *system)
            else:
                result[:, ~large] = _with_products(component.standard, *system)
        if space and large.any():
            outside = rhs.compress(large, 1)
            outside -= space.project(outside)
            loose = space.width / component.scales.spectral * column_norms(outside)
            result[:, large] = space.solve(outside, np.maximum(tolerances[large], 10 * loose))
    return remove(basis, result)


def complete(component: Component, found: Found, wanted: Wanted, tol: float | None) -> Pairs:
    """Return the wanted pairs among those found, with their dual parts."""
    scales = component.scales
    order = np.argsort(-found.values, kind="stable")
    raw, resolutions = found.values[order], found.resolutions[order]
    u = found.vectors.take(order, 1)
    final = order < found.count
    # A neighbour is only there to raise doubts, and never joins a final group.
    bounds = np.union1d(groups.group_bounds(raw, resolutions), np.flatnonzero(np.diff(final)) + 1)
    standard = groups.group_means(raw, bounds)
    images = component.dual(u)
    q = hermitian_part(inner(u, images))

    def block(rows: slice, columns: slice) -> Real:
        return q[rows, columns].copy()

    duals = q[..., 0].diagonal().copy()
    rotations = diagonalize_groups(block, duals, bounds, scales)
    doubts = (
        find_splits(block, standard, duals, bounds, scales),
        suspect_merges(raw, standard, bounds, scales),
    )
    rotate(u, rotations)
    rotate(images, rotations)
    values = np.stack([standard, duals], axis=1)
    best = np.flatnonzero(final)[wanted.rank(values[final], resolutions[final])[: wanted.k]]

    q = hermitian_part(inner(u, images)) if rotations else q
    basis, images = u.compress(final, 1), images.take(best, 1)
    t = q[final][:, best] * groups.inverse_gaps(standard[final], standard[best])[..., None]
    vectors = np.empty((len(u), len(best), 8))
    vectors[..., STANDARD] = u[:, best]
    del u
    vectors[..., DUAL] = _outside_basis(component, found, basis, standard[best], images, tol)
    vectors[..., DUAL] += matmul(basis, t)
    return Pairs(values[best], vectors, resolutions[best], *doubts)
