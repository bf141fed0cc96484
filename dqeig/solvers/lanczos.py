"""A few pairs of a large matrix, by a block method on each of its connected components."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dqeig.algebra.arrays import STANDARD, Index, Real
from dqeig.algebra.sparse import Matrix, SparseMatrix
from dqeig.kernels.threads import serial_blas
from dqeig.linalg.doubts import Merge, Split, warnings_about
from dqeig.linalg.groups import equalized
from dqeig.linalg.order import Wanted
from dqeig.linalg.scales import Scales, part_norms
from dqeig.linalg.sparse.component import SEARCH_BYTES, Answer, Task, measure, solve_component
from dqeig.linalg.sparse.components import diagonal_blocks
from dqeig.linalg.sparse.iteration import block_size
from dqeig.linalg.sparse.operators import part_of
from dqeig.memory import require_memory
from dqeig.solvers.check import with_components
from dqeig.solvers.request import Eigenpairs, Request

_PACK = 32  # smaller components are solved together, in blocks of about this order


class _Pair(NamedTuple):
    value: Real
    resolution: float
    rows: Index
    vector: Real
    converged: bool


@dataclass
class _Best:
    """The best pairs so far, gathered from the components."""

    wanted: Wanted
    pairs: list[_Pair] = field(default_factory=list)
    splits: list[Split] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    steps: int = 0

    def standard_parts(self) -> Real:
        """Return them as their own components gave them."""
        return np.array([pair.value[0] for pair in self.pairs])

    def resolutions(self) -> Real:
        return np.array([pair.resolution for pair in self.pairs])

    def values(self) -> Real:
        """Return the eigenvalues, with one standard part for a group that spans components."""
        duals = [pair.value[1] for pair in self.pairs]
        return np.stack([equalized(self.standard_parts(), self.resolutions()), duals], axis=1)

    def offer(self, answer: Answer, rows: Index) -> None:
        """Keep the best k of the pairs so far and a component's."""
        found = answer.pairs
        assert found.vectors is not None
        for j, value in enumerate(found.values):
            vector = found.vectors[:, j]
            self.pairs.append(_Pair(value, found.resolutions[j], rows, vector, answer.converged[j]))
        if self.pairs:
            order = self.wanted.rank(self.values(), self.resolutions())
            self.pairs = [self.pairs[j] for j in order[: self.wanted.k]]
        self.splits += found.splits
        self.merges += found.merges
        self.steps += answer.steps
        if answer.failure:
            self.failures.append(answer.failure)


def _blocks(matrix: Matrix) -> Iterator[tuple[Index, Matrix]]:
    if isinstance(matrix, SparseMatrix):
        yield from diagonal_blocks(matrix, _PACK)
    else:
        yield np.arange(len(matrix)), matrix


def _dual_part_alone(matrix: Matrix, request: Request, wanted: Wanted) -> Eigenpairs:
    """Solve a matrix whose standard part is 0. It is one group, and Q is the dual part."""
    swapped = with_components(matrix, [4, 5, 6, 7, 0, 1, 2, 3])
    found = lanczos(swapped, replace(request, which=wanted.among_equals(0, 0), cluster_tol=None))
    return replace(found, values=found.values[:, ::-1].copy())


def lanczos(matrix: Matrix, request: Request, *, shift: float | None = None) -> Eigenpairs:
    """A few pairs of a large matrix, dense or sparse, from one end or nearest --shift.

    It takes any Hermitian matrix, and finds repeated eigenvalues too. A sparse one is split into
    its connected components, and each is factorised where that is less work than products alone.
    """
    with serial_blas():
        return _solve(matrix, request, Wanted.of(request.k, request.which, shift))


def _solve(matrix: Matrix, request: Request, wanted: Wanted) -> Eigenpairs:
    n = len(matrix)
    copies = 0 if isinstance(matrix, SparseMatrix) else matrix.nbytes / 2
    needed = copies + SEARCH_BYTES * n * block_size(wanted.k)
    require_memory(needed, f"Finding {wanted.k} pairs of order {n}", "Ask for fewer.")
    norms = part_norms(matrix)
    if norms[1] and not norms[0]:
        return _dual_part_alone(matrix, request, wanted)
    rng, standard = np.random.default_rng([request.seed, 2]), part_of(matrix, STANDARD)
    extent = measure(standard, rng)
    scales = Scales(matrix, extent.norm or 1.0, *norms, request.cluster_tol)
    task = Task(wanted, scales, request.tol, request.max_iter, request.report, rng)
    best = _Best(wanted)
    for rows, block in _blocks(matrix):
        measured = (standard, extent) if block is matrix else None
        for answer in solve_component(block, task, best.standard_parts(), measured):
            best.offer(answer, rows)

    vectors = np.zeros((n, len(best.pairs), 8))
    for j, pair in enumerate(best.pairs):
        vectors[pair.rows, j] = pair.vector
    flags = np.array([pair.converged and not best.failures for pair in best.pairs])
    warnings = warnings_about(best.standard_parts(), best.splits, best.merges, scales)
    if best.failures:
        warnings.append(f"lanczos did not converge, and pairs may be missing: {best.failures[0]}.")
    elif not flags.all():
        warnings.append("lanczos did not converge on the dual parts.")
    return Eigenpairs(best.values(), vectors, flags, best.steps, warnings)
