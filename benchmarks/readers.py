"""The growth of the readers' time and memory, from a usual file to one ten times as large."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dqeig
from benchmarks.harness import race, show
from dqeig import formation


def _write(path: Path, scale: int) -> Callable[[], object]:
    """Write a file, and return the call that reads it."""
    if path.suffix == ".g2o":
        formation.save_poses(path, formation.analyze(formation.topology("ring", 5000 * scale)))
    elif path.suffix == ".yaml":
        edges = (
            f"- {{from: a{i}, to: a{i + 1}, translation: [1, 2, 3]}}\n" for i in range(2000 * scale)
        )
        path.write_text("edges:\n" + "".join(edges))
    else:
        n = 100 if path.suffix == ".csv" else 500
        dqeig.save(path, dqeig.generate("random", round(n * scale**0.5)))
        return partial(dqeig.load, path, note=str)
    return partial(formation.load, path)


def _allocated(read: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def readers(rounds: int) -> None:
    """Print the large file's cost, and its ratio to the small one's. Linear growth gives 10."""
    body = []
    with tempfile.TemporaryDirectory() as folder:
        for ending in ("npz", "mat", "csv", "g2o", "yaml"):
            paths = {scale: Path(folder, f"{scale}.{ending}") for scale in (1, 10)}
            reads = {str(scale): _write(path, scale) for scale, path in paths.items()}
            timed = race(reads, rounds)
            small, large = map(_allocated, reads.values())
            size = paths[10].stat().st_size
            growth = [timed.ratio("10", "1"), large / small]
            body.append([ending, size / 1e6, timed.seconds("10"), large / size, *growth])
    head = ["format", "MB", "s", "memory ÷ file", "time ÷ a tenth's", "memory ÷ a tenth's"]
    show("Reading files", head, body)
