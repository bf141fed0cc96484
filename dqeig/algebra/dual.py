"""Dual numbers `a + b ε`, held as `[a, b]` on the last axis."""

import numpy as np

from dqeig.algebra.arrays import Index, Mask, Real


def dual_multiply(a: Real, b: Real) -> Real:
    """Return `a b`.

    >>> dual_multiply(np.array([2.0, 3.0]), np.array([5.0, 7.0])).tolist()
    [10.0, 29.0]
    """
    return np.stack([a[..., 0] * b[..., 0], a[..., 0] * b[..., 1] + a[..., 1] * b[..., 0]], -1)


def dual_divide(a: Real, b: Real) -> Real:
    """Return `a / b`. Where both standard parts are 0 the dual part is free, and is set to 0."""
    shifted = ((a[..., 0] == 0) & (b[..., 0] == 0))[..., None]
    a, b = np.where(shifted, a[..., ::-1], a), np.where(shifted, b[..., ::-1], b)
    if np.any(b[..., 0] == 0):
        raise ZeroDivisionError("the quotient of these dual numbers is not defined")
    ratio = a[..., 0] / b[..., 0]
    return np.stack([ratio, (a[..., 1] - ratio * b[..., 1]) / b[..., 0]], -1)


def dual_abs(a: Real) -> Real:
    """Return `|a|`, a dual number."""
    return np.where(dual_less(a, np.zeros(2))[..., None], -a, a)


def dual_less(a: Real, b: Real) -> Mask:
    """Return `a < b`: standard parts decide, and dual parts break ties."""
    return np.where(a[..., 0] == b[..., 0], a[..., 1] < b[..., 1], a[..., 0] < b[..., 0])


def dual_argsort(a: Real) -> Index:
    """Return the indices that put a `(k, 2)` list of dual numbers in ascending order."""
    return np.lexsort((a[:, 1], a[:, 0]))
