"""The one check of a matrix at the boundary: shape, finiteness, range and symmetry."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dqeig.algebra.arrays import DUAL, EPS, STANDARD, Real
from dqeig.algebra.matrix import conjugate_transpose
from dqeig.algebra.quaternion import CONJUGATE
from dqeig.algebra.sparse import Matrix, SparseMatrix, entries, plus_conjugate_transpose
from dqeig.errors import InputError
from dqeig.memory import require_memory

# Within this range no square of a norm, nor of a ratio of the two parts, leaves float64.
SMALLEST, LARGEST = 1e-60, 1e60
SCALAR_LAST = [3, 0, 1, 2, 7, 4, 5, 6]
_PARTS = (("standard", STANDARD), ("dual", DUAL))
_TILE = 64


@dataclass(frozen=True)
class Survey:
    """For each of the 8 components, the largest entry of `|A|` and of `|A − A*|`."""

    size: Real
    defect: Real

    def asymmetry(self) -> Real:
        """Return each part's defect relative to that part's own size."""
        size, defect = (a.reshape(2, 4).max(1) for a in (self.size, self.defect))
        ratios: Real = defect / np.where(size > 0, size, 1.0)
        return ratios


def _peaks(block: Real) -> Real:
    """Return each component's largest magnitude. Reducing whole rows first keeps SIMD busy."""
    rows = block.reshape(len(block), -1)
    peaks: Real = np.maximum(rows.max(0), -rows.min(0)).reshape(-1, 8).max(0)
    return peaks


def survey(matrix: Matrix) -> Survey:
    """Measure a float64 matrix, tile by tile so that no copy of it is made."""
    with np.errstate(all="ignore"):
        if isinstance(matrix, SparseMatrix):
            skew = plus_conjugate_transpose(matrix, -1.0).values
            return Survey(*(np.abs(a).max(0, initial=0.0) for a in (matrix.values, skew)))
        size, defect = np.zeros(8), np.zeros(8)
        signs = np.tile(CONJUGATE, (min(_TILE, len(matrix)), 1))
        whole = matrix.view("V64")
        for i in range(0, len(matrix), _TILE):
            for j in range(0, i + 1, _TILE):
                lower = matrix[i : i + _TILE, j : j + _TILE]
                mirror = whole[j : j + _TILE, i : i + _TILE].swapaxes(0, 1).copy().view(np.float64)
                mirror *= signs[: mirror.shape[1]]
                mirror -= lower
                size, defect = np.maximum(size, _peaks(lower)), np.maximum(defect, _peaks(mirror))
        # The defect bounds how far the upper triangle can exceed the lower.
        return Survey(np.maximum(size, defect - size), defect)


def rounding_level(dtype: np.dtype[Any]) -> float:
    """Return the relative asymmetry that rounding explains in a number type.

    The floor covers float64 entries that come from long sums, or from text with 15 digits.
    """
    if dtype.kind not in "fc":
        return 1e-12
    eps = float(np.finfo(dtype).eps)
    return max(1e-12, min(32 * eps, 2e-3))


def with_components(matrix: Matrix, order: list[int]) -> Matrix:
    """Return a copy with its 8 components taken in another order."""
    if isinstance(matrix, SparseMatrix):
        return SparseMatrix(matrix.n, matrix.row, matrix.col, matrix.values.take(order, axis=-1))
    return matrix.take(order, axis=-1)


def as_float_matrix(given: object, name: str) -> tuple[Matrix, float]:
    """Return a square matrix in contiguous float64, and the rounding level of its number type."""
    if isinstance(given, SparseMatrix):
        values = _as_float(given.values, name)
        return SparseMatrix(given.n, given.row, given.col, values), rounding_level(
            given.values.dtype
        )
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        raise InputError(f"{name} is a file name. Read the file with dqeig.load first.")
    if isinstance(given, np.ndarray) and np.any(getattr(given, "mask", False)):
        raise InputError(f"{name} has masked entries. Fill them first.")
    try:
        array = np.asarray(given)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    if array.ndim != 3 or array.shape[1:] != (len(array), 8) or not len(array):
        raise InputError(f"{name} has shape {array.shape}, and must be (n, n, 8) with n ≥ 1.")
    return _as_float(array, name), rounding_level(array.dtype)


