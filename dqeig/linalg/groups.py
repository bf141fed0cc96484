"""Which standard eigenvalues count as equal.

Each eigenvalue has a resolution: how far rounding may have moved it. Neighbours are equal if their
gap is within the resolution of either, and a run of equal neighbours is a group.
"""

import numpy as np

from dqeig.algebra.arrays import Index, Real
from dqeig.linalg.scales import ROUNDING, Scales


def resolution(scales: Scales, rows: tuple[Real, Real], vectors: Real, residuals: Real) -> Real:
    """Return each pair's resolution, given the matrix's `row_sums` and the standard vectors.

    The user's `cluster_tol` holds for all. Otherwise it is the rounding of the rows on which the
    vector lies, plus the solver's own error. So one huge entry does not blur the rest.
    """
    if scales.cluster_tol is not None:
        return np.full(vectors.shape[1], scales.width)
    sums, counts = rows
    local = np.einsum("i,ij->j", sums * np.sqrt(counts), np.einsum("ijc,ijc->ij", vectors, vectors))
    found: Real = np.minimum(ROUNDING * local + 4 * residuals, scales.width)
    return found


def group_bounds(values: Real, resolutions: Real) -> Index:
    """Return where each group of sorted values starts, and where the last one ends."""
    apart = np.abs(values[1:] - values[:-1]) > np.maximum(resolutions[1:], resolutions[:-1])
    return np.concatenate([[0], np.flatnonzero(apart) + 1, [len(values)]])


def group_means(values: Real, bounds: Index) -> Real:
    """Replace each value by the mean of its group."""
    if len(bounds) > len(values):
        return values
    sizes = bounds[1:] - bounds[:-1]
    first = values[bounds[:-1]]
    offsets = np.add.reduceat(values - first.repeat(sizes), bounds[:-1])
    return np.repeat(first + offsets / sizes, sizes)


def equalized(values: Real, resolutions: Real) -> Real:
    """Give values in any order the means of their groups."""
    result, order = np.empty(len(values)), np.argsort(values)
    ascending = values[order]
    result[order] = group_means(ascending, group_bounds(ascending, resolutions[order]))
    return result


def repeated(bounds: Index) -> list[slice]:
    """Return the groups with more than one member."""
    return [slice(bounds[g], bounds[g + 1]) for g in np.flatnonzero(bounds[1:] - bounds[:-1] > 1)]


def inverse_gaps(row_values: Real, column_values: Real) -> Real:
    """Return `1 / (λ_j − λ_i)`, and 0 within a group."""
    gaps: Real = column_values - row_values[:, None]
    np.reciprocal(gaps, out=gaps, where=gaps != 0)
    return gaps
