"""This checkout against another commit, each in processes of its own, taking turns."""

import io
import json
import os
import statistics
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import time
from pathlib import Path

import dqeig
from benchmarks.cases import SPARSE
from benchmarks.harness import as_installed, show

ROOT = Path(__file__).parent.parent


def python(other: Path | None, *words: object) -> str:
    """Run Python on this checkout's dqeig, or on the one in another folder."""
    command, variables = [sys.executable, "-P"], dict(os.environ)
    if other:  # without the site module, no editable install can stand in its way
        command.append("-S")
        variables["PYTHONPATH"] = os.pathsep.join([str(other), sysconfig.get_path("purelib")])
    return subprocess.check_output([*command, *map(str, words)], env=variables, text=True)


def case(other: Path | None, *words: object) -> dict[str, float]:
    """Run one of `benchmarks.cases`."""
    return dict(json.loads(python(other, ROOT / "benchmarks" / "cases.py", *words)))


def _start_up(other: Path | None, file: Path) -> dict[str, float]:
    samples = []
    for _ in range(5):
        started = time.perf_counter()
        python(other, "-m", "dqeig", "solve", file)
        samples.append(time.perf_counter() - started)
    return {"the whole command, n = 5": statistics.median(samples)}


def against(commit: str, graphs: Path | None, rounds: int) -> None:
    """Print times and ratios. The other commit must run without being built."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    files = sorted(graphs.glob("*.g2o")) if graphs else []
    sides: list[dict[str, list[float]]] = [{}, {}]
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder := Path(name), filter="data")
        as_installed(folder / "dqeig")
        as_installed(ROOT / "dqeig")
        dqeig.save(small := folder / "m.npz", dqeig.generate("cycle"))
        for number in range(rounds):
            for words in (["steps"], ["repeated"], ["analyses", *files], None):
                for other, side in zip((None, folder), sides, strict=True):
                    figures = case(other, *words) if words else _start_up(other, small)
                    for label, seconds in figures.items():
                        side.setdefault(label, []).append(seconds)
            for kind in ("grid", "lattice", "random") if number == 0 else ():
                for other, side in zip((None, folder), sides, strict=True):
                    figures = case(other, "smallest", kind)
                    side[f"4 smallest, {SPARSE[kind]}"] = [figures["seconds"]]
                    side[f"the same, peak GB ({kind})"] = [figures["GB"]]
    now, then = ({label: statistics.median(s) for label, s in side.items()} for side in sides)
    body = [[label, now[label], then[label], now[label] / then[label]] for label in now]
    show(f"Against {commit}, in seconds", ["case", "this checkout", commit, "ratio"], body)