def _as_float(array: Real, name: str) -> Real:
    if array.dtype != np.float64 or not array.flags.c_contiguous:
        require_memory(8 * array.size, f"A float64 copy of {name}")
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(array, dtype=np.float64)


def hermitian(
    given: object,
    name: str = "The matrix",
    *,
    symmetrize: bool = False,
    level: float = 0.0,
    origin: int = 0,
) -> Matrix:
    """Return `given` as a float64 Hermitian matrix, or raise `InputError`.

    Asymmetry within the rounding level (`level`, or that of the number type) is averaged away.
    `given` is never changed. Messages count rows and columns from `origin`.
    """
    matrix, own_level = as_float_matrix(given, name)
    level = max(level, own_level)
    found = survey(matrix)
    if not np.isfinite(found.size).all():
        flat = entries(matrix)
        for bad in np.flatnonzero(~np.isfinite(flat).all(1))[:1]:
            cause = "NaN" if np.isnan(flat[bad]).any() else "infinity"
            place = _place(matrix, bad, origin)
            raise InputError(f"{name} is not finite: entry {place} holds {cause}.")
    for label, part in _PARTS:
        size = found.size[part].max()
        if size != 0 and not SMALLEST <= size <= LARGEST:
            raise InputError(
                f"{name} is out of range: the largest entry of its {label} part is {size:.3g}, "
                f"and must lie between {SMALLEST:g} and {LARGEST:g}. Scale that part: its "
                "eigenvalues scale with it."
            )
    asymmetry = found.asymmetry()
    if asymmetry.max() > level and not symmetrize:
        raise _not_hermitian(matrix, name, int(np.argmax(asymmetry > level)), level, origin)
    if asymmetry.max() <= 4 * EPS:
        return matrix
    if isinstance(matrix, SparseMatrix):
        total = plus_conjugate_transpose(matrix, 1.0)
        return SparseMatrix(total.n, total.row, total.col, total.values / 2)
    require_memory(matrix.nbytes, f"The Hermitian part of {name}")
    mean: Real = np.multiply(matrix.swapaxes(0, 1), CONJUGATE, order="C")
    mean += matrix
    mean /= 2
    return mean


def _place(matrix: Matrix, index: int, origin: int) -> tuple[int, int]:
    if isinstance(matrix, SparseMatrix):
        return int(matrix.row[index]) + origin, int(matrix.col[index]) + origin
    return int(index) // len(matrix) + origin, int(index) % len(matrix) + origin


def _not_hermitian(matrix: Matrix, name: str, which: int, level: float, origin: int) -> InputError:
    label, part = _PARTS[which]
    if isinstance(matrix, SparseMatrix):
        skew: Matrix = plus_conjugate_transpose(matrix, -1.0)
    else:
        skew = matrix - conjugate_transpose(matrix)
    gaps = np.abs(entries(skew)[:, part]).max(1)
    i, j = _place(skew, int(gaps.argmax()), origin)
    against = "its own conjugate" if i == j else f"the conjugate of ({j}, {i})"
    remedy = "Pass --symmetrize (symmetrize=True) to solve (A + A*)/2."
    # Data rounded by hand is Hermitian in neither order, so compare the two.
    asymmetry = survey(matrix).asymmetry().max()
    if survey(with_components(matrix, SCALAR_LAST)).asymmetry().max() <= max(level, asymmetry / 50):
        remedy = (
            "It is Hermitian if read scalar last (x y z w): "
            "pass --scalar-last (dqeig.load(..., scalar_last=True))."
        )
    elif survey(with_components(matrix, [1, 2, 3, 0, 5, 6, 7, 4])).asymmetry().max() <= level:
        remedy = "It is Hermitian with each scalar moved one place on: leave out --scalar-last."
    return InputError(
        f"{name} is not Hermitian: in the {label} part, entry ({i}, {j}) differs from {against} "
        f"by {gaps.max():.2g} (counting from {origin}).\n{remedy}"
    )
