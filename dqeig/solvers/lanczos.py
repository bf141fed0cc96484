"""A few pairs from one end of the spectrum, by Lanczos with locking."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dqeig.algebra.arrays import DUAL, Index, Mask, Real
from dqeig.algebra.hermitian import with_components
from dqeig.algebra.sparse import Matrix, SparseMatrix, dense
from dqeig.linalg.blocks import diagonal_blocks
from dqeig.linalg.correction import Decomposition, decompose
from dqeig.linalg.factor import worth_factorising
from dqeig.linalg.groups import Scales, equalized, relative_width
from dqeig.linalg.krylov import Budget, OutOfStepsError, inverse_transform, plain_transform, score
from dqeig.linalg.operators import (
    DensePart,
    Part,
    SparsePart,
    dual_apply,
    norm_estimate,
    split_parts,
)
from dqeig.linalg.order import rank
from dqeig.linalg.partial import correct
from dqeig.linalg.residual import residual_norms
from dqeig.linalg.search import GroupTooLargeError, Search
from dqeig.linalg.threads import serial_blas
from dqeig.memory import fits, require_memory
from dqeig.solvers.eddcam import eddcam_bytes
from dqeig.solvers.request import Eigenpairs, Request

MAX_ITER = 20_000
_SMALL = 32  # a block this small is no larger than its Krylov basis would be
_LARGEST_GROUP = 300


class _Pair(NamedTuple):
    value: Real
    members: Index
    vector: Real
    converged: bool


@dataclass
class _Run:
    """One solve: the best pairs so far, gathered from the matrix's diagonal blocks."""

    request: Request
    norm: float
    width: float
    rng: np.random.Generator
    best: list[_Pair] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    iterations: int = 0
    complete: bool = True

    def values(self) -> Real:
        return np.array([pair.value for pair in self.best]).reshape(-1, 2)

    def offer(self, found: Decomposition, members: Index, converged: Mask) -> None:
        """Keep the best k of the pairs so far and these."""
        assert found.vectors is not None
        for j in rank(found.values, self.request.which)[: self.request.k]:
            vector = found.vectors[:, j].copy()
            self.best.append(_Pair(found.values[j], members, vector, converged[j]))
        order = rank(self.values(), self.request.which, self.width)[: self.request.k]
        self.best = [self.best[j] for j in order]
        self.warnings += found.warnings

    def solve_whole(self, members: Index, block: Matrix) -> None:
        """Solve a block whose Krylov basis would span most of it."""
        n = len(block)
        require_memory(eddcam_bytes(n), f"Finding so many pairs of order {n}", "Ask for fewer.")
        found = decompose(dense(block), self.width / self.norm, True, self.norm)
        self.offer(found, members, np.ones(n, dtype=bool))

    def solve_block(self, members: Index, block: Matrix, parts: tuple[Part, Part]) -> None:
        """Search one connected block, from both ends where the wanted pairs may be at either."""
        n, k, which = len(block), self.request.k, self.request.which
        if n <= max(2 * _SMALL, 4 * k):
            return self.solve_whole(members, block)
        invert = isinstance(block, SparseMatrix) and worth_factorising(n, block.row, block.col)
        ends = ["largest", "smallest"] if invert and which == "dominant" else [which]
        before = list(self.best)
        try:
            for end in ends:
                with serial_blas():  # NumPy's and SciPy's threads would spin against each other
                    self.search_end(members, parts, end, invert)
        except (GroupTooLargeError, OutOfStepsError):
            self.best = before
            self.solve_whole(members, block)
        return None

    def search_end(self, members: Index, parts: tuple[Part, Part], end: str, invert: bool) -> None:
        """Offer a block's best pairs at one end."""
        request, (standard, dual) = self.request, parts
        n, k = standard.n, request.k
        rivals = score(self.values()[:, 0], request.which)
        if len(rivals) == k and score(np.array(standard.bounds), end).max() < (
            rivals.min() - self.width
        ):
            return
        limit = k * (request.max_iter or MAX_ITER)
        # A dense matrix is decomposed whole once the steps have cost several times as much.
        can_switch = (
            isinstance(standard, DensePart) and not request.max_iter and fits(eddcam_bytes(n))
        )
        budget = Budget(
            5 * n + 1000 if can_switch else limit, lambda used: request.report(f"step {used}")
        )
        # Past this size a group is found faster, and in no more memory, with all other pairs.
        whole_from = n // 4 if isinstance(standard, SparsePart) else k + 16
        most = min(whole_from, k + _LARGEST_GROUP)
        while not fits(256 * n * most) and most > k:
            most = max(k, most // 2)
        search = Search(
            standard, dual, end, k, rivals, self.width, self.norm, most, budget, self.rng
        )
        transform = plain_transform(standard, end, self.norm)
        try:
            if invert and isinstance(standard, SparsePart):
                transform = inverse_transform(standard, end, self.norm, budget, self.rng)
            search.run(transform)
        except OutOfStepsError:
            if can_switch:
                raise
            self.fail(f"its {budget.used} steps ran out. Raise --max-iter, or use --method eddcam")
            search.lock_guess(transform)
        except GroupTooLargeError:
            if most == whole_from:
                self.iterations += budget.used
                raise
            self.fail(f"k cuts through over {most - k} equal standard parts. Use --method eddcam")
        if len(search.values):
            budget.limit = limit
            scales = Scales(n, self.norm, standard.frobenius, dual.frobenius)
            tol = request.tol / 4 if request.tol else 1e-12 * dual.frobenius / n**0.5
            found = correct(search, scales, tol, transform.apply if transform.inverts else None)
            if end != request.which:  # each end of a dominant search keeps to its own side of 0
                found = found.select((found.values[:, 0] < -self.width) == (end == "smallest"))
            self.offer(found, members, self.converged(parts, found))
        self.iterations += budget.used

    def converged(self, parts: tuple[Part, Part], found: Decomposition) -> Mask:
        """Check each pair's residual, allowing for the spread of a merged group."""
        x = found.vectors
        assert x is not None
        standard, dual = residual_norms(dual_apply(parts, x), x, found.values).T
        slack = 10 * self.width if self.request.cluster_tol else 0.0
        slope = np.linalg.norm(x[..., DUAL], axis=(0, 2))
        limit = 1e-10 * self.norm + slack
        dual_limit = (1e-10 + slack / self.norm) * parts[1].frobenius + limit * slope
        met: Mask = (standard <= limit) & (dual <= dual_limit)
        if self.request.tol:
            met = np.hypot(standard, dual) <= self.request.tol + slack * (1 + slope)
        return met

    def fail(self, reason: str) -> None:
        self.complete = False
        self.warnings.append(f"lanczos did not converge, and pairs may be missing: {reason}.")


def _blocks(matrix: Matrix) -> Iterator[tuple[Index, Matrix]]:
    if isinstance(matrix, SparseMatrix):
        yield from diagonal_blocks(matrix, _SMALL)
    else:
        yield np.arange(len(matrix)), matrix


def lanczos(matrix: Matrix, request: Request) -> Eigenpairs:
    """A few pairs from one end of a large matrix, dense or sparse. Finds repeated ones too.

    It takes any Hermitian matrix. A sparse one is split into its connected components, and is
    factorised where its graph has small separators.
    """
    n, k = len(matrix), request.k
    copies = 0 if isinstance(matrix, SparseMatrix) else matrix.nbytes
    require_memory(copies + 256 * n * (k + 8), f"Finding {k} pairs of order {n}", "Ask for fewer.")
    rng, parts = np.random.default_rng([request.seed, 2]), split_parts(matrix)
    if parts[1].frobenius and not parts[0].frobenius:
        # All n standard parts are equal, and the dual part's own eigenvectors are the answer.
        found = lanczos(with_components(matrix, [4, 5, 6, 7, 0, 1, 2, 3]), request)
        return replace(found, values=found.values[:, ::-1].copy())
    with serial_blas():
        norm = norm_estimate(parts[0], rng.standard_normal((n, 4))) or 1.0
    run = _Run(request, norm, relative_width(request.cluster_tol, n) * norm, rng)
    for members, block in _blocks(matrix):
        run.solve_block(members, block, parts if block is matrix else split_parts(block))

    vectors = np.zeros((n, len(run.best), 8))
    for j, pair in enumerate(run.best):
        vectors[pair.members, j] = pair.vector
    flags = np.array([pair.converged and run.complete for pair in run.best])
    if run.complete and not flags.all():
        run.warnings.append(
            "lanczos did not converge on the dual parts. Raise --max-iter or --tol, or use "
            "--method eddcam."
        )
    return Eigenpairs(
        equalized(run.values(), run.width),
        vectors,
        converged=flags,
        iterations=run.iterations,
        warnings=list(dict.fromkeys(run.warnings)),
    )
