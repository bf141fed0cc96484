"""Read a pose graph, and write recovered poses."""

import re
from pathlib import Path

import numpy as np

from dqeig.algebra.pose import to_canonical_pose
from dqeig.formation.analysis import Analysis
from dqeig.formation.graph import PoseGraph
from dqeig.io import g2o
from dqeig.io.atomic import PathLike, write_files
from dqeig.io.kinds import FileKind
from dqeig.io.shipped import YAML_FORMATS, find_config
from dqeig.io.source import Note, log_note
from dqeig.io.tables import csv_table

POSE_FILE = FileKind("a pose file", (".g2o", ".csv"))
_FORMATION_FILE = FileKind("a formation file", (".g2o", *YAML_FORMATS))


class _G2oGraph(PoseGraph):
    """A graph that keeps its file's edge lines, so that they can be written back unchanged."""

    def __init__(self, records: g2o.Records) -> None:
        ids = sorted({*records.vertices, *(end for ends in records.ends for end in ends)})
        place = {name: i for i, name in enumerate(ids)}
        vertices = g2o.dual_quaternions(list(records.vertices.values()))
        super().__init__(
            ids,
            [(place[i], place[j]) for i, j in records.ends],
            g2o.dual_quaternions(records.measurements),
            poses={place[name]: q for name, q in zip(records.vertices, vertices, strict=True)},
        )
        self.edge_lines, self.planar = records.edge_lines, records.planar


def load(path: PathLike, *, note: Note = log_note) -> PoseGraph:
    """Read a `.g2o` or `.yaml` file, or a shipped example by name.

    `note` is called with a sentence about anything that is skipped.
    """
    file = find_config(Path(path))
    if _FORMATION_FILE.ending(file) == ".g2o":
        return _G2oGraph(g2o.read_g2o(file, note))
    from dqeig.formation.schema import graph_from
    from dqeig.io.yaml_files import read_yaml

    return graph_from(read_yaml(file, note))


def poses_content(path: Path, analysis: Analysis) -> str:
    """Return what `save_poses` writes."""
    graph = analysis.graph
    if POSE_FILE.ending(path) == ".csv":
        rotation, translation = to_canonical_pose(analysis.poses)
        table = np.hstack([translation, rotation]) + 0.0
        rows = zip(graph.ids, table.tolist(), analysis.labels.tolist(), strict=True)
        header = ["id", "x", "y", "z", "qw", "qx", "qy", "qz", "component"]
        return csv_table(header, ([name, *pose, label] for name, pose, label in rows))
    numeric = all(re.fullmatch(r"0|-?[1-9][0-9]{0,19}", str(name)) for name in graph.ids)
    ids = [int(name) if numeric else i for i, name in enumerate(graph.ids)]
    comments = [] if numeric else [f"agent {i} is {name}" for i, name in enumerate(graph.ids)]
    if isinstance(graph, _G2oGraph):
        return g2o.g2o_text(ids, analysis.poses, graph.planar, graph.edge_lines, comments)
    ends = [(ids[i], ids[j]) for i, j in graph.edges.tolist()]
    lines = g2o.edge_lines(ends, graph.measurements, graph.weights)
    return g2o.g2o_text(ids, analysis.poses, False, lines, comments)


def save_poses(path: PathLike, analysis: Analysis) -> None:
    """Write the recovered poses as `.csv`, or as `.g2o` together with the edges.

    g2o has only numbers for ids, so named agents are numbered, and named in comments.
    """
    write_files({Path(path): poses_content(Path(path), analysis)})
