"""The dual correction: from the standard part's eigenpairs to those of the dual matrix.

This is the paper's theorem on the decomposition of a dual Hermitian matrix, in quaternion
arithmetic. With `Q = U* A_dual U`, the dual eigenvalues are those of Q's diagonal blocks, one
block for each group of equal standard eigenvalues, and the dual eigenvectors are `U T` with
`T_ij = Q_ij / (λ_j − λ_i)`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dqeig.algebra.arrays import DUAL, STANDARD, Index, Mask, Real
from dqeig.linalg import groups, planes
from dqeig.linalg.eigh import quaternion_eigh
from dqeig.linalg.threads import in_panels, serial_blas

_WINDOW = 34
_OVERLAP = 6


@dataclass(frozen=True)
class Decomposition:
    """Eigenpairs, with any doubts about them."""

    values: Real
    vectors: Real | None
    warnings: list[str]

    def select(self, wanted: Mask) -> "Decomposition":
        """Return some of the pairs."""
        vectors = None if self.vectors is None else self.vectors[:, wanted]
        return Decomposition(self.values[wanted], vectors, self.warnings)


def _windows(bounds: Index) -> Iterator[tuple[int, Index]]:
    """Yield runs of whole groups: where each starts, and its group bounds from there."""
    first = 0
    while first < len(bounds) - 1:
        last = max(first + 1, int(np.searchsorted(bounds, bounds[first] + _WINDOW, "right")) - 1)
        yield int(bounds[first]), bounds[first : last + 1] - bounds[first]
        first = last


def is_scalar(block: Real, noise: float) -> bool:
    """Tell whether a Hermitian block of planes is a multiple of I, up to `noise` in norm."""
    rest = block.copy()
    diagonal = np.einsum("ii->i", rest[:, 0])
    diagonal -= diagonal.mean()
    return bool(np.linalg.norm(rest.ravel()) <= noise)


def diagonalize_groups(q: Real, bounds: Index, noise: float) -> tuple[Real, Real | None]:
    """Return the dual eigenvalues of the groups in Q, and the rotation that goes with them.

    The rotation is block diagonal, as planes, or None if no group needs one.
    """
    size = bounds[-1]
    duals, rotation = q[:size, 0].diagonal().copy(), None
    for group in groups.repeated(bounds):
        block = q[group, :, group]
        if is_scalar(block, noise):
            duals[group] = duals[group].mean()
            continue
        if rotation is None:
            rotation = np.zeros((size, 4, size))
            rotation[:, 0] = np.eye(size)
        duals[group], rotation[group, :, group] = quaternion_eigh(block.swapaxes(1, 2))
    return duals, rotation


@serial_blas()
def decompose(matrix: Real, cluster_tol: float, vectors: bool, norm: float = 0.0) -> Decomposition:
    """Solve a Hermitian `(n, n, 8)` matrix. Without `vectors`, only a band of Q is formed.

    If the matrix is a block of a larger one, `norm` is what `cluster_tol` is relative to.
    """
    n = len(matrix)
    raw, u = quaternion_eigh(matrix[..., STANDARD])
    half = planes.lower_half(matrix[..., DUAL])
    diagonal = half[:, 0].diagonal()
    scales = groups.Scales(
        n,
        spectral=max(raw[0], -raw[-1], norm),
        standard=float(np.linalg.norm(raw)),
        dual=float(np.sqrt(2 * np.vdot(half, half) + 2 * diagonal @ diagonal)),
    )
    width = cluster_tol * scales.spectral
    bounds = groups.group_bounds(raw, width)
    values = groups.group_means(raw, bounds)

    # With A_dual = L + L*, Q is M + M* for M = U* L U.
    w = np.empty_like(u)
    planes.wide_product(half, u, w, lower=True)
    del half, diagonal
    if vectors:
        planes.wide_product(planes.adjoint(u), w, w)
        w += planes.adjoint(w)

    duals, rotations, suspects = np.empty(n), [], []
    for start, window in _windows(bounds):
        own = slice(start, start + window[-1])
        seen = slice(start, own.stop + _OVERLAP)
        if vectors:
            q = w[seen, :, seen]
        else:
            q = planes.inner(u[:, :, seen], w[:, :, seen])
            q += planes.adjoint(q)
        suspects += groups.suspect_pairs(values[seen], np.linalg.norm(q, axis=1), scales)
        duals[own], rotation = diagonalize_groups(q, window, scales.dual_noise)
        if rotation is not None:
            rotations.append((own, rotation))
    warnings = groups.closeness_warnings(suspects, scales)
    warnings += groups.spread_warnings(raw, values, width, scales)
    eigenvalues = np.stack([values, duals], axis=1)
    if not vectors:
        return Decomposition(eigenvalues, None, warnings)

    w *= groups.inverse_gaps(values, values)[:, None]
    del q
    planes.wide_product(u, w, w)
    # A group shares one standard value, so its rotation can come after the product with T.
    for own, rotation in rotations:
        for x in (u, w):
            x[:, :, own] = planes.product(x[:, :, own], rotation)
    eigenvectors = np.empty((n, n, 8))

    def interleave(rows: slice) -> None:
        eigenvectors[rows, :, STANDARD] = u[rows].swapaxes(1, 2)
        eigenvectors[rows, :, DUAL] = w[rows].swapaxes(1, 2)

    in_panels(interleave, n)
    return Decomposition(eigenvalues, eigenvectors, warnings)
