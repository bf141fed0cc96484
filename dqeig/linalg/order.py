"""The three orders in which eigenvalues are picked."""

import numpy as np

from dqeig.algebra.arrays import EPS, Index, Real
from dqeig.algebra.dual import dual_abs, dual_argsort
from dqeig.linalg.groups import equalized

WHICH = ("largest", "smallest", "dominant")


def rank(values: Real, which: str, width: float = 0.0) -> Index:
    """Return the indices of `(k, 2)` eigenvalues, the most wanted first.

    Standard parts within `width`, or within rounding, count as equal, and dual parts then decide.
    """
    if not len(values):
        return np.empty(0, dtype=int)
    keys = values.copy()
    if which == "dominant":
        width = max(width, 64 * EPS * np.abs(values[:, 0]).max())
        keys[np.abs(keys[:, 0]) <= width, 0] = 0
        keys = dual_abs(keys)
    if width:
        keys = equalized(keys, width)
    return dual_argsort(keys if which == "smallest" else -keys)
