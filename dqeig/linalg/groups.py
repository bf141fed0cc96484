"""Which standard eigenvalues count as equal, and when that choice decides the dual parts."""

import math
from dataclasses import dataclass

import numpy as np

from dqeig.algebra.arrays import EPS, Index, Real

# A gap this small next to its coupling, each relative to its own part's Frobenius norm, is
# flagged. Data typed to four decimals gives 4e-4 or less, and random matrices about 1/√n.
_SUSPECT_RATIO = 3e-3


def relative_width(cluster_tol: float | None, n: int) -> float:
    """Return `cluster_tol`, or its default: the spread that rounding gives equal eigenvalues."""
    return 100 * EPS * math.sqrt(n) if cluster_tol is None else cluster_tol


def group_bounds(values: Real, width: float) -> Index:
    """Cut sorted values where neighbours are more than `width` apart. Includes both ends."""
    cuts = np.flatnonzero(np.abs(values[1:] - values[:-1]) > width) + 1
    return np.concatenate([[0], cuts, [len(values)]])


def group_means(values: Real, bounds: Index) -> Real:
    """Replace each value by the mean of its group."""
    sizes = bounds[1:] - bounds[:-1]
    first = values[bounds[:-1]]
    offsets = np.add.reduceat(values - first.repeat(sizes), bounds[:-1])
    return np.repeat(first + offsets / sizes, sizes)


def equalized(eigenvalues: Real, width: float) -> Real:
    """Give `(k, 2)` eigenvalues whose standard parts are within `width` the same standard part."""
    result, order = eigenvalues.copy(), np.argsort(eigenvalues[:, 0])
    ascending = eigenvalues[order, 0]
    result[order, 0] = group_means(ascending, group_bounds(ascending, width))
    return result


def repeated(bounds: Index) -> list[slice]:
    """Return the groups with more than one member."""
    return [slice(bounds[g], bounds[g + 1]) for g in np.flatnonzero(bounds[1:] - bounds[:-1] > 1)]


def inverse_gaps(row_values: Real, column_values: Real) -> Real:
    """Return `1 / (λ_j − λ_i)`, and 0 within a group."""
    gaps: Real = column_values - row_values[:, None]
    np.reciprocal(gaps, out=gaps, where=gaps != 0)
    return gaps


@dataclass(frozen=True)
class Scales:
    """A matrix's order, the 2-norm of its standard part, and both parts' Frobenius norms."""

    n: int
    spectral: float
    standard: float
    dual: float

    @property
    def dual_noise(self) -> float:
        """The size of rounding errors in `U* A_dual U`."""
        return 32 * EPS * self.dual


def suspect_pairs(values: Real, coupling: Real, scales: Scales) -> list[tuple[float, float]]:
    """Return the `(λ_i, λ_j)` whose gap is tiny next to `coupling[i, j] = |Q_ij|`.

    In a consistent Laplacian `Q_ij` is the gap times the formation's extent, which can be n edge
    lengths, while `Q_ii` and `Q_jj` are about 0. Pairs of that kind are allowed n times more.
    """
    own = coupling.diagonal()
    consistent = np.maximum(own, own[:, None]) <= 0.02 * coupling
    limit = np.where(consistent, _SUSPECT_RATIO / scales.n, _SUSPECT_RATIO)
    gaps = values[:, None] - values
    close = (gaps > 0) & (gaps * scales.dual < limit * scales.standard * coupling)
    return [(values[i], values[j]) for i, j in zip(*np.nonzero(close), strict=True)]


def closeness_warnings(pairs: list[tuple[float, float]], scales: Scales) -> list[str]:
    """Describe suspect pairs, with a tolerance that merges them all."""
    if not pairs:
        return []
    high, low = max(pairs, key=lambda pair: pair[0] - pair[1])
    merging = 10.0 ** math.ceil(math.log10(2 * (high - low) / scales.spectral))
    others = len(set(pairs)) - 1
    more = f" ({others} more {'pair is' if others == 1 else 'pairs are'} as close)" * (others > 0)
    return [
        f"The standard eigenvalues {high:.10g} and {low:.10g} are only {high - low:.1e} apart"
        f"{more}, so their dual parts are unreliable. If they are meant to be equal, as in "
        f"rounded data, pass --cluster-tol {merging:.0e} (cluster_tol in Python)."
    ]


def spread_warnings(values: Real, means: Real, width: float, scales: Scales) -> list[str]:
    """Warn if a chain of small gaps has merged values that are far more than `width` apart."""
    moved = float(np.abs(values - means).max())
    if moved <= max(5 * width, 1e-10 * scales.spectral):
        return []
    return [
        f"--cluster-tol merged a chain of standard eigenvalues and moved one by {moved:.1e}. "
        "A smaller value keeps them apart."
    ]
