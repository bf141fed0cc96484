"""Filtered subspace iteration: filter a block of vectors, take its Ritz pairs, and repeat.

A filter magnifies each eigenvector at least as much as every less wanted one. So a block that
starts at random holds all copies of a repeated eigenvalue, up to its own size.
"""

import math
from dataclasses import dataclass

import numpy as np

from dqeig.algebra.arrays import EPS, Real
from dqeig.kernels.arrays import aligned_copy
from dqeig.linalg.order import NEAREST, Wanted
from dqeig.linalg.sparse.filters import Filter, InverseFilter, MatrixFilter, remove
from dqeig.linalg.sparse.inverse import Inverse
from dqeig.linalg.sparse.krylov import Budget, Extent, OutOfStepsError
from dqeig.linalg.sparse.operators import Operator, column_norms
from dqeig.linalg.sparse.subspace import Ritz, orthonormalized, rayleigh_ritz

_AT_ROUNDING = 50 * EPS  # a residual this small, relative to its rows, cannot be bettered
_NEAR_ROUNDING = 400 * EPS  # one this small is accepted once it has stopped falling
_LEAST_GAIN, _MOST_GAIN = math.log(1e3), math.log(1e7)  # that one round aims for
_RANGE = math.log(1e10)  # a round may not magnify one vector of the block this much beyond another
_SLOW_GAIN = 30  # a round that gains less than this is slow
_PATIENCE = 8  # slow rounds at the largest block, after which one that gains nothing ends it


@dataclass(frozen=True)
class Setting:
    """An operator, and what every iteration on it shares.

    `rows` holds the size of each row, which sets its rounding. `most` bounds the block's size.
    """

    operator: Operator
    rows: Real
    extent: Extent
    budget: Budget
    rng: np.random.Generator
    most: int

    def random(self, count: int) -> Real:
        """Return random columns."""
        return self.rng.random((self.operator.n, count, 4)) - 0.5


