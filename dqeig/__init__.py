"""Eigenvalues of dual quaternion Hermitian matrices, by Chen and Zhang's methods and faster ones.

`dqeig.algebra` has the arithmetic, `dqeig.formation` analyses pose graphs, and `dqeig.experiments`
runs benchmark configs.
"""

import importlib
from types import ModuleType

from dqeig.algebra.sparse import SparseMatrix
from dqeig.errors import ConvergenceWarning, InputError
from dqeig.io.files import load, save
from dqeig.problems.generate import generate
from dqeig.solvers.api import solve
from dqeig.solvers.registry import register_solver
from dqeig.solvers.request import Eigenpairs, Request
from dqeig.solvers.result import Result
from dqeig.version import __version__

__all__ = [
    "ConvergenceWarning",
    "Eigenpairs",
    "InputError",
    "Request",
    "Result",
    "SparseMatrix",
    "__version__",
    "generate",
    "load",
    "register_solver",
    "save",
    "solve",
]


def __getattr__(name: str) -> ModuleType:
    """Import the heavy subpackages on first use."""
    if name in ("experiments", "formation"):
        return importlib.import_module(f"dqeig.{name}")
    raise AttributeError(f"module 'dqeig' has no attribute {name!r}")
