import re
import subprocess
import sys
from pathlib import Path

import pytest

import dqeig

PACKAGE = Path(dqeig.__file__).parent
LAYERS = [
    "cli",
    "experiments",
    "formation",
    "io",
    "problems",
    "solvers",
    "linalg",
    "kernels",
    "algebra",
]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    source = "".join(path.read_text("utf-8") for path in (PACKAGE / layer).rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) dqeig(?:\.| import )(\w+)", source, re.M))
    assert not imported & set(LAYERS[: LAYERS.index(layer)])


def test_a_small_solve_loads_no_heavy_library():
    dqeig.save("m.npz", dqeig.generate("cycle"))
    words = [sys.executable, "-X", "importtime", "-m", "dqeig", "solve", "m.npz"]
    log = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    assert re.search(r"\| +numpy$", log, re.M)
    assert not re.search(r"\| +(scipy|pandas|matplotlib|yaml|numpy\.ma)$", log, re.M)
    assert not re.search(r"\| +dqeig\.(linalg\.sparse\.search|io\.matrices\.matlab)$", log, re.M)
