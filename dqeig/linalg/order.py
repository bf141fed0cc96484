"""Which eigenvalues are wanted, and in what order."""

from typing import NamedTuple

import numpy as np

from dqeig.algebra.arrays import Index, Real
from dqeig.linalg.groups import equalized

WHICH = ("largest", "smallest", "dominant")
NEAREST = "nearest"


class Wanted(NamedTuple):
    """The first k pairs in an order of `WHICH`, or the k `NEAREST` to a shift."""

    k: int
    which: str
    shift: float = 0.0

    @classmethod
    def of(cls, k: int, which: str, shift: float | None) -> "Wanted":
        """Return what a request wants. A shift takes the place of `which`."""
        return cls(k, which) if shift is None else cls(k, NEAREST, shift)

    @property
    def one_sided(self) -> bool:
        """Whether the order is that of the dual numbers, or its reverse."""
        return self.which in ("largest", "smallest")

    def distance(self, standard: Real) -> Real:
        """Return numbers that are smaller for the standard parts that are wanted more."""
        if self.which == NEAREST:
            return np.abs(standard - self.shift)
        if self.which == "dominant":
            return -np.abs(standard)
        return standard if self.which == "smallest" else -standard

    def among_equals(self, standard: float, resolution: float) -> str:
        """Return the order of `WHICH` that the dual parts follow at one standard part."""
        if self.which == "dominant" and abs(standard) > resolution:
            return "largest" if standard > 0 else "smallest"
        return "largest" if self.which == NEAREST else self.which

    def rank_ungrouped(self, values: Real, resolutions: Real) -> Index:
        """Rank eigenvalues whose equal standard parts may still differ by their resolutions."""
        grouped = np.stack([equalized(values[:, 0], resolutions), values[:, 1]], axis=1)
        return self.rank(grouped, resolutions)

    def rank(self, values: Real, resolutions: Real) -> Index:
        """Return the indices of `(m, 2)` eigenvalues, the most wanted first.

        Members of a group must have one standard part. `dominant` orders by the dual number |λ|.
        Of two standard parts equally near a shift, the larger goes first.
        """
        standard, dual = values[:, 0], values[:, 1]
        if self.one_sided:
            order = np.lexsort((dual, standard) if self.which == "smallest" else (-dual, -standard))
            return order
        if self.which == NEAREST:
            # A far shift would round the distances, and orders as the nearest end does.
            shift = np.clip(self.shift, standard.min(), standard.max())
            return np.lexsort((-dual, -standard, equalized(np.abs(standard - shift), resolutions)))
        vanishes = np.abs(standard) <= resolutions
        size = equalized(np.where(vanishes, 0.0, np.abs(standard)), resolutions)
        return np.lexsort((-np.where(vanishes, np.abs(dual), np.sign(standard) * dual), -size))
