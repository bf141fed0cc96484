"""Newton's method on the objective, with a line search."""

from typing import NamedTuple

import numpy as np

from dqeig.algebra.arrays import EPS, Index, Real
from dqeig.formation.objective import Evaluation, Objective, moved
from dqeig.kernels.progress import Progress, Report, quiet, stage
from dqeig.linalg.sparse.operators import Map

MAX_STEPS = 500
_DONE = 1e-11  # the share of F that a step must promise to be worth taking
_NEAR = 1e-3  # after a full Newton step that promised this little, its factors serve again
_POLISHED = 1e-20  # the certificate feels errors far below those that show in F
_STUCK = 1e-6  # if no step lowers F, rounding explains that only up to this promise
_DAMPINGS = (0.0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2)


class Minimum(NamedTuple):
    """The best poses reached, and whether they are a stationary point."""

    at: Evaluation
    converged: bool


def rounding_level(objective: Objective, poses: Real) -> float:
    """Return the F that the rounding of exact poses and measurements would give."""
    reach = np.linalg.norm(poses[..., -1], axis=1)[objective.edges].sum(1)
    return float(
        (200 * EPS) ** 2 * (objective.weights[:, 0].sum() + objective.weights[:, 1] @ reach**2)
    )


def _solver(objective: Objective, at: Evaluation, held: Index, progress: Progress) -> Map | None:
    """Factorise the Hessian, or where that is not definite the Gauss-Newton matrix."""
    system, curvature = objective.system, at.curvature()
    curvature[held] = 0
    entries, turns = system.holding(objective.gauss_newton(at.poses), held), curvature.shape[1]
    plain = entries[system.diagonal]
    entries[system.diagonal, :turns, :turns] += curvature
    solve = system.solver(entries, progress)
    for damping in _DAMPINGS:
        if solve is None:
            entries[system.diagonal] = plain * (1 + damping * np.eye(plain.shape[1]))
            solve = system.solver(entries, progress)
    return solve


def _step(at: Evaluation, held: Index, solve: Map) -> tuple[Real, float]:
    """Return a step, and the fall in F that it promises."""
    gradient = at.gradient()
    gradient[held] = 0
    step = -solve(gradient[:, None])[:, 0]
    return step, abs(float(np.vdot(step, gradient)))


def _polish(
    objective: Objective, at: Evaluation, held: Index, solve: Map, promise: float
) -> tuple[Evaluation, float]:
    """Step with the same factors while that converges fast. Return the promise that is left."""
    while True:
        step, left = _step(at, held, solve)
        if left > promise / 10 or left <= _POLISHED * at.value:
            return at, left
        trial = objective.evaluate(moved(at.poses, step))
        if trial.value > at.value * (1 + _DONE):
            return at, left
        at, promise = trial, left


def _line_search(
    objective: Objective, at: Evaluation, step: Real, promise: float
) -> tuple[Evaluation, float] | None:
    for halvings in range(30):
        length = 0.5**halvings
        trial = objective.evaluate(moved(at.poses, length * step))
        if trial.value < at.value - 1e-4 * length * promise:
            return trial, length
    return None


def minimise(
    objective: Objective,
    start: Real,
    held: Index,
    report: Report = quiet,
    most_steps: int | None = None,
) -> Minimum:
    """Lower F from a start. The `held` poses, at least one in each component, do not move."""
    at, floor = objective.evaluate(start), rounding_level(objective, start)
    for number in range(1, (most_steps or MAX_STEPS) + 1):
        if at.value <= floor:
            return Minimum(at, True)
        progress = stage(report, f"refining, step {number}, F = {at.value:.6g}")
        if (solve := _solver(objective, at, held, progress)) is None:
            break
        step, promise = _step(at, held, solve)
        lower = None if promise <= _DONE * at.value else _line_search(objective, at, step, promise)
        if lower is None:
            at, _ = _polish(objective, at, held, solve, np.inf)
            return Minimum(at, promise <= _STUCK * at.value + floor)
        at, length = lower
        if length == 1 and promise <= _NEAR * at.value:
            at, left = _polish(objective, at, held, solve, promise)
            if left <= 100 * _POLISHED * at.value:
                return Minimum(at, True)
    return Minimum(at, False)
