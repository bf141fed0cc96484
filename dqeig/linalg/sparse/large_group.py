"""The wanted members of a group that is too large to hold, such as that of a star's leaves.

With P the projection onto the group's eigenspace, its dual parts are the eigenvalues of
`P A_dual P` there. A second search, on that operator, finds the wanted ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.linalg.order import Wanted
from dqeig.linalg.sparse import krylov
from dqeig.linalg.sparse.filters import remove
from dqeig.linalg.sparse.iteration import Iteration, Setting, block_size
from dqeig.linalg.sparse.operators import Operator, Part, column_norms
from dqeig.linalg.sparse.subspace import orthonormalized, rayleigh_ritz

_ACCURACY = 1e-12  # of the dual parts, relative to the dual part's size


@dataclass(frozen=True)
class Eigenspace:
    """The eigenvectors whose residual at `value` is within `width`. `others` are not among them."""

    standard: Operator
    value: float
    width: float
    others: Real
    budget: krylov.Budget

    def solve(self, rhs: Real, tolerances: Real) -> Real:
        """Solve `(A − value) y = rhs` outside the eigenspace."""
        shifts = np.full(rhs.shape[1], self.value)
        return krylov.solve(
            lambda x: self.standard.shifted(x, shifts), rhs, tolerances, self.budget
        )

    def project(self, x: Real) -> Real:
        """Return `P x`."""
        tolerances, x = self.width * column_norms(x), remove(self.others, x.copy())
        shifts = np.full(x.shape[1], self.value)
        last = np.inf
        # Each pass stops well short of its own rounding, which the next one then sees.
        while True:
            misfit = self.standard.shifted(x, shifts)
            norms = column_norms(misfit)
            worst = np.max(norms / np.maximum(tolerances, 1e-300))
            if worst <= 1 or worst > last / 4:
                break
            x -= self.solve(misfit, np.maximum(tolerances / 2, 1e-7 * norms))
            last = worst
        return remove(self.others, x)


class _Compressed(Operator):
    """`P A_dual P` on the eigenspace, and `elsewhere` times the identity on its complement."""

    def __init__(self, space: Eigenspace, dual: Operator, elsewhere: float) -> None:
        self.space, self.dual, self.elsewhere = space, dual, elsewhere
        self.n, self.cost = dual.n, 20 * dual.cost

    def __call__(self, x: Real) -> Real:
        inside = self.space.project(x)
        image = self.space.project(self.dual.shifted(inside, np.full(x.shape[1], self.elsewhere)))
        image += self.elsewhere * x
        return image


def wanted_members(
    space: Eigenspace, dual: Part, wanted: Wanted, setting: Setting, looseness: float
) -> Real:
    """Return the standard vectors of a group's first pairs, in an order of their dual parts.

    `looseness` is the relative error that the user's own grouping allows in them.
    """
    start = orthonormalized(space.project(setting.random(block_size(wanted.k))), setting.rng)
    start = orthonormalized(space.project(start), setting.rng)
    size = float(column_norms(dual(start)).max())
    tolerance = max(_ACCURACY, looseness) * size
    plain = _Compressed(space, dual, 0.0)
    # Each vector is random in the whole eigenspace. If it is an eigenvector there, all are.
    trial = rayleigh_ritz(plain, start, wanted)
    if trial.residuals.max() + np.ptp(trial.values) <= tolerance / np.sqrt(dual.n):
        return start[:, : wanted.k]

    low, high, norm = krylov.extent(plain, setting.random(1), (-np.inf, np.inf))
    found = []
    for which in ("largest", "smallest") if wanted.which == "dominant" else (wanted.which,):
        far = low - 0.1 * norm if which == "largest" else high + 0.1 * norm
        extent = krylov.Extent(min(low, far), max(high, far), norm)
        own = replace(
            setting, operator=_Compressed(space, dual, far), rows=np.zeros(dual.n), extent=extent
        )
        search = Iteration(own, Wanted(wanted.k, which), start.copy())
        while search.ritz.residuals[: wanted.k].max() > 100 * max(tolerance, _ACCURACY * norm):
            search.advance(wanted.k)
        found.append(search.ritz.vectors[:, : wanted.k])
    basis = orthonormalized(
        space.project(orthonormalized(np.hstack(found), setting.rng)), setting.rng
    )
    return rayleigh_ritz(plain, basis, wanted).vectors[:, : wanted.k]
