"""Turn a method's name and the user's settings into a checked request, before any work is done."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from dqeig.errors import InputError, brief, real_number, unknown, whole_number
from dqeig.linalg.order import WHICH
from dqeig.memory import fits
from dqeig.solvers.builtin import choose
from dqeig.solvers.eddcam import eddcam_bytes
from dqeig.solvers.registry import AUTO, Solver, canonical, find, solvers
from dqeig.solvers.request import Request


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {brief(value)}.")
    return bool(value)


def _threshold(name: str, value: object) -> float:
    infinite = isinstance(value, float) and value == math.inf
    return math.inf if infinite else real_number(name, value, 0, above=True)


def _cluster_tol(name: str, value: object) -> float:
    if (number := real_number(name, value, 0)) >= 1:
        raise InputError(f"{name} is relative, and must be below 1, not {brief(value)}.")
    return number


_RETRY_UP_TO = 4000
_Check = Callable[[str, object], Any]
_COMMON: dict[str, _Check] = {
    "tol": partial(real_number, low=0, above=True),
    "max_iter": partial(whole_number, low=1, high=10**15),
    "cluster_tol": _cluster_tol,
    "vectors": _flag,
    "seed": partial(whole_number, low=0),
}
_BUILT_IN: dict[str, _Check] = {
    "shift": real_number,
    "gamma": _threshold,
    "history": _flag,
    "complete": _flag,
}


def plan(
    method: str | Solver, n: int, sparse: bool, settings: Mapping[str, Any]
) -> tuple[Solver, Request, dict[str, Any]]:
    """Return the solver, its request and its own options for a matrix of order n."""
    options = {name: value for name, value in settings.items() if value is not None}
    common = {key: check(key, options.pop(key)) for key, check in _COMMON.items() if key in options}
    k, which = options.pop("k", None), options.pop("which", None)
    if k is not None:
        k = n if isinstance(k, str) and k == "all" else whole_number("k", k, 1, n)
    if isinstance(method, str) and canonical(method) == AUTO:
        method = "rqi" if "shift" in options else choose(n, sparse, k)
    solver = method if isinstance(method, Solver) else find(method)
    k = k or (n if solver.all_pairs else 1)
    if solver.max_k and k > solver.max_k:
        raise InputError(
            f"{solver.name} finds at most {solver.max_k} of the {k} pairs asked for. "
            "Use eddcam, or lanczos."
        )
    if which is not None and "shift" in options and solver.built_in:
        raise InputError("shift and which both say which pair to find. Give one of them.")
    which = solver.which[0] if which is None else str(which).lower()
    if which not in WHICH:
        raise InputError(unknown("value of which", which, WHICH))
    if which not in solver.which and k < n:
        raise InputError(
            f"{solver.name} finds the {' or '.join(solver.which)} pairs, not the {which}. "
            "Use eddcam, or lanczos."
        )
    for name, value in options.items():
        if name not in solver.options:
            takers = [other.name for other in solvers() if name in other.options]
            if takers:
                raise InputError(f"{solver.name} takes no {name}. Use {' or '.join(takers)}.")
            known = ["k", "which", *_COMMON, *solver.options]
            raise InputError(unknown(f"option of {solver.name}", name, known))
        if solver.built_in:
            options[name] = _BUILT_IN[name](name, value)
    return solver, Request(k, which, **common), options


def deserves_dense_retry(method: str | Solver, chosen: Solver, request: Request, n: int) -> bool:
    """Tell whether `auto`, having failed with `lanczos` on its own terms, should use `eddcam`."""
    automatic = isinstance(method, str) and canonical(method) == AUTO and chosen.name == "lanczos"
    own_terms = request.max_iter is None and request.tol is None
    return automatic and own_terms and n <= _RETRY_UP_TO and fits(64 * n * n + eddcam_bytes(n))
