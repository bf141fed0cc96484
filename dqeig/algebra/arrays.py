"""Array types and constants that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs cannot follow a dtype through arithmetic, so these names only document it.
Real: TypeAlias = NDArray[Any]
Complex: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
DualNumber: TypeAlias = tuple[float, float]

EPS = float(np.finfo(np.float64).eps)
STANDARD = slice(0, 4)
DUAL = slice(4, 8)
COMPONENTS = ("w", "x", "y", "z", "dw", "dx", "dy", "dz")
