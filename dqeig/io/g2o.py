"""The g2o format's pose records, in 2D and 3D. Its quaternions have the scalar last."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.algebra.pose import from_pose, to_canonical_pose
from dqeig.errors import InputError, brief
from dqeig.io.source import Note, check_version_comment, numbered_lines, read_text
from dqeig.io.tables import printable
from dqeig.version import FORMAT_VERSION


class _Kind(NamedTuple):
    ids: int
    pose: int
    information: int


_KINDS = {
    "VERTEX_SE2": _Kind(1, 3, 0),
    "VERTEX_SE3:QUAT": _Kind(1, 7, 0),
    "EDGE_SE2": _Kind(2, 3, 6),
    "EDGE_SE3:QUAT": _Kind(2, 7, 21),
}
_TAG = re.compile(r"[A-Z][\w:.-]*")
_ID = re.compile(r"[-+]?[0-9]{1,20}")
_LARGEST = 1e20


@dataclass
class Records:
    """A file's poses, each as `x y z qx qy qz qw`, and its edges as lines to write back."""

    vertices: dict[int, list[float]] = field(default_factory=dict)
    ends: list[tuple[int, int]] = field(default_factory=list)
    measurements: list[list[float]] = field(default_factory=list)
    edge_lines: list[str] = field(default_factory=list)
    planar: bool = True


def _identity_information(size: int, weight: float = 1.0) -> str:
    return " ".join(repr(weight) if j == i else "0" for i in range(size) for j in range(i, size))


def _numbers(tag: str, fields: list[str]) -> tuple[list[int], list[float]]:
    """Return a record's ids and its pose in 3D, or raise `ValueError` with the cause."""
    kind = _KINDS[tag]
    counts = {kind.ids + kind.pose, sum(kind)}
    if len(fields) not in counts:
        raise ValueError(f"{tag} takes {sum(kind)} numbers, and there are {len(fields)}")
    for text in fields[: kind.ids]:
        if not _ID.fullmatch(text):
            raise ValueError(f"the id {brief(text)} is not a whole number of up to 64 bits")
    numbers = []
    for text in fields[kind.ids :]:
        try:
            numbers.append(float(text))
        except ValueError:
            raise ValueError(f"{brief(text)} is not a number") from None
    pose = numbers[: kind.pose]
    if not all(map(math.isfinite, numbers)) or max(map(abs, pose)) > _LARGEST:
        raise ValueError(f"a number is not finite, or is beyond {_LARGEST:g}")
    if kind.pose == 3:
        pose = [pose[0], pose[1], 0.0, 0.0, 0.0, math.sin(pose[2] / 2), math.cos(pose[2] / 2)]
    if not 0.5 <= (length := math.hypot(*pose[3:])) <= 1.5:
        raise ValueError(f"the quaternion has length {length:.3g}, and should have length 1")
    return [int(text) for text in fields[: kind.ids]], pose


def read_g2o(path: Path, note: Note) -> Records:
    """Read the pose records, and count the others in a note."""
    text = read_text(path, note, growth=14)
    check_version_comment(text, path)
    records, skipped = Records(), Counter[str]()
    for number, line in numbered_lines(text, path):
        content = line.partition("#")[0].replace(",", ".")
        tag, *fields = content.split() or ["FIX"]
        tag = tag.upper()
        if tag == "FIX" or tag.startswith(("%", "//")):
            continue
        try:
            if tag not in _KINDS:
                # A known tag with something stuck to it, or cut short, is damage and no new type.
                cut = not fields and any(known.startswith(tag) for known in _KINDS)
                if (
                    cut
                    or not _TAG.fullmatch(tag)
                    or re.match(r"(EDGE|VERTEX)_SE(2|3:QUAT)[\d.-]", tag)
                ):
                    raise ValueError(f"{brief(line.split()[0])} is not a record type")
                skipped[tag[:40]] += 1
                continue
            if "_" in content.replace("_", "", 1):
                raise ValueError("a number holds an underscore")
            ids, pose = _numbers(tag, fields)
            if len(ids) == 1 and records.vertices.setdefault(ids[0], pose) != pose:
                raise ValueError(f"vertex {ids[0]} was given before, with another pose")
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}.") from None
        kind = _KINDS[tag]
        records.planar &= kind.pose == 3
        if len(ids) == 2:
            if len(fields) < sum(kind):
                fields.append(_identity_information(3 if kind.pose == 3 else 6))
            records.edge_lines.append(" ".join([tag, *fields]))
            if ids[0] == ids[1]:
                skipped["edges from a pose to itself"] += 1
            else:
                records.ends.append((ids[0], ids[1]))
                records.measurements.append(pose)
    counted = ", ".join(f"{count} {tag}" for tag, count in skipped.most_common(10))
    if not records.ends:
        others = f" It has {counted}." * bool(skipped)
        raise InputError(f"{path} has no EDGE_SE3:QUAT or EDGE_SE2 between two poses.{others}")
    if skipped:
        note(f"{path}: skipped {skipped.total()} other records: {counted}.")
    return records


def dual_quaternions(poses: Sequence[Sequence[float]]) -> Real:
    """Convert `x y z qx qy qz qw` rows, scaling each quaternion to unit length."""
    table = np.array(poses, dtype=np.float64).reshape(-1, 7)
    rotation = table[:, [6, 3, 4, 5]]
    return from_pose(rotation / np.linalg.norm(rotation, axis=1, keepdims=True), table[:, :3])


def _pose_texts(poses: Real, planar: bool) -> Iterator[str]:
    rotation, translation = to_canonical_pose(poses)
    if planar:
        table = np.column_stack(
            [translation[:, :2], 2 * np.arctan2(rotation[:, 3], rotation[:, 0])]
        )
    else:
        table = np.column_stack([translation, np.roll(rotation, -1, axis=1)])
    return (" ".join(map(repr, row)) for row in (table + 0.0).tolist())


def edge_lines(ends: Sequence[Sequence[int]], measurements: Real, weights: Real) -> list[str]:
    """Write edges that came from elsewhere, each with its weight times I as its information."""
    rows = zip(ends, _pose_texts(measurements, planar=False), weights.tolist(), strict=True)
    return [
        f"EDGE_SE3:QUAT {i} {j} {pose} {_identity_information(6, w)}" for (i, j), pose, w in rows
    ]


def g2o_text(
    ids: Sequence[int], poses: Real, planar: bool, edges: Sequence[str], comments: Sequence[str]
) -> str:
    """Return a file with these vertices, then the edge lines, then the comments.

    GTSAM's 2D reader silently drops every edge that follows a comment.
    """
    tag = "VERTEX_SE2" if planar else "VERTEX_SE3:QUAT"
    lines = [f"{tag} {i} {pose}" for i, pose in zip(ids, _pose_texts(poses, planar), strict=True)]
    lines += [*edges, *(f"# {printable(' '.join(comment.split()))}" for comment in comments)]
    return "\n".join([*lines, f"# dqeig format_version {FORMAT_VERSION}", ""])
