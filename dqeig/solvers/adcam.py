"""ADCAM-PM: the power method on the adjoint, with Aitken extrapolation."""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np

from dqeig.algebra.arrays import EPS, Real
from dqeig.linalg.operators import Map
from dqeig.solvers.dcam import adjoint_operator
from dqeig.solvers.iteration import Step, Tolerance, evaluate, normalized
from dqeig.solvers.power import dominant_pairs
from dqeig.solvers.request import Eigenpairs, Request

_GAMMA_OVER_TOL = 1e3  # as in the paper's Table 1


def aitken(a: Real, b: Real, c: Real) -> Real:
    """Extrapolate each real component. One whose second difference is only rounding keeps c."""
    last = c - b
    second = last - (b - a)
    usable = np.abs(second) > 4 * EPS * np.abs(c)
    limit: Real = c - np.divide(last * last, second, out=np.zeros_like(c), where=usable)
    return limit


def extrapolate(
    steps: Iterator[Step], apply: Map, tolerance: Tolerance, gamma: float | None
) -> Iterator[Step]:
    """Yield the same steps, each with its extrapolation once the residual is below γ."""
    recent: deque[Step] = deque(maxlen=3)
    for step in steps:
        recent.append(step)
        if gamma is None:
            ready = tolerance.met(step.residual, _GAMMA_OVER_TOL)
        else:
            ready = math.hypot(*step.residual) <= gamma
        # Iterates that are moving away from a lesser eigenvector would extrapolate back to it.
        if ready and len(recent) == 3 and step.residual[0] <= recent[0].residual[0]:
            a, b, c = (past.vector for past in recent)
            w = normalized(aitken(a, -b if step.value[0] < 0 else b, c))
            if w is not None:
                standard, dual = aitken(*np.array([past.value for past in recent])).tolist()
                step = step._replace(extrapolated=evaluate(w, apply(w), (standard, dual)))
        yield step


def adcam(
    matrix: Real,
    request: Request,
    *,
    gamma: float | None = None,
    history: bool = False,
    complete: bool = True,
) -> Eigenpairs:
    """ADCAM-PM (Algorithm 3): dcam with Aitken extrapolation, for fewer steps.

    Extrapolation starts when the residual is below `gamma`, by default 1000 times the tolerance,
    and then costs a second product in each step. The requirements are those of `dcam`.
    """
    accelerate = partial(extrapolate, gamma=gamma)
    return dominant_pairs(
        matrix, request, adjoint_operator, history=history, complete=complete, accelerate=accelerate
    )
