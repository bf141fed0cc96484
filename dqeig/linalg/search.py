"""Find every standard eigenvector at one end of a spectrum, repeated ones included.

Lanczos sees one vector of each eigenspace. So the search runs in rounds: it locks what a round
finds, and starts the next from a fresh random vector on the complement. It ends when a round shows
that the complement's best eigenvalue is clear of the group that holds the k-th one.
"""

from dataclasses import dataclass, field

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.algebra.matrix import inner, matmul
from dqeig.linalg import planes
from dqeig.linalg.correction import is_scalar
from dqeig.linalg.eigh import quaternion_eigh
from dqeig.linalg.gram_schmidt import orthonormal_subset, project_out
from dqeig.linalg.groups import group_bounds
from dqeig.linalg.krylov import Budget, Transform, complement, leading, score
from dqeig.linalg.operators import Map, Part, apply_columns, norm_estimate

# A vector missed by the last round would have had to start this much smaller than its
# neighbour, in all four components: a chance of about 3 / _MARGIN⁴.
_MARGIN = 50
_SAMPLE = 6
_ALIKE = 1e-12


class GroupTooLargeError(Exception):
    """The group that k cuts through has more members than the search may hold."""


@dataclass
class Search:
    """The state of one search. `values` and `basis` hold what is locked so far."""

    standard: Part
    dual: Part
    which: str
    k: int
    rivals: Real  # scores of pairs known from elsewhere, which count towards k
    width: float  # standard eigenvalues this close are equal
    norm: float
    most: int
    budget: Budget
    rng: np.random.Generator
    values: Real = field(init=False)
    basis: Real = field(init=False)
    neighbour: Real = field(init=False)  # roughly, the first eigenvector beyond those locked
    floor: float = 0.0  # the dual residual that members left out of a group may account for

    def __post_init__(self) -> None:
        self.values = np.empty(0)
        self.basis = self.neighbour = np.empty((self.standard.n, 0, 4))

    def run(self, transform: Transform) -> None:
        """Search to the end, or raise `OutOfStepsError` or `GroupTooLargeError`."""
        while True:
            project = complement(self.basis)
            apply = self.budget.counted(_deflated(transform, project))
            start = project(self.rng.standard_normal((self.standard.n, 4)))
            missing = self.k - len(self.values) - len(self.rivals)
            count = max(1, min(missing, 24))
            if missing <= 0:
                ceiling = transform.image(self._cutoff() - self.width)
                clear, start = _is_clear(apply, start, ceiling, transform)
                if clear:
                    self.neighbour = start[:, None]
                    return
            elif transform.start is not None and not len(self.values):
                start, count = transform.start, 1  # next to the shift, it dwarfs the others
            self._converge(apply, start, count, transform)
            if missing <= 0 and self._rest_of_group_is_alike():
                self.floor = 2 * _ALIKE * self.dual.frobenius
                return
            if len(self.values) > self.most:
                raise GroupTooLargeError

    def _converge(self, apply: Map, start: Real, count: int, transform: Transform) -> None:
        """Lock up to `count` more pairs.

        When a second copy of an eigenvalue has half converged, ARPACK can return that one. It is
        then polished with a basis too short for a copy to grow in.
        """
        tol = transform.noise(norm_estimate(apply, start, 3) if transform.inverts else 0.0)
        if count < 6:  # asked for a few, it returns copies of the first
            count = 1
        (low, high), size = self.standard.bounds, transform.basis_size
        for attempts_left in (3, 2, 1, 0):
            candidates = leading(apply, start, count, tol, size)[1]
            if transform.inverts:  # one more solve damps the errors that the matrix magnifies
                candidates = apply_columns(apply, candidates)
                candidates /= np.linalg.norm(candidates, axis=(0, 2), keepdims=True)
            values, vectors, errors = self._ritz_pairs(candidates)
            good = errors <= 2e-14 * (self.norm + high - low)
            start, count, size = vectors[:, errors.argmin()], 1, 6
            if good.any() or not attempts_left:
                good[errors.argmin()] = True
                self.values = np.concatenate([self.values, values[good]])
                self.basis = np.concatenate([self.basis, vectors[:, good]], axis=1)
                return

    def lock_guess(self, transform: Transform) -> None:
        """After a failure with nothing locked, lock a rough vector so that there is one to show."""
        if not len(self.values):
            start = self.rng.standard_normal((self.standard.n, 4))
            rough = leading(transform.apply, start, 1, 0.1, 12)[1]
            self.values, self.basis, _ = self._ritz_pairs(rough)

    def _cutoff(self) -> float:
        """Return the lowest score in the group that holds the k-th best."""
        scores = np.sort(np.concatenate([score(self.values, self.which), self.rivals]))[::-1]
        bounds = group_bounds(scores, self.width)
        return float(scores[bounds[np.searchsorted(bounds, self.k)] - 1])

    def _ritz_pairs(self, candidates: Real) -> tuple[Real, Real, Real]:
        """Return the values, vectors and residuals of the distinct new pairs among candidates."""
        candidates = project_out(self.basis, candidates)
        if np.linalg.norm(candidates, axis=(0, 2)).max() < 0.5:
            # Only locked vectors came back, so the operator vanishes on the complement.
            candidates = project_out(self.basis, self.rng.standard_normal(candidates.shape))
        fresh, _ = orthonormal_subset(candidates, candidates.shape[1], floor=0.3)
        image = apply_columns(self.standard, fresh)
        values, rotation = quaternion_eigh(inner(fresh, image))
        fresh, image = (matmul(x, rotation.swapaxes(1, 2)) for x in (fresh, image))
        return values, fresh, np.linalg.norm(image - fresh * values[:, None], axis=(0, 2))

    def _rest_of_group_is_alike(self) -> bool:
        """Tell whether the last group has one dual eigenvalue, so that any members will do.

        The locked members span a random subspace of it. If the dual part acts on that as a
        scalar, then with probability 1 it does so on the whole group.
        """
        last = self.values[-1]
        members = self.basis[:, np.abs(self.values - last) <= min(self.width, 1e-11 * self.norm)]
        if members.shape[1] < self.k + _SAMPLE:
            return False
        image = apply_columns(self.dual, members)
        noise = _ALIKE * self.dual.frobenius * (members.shape[1] / self.dual.n) ** 0.5
        return is_scalar(planes.from_entries(inner(members, image)), noise)


def _deflated(transform: Transform, project: Map) -> Map:
    """Map the locked vectors to 0. An inverse would magnify their traces, so those go first."""
    if transform.inverts:
        return lambda x: project(transform.apply(project(x)))
    return lambda x: project(transform.apply(x))


def _is_clear(apply: Map, start: Real, ceiling: float, transform: Transform) -> tuple[bool, Real]:
    """Tell whether all eigenvalues are below `ceiling` in magnitude.

    It converges no further than that takes, and also returns the leading vector as far as it got.
    """
    tol = 1e-2
    while True:
        values, vectors = leading(apply, start, 1, tol, transform.basis_size)
        top, start = abs(float(values[0])), vectors[:, 0]
        if top >= ceiling:
            return False, start
        floor = transform.noise(top)
        if _MARGIN * tol * top < ceiling - top or tol <= 2 * floor:
            return True, start
        tol = max(floor, tol / 1000, min(tol / 4, (ceiling - top) / top / (2 * _MARGIN)))
