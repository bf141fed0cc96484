"""A block of orthonormal vectors, and the best approximate eigenpairs in its span."""

from dataclasses import dataclass

import numpy as np

from dqeig import kernels
from dqeig.algebra.arrays import EPS, Index, Real
from dqeig.algebra.matrix import hermitian_part, inner, matmul
from dqeig.linalg.order import NEAREST, Wanted
from dqeig.linalg.sparse.operators import Operator, column_norms


def orthonormalized(x: Real, rng: np.random.Generator) -> Real:
    """Return an orthonormal basis of the columns. Directions that they lack are drawn at random."""
    while True:
        gram = hermitian_part(inner(x, x))
        norms = np.sqrt(gram[..., 0].diagonal())
        if not (norms > 0).all():
            x[:, norms == 0] = rng.standard_normal(x[:, norms == 0].shape)
            continue
        sizes, rotation = kernels.dense.eigh(gram / np.outer(norms, norms)[..., None])
        weights = np.outer(1 / norms, np.maximum(sizes, 4 * EPS * sizes[0]) ** -0.5)
        x = matmul(x, rotation * weights[..., None])
        if sizes[-1] > 0.1 * sizes[0]:
            return x


@dataclass(frozen=True)
class Ritz:
    """Ritz pairs, the most wanted first. `misfit` holds `A x − x θ`, and `residuals` its norms."""

    values: Real
    vectors: Real
    misfit: Real
    residuals: Real
    distances: Real

    def take(self, indices: Index) -> "Ritz":
        """Return some of the pairs, in the order given."""
        vectors, misfit = self.vectors.take(indices, axis=1), self.misfit.take(indices, axis=1)
        return Ritz(
            self.values[indices], vectors, misfit, self.residuals[indices], self.distances[indices]
        )


def rayleigh_ritz(operator: Operator, basis: Real, wanted: Wanted) -> Ritz:
    """Return the Ritz pairs of an orthonormal basis."""
    values, rotation = kernels.dense.eigh(hermitian_part(inner(basis, operator(basis))))
    order = np.argsort(wanted.distance(values), kind="stable")
    values, vectors = values[order], matmul(basis, rotation[:, order])
    misfit = operator.shifted(vectors, values)
    residuals, distances = column_norms(misfit), wanted.distance(values)
    if wanted.which != NEAREST:
        return Ritz(values, vectors, misfit, residuals, distances)
    # A mixture from both sides of the shift has a Ritz value near it, and its residual shows that.
    distances = np.hypot(distances, residuals)
    return Ritz(values, vectors, misfit, residuals, distances).take(np.argsort(distances))
