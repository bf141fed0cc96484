"""Short operations: a power step, the command's start, and tiny solves beside a busy core."""

import math
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import dqeig
from benchmarks.dense import random_matrix
from benchmarks.harness import race, show, verdict
from dqeig.algebra import to_adjoint
from dqeig.algebra.arrays import Real
from dqeig.algebra.sparse import dense
from dqeig.solvers.run import run


def power_steps(n: int, rounds: int) -> None:
    """Time solves that stop after a fixed number of steps, their set-up included."""
    matrix, steps = random_matrix(n), 60
    (p1, p2), u = to_adjoint(matrix), np.ones(2 * n, dtype=np.complex128)

    def three_products() -> None:
        for _ in range(steps):
            p1 @ u, p2 @ u, p1 @ u

    def solve(method: str, given: Real, **options: float) -> Callable[[], object]:
        return partial(run, given, method, {"max_iter": steps, "tol": 1e-300, **options})

    uniform = dense(dqeig.generate("random", n))
    contenders = {method: solve(method, matrix) for method in ("pm", "dcam", "adcam")}
    contenders["adcam, extrapolating at every step"] = solve("adcam", uniform, gamma=math.inf)
    timed = race({"zgemv": three_products, **contenders}, rounds)
    body = [
        [
            name,
            1e3 * timed.seconds(name) / steps,
            r := timed.ratio(name, "zgemv"),
            verdict(r, 1.1, 0.6),
        ]
        for name in contenders
    ]
    show(f"One power step, n = {n}", ["method", "ms", "÷ three zgemv", "target"], body)


def start_up(rounds: int) -> None:
    """Time the whole process on a 5 × 5 file."""
    with tempfile.TemporaryDirectory() as folder:
        dqeig.save(file := Path(folder, "m.npz"), dqeig.generate("cycle"))
        commands = {
            "dqeig": [str(Path(sys.executable).with_name("dqeig")), "solve", str(file)],
            "scipy": [sys.executable, "-c", "import scipy.linalg"],
        }
        call = partial(subprocess.run, check=True, capture_output=True)
        timed = race({name: partial(call, words) for name, words in commands.items()}, rounds, 3)
    ratio = timed.ratio("dqeig", "scipy")
    head = ["dqeig solve, s", "import scipy.linalg, s", "ratio", "target"]
    row = [timed.seconds("dqeig"), timed.seconds("scipy"), ratio, verdict(ratio, 2, 1.4)]
    show("Start-up", head, [row])


def beside_a_busy_core(rounds: int) -> None:
    """Time small solves while another process spins."""
    matrices = {n: random_matrix(n) for n in (10, 100)}
    contenders = {
        f"{method}, n = {n}": partial(run, matrix, method, {"max_iter": 50})
        for n, matrix in matrices.items()
        for method in ("eddcam", "dcam")
    }
    quiet = race(contenders, rounds, 15)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as spinner:
        try:
            busy = race(contenders, rounds, 15)
        finally:
            spinner.kill()
    body = [
        [name, 1e3 * quiet.seconds(name), busy.seconds(name) / quiet.seconds(name)]
        for name in contenders
    ]
    show("Beside a busy core", ["solve", "alone, ms", "busy ÷ alone"], body)
