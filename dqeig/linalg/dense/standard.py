"""The groups among all the eigenvalues of a dense matrix's standard part."""

import numpy as np

from dqeig import kernels
from dqeig.algebra.arrays import STANDARD, Index, Real
from dqeig.linalg import groups
from dqeig.linalg.scales import Scales, row_sums


def group_spectrum(
    matrix: Real, values: Real, u: Real, scales: Scales, exact: bool
) -> tuple[Index, Real]:
    """Return the groups' bounds and each value's resolution, given descending eigenpairs.

    Where no gap is in doubt, resolutions matter only to orders in which far values can tie, and to
    comparisons with other blocks. Unless `exact` is set they are then left at 0.
    """
    n, gaps = len(values), values[:-1] - values[1:]
    close, residuals = gaps <= scales.width, np.zeros(n)
    if not exact and not close.any():
        return np.arange(n + 1), residuals
    rows = row_sums(matrix)
    resolutions = groups.resolution(scales, rows, u, residuals)
    # Residuals cost a product, so they are measured only where they could close a gap.
    doubtful = np.flatnonzero(close & (gaps > np.maximum(resolutions[:-1], resolutions[1:])))
    if len(doubtful):
        columns = np.union1d(doubtful, doubtful + 1)
        x = u[:, columns]
        misfit = kernels.dense.multiply(
            matrix[..., STANDARD], x, x * -values[columns, None], add=True
        )
        measured = np.sqrt(kernels.dense.column_inner(misfit, misfit)[:, 0])
        resolutions[columns] = groups.resolution(scales, rows, x, measured)
    return groups.group_bounds(values, resolutions), resolutions
