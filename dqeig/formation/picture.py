"""The figure of a formation: agents and attitudes, the spectrum, and the convergence."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.transform import Rotation

from dqeig.algebra.pose import to_pose
from dqeig.formation.analysis import Analysis
from dqeig.formation.control import Simulation
from dqeig.io.figures import draw_spectrum, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_AGENTS, _MOST_EDGES, _MOST_NAMED = 5000, 20_000, 20


def _draw_formation(figure: "Figure", cell: Any, analysis: Analysis) -> None:
    from matplotlib.collections import LineCollection
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    graph, n = analysis.graph, len(analysis.poses)
    rotation, points = to_pose(analysis.poses)
    frames = Rotation.from_quat(rotation, scalar_first=True).as_matrix()
    spans = np.ptp(points, axis=0)
    extent = spans.max() or 1.0
    flat = spans[2] < 1e-6 * extent
    axes: Any = figure.add_subplot(cell, projection=None if flat else "3d")
    points, frames = (points[:, :2], frames[:, :2]) if flat else (points, frames)

    def lines(segments: Any, **style: Any) -> None:
        if len(segments):
            axes.add_collection((LineCollection if flat else Line3DCollection)(segments, **style))

    width = 1.8 if n <= 100 else 0.6
    edges = graph.edges[:: max(1, -(-len(graph.edges) // _MOST_EDGES))]
    lines(points[edges], color="0.7", linewidth=width / 2)
    shown = slice(None, None, -(-n // _MOST_AGENTS))
    arm = extent * min(0.12, (0.4 if flat else 0.8) / len(points[shown]) ** 0.5)
    for axis, colour in enumerate(("tab:red", "tab:green", "tab:blue")):
        arms = np.stack([points[shown], points[shown] + arm * frames[shown, :, axis]], axis=1)
        lines(arms, color=colour, linewidth=width, label=f"body {'xyz'[axis]}")
    if not analysis.balanced:
        worst = graph.edges[analysis.worst_edges(min(5, max(1, len(graph.edges) // 6)))]
        lines(points[worst], color="darkorange", linewidth=2.5, label="worst fit")
    if n <= _MOST_NAMED:
        axes.scatter(*points.T, color="black", s=12)
        for name, point in zip(graph.ids, points, strict=True):
            axes.text(*(point + 0.02 * extent), plain(str(name))[:30], fontsize=9)
    margin = 1.3 * arm
    low, high = points.min(0) - margin, points.max(0) + margin
    for name, bounds in zip("xyz", zip(low, high, strict=True), strict=False):
        axes.set(**{f"{name}lim": bounds, f"{name}label": name})
    if flat:
        axes.set_aspect("equal")
    else:
        axes.set_box_aspect(high - low, zoom=0.92)
        axes.zaxis.get_major_locator().set_params(nbins=max(1, round(8 * spans[2] / extent)))
    sampled = n > _MOST_AGENTS or len(edges) < len(graph.edges)
    verdict = "consistent" if analysis.balanced else "inconsistent"
    axes.set_title(
        f"{n} agents, {len(graph.edges)} edges, {verdict}" + " (a sample drawn)" * sampled
    )
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower left", ncols=4, frameon=False
    )


def _draw_convergence(axes: Any, simulation: Simulation) -> None:
    times, sizes, rate = simulation.times, simulation.disagreement, simulation.predicted_rate
    axes.semilogy(times, sizes, label=f"measured, rate {simulation.measured_rate:.4g}")
    guide = sizes[-1] * np.exp(rate * (times[-1] - times))
    axes.semilogy(times, guide, "k--", linewidth=1, label=f"$\\lambda_2$ = {rate:.4g}")
    axes.set(xlabel="time", ylabel="disagreement", title="Convergence of $\\dot z = -Lz$")
    axes.grid(alpha=0.3)
    axes.legend()


def plot(analysis: Analysis, simulation: Simulation | None = None) -> "Figure":
    """Return a Matplotlib figure, to be saved with its `savefig`."""
    figure = new_figure(12, 6.5)
    heights = [1, 1, 2] if simulation else [1, 1]
    grid = figure.add_gridspec(len(heights), 2, width_ratios=[1.7, 1], height_ratios=heights)
    _draw_formation(figure, grid[:, 0], analysis)
    standard = figure.add_subplot(grid[0, 1], title="Lowest eigenvalues")
    draw_spectrum(standard, figure.add_subplot(grid[1, 1], sharex=standard), analysis.eigenvalues)
    if simulation:
        _draw_convergence(figure.add_subplot(grid[2, 1]), simulation)
    return figure
