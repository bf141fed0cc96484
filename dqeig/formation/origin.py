"""What a graph's file says beyond its measurements."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.io.poses.information import edge_weights

_WEIGHTS = (1e-25, 1e25)


@dataclass(frozen=True)
class Information:
    """Each edge's rotation weight κ and translation weight τ.

    With a `fault` they cannot be used. `remarks` are for a user who does use them.
    """

    kappa: Real
    tau: Real
    fault: str | None = None
    remarks: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Origin:
    """For a graph built from arrays, all of these are empty."""

    name: str = ""
    planar: bool = False
    fixed: Sequence[int] = ()  # positions of the agents that keep their given poses
    doubts: Sequence[str] = ()  # what the reader saw that could change a verdict
    angle_rounding: float = 0.0  # the most by which a measured rotation was rounded, in radians
    translation_rounding: Real | float = 0.0  # likewise, for each edge
    edge_lines: Sequence[str] = ()  # a pose file's edges, as g2o lines
    triangles: Sequence[float] = ()  # their information matrices, one after another
    flat_edges: Sequence[bool] = ()  # which of them are planar
    line_numbers: Sequence[int] = ()
    without_information: int = 0

    @cached_property
    def information(self) -> Information:
        """The weights of a pose file's edges."""
        kappa, tau, definite = edge_weights(np.asarray(self.triangles), np.array(self.flat_edges))
        low, high = _WEIGHTS
        usable = (kappa >= low) & (kappa <= high) & (tau >= low) & (tau <= high)
        if not usable.all():
            bad = np.flatnonzero(~usable)
            others = f", as are those of {len(bad) - 1} later edges" if len(bad) > 1 else ""
            fault = (
                f"{self.name}, line {self.line_numbers[bad[0]]}: the edge's information is zero, "
                f"negative, singular or out of range{others}, so it gives no weights. Mend or "
                "delete the edge, or leave out --weighted and --refine."
            )
            return Information(kappa, tau, fault)
        remarks = []
        if self.without_information:
            remarks.append(
                f"{self.without_information} of the {len(kappa)} edges have no information matrix, "
                "and were given the identity."
            )
        if not definite.all():
            remarks.append(
                f"The information of {np.count_nonzero(~definite)} edges is not positive definite, "
                f"first on line {self.line_numbers[int(definite.argmin())]}. Their weights are "
                "positive, and were used."
            )
        return Information(kappa, tau, None, remarks)
