"""Other people's programs. Their tests are skipped where they are absent, but never in CI."""

import importlib
import os
import shutil

import pytest


def module(name):
    if os.environ.get("CI"):
        return importlib.import_module(name)
    return pytest.importorskip(name)


def needs(program):
    absent = not shutil.which(program) and not os.environ.get("CI")
    return pytest.mark.skipif(absent, reason=f"needs {program}")