def block_size(k: int) -> int:
    """Return the size to start with for k pairs. The spare vectors set the rate of convergence."""
    return 2 * -(-(k + max(3, k // 2)) // 2)


class Iteration:
    """The block, and how far it has converged. The first `converged` Ritz pairs are final."""

    def __init__(
        self, setting: Setting, wanted: Wanted, start: Real, inverse: Inverse | None = None
    ) -> None:
        self.setting, self.wanted, self.inverse = setting, wanted, inverse
        self.work = 0.0  # in products of two quaternions
        self._slow_rounds = 0
        self._waits = 0  # rounds spent waiting for a stall at the level of a hub's rounding
        self._guess = 1.0  # scales the gap that is assumed where the block shows none
        self._restart(inverse.solve(start) if inverse else start)

    @property
    def size(self) -> int:
        """The number of vectors in the block."""
        return len(self.ritz.values)

    def _ritz_pairs(self, columns: Real) -> Ritz:
        n, size, _ = columns.shape
        self.work += size * (2 * self.setting.operator.cost + 6 * n * size)
        basis = orthonormalized(columns, self.setting.rng)
        return rayleigh_ritz(self.setting.operator, basis, self.wanted)

    def _restart(self, columns: Real) -> None:
        self.ritz = self._ritz_pairs(columns)
        self._forget()
        self._judge()

    def _forget(self) -> None:
        self._best = np.full(self.size, np.inf)  # each pair's least error so far
        self._idle = np.zeros(self.size)  # the gain that it has been given since then, in vain
        self._had = 0.0  # the gain that the whole block has been given

    def _spare(self, target: int) -> float:
        """Return how far the block reaches beyond one of its pairs."""
        return float(self.ritz.distances[-1] - self.ritz.distances[target])

    def _shows_no_gap(self, target: int) -> bool:
        """Tell whether the block, from one of its pairs on, may lie within one eigenspace."""
        residuals = self.ritz.residuals
        return bool(self._spare(target) <= max(residuals[target], 0.01 * residuals[-1]))

    def _judge(self) -> None:
        """Count the leading pairs whose residuals are as small as rounding lets them be."""
        ritz, setting = self.ritz, self.setting
        rows = np.minimum(setting.rows, 2 * setting.extent.norm)
        rows = np.maximum(rows, max(np.abs(ritz.values).max(), 1e-300))[:, None, None]
        # Each row is held to its own size, so that one heavy row does not excuse the others.
        self._errors = column_norms(ritz.misfit / rows)
        # A hub passes its rounding on to all of its neighbours.
        self._hubs = min(100.0, math.sqrt(rows.max() / np.median(rows)))
        moved = (self._errors < self._best / 2) | (self._errors > 10 * self._best)
        self._best[moved], self._idle[moved] = self._errors[moved], 0
        # Where eigenvalues are closer than a rounding-level residual shows, only a stall is proof.
        telling = ritz.residuals <= 1e-6 * (ritz.distances[-1] - ritz.distances[0])
        final = (self._errors <= _AT_ROUNDING) & (telling | (self._errors <= EPS))
        if (stalled := (self._idle >= _LEAST_GAIN) & ~final).any():
            floor = _NEAR_ROUNDING * column_norms(ritz.vectors * rows)
            near_rounding = self._errors <= self._hubs * _NEAR_ROUNDING
            final |= stalled & ((ritz.residuals <= floor) | near_rounding)
        self.converged = self.size if final.all() else int(final.argmin())

    def _filter(self, target: int, locked: Real) -> tuple[Filter, float]:
        """Return a filter for the pairs up to `target`, and the value that it may magnify most."""
        ritz, extent, inverse = self.ritz, self.setting.extent, self.inverse
        value, spare = ritz.values[target], self._spare(target)
        if inverse is None:
            usual_gap = 0.05 * (extent.high - extent.low)
        elif self.wanted.which == NEAREST:
            usual_gap = math.hypot(value - inverse.shift, ritz.residuals[target])
        else:
            usual_gap = abs(value - inverse.shift)
        if self._shows_no_gap(target):
            spare = max(spare, self._guess * usual_gap)
        spare = max(spare, 1e-7 * usual_gap, 1e-30 * extent.norm, 1e-200)
        if inverse:
            filter_ = InverseFilter(inverse, usual_gap + spare, locked)
            return filter_, max(ritz.values[locked.shape[1] :], key=filter_.rate)
        side = 1 if self.wanted.which == "smallest" else -1
        edge = value + side * spare
        best = extent.low if side > 0 else extent.high
        return MatrixFilter(self.setting.operator, extent, side, edge), best

    def _filter_round(self, target: int) -> None:
        ritz, first = self.ritz, self.converged
        locked = np.ascontiguousarray(ritz.vectors[:, :first])
        filter_, best = self._filter(target, locked)
        rates = np.array([filter_.rate(value) for value in ritz.values])
        needed = math.log(max(1.0, self._errors[first : target + 1].max() / EPS))
        gain, stop = min(max(needed, _LEAST_GAIN + 1), _MOST_GAIN), self.size
        # Once the spare vectors have had a round's gain, or are accurate, they serve as they are,
        # apart from any so close to the target that they would mix with it.
        accurate = ritz.residuals < 0.05 * self._spare(target)
        served = self._had >= gain or (self._had >= _LEAST_GAIN and accurate.all())
        if served and accurate[target]:
            close = ritz.distances - ritz.distances[target] <= 0.1 * ritz.residuals
            stop = int(np.flatnonzero(close)[-1]) + 1
        steps = math.ceil(min(gain / max(rates[target], 1e-9), filter_.most_steps))
        steps = max(1, min(steps, int(_RANGE / max(filter_.rate(best), 1e-9))))
        active = aligned_copy(ritz.vectors[:, first:stop])
        active = filter_.apply(active, steps, ritz.values[target], self.setting.budget)
        self.work += (
            steps * (stop - first) * self.setting.operator.cost * (10 if self.inverse else 1)
        )
        # At rounding level the block may show no gap to reckon a gain by, and rounds count instead.
        least = (self._errors[first:stop] <= _AT_ROUNDING) * _LEAST_GAIN / 2.5
        self._idle[first:stop] += np.maximum(steps * rates[first:stop], least)
        if stop == self.size:
            self._had += steps * rates[target]
        columns = ritz.vectors
        columns[:, first:stop] = remove(locked, active)
        del ritz, self.ritz, active
        self.ritz = self._ritz_pairs(columns)
        self._judge()

    def _residual_round(self, target: int) -> None:
        """Search along the residuals too, which parts the few neighbours that no filter could."""
        ritz, size = self.ritz, self.size
        directions = remove(ritz.vectors, ritz.misfit[:, self.converged : target + 1].copy())
        if not directions.shape[1] or 2 * size > min(
            self.setting.operator.n, 2 * self.setting.most
        ):
            return
        wider = self._ritz_pairs(np.hstack([ritz.vectors, directions]))
        # Near a shift, a find that is nearer than the rest may rank last for its rough residual.
        nearer = self.wanted.distance(wider.values) < ritz.distances[-1]
        nearer &= wider.residuals < 0.1 * wider.distances
        self.ritz = wider.take(np.flatnonzero(nearer | (np.arange(len(nearer)) < size)))
        if self.size > size:
            self._forget()
        self._judge()

    def advance(self, count: int) -> None:
        """Take one round towards the first `count` pairs, and widen the block if that is slow."""
        target, before = max(count - 1, self.converged), self.converged
        error, span = self._errors[before : target + 1].max(), np.ptp(self.ritz.distances)
        self._filter_round(target)
        settling = np.ptp(self.ritz.distances) < 0.7 * span and self.size > target + 1
        improved = _SLOW_GAIN * self._errors[before : target + 1].max() < error
        if improved or self.converged > before or self._errors[target] < 100 * EPS > error:
            return
        if self._errors[before : target + 1].max() < 100 * EPS * self._hubs and self._hubs > 2:
            self._waits += 1
            if self._waits <= _PATIENCE:  # a wider block would not lower such an error
                return
        self._had = 0.0
        if self._shows_no_gap(target):
            self._residual_round(self.size - 1)
        if settling or _SLOW_GAIN * self._errors[before : target + 1].max() < error:
            return
        self._slow_rounds += 1
        self._guess /= 4
        if self._slow_rounds >= 2 and self.size < self.setting.most:
            self.grow()
        elif self._slow_rounds > _PATIENCE and 2 * self._errors[before : target + 1].max() > error:
            raise OutOfStepsError

    def grow(self) -> None:
        """Double the block with random vectors, or raise `OutOfStepsError` if it may not grow."""
        if (count := min(self.size, self.setting.most - self.size)) <= 0:
            raise OutOfStepsError
        fresh = remove(self.ritz.vectors, self.setting.random(count))
        if self.inverse:
            fresh = remove(self.ritz.vectors, self.inverse.solve(fresh))
        self._slow_rounds, self._waits, self._guess = 0, 0, 1.0
        self._restart(np.hstack([self.ritz.vectors, fresh]))
