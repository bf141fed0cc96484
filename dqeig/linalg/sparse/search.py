"""Find the wanted standard eigenvectors of one connected matrix, with none missed.

The search ends when the group that holds the k-th pair is whole, or has been resolved as a large
group. Where there is a factor, a count by inertia then confirms it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dqeig.algebra.arrays import EPS, Index, Real
from dqeig.kernels.portable.sparse import Structure
from dqeig.linalg import groups
from dqeig.linalg.order import NEAREST, Wanted
from dqeig.linalg.scales import Scales
from dqeig.linalg.sparse.factor import Factoriser
from dqeig.linalg.sparse.inverse import Inverse, Inverter
from dqeig.linalg.sparse.iteration import Iteration, Setting, block_size
from dqeig.linalg.sparse.krylov import Budget, OutOfStepsError
from dqeig.linalg.sparse.large_group import Eigenspace, wanted_members
from dqeig.linalg.sparse.operators import Part, SparsePart, column_norms

_SMALL_BLOCK = 200_000  # numbers; a block so small is cheaper to widen
_QUICK_PROJECTION = 30  # steps; a group whose projection takes more is first tried whole


class TooCostlyError(Exception):
    """The search needs more work or memory than it was allowed."""


@dataclass(frozen=True)
class Component:
    """A connected matrix to search, and the most work that another method would need for it."""

    standard: Part
    dual: Part
    setting: Setting
    scales: Scales
    factoriser: Factoriser | None
    allowance: float


@dataclass(frozen=True)
class Found:
    """Standard pairs, of which the first `count` are final and the rest are their neighbours.

    With a `space`, the last final ones are chosen members of that large group.
    """

    values: Real
    vectors: Real
    resolutions: Real
    count: int
    inverse: Inverse | None = None
    space: Eigenspace | None = None


class Search:
    """A search at one end of the spectrum, or around a shift, for the pairs of a request."""

    def __init__(self, component: Component, end: Wanted, request: Wanted) -> None:
        self.component, self.end, self.request = component, end, request
        self.inverter: Inverter | None = None
        self._caution = 1.0
        inverse = self._first_inverse()
        if inverse and inverse.side:  # a shift outside the spectrum asks for that end
            self.end = Wanted(end.k, "smallest" if inverse.side > 0 else "largest")
        start = component.setting.random(block_size(end.k))
        self.block = Iteration(component.setting, self.end, start, inverse)

    def _first_inverse(self) -> Inverse | None:
        component, factoriser = self.component, self.component.factoriser
        if self.end.which != NEAREST:
            step_cost = block_size(self.end.k) * component.standard.cost
            return self._invert(factoriser.instead_of_steps(step_cost) if factoriser else None)
        inverse = self._invert(factoriser.within(component.allowance) if factoriser else None)
        if inverse is None:
            raise TooCostlyError
        return inverse

    def _invert(self, structure: Structure | None) -> Inverse | None:
        part, setting = self.component.standard, self.component.setting
        if structure is None or not isinstance(part, SparsePart):
            return None
        self.inverter = Inverter(part, structure, setting.budget.report)
        if self.end.which == NEAREST:
            return self.inverter.near(self.end.shift, setting.rng)
        if self.end.which == "smallest":
            return self.inverter.at_end(1, setting.extent.low)
        return self.inverter.at_end(-1, setting.extent.high)

    def _advance(self, count: int) -> None:
        """Take a round, after a look at whether a factor, or a nearer shift, would now pay."""
        block, component = self.block, self.component
        if block.work > component.allowance:
            raise TooCostlyError
        if block.inverse is None and component.factoriser:
            block.inverse = self._invert(component.factoriser.within(2 * block.work))
        elif block.inverse and block.inverse.side and self.inverter and not block.converged:
            ritz, side = block.ritz, block.inverse.side
            now = abs(ritz.values[0] - block.inverse.shift)
            nearer = self._caution * max(ritz.residuals[0], np.ptp(ritz.values) / 4, now / 1e4)
            if 8 * nearer < now:
                moved = self.inverter.outside(ritz.values[0] - side * nearer, side)
                block.inverse = moved or block.inverse
                self._caution *= 1 if moved else 4
        block.advance(count)

    def _resolutions(self) -> Real:
        """Those of the Ritz pairs. One that has not converged gets no credit for its error."""
        ritz, component = self.block.ritz, self.component
        errors = np.where(np.arange(self.block.size) < self.block.converged, ritz.residuals, 0.0)
        return groups.resolution(component.scales, component.standard.rows, ritz.vectors, errors)

    def so_far(self) -> Found:
        """Return the first k Ritz pairs as they stand."""
        ritz = self.block.ritz
        return Found(ritz.values, ritz.vectors, self._resolutions(), self.end.k)

    def run(self) -> Found:
        """Search to the end, or raise `OutOfStepsError` or `TooCostlyError`."""
        block, k = self.block, self.end.k
        while True:
            if block.converged < k:
                self._advance(k)
                continue
            ritz, resolutions = block.ritz, self._resolutions()
            bounds = groups.group_bounds(ritz.distances, resolutions)
            last = int(np.searchsorted(bounds, k))
            start, stop = int(bounds[last - 1]), int(bounds[last])
            if stop > block.converged:
                self._advance(stop)
            elif stop == block.size and stop <= self.request.k:
                block.grow()
            elif stop == block.size:
                if self._none_missed(start, resolutions) and (
                    found := self._large_group(start, resolutions)
                ):
                    return found
                block.grow()
            elif not self._clear_of_next(stop):
                self._advance(stop + 1)
            elif self._none_missed(stop, resolutions):
                return Found(ritz.values, ritz.vectors, resolutions, stop, block.inverse)
            else:
                block.grow()

    def _clear_of_next(self, count: int) -> bool:
        """Tell whether the pair after the first `count` is known well enough to be another."""
        ritz = self.block.ritz
        gap = ritz.distances[count] - ritz.distances[count - 1]
        return self.block.converged > count or bool(ritz.residuals[count] < 0.2 * gap)

    def _none_missed(self, count: int, resolutions: Real) -> bool:
        """Tell whether a count by inertia, where one can be trusted, finds no more than `count`."""
        if self.inverter is None or not count:
            return True
        distances, below = self.block.ritz.distances, self.inverter.count_below
        near = distances[count - 1] + resolutions[count - 1] / 4
        far = near + (distances[count] - near) / 2
        lower: int | None
        if self.end.which == "smallest":
            lower, upper = 0, below(near, far)
        elif self.end.which == "largest":
            lower, upper = below(-far, -near), self.component.standard.n
        else:
            shift = self.end.shift
            lower, upper = below(shift - far, shift - near), below(shift + near, shift + far)
        return lower is None or upper is None or upper - lower <= count

    def _members(self, start: int, resolutions: Real) -> tuple[Index, Index]:
        """Return the Ritz pairs of the group that fills the block from `start`, and better ones."""
        values, everything = self.block.ritz.values, np.arange(self.block.size)
        members = everything[start:]
        if self.end.which == NEAREST:  # there may be a group on each side, and the upper goes first
            levels = groups.equalized(values[members], resolutions[members])
            upper = levels == levels.max()
            members = members[upper if start + upper.sum() >= self.request.k else ~upper]
        rest = np.setdiff1d(everything, members)
        return members, rest[(rest < start) | (values[rest] > values[members].max())]

    def _wider_is_cheaper(self, space: Eigenspace) -> bool:
        """Tell whether to widen the block over a group, in place of projecting onto that group."""
        setting = self.component.setting
        if self.block.size >= setting.most:
            return False
        if self.block.ritz.vectors.size < _SMALL_BLOCK:
            return True
        try:
            replace(space, budget=Budget(_QUICK_PROJECTION)).project(setting.random(1))
        except OutOfStepsError:
            return True
        return False

    def _large_group(self, start: int, resolutions: Real) -> Found | None:
        """Resolve the group that fills the block from `start`, or return None to try it whole."""
        component, ritz, k = self.component, self.block.ritz, self.request.k
        setting, scales = component.setting, component.scales
        members, before = self._members(start, resolutions)
        value, resolution = float(ritz.values[members].mean()), float(resolutions[members].max())
        width = max(resolution / 2, 4 * float(ritz.residuals[members].max()), EPS * abs(value))
        others = ritz.vectors.take(before, axis=1)
        space = Eigenspace(component.standard, value, width, others, setting.budget)
        if self._wider_is_cheaper(space):
            return None
        if scales.cluster_tol and math.isfinite(component.allowance):
            raise TooCostlyError  # the dense method resolves a wide group more exactly
        setting.budget.stage = "resolving a large group"
        count = k - len(before)
        wanted = Wanted(count, self.request.among_equals(value, resolution))
        chosen = wanted_members(space, component.dual, wanted, setting, scales.cluster_tol or 0.0)
        if column_norms(space.project(chosen) - chosen).max() > 1e-3:
            return None
        return Found(
            np.r_[ritz.values[before], np.full(wanted.k, value)],
            np.hstack([others, chosen]),
            np.r_[resolutions[before], np.full(wanted.k, resolution)],
            len(before) + count,
            self.block.inverse,
            space,
        )
