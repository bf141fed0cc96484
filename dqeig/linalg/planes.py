"""Large quaternion matrices, stored as `(rows, 4, columns)`.

In that layout each component is a strided real matrix, and the whole is a real `4 rows × columns`
matrix. BLAS takes both without a copy.
"""

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.algebra.quaternion import CONJUGATE, TABLE
from dqeig.linalg.threads import in_panels

_SIGNS = CONJUGATE[:4, None]
# Maps a quaternion p to the 4 × 4 real matrix of q ↦ p q, with the output component first.
LEFT = np.ascontiguousarray(TABLE[4].transpose(2, 0, 1))
_INNER = (LEFT * _SIGNS).reshape(4, 16)
_HADAMARD = np.array([[1.0, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
# Four products of Hadamard transforms give the quaternion product with all signs positive.
# Four more, of these single components, put the signs right.
_SINGLES = ((0, 0), (3, 2), (1, 3), (2, 1))
_COMBINE = np.hstack([_HADAMARD / 4, -2 * np.eye(4)]) * -_SIGNS
_EIGHT_FROM = 80
_TILE_ROWS = 256


def from_entries(a: Real) -> Real:
    """Convert `(m, n, 4)` to planes."""
    return np.ascontiguousarray(a.swapaxes(1, 2))


def adjoint(a: Real) -> Real:
    """Return the conjugate transpose."""
    result = np.empty(a.shape[::-1])
    for i in range(0, len(a), 64):
        np.multiply(a[i : i + 64].T, _SIGNS, out=result[:, :, i : i + 64])
    return result


def real_form(a: Real) -> Real:
    """Return the real `4m × 4k` matrix that multiplies planes from the left as `a` does."""
    m, _, k = a.shape
    blocks: Real = a.swapaxes(1, 2)[:, None] @ LEFT
    return blocks.reshape(4 * m, 4 * k)


def product(a: Real, b: Real, *, lower: bool = False) -> Real:
    """Return `A B`. With `lower`, A is taken to be lower triangular and half the work is saved.

    Large products take 8 real `gemm`s and not 16. The Hadamard transform is orthogonal, so the
    error stays at rounding level in norm, though no longer component by component.
    """
    m, (k, _, n) = len(a), b.shape
    if min(m, k, n) < _EIGHT_FROM:
        return (real_form(a) @ b.reshape(4 * k, n)).reshape(m, 4, n)
    tiles = max(-(-m // _TILE_ROWS), min(m // 96, 10) if lower else 1)
    rows = -(-m // tiles)
    mixed_b = _HADAMARD @ b
    result, buffer = np.empty((m, 4, n)), np.empty((rows, 8, n))
    for start in range(0, m, rows):
        depth = start + rows if lower else k
        tile = a[start : start + rows, :, :depth]
        if tile.strides[2] != tile.itemsize:  # BLAS needs each row in one piece
            tile = tile.copy()
        mixed, terms = _HADAMARD @ tile, buffer[: len(tile)]
        for c, (i, j) in enumerate(_SINGLES):
            np.matmul(mixed[:, c], mixed_b[:depth, c], out=terms[:, c])
            np.matmul(tile[:, i], b[:depth, j], out=terms[:, 4 + c])
        np.matmul(_COMBINE, terms, out=result[start : start + rows])
    return result


def wide_product(a: Real, b: Real, out: Real, *, lower: bool = False) -> None:
    """Write `A B` to `out`, which may be `b`, on all cores and with little extra memory."""

    def panel(columns: slice) -> None:
        out[:, :, columns] = product(a, b[:, :, columns], lower=lower)

    in_panels(panel, b.shape[2])


def inner(a: Real, b: Real) -> Real:
    """Return `A* B` for tall, narrow matrices."""
    (k, _, m), n = a.shape, b.shape[2]
    pairs = (a.reshape(k, 4 * m).T @ b.reshape(k, 4 * n)).reshape(4, m, 4, n)
    result: Real = _INNER @ pairs.swapaxes(0, 1).reshape(m, 16, n)
    return result


def lower_half(a: Real) -> Real:
    """Return, as planes, the lower triangular L with `L + L*` the Hermitian `(n, n, 4)` matrix."""
    n = len(a)
    half = np.zeros((n, 4, n))
    for start in range(0, n, 64):
        stop = min(n, start + 64)
        half[start:stop, :, :stop] = a[start:stop, :stop].swapaxes(1, 2)
        mask = np.tri(stop - start) - np.eye(stop - start) / 2
        half[start:stop, :, start:stop] *= mask[:, None]
    return half
