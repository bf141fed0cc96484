"""Pose recovery beside GTSAM's `InitializePose3`, both with unit weights."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import race, show, verdict
from dqeig import formation
from dqeig.algebra import from_pose, multiply, to_pose
from dqeig.algebra.arrays import Real
from dqeig.formation.graph import misfits


def _noisy_grid(n: int) -> formation.PoseGraph:
    clean, rng = formation.topology("grid", n), np.random.default_rng(0)
    noise = 0.02 * rng.standard_normal((len(clean.edges), 7))
    rotation = noise[:, :4] + np.eye(4)[0]
    error = from_pose(rotation / np.linalg.norm(rotation, axis=1, keepdims=True), noise[:, 4:])
    return formation.PoseGraph(clean.ids, clean.edges, multiply(clean.measurements, error))


def _factor_graph(gtsam: Any, graph: formation.PoseGraph) -> Any:
    factors, noise = gtsam.NonlinearFactorGraph(), gtsam.noiseModel.Unit.Create(6)
    factors.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), noise))
    for (i, j), r, t in zip(graph.edges.tolist(), *to_pose(graph.measurements), strict=True):
        pose = gtsam.Pose3(gtsam.Rot3.Quaternion(*r), t)
        factors.add(gtsam.BetweenFactorPose3(i, j, pose, noise))
    return factors


def _poses(values: Any, n: int) -> Real:
    poses = [values.atPose3(i) for i in range(n)]
    rotations = np.roll([pose.rotation().toQuaternion().coeffs() for pose in poses], 1, axis=1)
    return from_pose(rotations, np.array([pose.translation() for pose in poses]))


def _misfit(graph: formation.PoseGraph, poses: Real) -> str:
    angle, distance = np.sqrt(
        np.mean(np.square(misfits(poses, graph.edges, graph.measurements)), 1)
    )
    return f"{np.degrees(angle):.4g}°, {distance:.4g}"


def pose_graphs(folder: Path | None, rounds: int) -> None:
    """Print time and misfit on a folder's g2o files and a generated grid. Reading is not timed."""
    try:
        import gtsam
    except ImportError:
        print("Pose graphs were skipped. They need the benchmark extra: pip install gtsam.\n")
        return
    graphs = (
        {path.stem: formation.load(path) for path in sorted(folder.glob("*.g2o"))} if folder else {}
    )
    graphs["generated noisy grid"] = _noisy_grid(10_000)
    body = []
    for name, graph in graphs.items():
        n, initialize = (
            len(graph.ids),
            partial(gtsam.InitializePose3.initialize, _factor_graph(gtsam, graph)),
        )
        fits = [
            _misfit(graph, formation.recover_poses(graph)),
            _misfit(graph, _poses(initialize(), n)),
        ]
        contenders: dict[str, Callable[[], object]] = {
            "poses": partial(formation.recover_poses, graph),
            "analyze": partial(formation.analyze, graph),
        }
        timed = race({**contenders, "gtsam": initialize}, rounds)
        ratios = [timed.ratio(contender, "gtsam") for contender in contenders]
        aim = verdict(ratios[0], 1).lower() if n > 1000 else ""
        body.append([name, n, timed.seconds("gtsam"), *ratios, *fits, aim])
    head = ["graph", "poses", "GTSAM, s", "recover_poses ÷ GTSAM", "analyze ÷ GTSAM"]
    show("Pose graphs", [*head, "dqeig misfit", "GTSAM misfit", "aim"], body)
