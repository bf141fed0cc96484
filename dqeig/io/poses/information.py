"""Information matrices, written as g2o has them: the upper triangle by rows, translation first."""

import numpy as np

from dqeig.algebra.arrays import Mask, Real
from dqeig.io.poses.kinds import COVARIANCE

_FROM_TORO = (0, 1, 4, 2, 5, 3)  # TORO's order is xx, xy, yy, θθ, xθ, yθ


def identity(side: int, weight: float = 1.0) -> list[str]:
    """Return a multiple of the identity."""
    return [repr(weight) if j == i else "0" for i in range(side) for j in range(i, side)]


def _symmetric(triangles: Real) -> Real:
    side = 3 if triangles.shape[-1] == 6 else 6
    rows, columns = np.triu_indices(side)
    places = np.empty((side, side), dtype=int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return triangles[..., places]


def converted(form: str, fields: list[str], numbers: list[float]) -> tuple[list[str], bool]:
    """Return a planar TORO or covariance matrix as g2o's, and whether it was g2o's already."""
    in_g2o_order = numbers[2] <= 0 < numbers[5]
    if form != COVARIANCE:
        return (fields, True) if in_g2o_order else ([fields[i] for i in _FROM_TORO], False)
    covariance = np.array(numbers if numbers[5] > 0 else [numbers[i] for i in _FROM_TORO])
    with np.errstate(all="ignore"):
        try:
            inverse = np.linalg.inv(_symmetric(covariance))[np.triu_indices(3)]
        except np.linalg.LinAlgError:
            inverse = np.zeros(6)
    return list(map(repr, (np.where(np.isfinite(inverse), inverse, 0) + 0.0).tolist())), False


def _by_cofactors(blocks: Real) -> tuple[Real, Mask]:
    """Return the inverses' diagonals, for blocks with a unit diagonal and a side of at most 3.

    They hold for the blocks that the mask marks, which are definite and far from singular.
    """
    side = blocks.shape[1]
    full = np.zeros((len(blocks), 3, 3))
    full[:, :side, :side] = blocks
    opposite = full[:, [1, 0, 0], [2, 2, 1]]
    cofactors = 1 - np.square(opposite)
    determinants = cofactors.sum(1) - 2 + 2 * opposite.prod(1)
    safe = (determinants > 1e-3) & (cofactors > 0).all(1) & (blocks.diagonal(0, 1, 2) > 0).all(1)
    return cofactors[:, :side] / determinants[:, None], safe


def _trace_of_inverse(blocks: Real) -> tuple[Real, Mask]:
    """Return that trace, or NaN unless the diagonal is positive, and which blocks are definite."""
    diagonal = np.einsum("mii->mi", blocks)
    usable = (diagonal > 0).all(1)
    with np.errstate(all="ignore"):
        # Scaling to a unit diagonal keeps the digits of entries of very different sizes.
        roots = np.sqrt(np.where(usable[:, None], diagonal, 1.0))
        scaled = np.clip(blocks / roots[:, :, None] / roots[:, None], -1e10, 1e10)
        inverse_diagonal, definite = _by_cofactors(scaled)
        hard = np.flatnonzero(~definite)
        values, vectors = np.linalg.eigh(scaled[hard])
        inverse_diagonal[hard] = (np.square(vectors) / values[:, None]).sum(2)
        traces = (inverse_diagonal / np.square(roots)).sum(1)
    usable[hard] &= np.abs(values).min(1) > 1e-15
    definite[hard] = values[:, 0] > 0
    return np.where(usable, traces, np.nan), definite


def edge_weights(triangles: Real, planar: Mask) -> tuple[Real, Real, Mask]:
    """Return each edge's κ and τ, which may be unusable, and whether its blocks are definite.

    `triangles` holds the edges' matrices one after another. The blocks that tie rotation to
    translation are ignored.
    """
    kappa, tau = np.empty((2, len(planar)))
    definite = np.empty(len(planar), dtype=bool)
    of_planar = planar.repeat(np.where(planar, 6, 21))
    for chosen, numbers, side, count in ((planar, of_planar, 2, 6), (~planar, ~of_planar, 3, 21)):
        if not chosen.any():
            continue
        matrices = _symmetric(triangles[numbers].reshape(-1, count))
        moving, moving_definite = _trace_of_inverse(matrices[:, :side, :side])
        turning, turning_definite = _trace_of_inverse(matrices[:, side:, side:])
        with np.errstate(all="ignore"):
            tau[chosen], kappa[chosen] = side / moving, (1 if side == 2 else 1.5) / turning
        definite[chosen] = moving_definite & turning_definite
    return kappa, tau, definite
