"""All pairs of a dense matrix: the standard part's, then the dual correction."""

import math

import numpy as np

from dqeig import kernels
from dqeig.algebra.arrays import DUAL, STANDARD, Real
from dqeig.algebra.matrix import conjugate_transpose
from dqeig.kernels.progress import Report, quiet, stage
from dqeig.linalg.correction import Blocks, diagonalize_groups, find_splits, rotate
from dqeig.linalg.dense.standard import group_spectrum
from dqeig.linalg.doubts import suspect_merges, well_apart
from dqeig.linalg.groups import group_means
from dqeig.linalg.pairs import Pairs
from dqeig.linalg.scales import Scales

_SCREENED_UP_TO = 200  # beyond this order, a pass over all of Q costs more than its band's check


def decompose_bytes(n: int) -> int:
    """Return the most that all pairs of order n allocate, a reordered output included."""
    return int(64 * n * n * kernels.dense.SOLVE_MEMORY)


def _scales(
    matrix: Real, descending: list[float], dual: float, cluster_tol: float | None
) -> Scales:
    spectral = max(descending[0], -descending[-1])
    return Scales(matrix, spectral, math.hypot(*descending), dual, cluster_tol)


def simple_pairs(matrix: Real, cluster_tol: float | None) -> tuple[Real, Real] | None:
    """Return a small matrix's values and vectors from one call, unless they need more care."""
    values, x, dual = kernels.dense.simple_pairs(matrix)
    standard = values[:, 0].tolist()
    scales = _scales(matrix, standard, dual, cluster_tol)
    return (values, x) if well_apart(standard, x, scales) else None


def standard_pairs(
    matrix: Real, cluster_tol: float | None, report: Report = quiet
) -> tuple[Real, Real, Scales]:
    """Return the standard part's eigenvalues, descending, its eigenvectors, and the scales."""
    values, u = kernels.dense.eigh(matrix[..., STANDARD], report)
    dual = kernels.dense.frobenius_norm(matrix[..., DUAL])
    return values, u, _scales(matrix, values.tolist(), dual, cluster_tol)


def _blocks_of_sum(m: Real) -> Blocks:
    return lambda rows, columns: m[rows, columns] + conjugate_transpose(m[columns, rows])


def _blocks_on_demand(u: Real, w: Real) -> Blocks:
    def block(rows: slice, columns: slice) -> Real:
        start, stop = min(rows.start, columns.start), max(rows.stop, columns.stop)
        if (stop - start) ** 2 < 2 * (rows.stop - rows.start) * (columns.stop - columns.start):
            # One square of M holds both terms, and costs less than they do.
            m = kernels.dense.multiply(u[:, start:stop], w[:, start:stop], adjoint=True)
            within = (slice(part.start - start, part.stop - start) for part in (rows, columns))
            return _blocks_of_sum(m)(*within)
        result = kernels.dense.multiply(u[:, rows], w[:, columns], adjoint=True)
        return kernels.dense.multiply(w[:, rows], u[:, columns], result, adjoint=True, add=True)

    return block


def decompose(
    matrix: Real,
    raw: Real,
    u: Real,
    scales: Scales,
    *,
    vectors: bool = True,
    exact: bool = True,
    report: Report = quiet,
) -> Pairs:
    """Complete the standard pairs of an `(n, n, 8)` matrix, overwriting their vectors.

    The pairs descend. Without `vectors`, only a band of Q is formed. `exact` is as in
    `group_spectrum`.
    """
    n, multiply = len(matrix), kernels.dense.multiply
    bounds, resolutions = group_spectrum(matrix, raw, u, scales, exact)
    values = np.empty((n, 2))
    values[:, 0] = standard = group_means(raw, bounds)

    # With A_dual = L + L*, Q is M + M* for M = U* L U.
    w = multiply(matrix[..., DUAL], u, lower_half=True, progress=stage(report, "the dual parts"))
    if vectors:
        m = multiply(u, w, adjoint=True, progress=stage(report, "the couplings"))
        q, duals = _blocks_of_sum(m), 2 * m[..., 0].diagonal()
        # An entry of Q sums two of M's, each at most twice as long as its largest component.
        largest = 4 * max(m.max(), -m.min()) if n <= _SCREENED_UP_TO else np.inf
    else:
        q, duals = _blocks_on_demand(u, w), 2 * kernels.dense.column_inner(u, w)[:, 0]
        largest = np.inf
    del w
    rotations = diagonalize_groups(q, duals, bounds, scales)
    values[:, 1] = duals
    splits = find_splits(q, standard, duals, bounds, scales, largest)
    merges = suspect_merges(raw, standard, bounds, scales)
    if not vectors:
        return Pairs(values, None, resolutions, splits, merges)

    kernels.dense.divide_by_gaps(m, standard)
    rotate(m, rotations)
    x = np.empty((n, n, 8))
    multiply(u, m, x[..., DUAL], progress=stage(report, "the dual vectors"))
    del m, q
    rotate(u, rotations)
    kernels.dense.copy(u, x[..., STANDARD])
    return Pairs(values, x, resolutions, splits, merges)
