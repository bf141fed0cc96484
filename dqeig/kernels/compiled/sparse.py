"""Sparse Hermitian matrices whose entries are quaternions, or real blocks of side 1, 3, 4 or 6."""

from dataclasses import dataclass

import numpy as np

from dqeig.algebra.arrays import Index, Real
from dqeig.kernels import level
from dqeig.kernels.compiled.ordering import elimination_order
from dqeig.kernels.pattern import Pattern
from dqeig.kernels.portable import sparse as portable
from dqeig.kernels.portable.sparse import Factor, Step
from dqeig.kernels.progress import Progress, quiet
from dqeig.kernels.threads import threads_for

FACTOR_MEMORY = 1.0
pivoted_solver = portable.pivoted_solver


def recurrence(pattern: Pattern, entries: Real) -> Step:
    matrix = pattern.starts, pattern.columns, np.ascontiguousarray(entries)
    threads = threads_for(entries.size)

    def step(x: Real, y: Real, factor: float, shifts: Real, keep: float) -> None:
        level.native.sparse_product(*matrix, x, y, factor, shifts, keep, threads)

    return step


@dataclass(frozen=True)
class Structure(portable.Structure):
    tree: Index  # three rows: the order of elimination, its inverse, and each column's parent
    offsets: Index  # where each column of L starts


def analyse(pattern: Pattern, most: int) -> Structure | None:
    tree, offsets = np.empty((3, pattern.n), np.int32), np.empty(pattern.n + 1, np.int64)
    tree[0] = elimination_order(pattern)
    if not level.native.analyse(pattern.starts, pattern.columns, tree, offsets, most):
        return None
    counts = np.diff(offsets).astype(np.float64)
    return Structure(pattern, int(offsets[-1]), float(np.square(counts).sum()) / 2, tree, offsets)


def factorise(
    structure: Structure, entries: Real, shift: float = 0, sign: int = 0, progress: Progress = quiet
) -> Factor | None:
    pattern, quaternions = structure.pattern, entries.ndim == 2
    kernels = getattr(level.native, "quaternion" if quaternions else f"real{entries.shape[1]}")
    size = 4 if quaternions else entries.shape[1] ** 2
    factors = (
        structure.tree,
        structure.offsets,
        np.empty(structure.fill, np.int32),
        np.empty((structure.fill, size)),
        np.empty((pattern.n, 1 if quaternions else size)),
    )
    matrix = pattern.starts, pattern.columns, np.ascontiguousarray(entries).reshape(-1, size)
    threads = threads_for(size * structure.fill)
    negative, growth = kernels.factorise(*matrix, shift, sign, *factors, threads, progress)

    def solve(b: Real) -> Real:
        x = np.empty(b.shape)
        kernels.solve(*factors, b, x, threads)
        return x

    return None if negative < 0 else Factor(solve, negative, growth)
